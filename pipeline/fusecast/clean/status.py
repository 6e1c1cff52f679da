"""The status of each series at each step. It is decided here, once, and everything else reads it."""

from enum import IntEnum

import numpy as np

from fusecast.ingest import Table

LATE_STEPS = 2  # a series whose rows stop is late for a week, or for so many of its open steps if that is longer
NEVER = np.iinfo(np.int64).max


class Status(IntEnum):
    MEASURED = 0
    MISSING = 1  # a gap between two values
    LATE = 2  # after the last value, and still expected
    EXCLUDED = 3  # in a period that will not recur
    OUT_OF_STOCK = 4  # its value is an estimate of demand, and is not scored
    DUE = 5  # a step to forecast
    CLOSED = 6  # this and the following are a certain zero
    NOT_LAUNCHED = 7
    RETIRED = 8  # by its life cycle, which is known in advance
    ENDED = 9


def last_measured(table: Table) -> np.ndarray:
    """The grid position of each series' last value; -NEVER for one that has none."""
    measured = ~np.isnan(table.values[table.layout.target].to_numpy(float))
    return np.maximum.reduceat(np.where(measured, table.position, -NEVER), table.starts[:-1])


def has_ended(table: Table, late_for: int | None) -> np.ndarray:
    """Whether each series' rows stopped too long before the table's last value. Rows that go on empty are late."""
    measured = last_measured(table)
    # In a sheet every series has a cell at every step, so there an empty cell is what an absent row is elsewhere.
    last = np.minimum(table.last_positions if table.layout.shape == "long" else measured, measured.max())
    last[measured == -NEVER] = measured.max()
    steps, week = (LATE_STEPS, table.layout.grid.steps_per_week or 0) if late_for is None else (late_for, 0)
    return (table.open_steps_after(last, steps + 1) > steps) & (measured.max() - last > week)


def endings(table: Table, late_for: int | None) -> np.ndarray:
    """The grid position from which each series was known to have ended, or NEVER."""
    ended, week = has_ended(table, late_for), int(table.layout.grid.steps_per_week or 0)
    patience = max(LATE_STEPS, week) if late_for is None else late_for
    known_from = np.minimum(last_measured(table) + patience + 1, table.last_positions.max())
    return np.where(ended, known_from, NEVER)


def largest_first(table: Table, which: np.ndarray) -> list:
    """The ids of these series, by their mean size."""
    values = np.abs(table.values[table.layout.target].to_numpy(float))
    totals, counts = (np.add.reduceat(each, table.starts[:-1]) for each in (np.nan_to_num(values), 1 * (values > 0)))
    return [table.ids[index] for index in np.argsort(-totals / np.maximum(counts, 1), kind="stable") if which[index]]


def row_status(
    table: Table,
    series: np.ndarray,
    position: np.ndarray,
    measured: np.ndarray,
    excluded: np.ndarray,
    short: np.ndarray | None = None,
) -> np.ndarray:
    """For the rows of a panel, which go on after each series' end. Later rules overrule earlier ones."""
    has_value = np.maximum.reduceat(
        np.where(measured, position, -NEVER), np.searchsorted(series, range(len(table.ids)))
    )
    status = np.full(len(series), Status.MISSING, np.int8)
    status[position > has_value[series]] = Status.LATE
    status[position > table.last_positions[series]] = Status.DUE
    status[measured] = Status.MEASURED
    if short is not None:
        status[short & measured] = Status.OUT_OF_STOCK
    status[excluded] = Status.EXCLUDED
    if table.launched_at is not None:
        status[(position < table.launched_at[series]) & ~measured] = Status.NOT_LAUNCHED
    if table.retired_at is not None:
        status[position >= table.retired_at[series]] = Status.RETIRED
    if table.ended_from is not None:
        status[position >= table.ended_from[series]] = Status.ENDED
    status[~table.is_open(series, position)] = Status.CLOSED
    return status
