"""The known covariates of the steps to forecast."""

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError, some
from fusecast.ingest.columns.key_columns import matches
from fusecast.ingest.files.sources import Source
from fusecast.ingest.grid.merging import merge
from fusecast.ingest.grid.placing import without_skipped
from fusecast.ingest.grid.records import Records, row_ranges
from fusecast.ingest.grid.table import Table, as_frame
from fusecast.ingest.issues import newest
from fusecast.ingest.later import future_records
from fusecast.ingest.limits import check_horizon
from fusecast.ingest.log import Log, count, quote
from fusecast.settings.reading import Reading


class NotKnownYet(InputError):
    """What is known at this moment does not reach the wanted steps. A model can be trained all the same."""


def read_future(source: Source | None, table: Table, horizon: int, settings: Reading) -> pd.DataFrame:
    """The known covariates of the `horizon` steps after each series' last row, series after series.

    Rows are joined on time, and on those of the keys that `source` has: a row serves every series that it fits.
    Without a source, they come from the table's own plan.
    """
    check_horizon(horizon, settings.ingest)
    table.check_steps_ahead(horizon)
    layout = table.layout
    if not layout.known:
        return pd.DataFrame(index=pd.RangeIndex(len(table.ids) * horizon))
    if table.issues is not None:
        records, timed = newest(table.issues), True
    elif source is not None:
        records, timed = future_records(source, layout, settings, Log())
    elif table.plan is not None:
        records, timed = table.plan, True
    else:
        targets = some(map(quote, layout.targets or [layout.target]))
        short = f"The last rows, without {targets}, have {table.short_plan} " if table.short_plan else ""
        raise InputError(
            f"The known covariates ({some(layout.known)}) are needed for the {count(horizon, 'step')} to forecast. "
            f"{short}Append a row for each step, with {targets} empty. Or give them as a table of their own: "
            "--future FILE, future= in Python, or `future` in params.yaml."
        )
    known, lacking = _known(records, timed, table, horizon)
    # Which steps need a plan is only known once the life cycle has been applied. The forecast checks them then.
    if lacking.any() and not (layout.lives and table.retired_at is None):
        whose = "The plan in the last rows" if source is None else "The future table (--future)"
        whose += f", as known at {layout.grid.show(table.now or 0)}," if table.issues is not None else ""
        raise (InputError if table.now is None else NotKnownYet)(f"{whose} has {name_lacking(lacking, table)}")
    return known


def lacking_steps(records: Records, timed: bool, table: Table, horizon: int) -> np.ndarray:
    """The (series, step) that the forecast needs, and that have no record."""
    return _known(records, timed, table, horizon)[1]


def _known(records: Records, timed: bool, table: Table, horizon: int) -> tuple[pd.DataFrame, np.ndarray]:
    """The known covariates, and the (series, step) that are needed but have no record."""
    known, found = _on_steps(records, timed, table, horizon)
    if table.begun is not None:
        begun, covered = _on_steps(table.begun, True, table, horizon)
        for name, column in known.items():
            values = np.where(found.ravel(), column, begun[name])
            known[name] = pd.Categorical(values) if name in records.categories else values
        found |= covered
    for series, (donor, _) in table.donors.items():  # where it has no plan of its own, it follows its donor's
        own, steps = ~found[series] & found[donor], np.arange(horizon)
        known.iloc[series * horizon + steps[own]] = known.iloc[donor * horizon + steps[own]]
        found[series] |= own
    last, new = table.last_positions, table.is_new
    needed = table.wanted_ahead(horizon)
    needed &= table.alive_ahead(horizon) if table.retired_at is not None else True
    # A series that ended early is not worth stopping for. Another phase may put a live one a step behind.
    behind = table.phases > table.phases[last.argmax()]
    needed &= (table.open_steps_after(last, 2) <= behind)[:, None]
    # A new series may be launched some steps into the horizon.
    needed[new] &= np.logical_or.accumulate(found[new], axis=1)
    return known, needed & ~found


def _on_steps(records: Records, timed: bool, table: Table, horizon: int) -> tuple[pd.DataFrame, np.ndarray]:
    names = table.layout.known
    series, steps, records = _join(records, timed, table, table.last_positions, horizon, Log())
    slots = series * horizon + steps
    found = np.zeros((len(table.ids), horizon), bool)
    found.flat[slots] = True
    block = np.full((len(names), found.size), np.nan)
    for index, name in enumerate(names):
        block[index, slots] = records.columns[name]
    block[np.isinf(block)] = np.nan
    return as_frame(block, names, records.categories), found


def _join(
    records: Records, timed: bool, table: Table, last: np.ndarray, horizon: int, log: Log
) -> tuple[np.ndarray, np.ndarray, Records]:
    """The series and the step (from 0) of each wanted record, and those records."""
    layout, grid = table.layout, table.layout.grid
    records = without_skipped(records, grid, log)
    marks = grid.measure(records.stamps)
    if not timed:  # without times, the rows are the next steps in their order
        marks = np.arange(len(marks)) - records.starts[records.series]
    if not records.keys.names:
        rows, series = _shared_rows(marks, timed, table, last, horizon)
    else:
        groups = matches(table.keys, records.keys)
        sizes = np.where(groups >= 0, np.diff(records.starts)[groups], 0)
        rows, series = row_ranges(records.starts[groups], sizes), np.repeat(np.arange(len(groups)), sizes)
    steps = marks[rows]
    if timed:
        steps = grid.positions(steps, table.phases[series]) - last[series] - 1
    wanted = np.flatnonzero((steps >= 0) & (steps < horizon))
    wanted = wanted[np.lexsort((steps[wanted], series[wanted]))]
    rows, series, steps = rows[wanted], series[wanted], steps[wanted]
    columns = {name: column[rows] for name, column in records.columns.items()}
    records = Records(table.keys, series, records.stamps[rows], columns, records.categories)
    if (np.diff(series * horizon + steps) == 0).any():
        _refuse_contradictions(records, table)
        records, steps = merge(records, steps, layout.model_copy(update={"aggregate": "mean"}), log)
    return records.series, steps, records


def _shared_rows(
    marks: np.ndarray, timed: bool, table: Table, last: np.ndarray, horizon: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each series' share of rows that serve them all, with a step to spare on either side."""
    step = table.layout.grid.step
    if timed:
        ends = last * step + table.phases
        low, high = np.searchsorted(marks, ends), np.searchsorted(marks, ends + (horizon + 2) * step)
    else:
        low, high = np.zeros_like(last), np.full_like(last, min(horizon, len(marks)))
    sizes = high - low
    return row_ranges(low, sizes), np.repeat(np.arange(len(last)), sizes)


def _refuse_contradictions(records: Records, table: Table) -> None:
    if table.layout.aggregate:
        return
    repeats = np.flatnonzero((np.diff(records.stamps) == 0) & (np.diff(records.series) == 0))
    for name, column in records.columns.items():
        one, other = column[repeats], column[repeats + 1]
        if (differ := (one != other) & np.isfinite(one) & np.isfinite(other)).any():
            when = table.layout.grid.show(records.stamps[repeats[differ.argmax()]])
            keys = table.layout.keys
            where = f"{'a column' if len(keys) == 1 else 'the columns'} {some(map(quote, keys))}"
            hint = f", with the series in {where}" if keys else ""
            raise InputError(
                f"The future table has two values of {quote(name)} for {when}. Keep one row per time{hint}; "
                "or if they are issues of a forecast, name the column of their times with --issued."
            )


def name_lacking(lacking: np.ndarray, table: Table) -> str:
    """The end of a sentence that begins "The table has"."""
    series, steps = np.nonzero(lacking)
    grid, index, last = table.layout.grid, series[0], table.last_positions
    wanted = np.flatnonzero(table.wanted_ahead(lacking.shape[1])[index]) if table.now else [0, lacking.shape[1] - 1]
    stamps = grid.stamps(last[index] + 1 + np.array([steps[0], wanted[0], wanted[-1]]), table.phases[index])
    when, first, final = map(grid.show, stamps)
    whose = f" in series {quote(table.ids[index])}" if table.keys.names else ""
    more = f" (and {len(series) - 1:,} more)" if len(series) > 1 else ""
    return (
        f"no row for {when}{whose}{more}. The forecast needs {some(table.layout.known)} for every "
        f"{'open ' if table.layout.timetable else ''}step from {first} to {final}."
    )
