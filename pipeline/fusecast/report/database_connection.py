"""One writer's transaction in the database that forecasts are published to."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError, OperationalError, SQLAlchemyError

from fusecast.common.errors import InputError
from fusecast.ingest.files.sql import engine_for, scrubbed

ADDRESS = "FUSECAST_OUTPUT_URL"
CONNECT_SECONDS, LOCK_SECONDS = 10, 60  # how long to wait for the server, and for another writer
_PASSING_ON_SQLITE = ("locked", "disk is full", "disk I/O error")

Result = TypeVar("Result")


def output_engine(folder: Path | None = None) -> sa.Engine:
    """It has not connected yet. A relative SQLite file is counted from `folder`."""
    return engine_for(ADDRESS, "Publishing to a table", lambda url: _engine(url, folder or Path()))


def in_transaction(engine: sa.Engine, name: str, work: Callable[[sa.Connection], Result]) -> Result:
    """Commit all of `work` or nothing, after any other writer of the table `name` has finished.

    A fault that may pass is a ConnectionError, and any other an InputError. The address may hold a password, so both
    are raised outside the handler: a chained cause would show it.
    """
    connected = False
    try:
        with engine.connect() as connection:
            connected = True
            with connection.begin():
                _take_turn(connection, name)
                return work(connection)
    except (SQLAlchemyError, OSError) as error:
        reason = scrubbed(str(getattr(error, "orig", error)), engine.url, ADDRESS)
        passing = not connected or _may_pass(error, engine)
    if passing:
        raise ConnectionError(f"The database in {ADDRESS} cannot be reached: {reason}. Check that it is up.")
    raise InputError(
        f"The database in {ADDRESS} refused the table {name!r}: {reason}. Nothing was written. "
        "Check the address, and that its user may create, alter and write tables there."
    )


def _engine(url: sa.URL, folder: Path) -> sa.Engine:
    waits = {}
    if url.get_backend_name() == "sqlite":
        waits = {"timeout": LOCK_SECONDS}
        if "uri" not in url.query:
            url = url.set(database=str(_sqlite_file(url, folder)))
    elif url.get_driver_name().startswith("psycopg"):
        waits = {"connect_timeout": CONNECT_SECONDS}
    waits = {option: seconds for option, seconds in waits.items() if option not in url.query}
    return sa.create_engine(url, connect_args=waits, poolclass=sa.NullPool, hide_parameters=True)


def _sqlite_file(url: sa.URL, folder: Path) -> Path:
    if not url.database or url.database == ":memory:":
        raise InputError(f"{ADDRESS} names a database in memory, which keeps nothing. Write sqlite:///plan.db.")
    file = folder / url.database
    if file.is_dir() or not file.parent.is_dir():
        raise InputError(f"The SQLite file in {ADDRESS} is a folder, or its folder is missing. Correct the path.")
    return file


def _take_turn(connection: sa.Connection, name: str) -> None:
    """On other databases, the primary key of the list of issues stops the second writer of the same issue."""
    if connection.dialect.name == "sqlite":
        # Left to itself, Python's driver begins only at the first INSERT, and would commit CREATE TABLE at once.
        connection.exec_driver_sql("BEGIN IMMEDIATE")
    elif connection.dialect.name == "postgresql":
        # At a stricter level, a writer that has waited would not see what the one before it committed.
        connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")
        connection.execute(sa.select(sa.func.set_config("lock_timeout", f"{LOCK_SECONDS}s", True)))
        key = int.from_bytes(hashlib.sha256(name.rpartition(".")[2].encode()).digest()[:8], signed=True)
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(sa.literal(key, sa.BigInteger))))


def _may_pass(error: Exception, engine: sa.Engine) -> bool:
    if isinstance(error, OSError) or (isinstance(error, DBAPIError) and error.connection_invalidated):
        return True
    if not isinstance(error, OperationalError):
        return False
    # SQLite calls nearly every error operational, a read-only file among them.
    return engine.dialect.name != "sqlite" or any(words in str(error.orig) for words in _PASSING_ON_SQLITE)
