"""Reading the result of a SQL query."""

import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote_plus, unquote

import pandas as pd

from fusecast.common.errors import InputError
from fusecast.ingest.limits import check_shape
from fusecast.settings.reading import Ingest

if TYPE_CHECKING:
    from sqlalchemy import URL, Engine

ADDRESS = "FUSECAST_DATABASE_URL"
_BATCH = 50_000
_QUERY_START = re.compile(r"(?>[\s\ufeff]|--[^\r\n]*|/\*.*?\*/)*(?:select|with)\s", re.IGNORECASE | re.DOTALL)
_FILE_DATABASES = ("sqlite", "duckdb")
_EXAMPLES = "such as sqlite:///sales.db or postgresql://user:password@host/database"


class WorkspaceQuery(str):
    """A query from params.yaml. A database file that the current folder lacks is looked for from `folder`."""

    folder: Path


def is_query(text: str) -> bool:
    """Whether `text` is a query rather than a path: after any comments come SELECT or WITH, and white space."""
    return isinstance(text, str) and _QUERY_START.match(text) is not None


def read_query(query: str, limits: Ingest) -> pd.DataFrame:
    names, rows = list[str](), list[tuple]()
    for names, batch in query_batches(query):
        check_shape(len(rows) + len(batch), len(names), limits)
        rows += batch
    # As objects, so that whole-number ids stay whole beside a NULL.
    return pd.DataFrame(rows, columns=names, dtype=object)


def count_rows(query: str) -> int:
    """As the database counts them; 0 if it will not take the query within another."""
    counting = WorkspaceQuery(f"SELECT count(*) FROM (\n{query.strip().rstrip(';')}\n) counted")
    counting.folder = getattr(query, "folder", Path())
    try:
        return int(list(query_batches(counting))[0][1][0][0])  # noqa: RUF015 (the connection ends with the last batch)
    except InputError:
        return 0


def query_batches(query: str) -> Iterator[tuple[list[str], list[tuple]]]:
    """The columns' names with some rows at a time. Nothing is committed.

    The address may hold a password, so errors are raised outside their handlers: a chained cause would show it.
    """
    from sqlalchemy.exc import DBAPIError, SQLAlchemyError

    folder = query.folder if isinstance(query, WorkspaceQuery) else None
    engine = engine_for(ADDRESS, "A SQL query", lambda url: _reader(url, folder))
    connected = False
    try:
        with engine.connect() as connection:
            connected = True
            # Sent as it is: a colon or a percent sign in the query is no parameter.
            result = connection.execution_options(stream_results=True, no_parameters=True).exec_driver_sql(query)
            for batch in result.partitions(_BATCH):
                yield list(result.keys()), list(map(tuple, batch))
            return
    except (SQLAlchemyError, OSError) as error:
        reason = scrubbed(str(getattr(error, "orig", error)), engine.url, ADDRESS)
        dropped = isinstance(error, OSError) or (isinstance(error, DBAPIError) and error.connection_invalidated)
    finally:
        engine.dispose()
    if not connected or dropped or "database is locked" in reason:
        raise ConnectionError(f"The database in {ADDRESS} cannot be reached: {reason}. Check that it is up.")
    raise InputError(f"The database refused the query: {reason}. Correct the query.")


def engine_for(variable: str, purpose: str, build: Callable[["URL"], "Engine"]) -> "Engine":
    """What `build` makes of the address in an environment variable. No error shows the address."""
    from sqlalchemy import make_url
    from sqlalchemy.exc import NoSuchModuleError, SQLAlchemyError

    if not os.environ.get(variable):
        raise InputError(f"{purpose} needs a database. Set {variable} to its address, {_EXAMPLES}.")
    try:
        url = make_url(os.environ[variable])
        return build(url)
    except InputError:
        raise
    except ImportError as error:
        problem = f"The database in {variable} needs the driver {error.name!r}. Install it."
    except NoSuchModuleError:
        fix = "Check its spelling, or install the package that adds it, such as duckdb-engine for duckdb."
        if url.get_backend_name() == "postgres":  # as many hosting services write it
            fix = "Write postgresql in place of postgres."
        problem = f"{variable} names the SQLAlchemy dialect {url.drivername!r}, which is not installed. {fix}"
    except (SQLAlchemyError, ValueError):
        problem = f"{variable} does not hold a database address. Write one {_EXAMPLES}."
    raise InputError(problem)


def _reader(url: "URL", folder: Path | None) -> "Engine":
    from sqlalchemy import create_engine

    if folder and url.get_backend_name() in _FILE_DATABASES:
        url = _from_folder(url, folder)
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:") and "uri" not in url.query:
        # Read-only, or SQLite would create a missing file and then blame the query.
        url = url.set(database=_file_uri(str(url.database))).update_query_dict({"mode": "ro", "uri": "true"})
    return create_engine(url)


def _from_folder(url: "URL", folder: Path) -> "URL":
    """The address with its relative file counted from `folder`, if the file is there and not in the current folder."""
    written = url.database or ""
    as_uri = "uri" in url.query and written.startswith("file:")
    file = Path(unquote(written.removeprefix("file:")) if as_uri else written)
    if file.exists() or not (folder / file).is_file():
        return url
    path = (folder / file).as_posix()
    return url.set(database=_file_uri(path) if as_uri else path)


def _file_uri(path: str) -> str:
    return "file:" + path.replace("%", "%25").replace("?", "%3f").replace("#", "%23")


def scrubbed(message: str, url: "URL", variable: str) -> str:
    """The driver's first line, without any part of the address."""
    options = [value for values in url.normalized_query.values() for value in values]
    password = url.password or ""
    for secret in filter(None, (os.environ[variable], password, quote_plus(password))):
        message = message.replace(secret, "***")
    for part in filter(None, (url.database, url.host, url.username, url.port, *options)):
        message = re.sub(rf"(?<!\w){re.escape(str(part))}(?!\w)", "***", message)
    message = re.sub(r"\b\d{1,3}(\.\d{1,3}){3}\b", "***", message)  # what the host name resolved to
    return message.strip().partition("\n")[0].rstrip(".")
