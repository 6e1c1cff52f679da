"""DuckDB, which does all that needs more rows than memory holds."""

import errno
import glob
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from fusecast.common.errors import InputError

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection, DuckDBPyRelation

MEMORY = "800MB"  # beyond it DuckDB sorts and joins on disk


@contextmanager
def connection(spill: Path, threads: int | None = 1) -> Iterator["DuckDBPyConnection"]:
    """With all the machine's cores if `threads` is None."""
    import duckdb

    options: dict = {"memory_limit": MEMORY, "temp_directory": str(spill / ".spill"), "preserve_insertion_order": False}
    options |= {"autoinstall_known_extensions": False} | ({"threads": threads} if threads else {})
    try:
        with duckdb.connect(config=options) as database:
            database.execute("SET enable_progress_bar = false")
            yield database
    except duckdb.OutOfMemoryException as error:
        raise MemoryError(str(error).partition("\n")[0]) from None
    except (duckdb.IOException, duckdb.InvalidInputException, duckdb.ConversionException) as error:
        reason = " ".join(str(error).split("\n")[:3]).strip()
        if "No space left" in reason or "File too large" in reason:
            raise OSError(errno.ENOSPC, "No space left on device", str(spill)) from None
        raise InputError(
            f"The table cannot be read in partitions: {reason} Give Parquet, or CSV in UTF-8 with one row of names. "
            "If it is still being written, wait."
        ) from None


def parquet(database: "DuckDBPyConnection", files: Iterable[Path], with_folders: bool = False) -> "DuckDBPyRelation":
    """`with_folders` reads columns from folders' names, as in site=north/part-0.parquet."""
    names = [glob.escape(str(file)) for file in files]
    rows = database.read_parquet(names, union_by_name=True, hive_partitioning=False)
    if not with_folders or not any("=" in name for name in names):
        return rows
    # They stay text, so that the id 007 is not read as 7. A query with parameters would be run at once, and whole.
    database.execute("SET VARIABLE files = ?", [names])
    options = "union_by_name = true, hive_partitioning = true, hive_types_autocast = false"
    return database.sql(f"FROM read_parquet(getvariable('files'), {options})")


def quoted(name: str) -> str:
    """A column's name in a query."""
    return '"' + name.replace('"', '""') + '"'


def as_key(name: str) -> str:
    """A key as text, by which tables are matched: a file has "7" where a frame has 7."""
    return f"coalesce(trim({quoted(name)}::VARCHAR), '')"


def as_number(name: str) -> str:
    return f"try_cast(replace({quoted(name)}::VARCHAR, ',', '.') AS DOUBLE)"
