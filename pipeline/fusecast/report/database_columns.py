"""A result's columns as a database's: their names, types and values."""

import hashlib
from collections.abc import Iterable

import pandas as pd
import sqlalchemy as sa
from sqlalchemy.dialects import sqlite

LONGEST_NAME = 63  # in bytes: PostgreSQL cuts a longer one short without an error
SYSTEM_COLUMNS = ("tableoid", "xmin", "cmin", "xmax", "cmax", "ctid")  # every PostgreSQL table has them
# SQLite has no zones. Its date functions read this suffix, and text with one offset sorts in the order of time.
_IN_UTC = "%(year)04d-%(month)02d-%(day)02d %(hour)02d:%(minute)02d:%(second)02d.%(microsecond)06d+00:00"
INSTANT = sa.DateTime(timezone=True).with_variant(sqlite.DATETIME(storage_format=_IN_UTC), "sqlite")
TEXT, WHOLE, NUMBER = "text", "whole numbers", "numbers"


def column_names(names: Iterable[object], reserved: Iterable[str]) -> list[str]:
    """Names that fit, and differ in more than case from each other and from `reserved`. A clash adds an underscore."""
    wanted = [str(name).replace("\0", "\ufffd") for name in names]
    taken = {"", *reserved, *SYSTEM_COLUMNS}
    given = {}
    # A result's own columns are in lower case, and keep their names beside a key such as "Time".
    for place, name in sorted(enumerate(wanted), key=lambda item: not item[1].islower()):
        while _shortened(name).casefold() in taken:
            name += "_"
        given[place] = _shortened(name)
        taken.add(given[place].casefold())
    return [given[place] for place in range(len(wanted))]


def sql_type(column: pd.Series) -> sa.types.TypeEngine:
    if column.dtype.kind == "M":
        return sa.DateTime() if column.dt.tz is None else INSTANT
    types: dict[str, sa.types.TypeEngine] = {
        "b": sa.Boolean(),
        "i": sa.BigInteger(),
        "u": sa.BigInteger(),
        "f": sa.Double(),
    }
    return types.get(column.dtype.kind, sa.UnicodeText())


def kind_of(type_: sa.types.TypeEngine, dialect: sa.Dialect) -> str:
    """What a column of this type holds, in a message's words."""
    if isinstance(type_, sa.DateTime):
        return "times with a zone" if type_.timezone and dialect.name == "postgresql" else "times"
    kinds = {sa.Boolean: "true or false", sa.Integer: WHOLE, sa.Float: NUMBER, sa.Numeric: NUMBER}
    return next((kind for family, kind in kinds.items() if isinstance(type_, family)), TEXT)


def cells(column: pd.Series) -> list[object]:
    """Plain Python values, with None for a gap and zoned times in UTC."""
    if column.dtype.kind == "M":
        values = (column if column.dt.tz is None else column.dt.tz_convert("UTC")).dt.to_pydatetime().tolist()
    elif column.dtype.kind in "biuf":
        values = column.tolist()
    else:
        values = [str(value).replace("\0", "\ufffd") for value in column.tolist()]  # PostgreSQL stores no NUL
    return [None if gap else value for value, gap in zip(values, column.isna().tolist(), strict=True)]


def _shortened(name: str) -> str:
    if len(name.encode()) <= LONGEST_NAME:
        return name
    ending = f"_{hashlib.sha256(name.encode()).hexdigest()[:8]}"
    return name.encode()[: LONGEST_NAME - len(ending)].decode(errors="ignore") + ending
