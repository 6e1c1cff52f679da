"""Column names: making them usable, and finding the one that the user means."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from fusecast.common.errors import InputError, some, suggest
from fusecast.common.exported import without_apostrophe
from fusecast.ingest.log import quote


def fold(name: str) -> str:
    """A name without its letter case, stray spaces, invisible marks, and the apostrophe of our CSV files."""
    if name.startswith("'"):
        name = without_apostrophe(name)
    if not name.isascii():
        name = re.sub("[\ufeff\u200b]", "", unicodedata.normalize("NFKC", name))
    return " ".join(name.casefold().split())


def unnamed(index: int) -> str:
    return f"column_{index + 1}"


def distinct_names(labels: Iterable[object]) -> list[str]:
    """Text names for any labels: a blank one is numbered by its place, and a repeated one gets _2, _3, ..."""
    names = ["_".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in labels]
    names = [name if name.strip() else unnamed(index) for index, name in enumerate(names)]
    taken, seen = set(names), set()
    for index, name in enumerate(names):
        if name in seen:
            names[index] = next(f"{name}_{n}" for n in range(2, len(names) + 2) if f"{name}_{n}" not in taken)
            taken.add(names[index])
        seen.add(name)
    return names


def lookup(name: str, columns: Sequence[str]) -> str | None:
    if name in columns:
        return name
    wanted = fold(name)
    matches = [column for column in columns if fold(column) == wanted]
    if len(matches) > 1:
        raise InputError(f"{name!r} could be any of the columns {some(map(quote, matches))}. Write it exactly.")
    if not matches and name.isdecimal() and unnamed(int(name) - 1) in columns:
        return unnamed(int(name) - 1)
    return matches[0] if matches else None


def find(name: str, columns: Sequence[str], role: str) -> str:
    """The column meant by `name`; `role` says in a message where the name came from."""
    found = lookup(name, columns)
    if found is not None:
        return found
    if list(columns[:2]) == [unnamed(0), unnamed(1)]:
        hint = f"The table has no header, so its columns are {columns[0]} to {columns[-1]}. --header ROW names one."
    else:
        hint = suggest(name, [column if column.isprintable() else quote(column) for column in columns])
        if len(columns) == 1:
            hint += " Only one column was found: check --separator."
    raise InputError(f"There is no column {name!r} ({role}). {hint}")
