"""Where an episode begins: each reading against the forecast from the one before it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fusecast.anomalies.limits import SHIFT_STEPS, Limits, jumps, scores
from fusecast.anomalies.runs import Readings
from fusecast.anomalies.special_days import stood_out_last_year
from fusecast.clean import Panel
from fusecast.clean.status import Status
from fusecast.common.distribution import Forecast, interval_probabilities
from fusecast.forecast.late import Issue
from fusecast.forecast.model import BATCH_ORIGINS
from fusecast.ingest.grid.records import row_ranges

FEWEST_STEPS = 24  # of history before a series is judged; it also needs two seasons, or one and so many steps
SHORTEST_WAIT = 50  # readings of a run that can give evidence; two seasons if that is more
ORIGINS_AT_ONCE = 4 * BATCH_ORIGINS
STUCK_STEPS = 3  # a wild reading that comes so often in a row is a stuck meter


@dataclass(frozen=True)
class Judge:
    """Holds the readings as measured. Methods take the `mended` panel, which has stand-ins for the faults so far."""

    readings: Readings
    limits: Limits
    issue: Issue
    named: np.ndarray  # by row: whether it is a holiday or the like

    @cached_property
    def actual(self) -> np.ndarray:
        """By row; NaN where there is no reading."""
        return np.where(self.readings.panel.status == Status.MEASURED, self.readings.panel.actual, np.nan)

    @property
    def longest_wait(self) -> int:
        return max(SHORTEST_WAIT, 2 * self.readings.panel.cleaning.seasons.shortest)

    def origins(self, readings: np.ndarray) -> np.ndarray:
        """The row that each is forecast from: the reading before it, or the last closed step."""
        rows = self.readings.rows[readings]
        return np.where(self.readings.panel.closed[rows - 1], rows - 1, self.readings.rows[readings - 1])

    def scores(self, rows: np.ndarray, forecast: Forecast) -> np.ndarray:
        """At (origin, step) rows; NaN where there is no reading. On a named day, none or twice the usual is fine."""
        lower, upper = np.moveaxis(forecast.quantiles(interval_probabilities(self.limits.level)), -1, 0)
        leeway = self.named[rows] * np.abs(forecast.mean)
        return scores(self.actual[rows], forecast.mean, lower, upper, self._moves[rows], leeway)

    def first_onsets(self, mended: Panel, first: np.ndarray, stop: np.ndarray, quiet: np.ndarray) -> dict[int, int]:
        """By series, the first reading from `first` to `stop` that begins an episode. Before `quiet` no jump does."""
        readings = self.readings
        judged = self._judged(first, stop)
        if not len(judged):
            return {}
        parts = [
            self._tested(mended, judged[at : at + ORIGINS_AT_ONCE]) for at in range(0, len(judged), ORIGINS_AT_ONCE)
        ]
        errors, jumped, chances = map(np.concatenate, zip(*parts, strict=True))
        jumped &= judged >= quiet[readings.series[judged]]
        evidence = pd.Series(np.log(chances)).groupby(readings.run_start[judged]).cumsum().to_numpy()
        unlikely = (evidence < np.log(self.limits.run)) & (chances < 1)
        onsets: dict[int, int] = {}
        for at in np.flatnonzero(unlikely | jumped):
            series = int(readings.series[reading := judged[at]])
            if series in onsets or self._is_excused(reading, errors[at], jumped[at]):
                continue
            start = readings.run_start[reading]
            if readings.values[reading] == 0:  # the night's zeros before it were sound
                own = slice(np.searchsorted(judged, start), at + 1)
                reading = judged[own][np.argmax((chances[own] < 1) | jumped[own])]
            elif readings.depth[reading] and readings.run_stop[reading] - start >= STUCK_STEPS:
                reading = start + 1
            onsets[series] = int(max(reading, first[series]))
        return onsets

    def _is_excused(self, reading: int, error: float, jumped: bool) -> bool:
        """Whether the series' own past makes a reading usual that its forecast did not expect."""
        readings, is_zero = self.readings, self.readings.values[reading] == 0
        if not jumped and readings.frequency(reading) > self.limits.run:
            return True
        if (is_zero or readings.depth[reading]) and readings.is_habit(reading):
            return True
        # A forecast from a holiday is as far off as that of the holiday itself.
        rows = readings.rows[reading - 1 : reading + 1]
        return (is_zero or jumped) and any(stood_out_last_year(readings.panel, row, abs(error)) for row in rows)

    def _judged(self, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Not a young series' readings, those after a long gap, or the rest of a run that has had its verdict."""
        readings, panel = self.readings, self.readings.panel
        judged = row_ranges(first, np.maximum(stop - first, 0))
        series, rows = readings.series[judged], readings.rows[judged]
        season = panel.cleaning.seasons.repeated
        grown = rows - panel.starts[series] >= max(FEWEST_STEPS, season + min(season, FEWEST_STEPS))
        near = (judged > readings.edges[series]) & (rows - self.origins(judged) <= panel.horizon)
        undecided = (readings.run_start[judged] >= first[series] - 1) & (readings.depth[judged] < self.longest_wait)
        undecided &= (readings.values[judged] != 0) | (readings.run_start[judged] >= first[series])
        return judged[grown & near & undecided]

    def _tested(self, mended: Panel, judged: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each reading's error, whether a spike or a shift begins there, and its chance as part of a run."""
        readings, horizon, origins = self.readings, mended.horizon, self.origins(judged)
        rows, values = readings.rows[judged], readings.values[judged]
        steps = (rows - origins)[:, None] + np.arange(min(SHIFT_STEPS, horizon))
        forecast = at_steps(self.issue(mended, origins), np.minimum(steps, horizon))
        ahead = origins[:, None] + np.minimum(steps, horizon)
        errors, first = (
            np.where(steps > horizon, np.nan, self.actual[ahead] - forecast.mean),
            self.scores(ahead, forecast)[:, 0],
        )
        jumped = (jumps(first, errors, forecast.mean) > self.limits.jumps).any(axis=1)
        # The step after a holiday is forecast from an unusual one.
        jumped &= ~(self.named[origins] & ~self.named[rows])
        chances = np.ones(len(judged))
        own = np.flatnonzero(np.where(values == 0, ~self.named[rows], readings.depth[judged] > 0))
        if len(own):
            chances[own] = readings.chances(judged[own], at_steps(forecast.take(own), np.ones((len(own), 1), int)))
        return errors[:, 0], jumped, chances

    @cached_property
    def _moves(self) -> np.ndarray:
        """For each row, a large but usual change. A series that training did not see vary has its largest value."""
        panel, scales = self.readings.panel, self.readings.panel.cleaning.scales
        moves = np.array([scales[label].move if label in scales else 0 for label in panel.keys.labels])[panel.series]
        if len(unknown := np.flatnonzero(moves == 0)):
            largest = pd.Series(np.abs(panel.y[unknown])).groupby(panel.series[unknown]).cummax().to_numpy()
            # Its first sale of all is then within the interval.
            moves[unknown] = np.where(np.roll(largest, 1) > 0, np.roll(largest, 1), largest)
        return moves


def at_steps(forecast: Forecast, steps: np.ndarray) -> Forecast:
    """At the (origin, any) steps of each origin, which count from 1."""
    origins, shape = np.arange(len(steps))[:, None], forecast.mean.shape
    names = ("mean", "scale", "low", "high")
    picked = {name: np.broadcast_to(getattr(forecast, name), shape)[origins, steps - 1] for name in names}
    assert forecast.offsets is not None
    offsets = np.broadcast_to(forecast.offsets, (*shape, forecast.offsets.shape[-1]))[origins, steps - 1]
    return replace(forecast, offsets=offsets, **picked)
