"""What reaches the terminal: results on standard output, the rest on standard error, and no library's noise."""

import logging
import os
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fusecast.common.errors import Note
    from fusecast.ingest import Layout


def printable(text: str) -> str:
    """A file's control characters must not reach the terminal."""
    return "".join(sign if sign.isprintable() or sign == "\n" else repr(sign)[1:-1] for sign in text)


def say(text: str) -> None:
    print(printable(text), file=sys.stderr)


def warn(notes: "Iterable[Note]") -> None:
    for note in notes:
        if note.warning:
            say(f"Warning: {note.text}")


def say_timetable(layout: "Layout") -> None:
    """Without it, the rows that a forecast lacks would look like a fault."""
    if layout.timetable and layout.grid.timetable is None:
        say(f"Open {layout.timetable.summary}. Closed steps have no row; --always-open in training forecasts them too.")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Plain columns, never wrapped or cut, so that the output can be piped. The first is aligned left."""
    from rich.cells import cell_len

    lines = [[_cell(value) for value in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for first, *others in lines:
        padded = (" " * (width - cell_len(text)) + text for text, width in zip(others, widths[1:], strict=True))
        print("  ".join([first + " " * (widths[0] - cell_len(first)), *padded]).rstrip())


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return printable("" if value is None else str(value)).replace("\n", " ")
    if value != value:
        return ""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:#.4g}"


def silence_libraries() -> None:
    """FUSECAST_DEBUG=1 lets them speak."""
    if os.environ.get("FUSECAST_DEBUG"):
        return
    warnings.simplefilter("ignore")
    # Without a handler on the root, Python prints any library's warnings.
    logging.getLogger().addHandler(logging.NullHandler())
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "ERROR")
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")


def print_leaderboard(scores: Mapping[str, Mapping[str, float]]) -> None:
    names = list(scores["fused"])
    print_table(["model", *names], ([model, *map(values.get, names)] for model, values in scores.items()))
