"""Putting sorted records on the grid: one row per series and step."""

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError, some
from fusecast.common.keys import SeriesKeys
from fusecast.ingest.grid.absences import tell_absences
from fusecast.ingest.grid.grid import Grid
from fusecast.ingest.grid.layout import Layout
from fusecast.ingest.grid.merging import merge
from fusecast.ingest.grid.partial import whole_periods
from fusecast.ingest.grid.phases import series_phases
from fusecast.ingest.grid.records import Records
from fusecast.ingest.grid.table import Table, as_frame, run_positions
from fusecast.ingest.limits import check_grid
from fusecast.ingest.log import Log, count, quote
from fusecast.settings.reading import Ingest

# For each ruler that skips some time: what its rows are called, what the ruler keeps, and how to keep those too.
_SKIPPED = {
    "weekday": ("weekend row", "weekdays", "with --step D"),
    "open": ("closed-time row", "open steps", "without --open-steps"),
}


def without_skipped(records: Records, grid: Grid, log: Log) -> Records:
    """Without the rows for which the grid has no step."""
    if grid.ruler not in _SKIPPED:
        return records
    skipped = grid.skips(records.stamps)
    kind, kept, fix = _SKIPPED[grid.ruler]
    if skipped.all():
        raise InputError(f"There are only {kind}s, but the grid has {kept} only. Train {fix}.")
    if skipped.any():
        first = grid.show(records.stamps[skipped].min())
        rows = count(skipped.sum(), kind)
        log.warn(f"Left out {rows}, first at {first}: the grid has {kept} only. To keep them, train {fix}.")
    return records.keep(~skipped)


def place(records: Records, layout: Layout, limits: Ingest, log: Log, tail: int | None = None) -> Table:
    grid = layout.grid
    records = without_skipped(records, grid, log)
    marks = grid.measure(records.stamps)
    phases = series_phases(grid, records, marks)
    # Evenly spaced rows need no arithmetic each, and cannot share a step.
    even = records.even(marks, grid.step) and not grid.jittered
    if even:
        positions = run_positions(grid.positions(marks[records.starts[:-1]], phases), records.starts)
    else:
        positions = _positions(records, marks, phases, grid, log)
    begun, end = None, positions.max()
    if layout.whole_periods and not limits.keep_partial:
        records, positions, begun, end = whole_periods(records, positions, layout, log)
    if layout.aggregate or (not even and records.within(np.diff(positions)).min(initial=1) < 1):
        records, positions = merge(records, positions, layout, log)
    first, last = positions[records.starts[:-1]], positions[records.starts[1:] - 1]
    if layout.events:
        last = np.full_like(last, end)  # the log ran on; this series just had no more events
    if tail is not None:
        first = np.maximum(first, last - tail + 1)
    _check_size(records, first, last, layout, limits)
    starts = np.concatenate([[0], np.cumsum(last - first + 1)])
    names = layout.columns
    block, cuts, absent = _fill(records, positions, first, starts, layout, log)
    if tail is not None:
        _carry(block, records, cuts, starts, names)
    for name in layout.static:
        column = block[names.index(name)]
        column[:] = np.repeat(static_values(column, starts, name, records.keys), np.diff(starts))
    values = as_frame(block, names, records.categories)
    if tail is not None or len(positions) < starts[-1]:
        positions = run_positions(first, starts)
    table = Table(
        layout, records.keys, starts, positions, values, log.notes, log.how, phases, begun=begun, limits=limits
    )
    tell_absences(table, absent, log)
    return table


def _positions(records: Records, marks: np.ndarray, phases: np.ndarray, grid: Grid, log: Log) -> np.ndarray:
    phase = int(phases[0]) if (phases == phases[0]).all() else phases[records.series]
    positions = grid.positions(marks, phase)
    if grid.ruler in ("wall", "open") and grid.timezone and (positions[1:] < positions[:-1]).any():
        # The wall clock runs back once a year; the rows stay in the order of their moments.
        positions = pd.Series(positions).groupby(records.series).cummax().to_numpy()
    if grid.bin_start is None and (positions * grid.step + phase != marks).any():
        distance = np.abs(grid.stamps(positions, phase) - records.stamps)
        if moved := np.count_nonzero(distance):
            furthest = grid.show(records.stamps[distance.argmax()])
            log.tell(
                f"Moved {count(moved, 'stamp')} to the nearest step of {grid.label}; the furthest was {furthest}.",
                warning=bool(np.mean(distance > grid.step / 4) > 0.05),
            )
    return positions


def _check_size(records: Records, first: np.ndarray, last: np.ndarray, layout: Layout, limits: Ingest) -> None:
    rows = int((last - first + 1).sum(dtype=np.float64))
    if rows * len(layout.columns) <= limits.max_grid_cells:
        return  # spelling the span would take a hundredth of a forecast's time
    span = f"from {layout.grid.show(records.stamps.min())} to {layout.grid.show(records.stamps.max())}"
    advice = "Look for a mistyped date, or give a longer --step."
    check_grid(rows, len(layout.columns), f"A grid of {layout.grid.label} {span}", limits, advice)


def _fill(
    records: Records, positions: np.ndarray, first: np.ndarray, starts: np.ndarray, layout: Layout, log: Log
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (column, row) block of values, each series' first record in it, and which rows have no record."""
    cuts = records.starts[:-1]
    rows: slice | np.ndarray = slice(None)
    if len(first) == 1:
        cuts = np.searchsorted(positions, first)
        rows = slice(cuts[0], None)
    elif (first > positions[cuts]).any():
        early = positions < first[records.series]
        rows, cuts = np.flatnonzero(~early), cuts + np.add.reduceat(early, cuts, dtype=np.int64)
    kept = positions[rows]
    names = layout.columns
    block = np.empty((len(names), starts[-1]))
    slots: slice | np.ndarray = slice(None)
    if len(kept) < starts[-1]:
        slots = kept + (starts[:-1] - first)[records.series[rows]]
        block[:] = np.nan
        if layout.events:
            block[0] = 0
    for index, name in enumerate(names):
        block[index, slots] = records.columns[name][rows]
    infinite = np.isinf(block)
    if infinite.any():
        block[infinite] = np.nan
        where = some(quote(name) for name, flags in zip(names, infinite, strict=True) if flags.any())
        log.warn(f"Read {count(infinite.sum(), 'infinite value')} in {where} as missing.")
    absent = np.ones(starts[-1], bool)
    absent[slots] = False
    return block, cuts, absent


def _carry(block: np.ndarray, records: Records, cuts: np.ndarray, starts: np.ndarray, names: list[str]) -> None:
    """Give each gap in a series' first kept row the latest value before it."""
    open_cells = np.isnan(block[:, starts[:-1]]) & (cuts > records.starts[:-1])
    for index in np.flatnonzero(open_cells.any(axis=1)):
        column = records.columns[names[index]][: cuts[-1]]
        seen = np.flatnonzero(np.isfinite(column))
        if len(seen):
            latest = seen[np.maximum(np.searchsorted(seen, cuts) - 1, 0)]
            found = open_cells[index] & (latest >= records.starts[:-1]) & (latest < cuts)
            block[index, starts[:-1][found]] = column[latest[found]]


def static_values(column: np.ndarray, starts: np.ndarray, name: str, keys: SeriesKeys) -> np.ndarray:
    """Each series' one value of a static attribute."""
    low, high = np.fmin.reduceat(column, starts[:-1]), np.fmax.reduceat(column, starts[:-1])
    if (varies := low < high).any():
        where = f" in series {quote(keys.ids[varies.argmax()])}" if keys.names else ""
        raise InputError(
            f"The static column {quote(name)} has more than one value{where}. "
            "Drop it from --static to use it as a past covariate, or name it with --known."
        )
    return low
