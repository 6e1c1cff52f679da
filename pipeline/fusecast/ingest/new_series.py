"""Series without a history, which only the future table names."""

import re
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from fusecast.common.errors import Note, some
from fusecast.common.keys import SeriesKeys
from fusecast.ingest.columns.key_columns import BLANK, matches
from fusecast.ingest.columns.targets import with_targets
from fusecast.ingest.files.sources import Source
from fusecast.ingest.grid.placing import static_values
from fusecast.ingest.grid.records import Records
from fusecast.ingest.grid.schedule import ISSUED
from fusecast.ingest.grid.table import Table, as_frame
from fusecast.ingest.later import future_records
from fusecast.ingest.log import Log, count
from fusecast.settings.reading import Reading


def with_new_series(table: Table, future: Source | None, settings: Reading) -> Table:
    """The table, and after its own series those that only `future` has.

    Each gets one empty row with its static attributes, at the step before its forecast is to start. It is launched at
    its first row in `future`, and a series that only the table's own plan has at its first row there.
    """
    layout = table.layout
    if future is None or not layout.keys:
        return table if table.plan is None else _with_launch_dates(table, table.plan)
    records, timed = future_records(future, layout, settings, Log(), layout.static)
    if not set(layout.keys) <= set(records.keys.names):
        return table
    if table.now is not None and ISSUED in records.columns:
        records = records.keep(records.columns[ISSUED] <= table.now)
    ends = table.last_positions
    origins = np.full(len(records.keys), ends.max())
    # A row with an empty key is a sum, as in a future table that was made from a forecast.
    wanted = np.array([BLANK not in values for values in records.keys.values])
    if timed:
        grid = layout.grid
        first, last = (
            grid.positions(grid.measure(records.stamps[rows]), grid.phase)
            for rows in (records.starts[:-1], records.starts[1:] - 1)
        )
        # A price list may reach back into the past, and name items that were gone before the history ends.
        origins = np.minimum(origins, np.maximum(first - 1, last - settings.horizon))
        wanted &= last > np.median(ends)
    keys, groups = typed_like(records.keys, table.keys), np.arange(len(records.keys))
    if keys.names != table.keys.names:
        keys, groups = with_targets(keys, layout.targets), groups.repeat(len(layout.targets))
    new = np.flatnonzero(wanted[groups] & (matches(keys, table.keys) < 0))
    if len(new):
        advice = "Check the keys of the future table, or leave out the series that need no forecast."
        table.check_growth(len(table.position) + len(new), count(len(new), "new series"), advice)
        table = _appended(table, keys.take(new), origins[groups[new]], records, groups[new])
    return _with_launch_dates(table, records) if timed else table


def _with_launch_dates(table: Table, records: Records) -> Table:
    if not records.keys.names or not (new := table.is_new).any():
        return table
    grid, groups = table.layout.grid, matches(table.keys, records.keys)
    if table.begun is not None:  # it has sold already, in a period that is not over
        new &= matches(table.keys, table.begun.keys) < 0
    first = grid.positions(grid.measure(records.stamps[records.starts[:-1]]), grid.phase)
    return replace(table, launched_at=np.where(new & (groups >= 0), first[groups], table.position.min()))


def _appended(table: Table, keys: SeriesKeys, origins: np.ndarray, records: Records, groups: np.ndarray) -> Table:
    """`groups` are the new series' places in `records`."""
    layout = table.layout
    records = records.keep(np.isin(records.series, groups))
    groups = np.unique(groups, return_inverse=True)[1]
    block = np.full((len(layout.columns), len(keys)), np.nan)
    for name in layout.static:
        if name in records.columns:
            values = static_values(np.asarray(records.columns[name], np.float64), records.starts, name, records.keys)
            block[layout.columns.index(name)] = values[groups]
    added = as_frame(block, layout.columns, {name: records.categories.get(name, []) for name in layout.categorical})
    labels = {name: sorted({*table.values[name].cat.categories, *added[name].dropna()}) for name in layout.categorical}
    parts = [
        part.assign(**{name: part[name].cat.set_categories(pd.Index(labels[name], dtype="str")) for name in labels})
        for part in (table.values, added)
    ]
    note = Note(text=f"Only the future table has {count(len(keys), 'new series')}: {some(keys.ids)}.")
    return replace(
        table,
        keys=replace(table.keys, values=[*table.keys.values, *keys.values]),
        starts=np.append(table.starts, table.starts[-1] + 1 + np.arange(len(keys))),
        position=np.append(table.position, origins),
        values=pd.concat(parts, ignore_index=True),
        phases=np.append(table.phases, np.full(len(keys), table.phases[table.last_positions.argmax()])),
        notes=[*table.notes, note],
    )


def typed_like(keys: SeriesKeys, known: SeriesKeys) -> SeriesKeys:
    """A file has "7" where a frame has 7, and a result's column should not mix the two."""

    def typed(value: Hashable, example: Hashable) -> Hashable:
        if isinstance(example, str):
            return str(value)
        return int(value) if isinstance(value, str) and re.fullmatch(r"0|-?[1-9][0-9]*", value) else value

    return SeriesKeys(keys.names, [tuple(map(typed, values, known.values[0])) for values in keys.values])
