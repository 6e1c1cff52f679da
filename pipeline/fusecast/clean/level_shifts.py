"""Level shifts: a series jumps to another level in one step, and stays there.

Members take such a jump for growth or for a season and forecast it again, or expect the old level back. So the values
before it are scaled to the new level, as X-13ARIMA-SEATS does with its level-shift outliers. Within a day, a jump is
mostly a machine's other state, and there are soon enough examples to learn from; see `train.change`.
"""

from dataclasses import replace

import numpy as np
from pydantic import BaseModel

from fusecast.clean.seasons import DAY, YEAR
from fusecast.clean.shocks import MAD_TO_DEVIATION
from fusecast.common.errors import Note, some
from fusecast.ingest import Table

LEAST_JUMP, LEAST_DEVIATIONS = 0.2, 4.0  # in logarithms, and in deviations of the change against a cycle before
FEWEST_AFTER = 3  # values on the new level


class LevelShift(BaseModel):
    position: int  # of the first value on the new level
    factor: float


def find_level_shifts(table: Table, excluded: np.ndarray) -> dict[str, LevelShift]:
    """The largest of each positive series. One that falls together with a change of a known covariate is left."""
    step = table.layout.grid.seconds
    if step is None or step < DAY:
        return {}
    cycle = round(table.layout.grid.steps_per_week or 0) if step < 7 * DAY else round(YEAR / step)
    values = np.where(excluded, np.nan, table.values[table.layout.target].to_numpy(float))
    shifts = {}
    for label, start, stop in zip(table.keys.labels, table.starts[:-1], table.starts[1:], strict=True):
        own = values[start:stop]
        found = (
            _largest(np.log(own), max(cycle, FEWEST_AFTER + 1), max(FEWEST_AFTER, cycle * (step < 7 * DAY)))
            if not (own <= 0).any()
            else None
        )
        if found and not table.known_changes_at(start + found[0]):
            shifts[label] = LevelShift(position=table.position[start + found[0]], factor=np.exp(found[1]))
    return shifts


def _largest(levels: np.ndarray, lag: int, fewest_after: int) -> tuple[int, float] | None:
    """The index and the size of a shift in these logarithms.

    Against `lag` steps before, a lasting jump shows as a plateau of exactly that length. A second plateau would mean
    that the series came back, or does this now and then.
    """
    growth = levels[lag:] - levels[:-lag]
    if np.count_nonzero(known := ~np.isnan(growth)) < 2 * fewest_after + 2:
        return None
    sums, counts = (np.convolve(each, np.ones(lag))[lag - 1 :] for each in (np.nan_to_num(growth), known))
    plateaus = (sums - counts * np.median(growth[known])) / np.maximum(counts, 1)
    at = int(np.argmax(np.abs(plateaus) * np.sqrt(counts)))
    if (
        abs(plateaus[at]) < LEAST_JUMP / 2
        or counts[at] < fewest_after
        or not known[max(0, at - FEWEST_AFTER) : at].any()
    ):
        return None
    within, outside = growth[at : at + lag], np.delete(growth, slice(at, at + lag))
    usual = np.nanmedian(outside)
    size, deviation = np.nanmedian(within) - usual, MAD_TO_DEVIATION * np.nanmedian(np.abs(outside - usual))
    elsewhere = (np.abs(np.arange(len(growth)) - at) >= lag) & (counts >= fewest_after)
    is_shift = (
        abs(size) > max(LEAST_JUMP, LEAST_DEVIATIONS * deviation)
        and np.nanquantile(np.abs(within - usual - size), 0.9) < 0.4 * abs(size)
        and not abs(growth[at - 1] - usual) > 0.4 * abs(size)
        and (np.abs(sums / np.maximum(counts, 1) - usual)[elsewhere] < 0.4 * abs(size)).all()
    )
    return (at + lag, float(size)) if is_shift else None


def on_present_levels(table: Table, shifts: dict[str, LevelShift]) -> Table:
    """With the values before each shift scaled by its factor. Counts stay whole."""
    if not shifts:
        return table
    values = table.values[table.layout.target].to_numpy(float, copy=True)
    for label, start, stop in zip(table.keys.labels, table.starts[:-1], table.starts[1:], strict=True):
        if shift := shifts.get(label):
            before = values[start : start + np.searchsorted(table.position[start:stop], shift.position)]
            whole = not np.nansum(before % 1)
            before[:] = np.rint(before * shift.factor) if whole else before * shift.factor
    return replace(table, values=table.values.assign(**{table.layout.target: values}))


def shift_notes(table: Table, shifts: dict[str, LevelShift]) -> list[Note]:
    named = [
        f"{label + ' ' if table.keys.names else ''}by {shift.factor - 1:+.0%} at "
        f"{table.time_at(shift.position).removesuffix(' 00:00:00')}"
        for label, shift in sorted(shifts.items(), key=lambda each: -each[1].position)
    ]
    text = (
        f"Found a level shift: {some(named, 3)}. The final model reads the earlier values scaled to the new level, "
        "which the backtest could not test. If the change will not last, name its period with --exclude; to keep the "
        "values as they are, set forecast.changes to false."
    )
    return [Note(text=text, warning=True, headline=True)] * bool(shifts)
