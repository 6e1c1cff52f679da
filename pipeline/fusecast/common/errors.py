"""How faults and remarks reach the user."""

from collections.abc import Iterable
from difflib import get_close_matches

from pydantic import BaseModel


class InputError(ValueError):
    """Bad data or a wrong setting. The message names the cause and the fix."""


class DataWarning(UserWarning):
    """Something in the data was worked around, and deserves a look."""


class Note(BaseModel, frozen=True):
    """A remark for the report; a warning is also shown at once."""

    text: str
    warning: bool = False
    headline: bool = False  # whether the report repeats it at the top


def suggest(name: str, choices: Iterable[str]) -> str:
    """The sentence that follows "unknown ...": the nearest choice, or else the choices."""
    folded = {choice.casefold(): choice for choice in choices}
    if nearest := get_close_matches(name.casefold(), folded, n=1):
        return f"Did you mean {folded[nearest[0]]!r}?"
    return f"Choose from: {some(folded.values(), 30)}."


def some(names: Iterable[object], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    listed = [str(name) for name in names]
    more = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more
