"""A setting that is a small table: a path or a query, or the rows themselves."""

from datetime import date
from os import PathLike, fspath
from typing import Annotated, Any

import pandas as pd
from pydantic import BeforeValidator


def _plain(cell: Any) -> Any:
    """As JSON can store it."""
    if pd.isna(cell):
        return None
    if isinstance(cell, pd.Period):
        return str(cell)
    if isinstance(cell, date):
        return cell.isoformat().removesuffix("T00:00:00")
    return cell.item() if hasattr(cell, "item") else cell


def _written(given: Any) -> Any:
    if isinstance(given, PathLike):
        return fspath(given)
    if hasattr(given, "to_pandas"):  # Polars and Arrow
        given = given.to_pandas()
    if isinstance(given, pd.DataFrame):
        given = given.to_dict("records")
    if isinstance(given, list) and all(isinstance(row, dict) for row in given):
        return [{str(name): _plain(cell) for name, cell in row.items()} for row in given] or None
    return given


SmallTable = Annotated[str | list[dict[str, Any]] | None, BeforeValidator(_written)]
