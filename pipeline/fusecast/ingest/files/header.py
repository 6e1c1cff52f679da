"""Finding the header and the first row of data among a file's first rows."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise, zip_longest

import pandas as pd

from fusecast.common.errors import InputError
from fusecast.ingest.files.headings import two_rows
from fusecast.ingest.log import Log, count
from fusecast.ingest.time.moments import run_like_serials
from fusecast.ingest.time.periods import run_like_periods
from fusecast.ingest.values.names import distinct_names, fold
from fusecast.ingest.values.numbers import MISSING
from fusecast.settings.reading import Ingest

HEAD = 300
_NUMBER = re.compile(r"[-−+(]?[$€£¥]? ?[-+]?[.,]?\d[\d.,'’\s]*(?:e[-+]?\d+)?\)?-? ?[%$€£¥]?|[-+]?inf(?:inity)?")
_TIME = re.compile(
    r"(?:[a-z]{3,9},? ){0,2}\d+(?:[-/:. 年]+\w+){1,2}.{0,30}|[a-z]{3,9}\W\d{2,4}|q\d\W\d{4}|\d{4}\W?[qmw]\d\d?"
)


@dataclass(frozen=True)
class Header:
    names: list[str]
    first: int
    """The index of the first row of data."""
    headings: dict[str, tuple[str, ...]]


def find_header(name: str, rows: list[list[str]], options: Ingest, expected: list[str], log: Log) -> Header:
    """`rows` are a file's first rows, at least one of them filled."""
    kinds = [[_kind(cell) for cell in row[:100]] for row in rows]
    filled = [index for index, row in enumerate(rows) if any(cell.strip() for cell in row)]
    body = filled[len(filled) // 2 :]
    usual = _usual_kinds([kinds[index] for index in body])
    data = [index for index in filled if _is_data(kinds[index], usual)]
    if options.header is None:
        at = _by_names(rows, filled, data, expected)
        if at is None:
            at = _by_shape(rows, filled, data, options)
            while at and _width(rows[at - 1]) >= _width(rows[at]) and _is_flawed_data(rows[at], kinds[at], usual):
                at -= 1
    elif options.header > len(rows):
        raise InputError(f"--header {options.header} is past the end of {name}.")
    else:
        at = options.header - 1 if options.header else None
    headings = None
    if at is None:
        first = data[0] if data and options.header is None else filled[0]
        cells = [""] * max(len(rows[index]) for index in filled if index >= first)
    else:
        cells, first = [cell.strip().strip("\ufeff") for cell in rows[at]], at + 1
        cells[0] = cells[0].removeprefix("#").strip() or cells[0]
        below = [index for index in filled if index > at]
        for index in below[:-1][:3]:  # rows of units below the header
            seen = [kind for column, kind in enumerate(kinds[index]) if column in usual]
            if "text" not in seen or "number" in seen or "time" in seen:
                break
            first = index + 1
            log.tell(f"Left out row {index + 1} below the header, which holds no data.")
        for upper in (at - 1, at):
            is_text = 0 <= upper < len(rows) - 1 and "number" not in kinds[upper + 1] and upper + 1 not in data
            if is_text and not headings and (headings := two_rows(rows[upper], rows[upper + 1])):
                cells = [
                    cell or "".join(own * (len(own) == 1)) for cell, own in zip_longest(cells, headings, fillvalue="")
                ]
                first = max(first, upper + 2)
        # R leaves the row names' column out of the header.
        if below and all(len(rows[index]) == len(cells) + 1 and rows[index][-1].strip() for index in below):
            cells = ["", *cells] if options.layout == "rows" or not _splits_numbers(rows, below) else cells
    if above := sum(index < (first if at is None else at) for index in filled):
        log.tell(f"Left out {count(above, 'row')} above the table.")
    log.how["header"] = "none" if at is None else f"row {at + 1}"
    names = distinct_names(cells)
    if headings:
        return Header(names, first, {name: own for name, own in zip(names, headings, strict=False) if len(own) > 1})
    if renamed := [new for old, new in zip(cells, names, strict=True) if old and old != new]:
        log.warn(f"A column's name is repeated in the header; the later one is called {renamed[0]!r}.")
    return Header(names, first, {})


def _kind(cell: str) -> str:
    cell = cell.strip().lower()
    if cell in MISSING:
        return "empty"
    if _NUMBER.fullmatch(cell) and not re.fullmatch(r"\d+\.\d\d?\.\d+", cell):
        return "number"
    return "time" if _TIME.fullmatch(cell) else "text"


def _usual_kinds(rows: list[list[str]]) -> dict[int, str]:
    """The columns that hold numbers or times."""
    usual = {}
    for column in range(max(map(len, rows))):
        seen = Counter(row[column] for row in rows if column < len(row) and row[column] != "empty")
        if seen and (kind := max(("number", "time", "text"), key=lambda kind: seen[kind])) != "text":
            usual[column] = kind
    return usual


def _is_data(kinds: list[str], usual: dict[int, str]) -> bool:
    found = [(kinds[column] if column < len(kinds) else "empty", kind) for column, kind in usual.items()]
    fits = all(seen == kind or (seen == "empty" and kind == "number") for seen, kind in found)
    return fits and any(seen == kind for seen, kind in found)


def _is_flawed_data(row: list[str], kinds: list[str], usual: dict[int, str]) -> bool:
    """Whether a row is data but for a slip, such as a word among its numbers."""
    fits = {column: kinds[column : column + 1] == [kind] for column, kind in usual.items()}
    timed = [fit for column, fit in fits.items() if usual[column] == "time"]
    return all(timed) and len(fits) / 2 < sum(fits.values()) < len(fits) and not _counts_columns(row, Ingest())


def _by_names(rows: list[list[str]], filled: list[int], data: list[int], expected: list[str]) -> int | None:
    """The row with the most expected names. Of several, the last before the data: a title may repeat a name."""
    wanted = {fold(name) for name in expected if _kind(name) != "number"}
    scores = {index: len(wanted & {fold(cell.lstrip("#")) for cell in rows[index]}) for index in filled}
    best = [index for index in filled if scores[index] == max(scores.values()) > 0]
    if not best:
        return None
    start = next((index for index in data if index > best[0]), len(rows))
    before = [index for index in best if index < start]
    return max(reversed(before), key=lambda index: _width(rows[index]))


def _by_shape(rows: list[list[str]], filled: list[int], data: list[int], options: Ingest) -> int | None:
    """The fullest row before the data begins, unless it is too narrow to be more than a title."""
    if not data:
        return max(filled[:20], key=lambda index: _width(rows[index]))
    following = dict(pairwise(filled))
    start = next((index for index in data if following.get(index, index) in data), data[0])
    if _counts_columns(rows[start], options):
        return start
    best = max(
        reversed([index for index in filled if index < start]), key=lambda index: _width(rows[index]), default=None
    )
    width = sum(bool(cell.strip()) for cell in rows[start])
    if best is None or _width(rows[best]) < width / 2 or (_width(rows[best]) == 1 < width and rows[best][0].strip()):
        return None
    # Of two equally full rows, the first has the names if the second has units.
    earlier = [index for index in filled if index < best and _width(rows[index]) == _width(rows[best])]
    return earlier[-1] if earlier and any(re.match(r"\s*[\[(°%]", cell) for cell in rows[best]) else best


def _counts_columns(row: list[str], options: Ingest) -> bool:
    """Whether a row of numbers is a header all the same: 0, 1, 2, ... or, with a row per series, periods."""
    if _kind(row[0]) != "number" and (run_like_periods(pd.Series(row[1:], dtype="str")) or run_like_serials(row)):
        return True
    numbers = [int(cell) for cell in row if cell.strip().isdecimal()]
    if len(numbers) < max(3, len(row) - 3) or numbers != list(range(numbers[0], numbers[0] + len(numbers))):
        return False
    years = _kind(row[0]) == "text" and 1900 <= numbers[0] <= 2100
    return options.layout == "rows" or years or (numbers[0] == 0 and len(numbers) >= len(row) - 1)


def _splits_numbers(rows: list[list[str]], below: list[int]) -> bool:
    """Whether the field too many may come from an unquoted decimal comma, since the first cells are no row names."""
    firsts = [rows[index][0].strip() for index in below]
    return not (all(cell.isdecimal() for cell in firsts) and len(set(firsts)) == len(firsts)) and all(
        rows[index][-1].strip().isdecimal() for index in below
    )


def _width(row: list[str]) -> int:
    return len({cell.strip() for cell in row} - {""})
