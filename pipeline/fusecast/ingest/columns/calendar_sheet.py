"""A sheet like a calendar: years down the side and their months across the top, or the other way round."""

import re
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from fusecast.common.errors import some
from fusecast.ingest.columns.reshape import check_layout, stacked
from fusecast.ingest.log import Log, quote
from fusecast.ingest.time.dates import month_number
from fusecast.ingest.time.period_spellings import parse_yearless
from fusecast.ingest.time.time_columns import part_of
from fusecast.ingest.values.cells import Cells, cleaned, sample
from fusecast.settings.reading import Ingest

_YEAR = re.compile(r"(?:19|20)\d\d(?:\.0)?|fy ?(?:\d\d){1,2}", re.I)
_FEWEST_PERIODS, _FEWEST_YEARS = 4, 2
_LABELS = 0.7  # the share of a column's cells that are years or periods; the others may be totals
_FIRST_COLUMNS = 10


class Calendar(NamedTuple):
    side: str
    """The column that holds one part of the time."""
    across: list[str]
    """The columns whose headers hold the other."""


def find_calendar(cells: Cells) -> Calendar | None:
    headers = {name: _part(name) for name in cells.names}
    parts = [part for part in headers.values() if part]
    if not parts:
        return None
    part = max(dict.fromkeys(parts), key=parts.count)
    across = [name for name in headers if headers[name] == part]
    if len(across) < (_FEWEST_YEARS if part == "year" else _FEWEST_PERIODS):
        return None
    for name in [name for name in cells.names[:_FIRST_COLUMNS] if headers[name] is None]:
        down = [_part(label) for label in cleaned(sample(cells.columns[name], 50).astype("str"))]
        if sum(bool(each) and (each == "year") != (part == "year") for each in down) > _LABELS * len(down):
            return Calendar(name, across)
    return None


def from_calendar(
    cells: Cells, calendar: Calendar, shared: list[str], target: str, limits: Ingest, log: Log
) -> tuple[Cells, list[str]]:
    """The long table, and its columns of the year and of the period within it."""
    side, across = calendar
    labels = cleaned(cells.columns[side].astype("str")).fillna("").str.removesuffix(".0")
    parts = [_part(label) or "" for label in labels]
    rows, top, down = np.flatnonzero(list(map(bool, parts))), _part(across[0]) or "", next(filter(None, parts))
    down = side if part_of(side) == down else down
    check_layout(cells, across, shared, [top, down, target], limits)
    others = [name for name in cells.names if name not in (side, *across, *shared)]
    if others := [*others, *labels[[not part for part in parts]].unique()]:
        log.tell(f"Left out what is neither a year nor one of its periods: {some(map(quote, others))}.")
    # In the order of time, which shows where a fiscal year begins.
    order: Literal["xy", "ij"] = "xy" if top == "year" else "ij"
    row, column = (each.ravel() for each in np.meshgrid(rows, np.arange(len(across)), indexing=order))
    columns = {name: cells.columns[name].iloc[row] for name in shared} | {
        down: labels.iloc[row],
        top: pd.Series(across, dtype="str").iloc[column],
        target: stacked(cells, across).iloc[column * len(cells) + row],
    }
    log.how["layout"] = f"{top}s across, and {quote(side)} down the side"
    return replace(cells, columns=columns), [top, down] if top == "year" else [down, top]


def _part(label: str) -> str | None:
    """What a label is by itself: a year, or a month, quarter or week that lacks its year."""
    if _YEAR.fullmatch(label.strip()):
        return "year"
    if month_number(label):
        return "month"
    period = parse_yearless(label)
    return period.unit if period and period.unit != "half" else None
