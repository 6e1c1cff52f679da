"""Whether the daily pattern keeps to the local clock when that changes, as people do and the sun does not."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fusecast.clean import Panel
from fusecast.clean.seasons import DAY
from fusecast.effects.units import HOUR

COMPARED_DAYS, CLEARLY_LESS = 21, 0.98  # on either side of a change; and of the variance that a steady clock leaves
NIGHT_SHARE = 0.3  # a measured quantity that is exactly zero so often is taken to follow the sun


def with_steady_clock(panel: Panel, zero: int | None) -> Panel:
    """With a clock that never changes, and that shows `zero` at the grid position 0."""
    if zero is None:
        return panel
    return replace(panel, clock=zero + (panel.position * (panel.grid.seconds or 0)).astype(np.int64))


def steady_zero(panel: Panel, rows: np.ndarray) -> int:
    """Of the steady clock that agrees with the local one at the newest of these rows."""
    assert panel.clock is not None
    newest = rows[panel.position[rows].argmax()]
    return int(panel.clock[newest]) - int(panel.position[newest] * (panel.grid.seconds or 0))


def follows_local_clock(panel: Panel, rows: np.ndarray) -> bool | None:
    """None where the clock never changes. Where these rows hold no change, most things are taken to follow it."""
    grid, values = panel.grid, panel.y[rows]
    has_day = grid.steps_per_day in panel.cleaning.seasons.detected
    if panel.clock is None or grid.ruler != "elapsed" or not grid.timezone or not has_day or (grid.seconds or 0) > HOUR:
        return None
    months = pd.date_range(pd.Timestamp(panel.clock[rows].max(), unit="s"), periods=12, freq="30D", tz="UTC")
    if len({moment.utcoffset() for moment in months.tz_convert(grid.timezone)}) == 1:
        return None
    clock, elapsed = panel.clock[rows], (panel.position[rows] * (grid.seconds or 0)).astype(np.int64)
    ahead = np.rint((clock - elapsed - clock[0] + elapsed[0]) / HOUR).astype(np.int64)
    if np.count_nonzero(ahead) < (grid.steps_per_day or 0):
        return bool(np.mean(values == 0) < NIGHT_SHARE) or not (values % 1).any()
    # The sun's own times drift with the months, so only the weeks around a change tell the two apart.
    days = clock // DAY
    changes = np.unique(days[1:][(np.diff(ahead) != 0) & (np.diff(panel.series[rows]) == 0)])
    near = np.isin(days, changes[:, None] + np.arange(-COMPARED_DAYS, COMPARED_DAYS)) | (not len(changes))
    rows, values, clock, ahead = rows[near], values[near], clock[near], ahead[near]
    change = np.searchsorted(changes - COMPARED_DAYS, days[near], side="right")
    scaled = pd.Series(values / np.fmax(panel.size[panel.series[rows]], 1e-300))
    within_day = scaled - scaled.groupby([panel.series[rows], clock // DAY]).transform("mean")

    def unexplained(seconds: np.ndarray) -> float:
        profile = within_day.groupby([panel.series[rows], change, seconds % DAY // HOUR]).transform("mean")
        return float(((within_day - profile) ** 2).sum())

    return unexplained(clock) < CLEARLY_LESS * unexplained(clock - HOUR * ahead)
