"""Telling that a source is large, and getting at its rows without reading them all."""

import glob
import gzip
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fusecast.common.errors import InputError
from fusecast.ingest import is_query, source_files
from fusecast.ingest.files.sources import load
from fusecast.ingest.files.sql import count_rows, query_batches
from fusecast.ingest.log import Log
from fusecast.ingest.values.cells import typed
from fusecast.large.engine import connection, parquet
from fusecast.large.tasks import Tasks
from fusecast.settings import Settings

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection, DuckDBPyRelation

PARQUET, TEXT = (".parquet", ".pq"), (".csv", ".tsv", ".tab", ".txt", ".dat", ".psv")
PEEK = 1 << 20  # bytes of a text file, from which its rows are estimated
FILE_ROWS = 2_000_000  # of the files that a query's rows are kept in


def estimated_rows(source: Any) -> int:
    """0 for a source that can only be read whole, and for one that the usual reader should complain of."""
    if isinstance(source, str) and is_query(source):
        return count_rows(source)
    files = source_files(source)
    try:
        if _all_are(files, PARQUET):
            return sum(pq.read_metadata(file).num_rows for file in files)
        return sum(map(_lines, files)) if _all_are(files, TEXT) else 0
    except (pa.ArrowException, OSError, EOFError):
        return 0


def state(source: Any) -> str | None:
    """Changes when the source does; None if that cannot be told."""
    try:
        files = source_files(source)
    except InputError:  # which is for its reader to say, if it is read at all
        return "missing"
    stats = [(str(file.resolve()), file.stat().st_size, file.stat().st_mtime_ns) for file in files]
    return repr(stats) if files or source is None else None


@dataclass(frozen=True)
class Staged:
    """A table as Parquet files: the user's own, or a copy."""

    files: list[Path]
    is_own: bool

    @classmethod
    def of(cls, source: Any, name: str, settings: Settings, tasks: Tasks) -> "Staged":
        if _all_are(files := source_files(source), PARQUET):
            return cls([file.resolve() for file in files], is_own=True)
        if _all_are(files, TEXT) and sum(file.stat().st_size for file in files) > PEEK:
            work = partial(
                _copy_text, [file.resolve() for file in files], settings, None if tasks.spread is None else 1
            )
        elif isinstance(source, str) and is_query(source):
            work = partial(_copy_query, source)
        else:
            work = partial(_copy_small, load(source, settings, Log(), settings.keys).columns)
        return cls(sorted(tasks.run(f"copy {name}", work)[0].rglob("*.parquet")), is_own=False)

    def rows(self, database: "DuckDBPyConnection", files: slice = slice(None)) -> "DuckDBPyRelation":
        return parquet(database, self.files[files], with_folders=self.is_own)

    @property
    def zones(self) -> dict[str, str]:
        """By column. DuckDB keeps the moment but not the zone, which says what the local clock shows."""
        return {each.name: zone for each in pq.read_schema(self.files[0]) if (zone := getattr(each.type, "tz", None))}


def _all_are(files: list[Path], suffixes: tuple[str, ...]) -> bool:
    names = [file.name.lower().removesuffix(".gz" * (suffixes == TEXT)) for file in files]
    return bool(files) and all(name.endswith(suffixes) for name in names) and all(map(Path.is_file, files))


def _lines(file: Path) -> int:
    with file.open("rb") as raw:
        start = (gzip.GzipFile(fileobj=raw) if file.suffix.lower() == ".gz" else raw).read(PEEK)
        return start.count(b"\n") * file.stat().st_size // max(raw.tell(), 1)


def _copy_text(files: list[Path], settings: Settings, threads: int | None, folder: Path, _: int) -> None:
    """Cells stay text, so that the usual reader decides what they mean."""
    options = settings.ingest
    separator = {"tab": "\t", "space": " "}.get(options.separator or "", options.separator)
    given: dict[str, Any] = {"sep": separator, "skiprows": options.header and options.header - 1}
    with connection(folder, threads) as database:
        names = [glob.escape(str(file)) for file in files]
        given = {name: value for name, value in given.items() if value}
        rows = database.read_csv(
            names, header=True, all_varchar=True, union_by_name=True, comment="", hive_partitioning=False, **given
        )
        rows.write_parquet(str(folder / "rows"), file_size_bytes="100MB")


def _copy_query(query: str, folder: Path, _: int) -> None:
    waiting: list[pa.Table] = []

    def write() -> None:
        pq.write_table(_joined(waiting), folder / f"{len(list(folder.iterdir()))}.parquet")
        waiting.clear()

    for names, rows in query_batches(query):
        waiting.append(pa.table([_column(each) for each in zip(*rows, strict=True)], names))
        if sum(map(len, waiting)) >= FILE_ROWS:
            write()
    if waiting:
        write()
    if not any(folder.glob("*.parquet")):
        raise InputError("The table has no rows of data. Check the export or the query.")


def _column(values: tuple) -> pa.Array:
    try:
        column = pa.array(values)
    except (pa.ArrowException, OverflowError):  # SQLite allows text among numbers
        return pa.array([None if value is None else str(value) for value in values])
    return column.cast(pa.float64()) if pa.types.is_decimal(column.type) and column.type.scale else column


def _joined(tables: list[pa.Table]) -> pa.Table:
    """A column whose batches differ in kind becomes text."""
    for place, name in enumerate(tables[0].column_names):
        try:
            pa.unify_schemas([pa.schema([each.field(place)]) for each in tables], promote_options="permissive")
        except pa.ArrowException:
            tables = [each.set_column(place, name, each.column(place).cast(pa.string())) for each in tables]
    return pa.concat_tables(tables, promote_options="permissive")


def _copy_small(columns: dict[str, pd.Series], folder: Path, _: int) -> None:
    frame = pd.DataFrame({name: typed(column).reset_index(drop=True) for name, column in columns.items()})
    frame.to_parquet(folder / "rows.parquet", index=False)
