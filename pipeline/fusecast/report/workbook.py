"""A forecast as a planner's workbook: series down, periods across."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from fusecast.common.atomic import replacing
from fusecast.common.errors import InputError
from fusecast.evaluate.frames import probability_of

MOST_ROWS, MOST_COLUMNS = 1_048_576, 16_384  # of a sheet
KEY_WIDTH, PERIOD_WIDTH = 18, 12  # characters
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")  # no workbook may hold these


def write_workbook(forecast: pd.DataFrame, totals: pd.DataFrame | None, path: Path) -> None:
    """A sheet for the forecast and for each bound and quantile, and one for the totals."""
    from openpyxl import Workbook

    keys = list(forecast.columns[: forecast.columns.get_loc("time")])
    keys += ["no_history"] * ("no_history" in forecast)
    sheets = {name: _across(forecast, keys, name) for name in forecast if name == "forecast" or probability_of(name)}
    if totals is not None:
        sheets["totals"] = totals
    book = Workbook(write_only=True)
    for name, table in sheets.items():
        if len(table) >= MOST_ROWS or table.shape[1] > MOST_COLUMNS:
            raise InputError(
                f"A sheet cannot hold {len(table):,} rows of {table.shape[1]:,} columns. Leave out --xlsx."
            )
        _fill(book.create_sheet(name[:31]), table, len(keys))
    with replacing(path) as draft:
        book.save(draft)


def _across(forecast: pd.DataFrame, keys: list[str], column: str) -> pd.DataFrame:
    series = forecast["series"] if "series" in forecast else pd.Series(0, forecast.index)
    values = forecast.assign(series=series).pivot(index="series", columns="time", values=column).loc[series.unique()]
    labels = forecast.loc[~series.duplicated(), keys]
    return pd.concat([labels.reset_index(drop=True), values.reset_index(drop=True)], axis=1)


def _fill(sheet: Any, table: pd.DataFrame, keys: int) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            # Stored as text, so that a name which starts with = is not run as a formula.
            text = WriteOnlyCell(sheet, _CONTROL.sub("\N{REPLACEMENT CHARACTER}", value))
            text.data_type = "s"
            return text
        if isinstance(value, pd.Timestamp):
            return value.date() if value == value.normalize() else value.tz_localize(None).to_pydatetime()
        return None if pd.isna(value) else value

    sheet.freeze_panes = f"{get_column_letter(keys + 1)}2"
    hourly = any(isinstance(name, pd.Timestamp) and name != name.normalize() for name in table.columns)
    for index in range(table.shape[1]):
        sheet.column_dimensions[get_column_letter(index + 1)].width = (
            KEY_WIDTH if index < keys or hourly else PERIOD_WIDTH
        )
    for row in (table.columns, *table.astype(object).to_numpy()):
        sheet.append([cell(value) for value in row])
