"""Reading a planner's table of overrides."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError, some
from fusecast.common.keys import SeriesKeys
from fusecast.ingest.files.sources import load
from fusecast.ingest.grid.layout import Layout
from fusecast.ingest.log import Log, quote
from fusecast.ingest.small_table import SmallTable
from fusecast.ingest.time.zones import NO_TIME
from fusecast.ingest.values.names import fold
from fusecast.settings.reading import Ingest, Reading

SHEET = "overrides"
KINDS = ("forecast", "factor", "add")


@dataclass(frozen=True)
class Override:
    row: int  # from 1, for messages
    keys: dict[str, str]  # those that are filled
    series: str | None  # an id as results write it, which serves where no key is filled
    time: int  # microseconds on the wall clock, or a step number
    until: int
    kind: str
    amount: float
    reason: str

    def error(self, problem: str) -> InputError:
        return InputError(f"Row {self.row} of the overrides table {problem}")

    def applied_to(self, statistical: float) -> float:
        if self.kind == "forecast":
            return self.amount
        return statistical * self.amount if self.kind == "factor" else statistical + self.amount


def read_overrides(source: Any, layout: Layout, keys: SeriesKeys) -> list[Override]:
    """Rows without a figure are skipped: the workbook's sheet is full of them."""
    optional = ["until", *KINDS, "reason", "series", *keys.names, *keys.column_names]
    if isinstance(source, list) and not source:
        return []
    try:
        table = SmallTable(_own_sheet(source), "overrides", layout, ["time"], list(dict.fromkeys(optional)))
    except InputError as error:
        if "has no rows of data" in str(error):  # a planner may have nothing to change
            return []
        raise
    _check_columns(table, keys)
    # A key that bears the name of one of this table's own columns goes by the name that results give it.
    written = {
        name: table.text(column if column in table.found or name in ("time", "forecast") else name)
        for name, column in zip(keys.names, keys.column_names, strict=True)
    }
    ids = table.text("series") if keys.names else [None] * len(table)
    amounts = np.column_stack([table.amounts(kind) for kind in KINDS])
    times, untils, reasons, found = table.times("time"), table.times("until"), table.text("reason"), []
    for row in np.flatnonzero(~np.isnan(amounts).all(axis=1)).tolist():
        given = np.flatnonzero(~np.isnan(amounts[row]))
        kind, amount = KINDS[given[0]], float(amounts[row, given[0]])
        if len(given) > 1:
            raise table.error(row, f"has both {kind} and {KINDS[given[1]]}. Keep one.")
        if kind == "factor" and amount < 0:
            raise table.error(row, f"has the factor {amount:g}. Write 0.9 for a tenth less.")
        if times[row] == NO_TIME:
            raise table.error(row, "has no time. Give the first step that it changes.")
        time, until = int(times[row]), int(times[row] if untils[row] == NO_TIME else untils[row])
        if until < time:
            raise table.error(row, "has an until before its time. Swap them.")
        filled = {name: own for name, each in written.items() if (own := each[row])}
        found.append(Override(row + 1, filled, ids[row], time, until, kind, amount, reasons[row] or ""))
    return found


def _check_columns(table: SmallTable, keys: SeriesKeys) -> None:
    has = some(map(quote, table.cells.names), 12)
    if not table.found.keys() & set(KINDS):
        raise InputError(f"The overrides table needs one of the columns forecast, factor and add. It has {has}.")
    # With its key under another name, every row would be taken for the grand total.
    keyed = table.found.keys() & {"series", *keys.names, *keys.column_names}
    if keys.names and not keyed and set(table.cells.names) - set(table.found.values()):
        raise InputError(
            f"The overrides table has none of the keys {some(map(quote, keys.names))}, but {has}. "
            "Add their columns, and leave them empty for the total."
        )


def _own_sheet(source: Any) -> Any:
    """A workbook's sheet of overrides, if it has one. Its other sheets have a time and a forecast too."""
    from python_calamine import CalamineError, CalamineWorkbook

    if not isinstance(source, str | os.PathLike) or not str(source).lower().endswith((".xlsx", ".xlsm", ".ods")):
        return source
    try:
        with CalamineWorkbook.from_path(Path(source).expanduser()) as book:
            titles = book.sheet_names
    except (CalamineError, OSError):
        return source  # the usual reader says what is wrong
    if SHEET not in map(fold, titles):
        return source
    return pd.DataFrame(load(source, Reading(target="time", ingest=Ingest(sheet=SHEET)), Log(), KINDS).columns)
