"""A result as a file, in the format that its name says."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, Protocol, TextIO, runtime_checkable

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from python_calamine import CalamineError

from fusecast.common.atomic import replacing
from fusecast.common.errors import InputError
from fusecast.ingest.export import Foreseen, Rows, pieces_of, write_csv, write_json
from fusecast.ingest.files.unpack import unpack
from fusecast.report.sheets import MOST_ROWS, Sheet, write_sheets
from fusecast.settings.reading import Ingest

WORKBOOK, PARQUET, ZIP = ".xlsx", (".parquet", ".pq"), ".zip"
SEPARATORS = {"": ",", ".csv": ",", ".txt": ",", ".dat": ",", ".tsv": "\t", ".tab": "\t", ".psv": "|"}
JSON, JSON_LINES = ".json", (".jsonl", ".ndjson")
TEXT = (*SEPARATORS, JSON, *JSON_LINES)
PACKED: dict[str, Callable[[IO[bytes]], Any]] = {
    # Without the draft's name and the time, the same table gives the same bytes.
    ".gz": lambda file: gzip.GzipFile("", "wb", fileobj=file, mtime=0),
    ".bz2": partial(bz2.BZ2File, mode="wb"),
    ".xz": partial(lzma.LZMAFile, mode="wb"),
}
_AFTER_KEYS = ("time", "start", "step", "order")


@runtime_checkable
class OnDisk(Protocol):
    """A table that has its own way into a file, on which it does not pass through this process."""

    def write(self, draft: Path, name: Path) -> None: ...


def write_table(table: Rows, path: Path) -> None:
    """A reader of `path` finds the earlier file or the whole new one. A name without a suffix gets CSV."""
    check_format(path)
    if path.suffix.lower() == WORKBOOK:
        write_sheets({"table": _sheet(table, path)}, path.resolve())
    elif is_stream(path):
        _write(table, path, path)
    else:
        with replacing(path.resolve()) as draft:
            if isinstance(table, OnDisk) and not isinstance(table, pd.DataFrame):  # which may have a column "write"
                table.write(draft, path)
            else:
                _write(table, draft, path)


def read_as_text(path: Path) -> pd.DataFrame:
    """What `write_table` wrote, as text, so that the ids 007 and NA stay what they are. Else raises ValueError."""
    kind = _suffixes(path)[0]
    as_text: dict[str, Any] = {"dtype": "str", "keep_default_na": False, "na_values": [""]}
    try:
        if kind == WORKBOOK:
            return pd.read_excel(path, engine="calamine", **as_text)
        if kind in PARQUET:
            return pd.read_parquet(path).astype("str")
        if kind in (JSON, *JSON_LINES):
            content = b"".join(data for _, data in unpack([path], Ingest()))
            rows = content if kind == JSON else b"[" + b",".join(content.splitlines()) + b"]"
            return pd.DataFrame(json.loads(rows, parse_float=str, parse_int=str)).astype("str")
        return pd.read_csv(path, sep=SEPARATORS.get(kind, ","), **as_text)
    except (CalamineError, EOFError, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise ValueError(str(error)) from error


def check_format(path: Path) -> None:
    kind, packing = _suffixes(path)
    if is_stream(path) and kind in (WORKBOOK, *PARQUET):
        raise InputError(f"{path} is a pipe or a device, which takes only text. Name a file.")
    if not (kind in TEXT or (kind in (WORKBOOK, *PARQUET) and not packing) or is_stream(path)):
        raise InputError(
            f"Cannot write {path}: Fusecast has no format for {kind}{packing}. End the name in .csv, .tsv, .json or "
            ".jsonl, perhaps with .gz, .bz2, .xz or .zip after it; or in .parquet or .xlsx."
        )


def names_a_table(path: Path) -> bool:
    return bool(path.suffix) and path.suffix.lower() in (*TEXT, *PACKED, *PARQUET, WORKBOOK, ZIP)


def workbook_beside(path: Path) -> Path:
    """plan.xlsx for plan.csv and for plan.csv.gz."""
    if path.suffix.lower() == WORKBOOK:
        return path
    return (path.with_suffix("") if _suffixes(path)[1] else path).with_suffix(WORKBOOK)


def is_stream(path: Path) -> bool:
    """Whether it is a pipe or a device, which cannot be replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


def _suffixes(path: Path) -> tuple[str, str]:
    """Of the format and of the compression."""
    last = path.suffix.lower()
    return (Path(path.stem).suffix.lower(), last) if last in (*PACKED, ZIP) else (last, "")


def _write(table: Rows, place: Path, name: Path) -> None:
    kind = _suffixes(name)[0]
    with place.open("wb") as file:
        if kind in PARQUET:
            write_parquet(table, file)
            return
        with _text_into(file, name) as text:
            if kind in (JSON, *JSON_LINES):
                write_json(table, text, lines=kind != JSON)
            else:
                write_csv(table, text, SEPARATORS.get(kind, ","))


def write_parquet(table: Rows, file: IO[bytes]) -> None:
    pieces = iter(pieces_of(table))
    first = pa.Table.from_pandas(next(pieces), preserve_index=False)
    with pq.ParquetWriter(file, first.schema) as writer:
        writer.write_table(first)
        for piece in pieces:
            writer.write_table(pa.Table.from_pandas(piece, first.schema, preserve_index=False))


@contextmanager
def _text_into(file: IO[bytes], name: Path) -> Iterator[TextIO]:
    kind, packing = _suffixes(name)
    with ExitStack() as layers:
        if packing == ZIP:
            archive = layers.enter_context(zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED))
            file = archive.open(name.stem if kind else f"{name.stem}.csv", "w", force_zip64=True)
        elif packing:
            file = PACKED[packing](file)
        yield layers.enter_context(io.TextIOWrapper(file, encoding="utf-8", newline=""))


def _sheet(rows: Rows, path: Path) -> Sheet:
    if not isinstance(rows, pd.DataFrame) and isinstance(rows, Foreseen) and rows.row_count >= MOST_ROWS:
        raise _too_long(path, rows.row_count)
    count, pieces = 0, list[pd.DataFrame]()
    for piece in pieces_of(rows):
        count += len(piece)
        pieces += [piece] * (count <= MOST_ROWS or not pieces)
    table = pd.concat(pieces)
    is_figure = [column.dtype.kind in "fM" or name in _AFTER_KEYS for name, column in table.items()]
    # A cell has no zone, and without its offset a time would name another instant.
    zoned = {name: column.astype("str") for name, column in table.select_dtypes("datetimetz").items()}
    sheet = Sheet(table.assign(**zoned).reset_index(drop=True), labels=is_figure.index(True) if any(is_figure) else 0)
    if count > MOST_ROWS or not sheet.fits:
        raise _too_long(path, count)
    return sheet


def _too_long(path: Path, count: int) -> InputError:
    return InputError(
        f"{path.name} cannot hold {count:,} rows, since a sheet ends at {MOST_ROWS:,}. "
        "End the name in .csv or .parquet."
    )
