"""Kinds of series. A catalogue's fast, slow and new items are not forecast best by the same members."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fusecast.clean.cleaning import FEWEST_VALUES
from fusecast.clean.seasons import DAY
from fusecast.features.history import History

KINDS = REGULAR, YOUNG, INTERMITTENT, SUM = "regular", "young", "intermittent", "sum"
LONGEST_YOUTH = 60  # steps; a longer season is no reason to call a series young
RECENT_STEPS = 120
ZERO_SHARE = 0.3  # with fewer zeros among the recent steps, a series is not intermittent
ZERO_SEASONS, ZERO_CHANCE = 28, 1e-4  # that are read for structural zeros, and the most that chance may explain
PATTERNED = 0.5  # zeros that correlate so much with those a step or a season before are a season or a closure


@dataclass(frozen=True)
class Kinds:
    names: np.ndarray  # per origin, from the history up to it
    counts: np.ndarray  # whether its recent values are whole numbers, none of them negative

    @classmethod
    def of(cls, history: History) -> Self:
        panel = history.panel
        season = panel.cleaning.seasons.main
        names = np.where(panel.keys.is_sum[history.series], SUM, REGULAR).astype(object)
        names[history.age + 1 < max(FEWEST_VALUES, season if season <= LONGEST_YOUTH else 0)] = YOUNG
        counts = (history.low >= 0) & (history.last % 1 == 0)
        recent = np.maximum(history.origins[counts, None] - np.arange(RECENT_STEPS), history.first[counts, None])
        counts[counts] = (panel.y[recent] == np.rint(panel.y[recent])).all(axis=1)
        # Within a day, zeros are mostly the night, which the season describes.
        if (panel.grid.seconds or DAY) < DAY and panel.cleaning.seasons.detected:
            return cls(names, counts)
        if len(rows := np.flatnonzero((history.low == 0) & (history.age + 1 >= FEWEST_VALUES))):
            lags = np.arange(RECENT_STEPS)
            real = lags <= history.age[rows, None]
            values = panel.y[history.origins[rows, None] - lags * real]
            slow = _is_intermittent(values == 0, real, season) & (values.min(axis=1) >= 0)
            names[rows[slow]] = INTERMITTENT
        return cls(names, counts)


def structural_zeros(history: History) -> np.ndarray:
    """(origin, step): phases that were zero in every recent season, too often for chance, as a solar panel's nights."""
    season, zeros = history.feature_set.season, np.zeros((len(history.origins), history.steps.shape[1]), bool)
    if season == 1 or not len(rows := np.flatnonzero(history.low == 0)):
        return zeros
    grid = history.panel.grid
    if (grid.steps_per_day or 0) >= 1 and season > 52 * (grid.steps_per_week or 0) - 1:
        return zeros  # 52 weeks after a day of closure is the day before it
    lags = np.arange(ZERO_SEASONS * season)
    real = lags <= history.age[rows, None]
    zero = (history.panel.y[history.origins[rows, None] - lags * real] == 0) & real
    seen, empty = (each.reshape(len(rows), -1, season).sum(axis=1) for each in (real, zero))
    by_chance = (empty.sum(axis=1) / seen.sum(axis=1))[:, None] ** seen
    zeros[rows] = ((empty == seen) & (by_chance < ZERO_CHANCE))[:, history.seasons_back(season)[0]]
    if (clock := history.panel.clock) is not None and grid.ruler == "elapsed":
        # Across a change of the clocks, a phase is another hour of the day.
        ahead = history.origins[:, None] + history.steps
        earlier = history.rows(history.seasons_back(season))
        zeros &= clock[ahead] - clock[earlier] == (ahead - earlier) * grid.seconds
    return zeros


def established(names: np.ndarray) -> np.ndarray:
    """Which of these kinds are neither new nor slow."""
    return (names == REGULAR) | (names == SUM)


def _is_intermittent(zero: np.ndarray, real: np.ndarray, season: int) -> np.ndarray:
    share = (zero & real).sum(axis=1) / real.sum(axis=1)
    centred = (zero - share[:, None]) * real
    slow = share >= ZERO_SHARE
    for lag in {1, season} if season < RECENT_STEPS // 2 else {1}:
        pairs = real[:, lag:].sum(axis=1)
        covariance = (centred[:, lag:] * centred[:, :-lag]).sum(axis=1) / np.maximum(pairs, 1)
        # A few pairs correlate by chance, so the bar is higher for them.
        slow &= covariance <= (PATTERNED + 1 / np.sqrt(pairs + 1)) * share * (1 - share)
    return slow
