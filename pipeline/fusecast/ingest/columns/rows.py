"""Giving each row its series and its moment, then its values."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError, some
from fusecast.common.keys import SeriesKeys
from fusecast.ingest.columns.contents import read_categories, read_numbers
from fusecast.ingest.columns.key_columns import read_keys
from fusecast.ingest.columns.reshape import without_padding, without_totals
from fusecast.ingest.columns.roles import Roles
from fusecast.ingest.grid.records import Records
from fusecast.ingest.log import Log, count, quote
from fusecast.ingest.time.time_columns import read_time
from fusecast.ingest.time.timing import localize, mend_midnights, readable_rows, refuse_impossible
from fusecast.ingest.time.weeks import mend_new_year
from fusecast.ingest.time.zones import NO_TIME, to_wall
from fusecast.ingest.values.cells import Cells
from fusecast.ingest.values.spelling import Spelling


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows that have a series and a time, in the file's order."""

    cells: Cells
    keys: SeriesKeys
    series: np.ndarray
    stamps: np.ndarray
    dated: bool
    timezone: str | None
    spelling: Spelling

    def on_the_wall(self) -> Self:
        return replace(self, stamps=to_wall(self.stamps, self.timezone), timezone=None)


def read_rows(cells: Cells, roles: Roles, spelling: Spelling, timezone: str | None, log: Log) -> Rows:
    """Times without a zone are taken to be in `timezone`; those with one are converted to it."""
    if not roles.time:
        cells, keys, series, _ = _with_keys(without_totals(cells, log), roles, log)
        numbers = pd.Series(series).groupby(series).cumcount().to_numpy() + 1
        return Rows(cells, keys, series, numbers, False, None, spelling)
    moments = read_time(cells, roles.time, spelling, log)
    stamps = moments.stamps
    if (timed := readable_rows(cells, roles.time, stamps, log, roles.padded)) is not None:
        cells, stamps = cells.take(timed), stamps[timed]
    cells, keys, series, named = _with_keys(cells, roles, log)
    stamps = stamps[named]
    if moments.spelling.weeks and moments.spelling.periods:
        stamps = mend_new_year(stamps, log)
    if not moments.dated:
        return Rows(cells, keys, series, stamps, False, None, moments.spelling)
    refuse_impossible(stamps)
    if moments.timezone is None:
        stamps = mend_midnights(stamps, series, log)
        if timezone is not None:
            stamps = localize(stamps, series, timezone, log)
            if len(real := np.flatnonzero(stamps != NO_TIME)) < len(stamps):
                cells, series, stamps = cells.take(real), series[real], stamps[real]
    return Rows(cells, keys, series, stamps, True, timezone or moments.timezone, moments.spelling)


def read_values(rows: Rows, names: list[str], categorical: list[str], roles: Roles, log: Log) -> Records:
    """The named columns, sorted by series and time."""
    cells, columns, categories = rows.cells, {}, {}
    for name in names:
        if roles.counted and name in (roles.target, *roles.targets):
            # Any filled cell counts, be it an order number or a name.
            filled = (
                cells.columns[name].notna().to_numpy() if name in cells.columns else np.ones(len(rows.stamps), bool)
            )
            columns[name] = np.where(filled, 1.0, np.nan)
        elif name in categorical:
            columns[name], categories[name] = read_categories(cells.columns[name], cells.written, rows.spelling.missing)
        else:
            columns[name] = read_numbers(name, cells, rows.spelling, log)
    records = Records(rows.keys, rows.series, rows.stamps, columns, categories)
    if roles.padded:
        records = without_padding(records, roles.target, roles.zeros, bool(roles.known))
        if not records.keys:
            raise InputError("None of the series holds a value. Check --layout and --missing.")
        if empty := len(rows.keys) - len(records.keys):
            log.warn(f"Left out {count(empty, 'series')} without any value.")
    return records.in_order(log)


def _with_keys(cells: Cells, roles: Roles, log: Log) -> tuple[Cells, SeriesKeys, np.ndarray, np.ndarray | slice]:
    """The rows that name their series, the keys, each row's index into them, and which rows those were."""
    keys, series = read_keys(cells, roles.keys, log)
    if series.min() >= 0:
        return cells, keys, series, slice(None)
    named = np.flatnonzero(series >= 0)
    where = some(map(quote, roles.keys.values()))
    log.warn(f"Left out {count(len(series) - len(named), 'row')} with no series in {where}. Fill it in to keep them.")
    return cells.take(named), keys, series[named], named
