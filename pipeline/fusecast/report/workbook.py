"""A forecast as a planner's workbook: series down, periods across."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from fusecast.common.errors import InputError, Note
from fusecast.evaluate.frames import probability_of
from fusecast.report.sheets import Sheet, write_sheets

BY_STEP = ["statistical", "revenue", "status"]  # further columns of a forecast that get a sheet each
OVERRIDE_COLUMNS = {"time": "datetime64[us]", "until": "datetime64[us]"}
OVERRIDE_COLUMNS |= {"forecast": "float", "factor": "float", "add": "float", "reason": "str"}
FEWEST_ACTUALS = 13  # periods; a longer horizon gets as many as it has


def write_workbook(
    forecast: pd.DataFrame,
    totals: pd.DataFrame | None,
    path: Path,
    *,
    history: pd.DataFrame | None = None,
    last_year: pd.DataFrame | None = None,
    parts: pd.DataFrame | None = None,
    orders: pd.DataFrame | None = None,
    overrides: pd.DataFrame | None = None,
    key_names: Sequence[str] | None = None,
    beside: str | None = None,
) -> list[Note]:
    """A sheet for the forecast, for each bound and quantile, for each other table, and for overrides.

    `key_names` are the data's own names for the keys, which a forecast with one key calls `series`.
    """
    keys = _labels(forecast)
    rows = forecast.loc[~_series(forecast).duplicated(), keys + ["no_history"] * ("no_history" in forecast)]
    sheets = {name: _across(forecast, name, rows) for name in forecast if name == "forecast" or probability_of(name)}
    if totals is not None:
        sheets["totals"] = Sheet(totals, len(keys))
    if too_large := [sheet.table for sheet in sheets.values() if not sheet.fits]:
        raise InputError(f"{_cannot_hold(too_large[0])}. Leave out --xlsx.")

    further = {name: _across(forecast, name, rows) for name in BY_STEP if name in forecast and name not in keys}
    if history is not None:
        recent = history["time"].drop_duplicates().nlargest(max(FEWEST_ACTUALS, forecast["time"].nunique()))
        further["actuals"] = _across(history[history["time"].isin(recent)], "actual", rows)
    if last_year is not None and last_year["actual"].notna().any():
        further["last_year"] = _across(last_year, "actual", rows)
    if parts is not None:
        further["parts"] = _parts_across(parts)
    if orders is not None:
        further["orders"] = Sheet(orders, len(_labels(orders, "order")))
    if key_names is None:
        key_names = keys[1:] or keys
    further["overrides"] = _override_form(overrides, list(key_names), forecast["time"])
    write_sheets(sheets | {name: sheet for name, sheet in further.items() if sheet.fits}, path, beside)
    return [
        Note(text=f"{_cannot_hold(sheet.table)}, so the workbook has no sheet {name!r}.", warning=True)
        for name, sheet in further.items()
        if not sheet.fits
    ]


def _cannot_hold(table: pd.DataFrame) -> str:
    return f"A sheet cannot hold {len(table):,} rows of {table.shape[1]:,} columns"


def _labels(table: pd.DataFrame, before: str = "time") -> list[str]:
    return list(table.columns[: list(table.columns).index(before)])


def _series(table: pd.DataFrame) -> pd.Series:
    return table["series"].astype("str") if "series" in table else pd.Series("", table.index)


def _across(table: pd.DataFrame, column: str, rows: pd.DataFrame) -> Sheet:
    """Each series is in the same row of every such sheet, so that a formula can join them."""
    values = table.assign(series=_series(table)).pivot(index="series", columns="time", values=column)
    return _beside(rows, values.reindex(_series(rows)))


def _parts_across(parts: pd.DataFrame) -> Sheet:
    parts = parts.assign(row=parts.groupby([_series(parts), "part"], sort=False).ngroup())
    rows = parts.drop_duplicates("row")[[*_labels(parts), "part"]]
    return _beside(rows, parts.pivot(index="row", columns="time", values="value"))


def _beside(labels: pd.DataFrame, values: pd.DataFrame) -> Sheet:
    return Sheet(pd.concat([labels.reset_index(drop=True), values.reset_index(drop=True)], axis=1), labels.shape[1])


def _override_form(overrides: pd.DataFrame | None, keys: list[str], times: pd.Series) -> Sheet:
    """The overrides in force, under the full header."""
    kinds = dict.fromkeys(keys, "str") | OVERRIDE_COLUMNS
    given = pd.DataFrame() if overrides is None else overrides.reset_index(drop=True)
    empty = {name: pd.Series(index=given.index, dtype=kind) for name, kind in kinds.items()}
    if times.dtype.kind != "M":
        empty |= dict.fromkeys(["time", "until"], empty["forecast"])
    table = pd.DataFrame({name: given.get(name, column) for name, column in empty.items()})
    return Sheet(table, len(keys), is_form=True)
