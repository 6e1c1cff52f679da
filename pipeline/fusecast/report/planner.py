"""What goes into the planner's workbook, and what must not be lost from it."""

from pathlib import Path
from typing import Any

import pandas as pd

from fusecast.common.errors import InputError, Note
from fusecast.evaluate.frames import QuantileColumns, recent_history
from fusecast.forecast.outlook import Outlook
from fusecast.ingest import Table
from fusecast.ingest.overrides import read_overrides
from fusecast.orders import planned_orders
from fusecast.report.workbook import FEWEST_ACTUALS, write_workbook
from fusecast.settings import Settings


def write_outlook(
    outlook: Outlook,
    settings: Settings,
    path: Path,
    totals: pd.DataFrame | None = None,
    overrides: Any = None,
    beside: str | None = None,
) -> list[Note]:
    """`overrides` is the source of those that the outlook already has. Last year's values need a whole table."""
    try:
        orders, notes = planned_orders(outlook, settings)
    except InputError as error:  # a saved model names the stock table of its training, which may be gone
        orders, notes = None, [Note(text=f"The workbook has no orders. {error}", warning=True)]
    return notes + write_plan(outlook, QuantileColumns.of(settings), path, totals, orders, overrides, beside)


def write_plan(
    outlook: Outlook,
    columns: QuantileColumns,
    path: Path,
    totals: pd.DataFrame | None,
    orders: pd.DataFrame | None,
    overrides: Any,
    beside: str | None = None,
) -> list[Note]:
    table = outlook.table
    return write_workbook(
        outlook.by_step(columns),
        totals,
        path,
        history=recent_history(table, max(FEWEST_ACTUALS, outlook.horizon) + outlook.horizon).dropna(subset="actual"),
        last_year=outlook.last_year(),
        parts=outlook.parts(),
        orders=orders,
        overrides=_overrides_table(overrides, table),
        key_names=table.keys.column_names,
        beside=beside,
    )


def _overrides_table(source: Any, table: Table) -> pd.DataFrame | None:
    """Also the rows that lie beyond the horizon: the sheet may be the only place that has them."""
    rows = [] if source is None else read_overrides(source, table.layout, table.keys)
    keys, records = table.keys, []
    by_id = dict(zip(keys.labels, keys.values, strict=True))
    for row in rows:
        values: Any = [row.keys.get(name) for name in keys.names]
        if row.series and not row.keys:
            if row.series not in by_id:
                continue  # a past row of a series that has left the data; with empty keys it would be the total's
            values = [None if value is None else str(value) for value in by_id[row.series]]
        figures = {"time": row.time, "until": row.until, row.kind: row.amount, "reason": row.reason or None}
        records.append(dict(zip(keys.column_names, values, strict=True)) | figures)
    if not records:
        return None
    frame = pd.DataFrame(records)
    if table.layout.grid.seconds is not None:
        frame = frame.astype(dict.fromkeys(["time", "until"], "datetime64[us]"))
    return frame.assign(until=frame["until"].where(frame["until"] != frame["time"]))
