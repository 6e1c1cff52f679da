"""CSV and its kin."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from fusecast.errors import InputError
from fusecast.ingest.cells import Cells
from fusecast.ingest.header import HEAD, find_header
from fusecast.ingest.limits import check_shape
from fusecast.ingest.log import Log, count, quote
from fusecast.ingest.moments import moment_share
from fusecast.ingest.names import fold
from fusecast.settings.reading import Ingest

_SEPARATORS = {
    "\t": "tab",
    ";": "semicolon",
    "|": "pipe",
    ",": "comma",
    " ": "space",
}  # the rarer in values, the earlier
_ONE_COLUMN = "\x1f"


def read_delimited(name: str, data: bytes, options: Ingest, expected: list[str], log: Log) -> Cells:
    data = data.rstrip(b"\0\x1a").replace(b"\0", b"")  # padding, and the end-of-file mark of DOS
    declared = re.match(rb'"?sep=(.)"?[ \t]*(?=[\r\n])', data, re.IGNORECASE)
    data = data[declared.end() :] if declared else data
    if not re.search(rb'[^\s,;|"]', data):
        return Cells({})
    lines = list(islice(_lines(data), HEAD))
    separator = _given(options.separator) or (declared[1].decode() if declared else _sniff(lines, expected))
    if separator == " ":  # aligned columns
        data = re.sub(rb"(?m)^ | (?=\r?$)", b"", re.sub(rb"[ \t]+", b" ", data))
    log.how["separator"] = _SEPARATORS.get(separator, "none" if separator == _ONE_COLUMN else separator)
    head, ends = [], [0]
    for row, end, _ in islice(_rows(name, data, separator), HEAD + (options.header or 0)):
        check_shape(0, len(row), options)
        head.append(row)
        ends.append(end)
    if not any(cell.strip() for row in head for cell in row):
        return Cells({})
    header = find_header(name, head, options, expected, log)
    if len(data) > 2 * options.max_rows:
        check_shape(max(data.count(b"\n"), data.count(b"\r")) - header.first, 0, options)
    start, width = ends[header.first], len(header.names)
    end = len(data) if data.endswith((b"\n", b"\r")) else _last_line(name, data, start, separator, width, log)
    columns = _read_regular(memoryview(data)[start:end], separator, width, lines)
    if columns is None:
        columns = _read_ragged(name, data[:end], separator, header.first, width, log)
    cells = Cells(dict(zip(header.names, columns, strict=True)), written=True, separator=separator)
    return without_empty_rows(cells)


def without_empty_rows(cells: Cells) -> Cells:
    """In a table of one column, an empty row between others is a gap and stays."""
    empty = np.ones(len(cells), bool)
    for column in cells.columns.values():
        if not (empty := empty & column.isna().to_numpy()).any():
            return cells
    if len(cells.columns) == 1 and not empty.all():
        filled = np.flatnonzero(~empty)
        return cells.take(np.arange(filled[0], filled[-1] + 1))
    return cells.take(np.flatnonzero(~empty))


def text_columns(rows: list[list[str]], width: int) -> list[pd.Series]:
    return [
        pd.Series([row[index].strip() or None if index < len(row) else None for row in rows], dtype="str")
        for index in range(width)
    ]


def _given(separator: str | None) -> str | None:
    if not separator:
        return None
    spelled = {word: sign for sign, word in _SEPARATORS.items()} | {"\\t": "\t"}
    separator = spelled.get(separator.lower(), separator)
    if len(separator) != 1 or not separator.isascii() or separator in '"\r\n':
        raise InputError(f"--separator takes one plain character or the word tab or space, not {separator!r}.")
    return separator


def _lines(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")


def _rows(name: str, data: bytes, separator: str) -> Iterator[tuple[list[str], int, int]]:
    """Each row, the offset of its end, and the number of its first line."""
    offset = 0

    def counted() -> Iterator[str]:
        nonlocal offset
        for line in _lines(data):
            offset += len(line.encode())
            yield line

    reader = csv.reader(counted(), delimiter=separator, skipinitialspace=separator != " ")
    line = 1
    try:
        for row in reader:
            if reader.line_num - line > 1 and any(_swallows_rows(cell, separator) for cell in row):
                raise csv.Error
            yield row, offset, line
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f'Line {line:,} of {name} opens a quote (") that it does not close. Correct it.') from None


def _swallows_rows(cell: str, separator: str) -> bool:
    """Whether a quoted cell's further lines are rows of data, which a stray quote took in."""
    lines = cell.splitlines()[1:]
    return len(lines) > 1 and all(separator in line and re.search(r"\d", line) for line in lines[:-1] or lines)


def _sniff(lines: list[str], expected: list[str]) -> str:
    """The separator that brings out the expected names, and gives the most rows the same number of fields."""
    lines = [line for line in lines if line.strip()][:100]
    wanted = {fold(name) for name in expected}
    scores = {}
    for separator in _SEPARATORS:
        try:
            plain = [" ".join(line.split()) for line in lines] if separator == " " else lines
            rows = list(csv.reader(plain, delimiter=separator, skipinitialspace=separator != " "))
        except csv.Error:
            continue
        widths = Counter(len(row) for row in rows[len(rows) // 3 :])
        width = widths.most_common(1)[0][0]
        several = sum(number for fields, number in widths.items() if fields > 1) > widths[1]
        if several:
            named = max((len(wanted & set(map(fold, row))) for row in rows if len(row) > 1), default=0)
            # Spaces are also found in titles and between a date and its clock.
            even = sum(len(row) == width for row in rows) / len(rows) if separator != " " else 0
            scores[separator] = (named, even)
    best = max(scores, key=lambda separator: scores[separator], default=_ONE_COLUMN)
    if (
        best == " "
        and not scores[best][0]
        and moment_share(pd.Series(lines[1:], dtype="str").str.strip(' "\r\n')) > 0.5
    ):
        return _ONE_COLUMN  # the space between a date and its clock
    alone = any(fold(line.strip().strip('"')) in wanted for line in lines)
    return _ONE_COLUMN if alone and not scores.get(best, (0,))[0] else best


def _last_line(name: str, data: bytes, start: int, separator: str, width: int, log: Log) -> int:
    """Where the data ends, if its last line has no line end and so may have been caught half written."""
    *earlier, last = data[max(start, len(data) - 200_000) :].splitlines()[-200:] or [b""]
    try:
        *rows, row = csv.reader((line.decode(errors="replace") for line in [*earlier[1:], last]), delimiter=separator)
    except csv.Error:
        return len(data)
    ends = [each[-1].strip() for each in rows if len(each) == len(row) > 0]
    cut = last.count(b'"') % 2 == 1 or (len(row) < width and bool(rows) and len(ends) < len(rows) / 2)
    if not cut and len(ends) >= 5 and len(row[-1].strip()) < min(map(len, ends)):
        value = row[-1].strip()
        # A shorter value is a sure sign only where the column has a fixed form, or it lost whole digits.
        own, *decimals = (len(end) - len(re.sub(r"[.,]\d*$", "", end)) for end in (value, *ends))
        fixed = len(set(decimals)) == 1 and own < decimals[0]
        digits = [len(re.split("[.,]", end)[0]) for end in (value, *ends)]
        cut = len(ends) >= 20 and (fixed or not value or digits[0] < min(digits[1:]) - 1)
        if not cut:
            log.warn(
                f"{name} ends in {quote(value)}, shorter than the values above it and with no line end. Is it complete?"
            )
    if cut and re.search(rb"\d", last):
        log.warn(f"Left out the last line of {name}, {quote(last.decode(errors='replace'))}, which looks cut off.")
        return len(data) - len(last)
    log.tell(f"{name} has no line end after its last line. If it was still being written, read it again.")
    return len(data)


def _read_regular(body: memoryview, separator: str, width: int, lines: list[str]) -> list[pd.Series] | None:
    """The columns, by Arrow's fast reader, if every row has the same fields and quotes hold no line ends."""
    if width == 1 or any(f'{separator} "' in line for line in lines):
        return None
    names = [str(index) for index in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 22),
            pyarrow.csv.ParseOptions(delimiter=separator),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()),
                null_values=["", " "],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    columns = [pd.Series(column, dtype="str") for column in table.columns]
    quoted = re.search(b'"', body) is not None
    return None if quoted and any(column.str.contains("\n", regex=False).any() for column in columns) else columns


def _read_ragged(name: str, data: bytes, separator: str, first: int, width: int, log: Log) -> list[pd.Series]:
    rows: list[list[str]] = []
    short, long = [], []
    last_whole = 0
    for row, _, line in islice(_rows(name, data, separator), first, None):
        if any(cell.strip() for cell in row[width:]):
            long.append((line, row))
            continue
        if len(row) >= width:
            last_whole = line
        elif any(cell.strip() for cell in row):
            short.append(line)
        rows.append(row)
    for line, row in long:
        if line < last_whole or any(re.fullmatch(r"\s*-?[\d.]+\s*", cell) for cell in row):  # else a footnote
            raise InputError(
                f"Line {line:,} of {name} has {len(row)} fields where the header has {width}: "
                f"{quote(separator.join(row))}. Put quotes around values that hold the separator, or check "
                "--separator and --header."
            )
    if short := [line for line in short if line < last_whole]:
        log.warn(
            f"{count(len(short), 'line')} of {name}, first line {short[0]:,}, had too few fields; the last are gaps."
        )
    return text_columns(rows, width)
