"""Runs of equal readings. One is a fault if it is unlikely by the forecasts, and rare in the series' own past."""

from functools import cached_property

import numpy as np
import pandas as pd

from fusecast.clean import Panel
from fusecast.clean.status import Status
from fusecast.common.distribution import EVEN_SCORES, Forecast

LEAST_REPEAT_CHANCE = 0.03  # so a coincidence or two are never a stuck meter
ZERO_DOUBT = 10  # a zero is at most so many times as likely as the series' zeros have been frequent
NEARBY = 0.1  # the share of readings on either side of a value that count as near it
HABIT, RULE = 0.05, 0.5  # the share of seasons: with a sound run, and with any
EXPECTED = 0.5  # a reading with this chance is no evidence, so a slow item's zeros never add up to a fault


class Readings:
    """A panel's measured values in order. Gaps, closed steps and stock-outs neither break a run nor count."""

    def __init__(self, panel: Panel) -> None:
        self.panel, self.rows = panel, np.flatnonzero((panel.status == Status.MEASURED) & panel.observed)
        self.values, self.series = panel.actual[self.rows], panel.series[self.rows]
        self.edges = np.searchsorted(self.series, np.arange(len(panel.ids) + 1))
        self.faulty = np.zeros(len(self.rows), bool)
        self._moves = np.where(np.diff(self.series, prepend=-1), np.inf, np.abs(np.diff(self.values, prepend=0)))
        begins = np.flatnonzero(self._moves)
        lengths = np.diff(begins, append=len(self.rows))
        self.run_start, self.run_stop = np.repeat(begins, lengths), np.repeat(begins + lengths, lengths)
        self.depth = np.arange(len(self.rows)) - self.run_start  # the equal readings just before each

    def at(self, rows: np.ndarray) -> np.ndarray:
        """The first reading at or after each of the panel's rows."""
        return np.searchsorted(self.rows, rows)

    def chances(self, readings: np.ndarray, forecast: Forecast) -> np.ndarray:
        """Of each zero or repeated reading, by its (reading, 1) forecast."""
        from scipy.special import ndtr

        values, half = self.values[readings, None], np.minimum(self._resolution[readings, None], 1e300) / 2
        quantiles = (forecast.mean[..., None] + forecast.offsets_at(EVEN_SCORES))[:, 0]
        below = np.where(values <= forecast.low, 0, ndtr(_normal_score(quantiles, values - half)))
        up_to = np.where(values >= forecast.high, 1, ndtr(_normal_score(quantiles, values + half)))
        chance, start = (up_to - below)[:, 0], self.run_start[readings]
        first = self.edges[self.series[readings]]
        frequency = (self._precedents[start] + 1) / (start - first + 1)
        chance = np.where(
            values[:, 0] == 0,
            np.clip(chance, ndtr(EVEN_SCORES[0]), ZERO_DOUBT * frequency),
            np.maximum(np.maximum(chance, frequency), LEAST_REPEAT_CHANCE),
        )
        return np.where(chance < EXPECTED, chance, 1)

    def is_habit(self, reading: int) -> bool:
        """Whether the series has often been in so long a run at this place of its season."""
        (earlier, alike), position = self._earlier(reading), self.panel.position
        same_place = (position[self.rows[reading]] - position[self.rows[earlier]]) % self._season == 0
        in_place = same_place & (self.depth[earlier] >= self.depth[reading])
        runs, seasons = self.run_start[earlier], same_place.sum()
        # Faults count here too. Else a young series' nights, once taken for a dead meter, could never become its habit.
        recurring = np.unique(runs[in_place & ((self.values[earlier] == 0) == (self.values[reading] == 0))])
        if len(recurring) > max(1, RULE * seasons):
            return True
        return (in_place & alike).sum() > HABIT * seasons and len(np.unique(runs[in_place & alike])) > 1

    def frequency(self, reading: int) -> float:
        """Of runs from as long as this one to twice as long, less one: longer and lone ones may have been faults."""
        (earlier, alike), depth = self._earlier(reading), self.depth[reading]
        values, among = self.values[earlier], len(alike)
        if self.values[reading] != 0 and among:
            # A coarse meter repeats itself where the series is calm, as at its base load, and hardly elsewhere.
            rank = np.mean(values < self.values[reading]), np.mean(values <= self.values[reading])
            low, high = np.quantile(values, [max(rank[0] - NEARBY, 0), min(rank[1] + NEARBY, 1)])
            alike &= (low <= values) & (values <= high)
            among = alike.sum()
        reached, passed = ((alike & (self.depth[earlier] == each)).sum() for each in (depth, 2 * depth + 2))
        return (reached - passed - 1) / max(among, 1)

    def _earlier(self, reading: int) -> tuple[slice, np.ndarray]:
        """The readings before its run, and which of them are sound and, like it, zero or not."""
        earlier = slice(self.edges[self.series[reading]], self.run_start[reading])
        return earlier, ((self.values[earlier] == 0) == (self.values[reading] == 0)) & ~self.faulty[earlier]

    @property
    def _season(self) -> int:
        return self.panel.cleaning.seasons.repeated

    @cached_property
    def _resolution(self) -> np.ndarray:
        """The meter's smallest move so far."""
        return pd.Series(np.where(self._moves > 0, self._moves, np.inf)).groupby(self.series).cummin().to_numpy()

    @cached_property
    def _precedents(self) -> np.ndarray:
        """How often the series had each reading's value before."""
        return (
            pd.DataFrame({"series": self.series, "value": self.values})
            .groupby(["series", "value"])
            .cumcount()
            .to_numpy()
        )


def _normal_score(quantiles: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of each (reading, 1) value among its (reading, even score) quantiles."""
    rises = np.maximum(np.diff(quantiles), 1e-300)
    passed = np.clip(values - quantiles[:, :-1], 0, rises) / rises
    return EVEN_SCORES[0] + (EVEN_SCORES[1] - EVEN_SCORES[0]) * passed.sum(axis=1, keepdims=True)
