"""Publishing an issue of the forecast, its totals and its orders to a database. docs/publishing.md has the layout."""

import hashlib
import json
import uuid
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd
import sqlalchemy as sa
from alembic.migration import MigrationContext
from alembic.operations import Operations

from fusecast.common import outputs
from fusecast.common.errors import InputError
from fusecast.ingest.export import Rows, pieces_of
from fusecast.report import database_columns as columns
from fusecast.report.database_connection import ADDRESS, in_transaction, output_engine

RESULTS = {outputs.FORECAST: "forecast", outputs.TOTALS: "totals", outputs.ORDERS: "orders"}
SUFFIXES = {"forecast": "", "totals": "_totals", "orders": "_orders"}
ISSUES = "_issues"
ID_LENGTH, BATCH_ROWS = 20, 20_000
# Every row starts with these, and they tell our tables from others.
STAMP: dict[str, sa.types.TypeEngine] = {
    "issue_id": sa.String(ID_LENGTH),
    "issued_at": columns.INSTANT,
    "model_version": sa.UnicodeText(),
    "forecast_origin": sa.UnicodeText(),
}


def check_destination(name: str, *, connect: bool = False, folder: Path | None = None) -> None:
    """Refuse a bad name, a missing address or a missing driver.

    With `connect`, also a database that is down, and a table of that name that is someone else's.
    """
    _check_name(name)
    engine = output_engine(folder)
    if connect:
        in_transaction(engine, name, lambda connection: _check_tables(connection, name))


def publish_issue(
    name: str,
    tables: Mapping[str, Rows],
    *,
    origin: str,
    model: str,
    issued: datetime,
    folder: Path | None = None,
) -> bool:
    """Write the forecast, totals and orders among `tables` in one transaction, and say whether the issue was new.

    An issue is known by its origin, model and content. One that comes back after another is marked as the latest
    again, and its rows are not repeated. A relative SQLite file is counted from `folder`.
    Raises ConnectionError for a fault that may pass, and InputError for any other.
    """
    _check_name(name)
    results = {result: tables[file] for file, result in RESULTS.items() if file in tables}
    values = _issue_id(results, origin, model), issued.astimezone(UTC), model, origin
    stamp = dict(zip(STAMP, values, strict=True))

    def write(connection: sa.Connection) -> bool:
        issues = _list_of_issues(connection, name)
        added = []
        for result, table in results.items():
            rows, is_new = _add_rows(connection, name + SUFFIXES[result], table, stamp)
            added += [is_new, _list_issue(connection, issues, result, rows, stamp)]
        return any(added)

    return in_transaction(output_engine(folder), name, write)


def _check_name(name: str) -> None:
    if "://" in name:
        raise InputError(f"The table's name is an address. Put that in {ADDRESS}, and give a name such as plan.")
    parts = name.split(".")
    if len(parts) > 2 or not name.isprintable() or not all(part and part == part.strip() for part in parts):
        raise InputError(f"{name!r} cannot name a table. Give a name such as plan, or schema and name as sales.plan.")
    longest = columns.LONGEST_NAME - max(map(len, [*SUFFIXES.values(), ISSUES]))
    if any(len(part.encode()) > longest for part in parts):
        raise InputError(f"The table's name {name!r} is too long. Give one of at most {longest} bytes.")


def _check_tables(connection: sa.Connection, name: str) -> None:
    schema = _place(connection, name)[0]
    if schema and not sa.inspect(connection).has_schema(schema):
        raise InputError(f"The database in {ADDRESS} has no schema {schema!r}. Create it, or name another table.")
    for suffix in [*SUFFIXES.values(), ISSUES]:
        _existing_columns(connection, name + suffix)


def _named(table: Rows) -> Iterator[pd.DataFrame]:
    """Its pieces, with the names that the database gives their columns."""
    return (frame.set_axis(columns.column_names(frame.columns, STAMP), axis="columns") for frame in pieces_of(table))


def _issue_id(results: Mapping[str, Rows], origin: str, model: str) -> str:
    """From the values as they are stored, so that it outlasts a change in pandas' own types."""
    digest = hashlib.sha256(json.dumps([origin, model]).encode())
    for result, table in results.items():
        for name, column in (each for frame in _named(table) for each in frame.items()):
            digest.update(json.dumps([result, name, columns.cells(column)], default=datetime.isoformat).encode())
    return digest.hexdigest()[:ID_LENGTH]


def _place(connection: sa.Connection, name: str) -> tuple[str | None, str]:
    """The schema and the table. SQLite has no schemas, so there a dot is part of the name."""
    schema, _, table = name.rpartition(".")
    return (schema, table) if schema and connection.dialect.name != "sqlite" else (None, name)


def _existing_columns(connection: sa.Connection, name: str) -> dict[str, sa.types.TypeEngine]:
    """Empty if there is no such table."""
    schema, table = _place(connection, name)
    inspector = sa.inspect(connection)
    if not inspector.has_table(table, schema):
        return {}
    found = {column["name"]: column["type"] for column in inspector.get_columns(table, schema)}
    if not found.keys() >= STAMP.keys():
        raise InputError(
            f"The database in {ADDRESS} has a table {name!r} that Fusecast did not make, so it is left alone. "
            "Name another table."
        )
    return found


def _list_of_issues(connection: sa.Connection, name: str) -> sa.Table:
    schema, table = _place(connection, name + ISSUES)
    issues = sa.Table(
        table,
        sa.MetaData(schema),
        *(sa.Column(column, type_, nullable=False) for column, type_ in STAMP.items()),
        sa.Column("result", sa.String(20)),
        sa.Column("row_count", sa.BigInteger, nullable=False),
        sa.Column("latest", sa.Boolean, nullable=False),
        sa.Column("latest_since", columns.INSTANT),
        sa.PrimaryKeyConstraint("issue_id", "result"),
    )
    if not _existing_columns(connection, name + ISSUES):
        issues.create(connection)
    return issues


def _list_issue(connection: sa.Connection, issues: sa.Table, result: str, rows: int, stamp: dict[str, Any]) -> bool:
    """Whether it was not listed yet. It becomes the latest, unless one that was issued later is."""
    of_result = issues.c.result == result
    this = of_result & (issues.c.issue_id == stamp["issue_id"])
    is_new = not _any(connection, issues, this)
    if is_new:
        connection.execute(issues.insert(), stamp | {"result": result, "row_count": rows, "latest": False})
    latest = of_result & issues.c.latest
    if not _any(connection, issues, latest & (this | (issues.c.latest_since > stamp["issued_at"]))):
        connection.execute(issues.update().where(latest).values(latest=False))
        connection.execute(issues.update().where(this).values(latest=True, latest_since=stamp["issued_at"]))
    return is_new


def _add_rows(connection: sa.Connection, name: str, result: Rows, stamp: dict[str, Any]) -> tuple[int, bool]:
    """How many it has, and whether they were added. The table is asked, since its owner may have deleted old issues."""
    count, is_new = 0, False
    for frame in _named(result):
        if not frame.empty:  # else its columns have no types to go by
            table = _table_for(connection, name, frame)
            is_new = is_new if count else not _any(connection, table, table.c.issue_id == stamp["issue_id"])
            count += len(frame)
            if is_new:
                _insert(connection, table, frame, stamp)
    return count, is_new


def _insert(connection: sa.Connection, table: sa.Table, frame: pd.DataFrame, stamp: dict[str, Any]) -> None:
    keys = [column.key for column in table.columns if column.key not in STAMP]
    for start in range(0, len(frame), BATCH_ROWS):
        batch = [columns.cells(column) for _, column in frame.iloc[start : start + BATCH_ROWS].items()]
        rows = [stamp | dict(zip(keys, row, strict=True)) for row in zip(*batch, strict=True)]
        connection.execute(table.insert(), rows)


def _table_for(connection: sa.Connection, name: str, frame: pd.DataFrame) -> sa.Table:
    """Created, or given the columns that it lacks."""
    schema, table_name = _place(connection, name)
    existing = _existing_columns(connection, name)
    spelled = {column.casefold(): column for column in existing}
    # Parameters are named by the key, which keeps the user's names out of them.
    own = [
        sa.Column(spelled.get(label.casefold(), label), columns.sql_type(frame[label]), key=f"column_{place}")
        for place, label in enumerate(frame.columns)
    ]
    stamped = [sa.Column(column, type_, nullable=False) for column, type_ in STAMP.items()]
    table = sa.Table(table_name, sa.MetaData(schema), *stamped, *own)
    if not existing:
        table.create(connection)
        # A table that its owner renamed keeps its index's name, so each index gets a name of its own.
        sa.Index(f"fusecast_issue_{uuid.uuid4().hex[:12]}", table.c.issue_id).create(connection)
        return table
    alter = Operations(MigrationContext.configure(connection))
    for column, (_, values) in zip(own, frame.items(), strict=True):
        if column.name not in existing:
            alter.add_column(table_name, sa.Column(column.name, column.type), schema=schema)
            continue
        held, given = (columns.kind_of(type_, connection.dialect) for type_ in (existing[column.name], column.type))
        if values.isna().all():
            column.type = existing[column.name]
        elif (held, given) == (columns.WHOLE, columns.NUMBER):
            if connection.dialect.name != "sqlite":  # which keeps a fraction in any column, where others round it
                alter.alter_column(table_name, column.name, type_=column.type, schema=schema)
        elif held != given and (held, given) != (columns.NUMBER, columns.WHOLE):
            raise InputError(
                f"The column {column.name!r} of the table {name!r} holds {held}, and this issue has {given} there. "
                "Nothing was written. Name another table."
            )
    return table


def _any(connection: sa.Connection, table: sa.Table, condition: sa.ColumnElement[bool]) -> bool:
    return connection.execute(sa.select(table.c.issue_id).where(condition).limit(1)).first() is not None
