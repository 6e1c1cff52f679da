"""CSV and its kin."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from fusecast.common.errors import InputError
from fusecast.ingest.files.header import HEAD, find_header
from fusecast.ingest.files.last_line import end_of_whole_lines
from fusecast.ingest.files.separators import ONE_COLUMN, SEPARATORS, given_separator, quoted_whole, sniff_separator
from fusecast.ingest.limits import check_shape
from fusecast.ingest.log import Log, count, quote
from fusecast.ingest.time.time_columns import named_like_time, part_of
from fusecast.ingest.values.cells import Cells, arrow_file, is_text
from fusecast.ingest.values.names import fold
from fusecast.settings.reading import Ingest

_TEXT = pa.large_string()
_WHOLE = re.compile(r"(?:-?[0-9]{1,15}\n)+")
_LEADING_ZERO = re.compile(r"^0[0-9]", re.M)
_DECIMAL = re.compile(r"(?:-?[0-9]+(?:\.[0-9]+)?(?:e[-+]?[0-9]+)?\n)+")
_NO_THOUSANDS = re.compile(r"\.(?!\d{3}\n)|(?:\b0|\d{4})\.")


def read_delimited(name: str, data: bytes, options: Ingest, expected: list[str], log: Log) -> Cells:
    """`expected` are the names of columns that the table should have, the target's first."""
    data = data.rstrip(b"\0\x1a").replace(b"\0", b"")  # padding, and the end-of-file mark of DOS
    declared = re.match(rb'"?sep=(.)"?[ \t]*(?=[\r\n])', data, re.IGNORECASE)
    data = data[declared.end() :] if declared else data
    if not re.search(rb'[^\s,;|"]', data):
        return Cells({})
    lines = list(islice(_lines(data), HEAD))
    if quoted_whole(lines, expected):
        data = re.sub(rb'(?m)^"(.*)"(?=\r?$)', rb"\1", data).replace(b'""', b'"')
        lines = list(islice(_lines(data), HEAD))
    separator = given_separator(options.separator) or (
        declared[1].decode() if declared else sniff_separator(lines, expected)
    )
    if separator == " ":  # aligned columns
        data = re.sub(rb"(?m)^ | (?=\r?$)", b"", re.sub(rb"[ \t]+", b" ", data))
        if b'"' not in data and len(lines[0].split()) < len(lines[len(lines) // 2].split()):
            data = re.sub(rb"(\S+\d \d\d?:\S+)", rb'"\1"', data)  # one name heads both the date and its clock
    log.how["separator"] = SEPARATORS.get(separator, "none" if separator == ONE_COLUMN else separator)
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
    end = len(data) if data.endswith((b"\n", b"\r")) else end_of_whole_lines(name, data, start, separator, width, log)
    columns = None
    if width > 1 and not any(f'{separator} "' in line for line in lines):
        types = _types(header.names, head[header.first :][:100], options, expected)
        columns = _read_regular(memoryview(data)[start:end], separator, types)
    if columns is None or (data.find(b'"', start) >= 0 and _spans_lines(columns)):
        columns = _read_ragged(name, data[:end], separator, header.first, width, log)
    cells = Cells(
        dict(zip(header.names, columns, strict=True)), written=True, separator=separator, headings=header.headings
    )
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


def _read_regular(body: memoryview, separator: str, types: list[pa.DataType]) -> list[pd.Series] | None:
    """The columns, by Arrow's fast reader, if every row has the same number of fields."""
    names = [str(index) for index in range(len(types))]
    try:
        table = pyarrow.csv.read_csv(
            arrow_file(body),
            pyarrow.csv.ReadOptions(column_names=names, block_size=1 << 22),
            pyarrow.csv.ParseOptions(delimiter=separator),
            pyarrow.csv.ConvertOptions(
                column_types=dict(zip(names, types, strict=True)),
                null_values=["", " "],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid as error:
        mistyped = "conversion error" in str(error)
        return _read_regular(body, separator, [_TEXT] * len(types)) if mistyped else None
    dtypes = {_TEXT: "str", pa.int64(): "int64[pyarrow]"}
    return [
        pd.Series(column, dtype=dtypes[column.type])
        if column.type in dtypes
        else pd.Series(column.to_numpy(), copy=False)
        for column in table.columns
    ]


def _types(names: list[str], rows: list[list[str]], options: Ingest, expected: list[str]) -> list[pa.DataType]:
    """Arrow may convert at once the columns that begin with numbers that can mean only one thing.

    Those that may be ids, categories or times stay text, so that 007 and 13.30 keep their digits.
    """
    as_text = {fold(name) for name in (*expected[1:], *options.categorical)}
    types = []
    for index, name in enumerate(names):
        cells = "\n".join(row[index] for row in rows if index < len(row) and row[index]) + "\n"
        is_id = fold(name) in as_text or (index == 0 and _LEADING_ZERO.search(cells))
        if is_id or name.startswith("column_") or part_of(name) or named_like_time(name):
            types.append(_TEXT)
        elif _WHOLE.fullmatch(cells):
            types.append(pa.int64())
        else:
            plain = options.decimal != "," and _DECIMAL.fullmatch(cells) and _NO_THOUSANDS.search(cells)
            types.append(pa.float64() if plain else _TEXT)
    return types


def _spans_lines(columns: list[pd.Series]) -> bool:
    """Arrow lets a stray quote take in the rows below it without a word."""
    return any(column.str.contains("[\r\n]").any() for column in columns if is_text(column))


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
