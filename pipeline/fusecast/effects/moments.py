"""Some rows of a panel, with all that was known about them in advance."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fusecast.clean import Panel
from fusecast.clean.holidays import step_days
from fusecast.clean.seasons import DAY
from fusecast.effects.covariates import Reading
from fusecast.ingest.grid.records import row_ranges
from fusecast.settings.stages import Stamp

MARGIN = 40  # days on either side of those in use, so that marks may be moved between days


@dataclass(frozen=True)
class Setting:
    """How the effects read one panel. The arrays are by the panel's series."""

    panel: Panel
    stamp: Stamp
    readings: Mapping[str, Reading]
    medians: Mapping[str, np.ndarray]
    spreads: Mapping[str, np.ndarray]
    neighbours: Mapping[str, np.ndarray] = field(default_factory=dict)  # (series, rank); -1 for none

    def at(self, rows: np.ndarray, origins: np.ndarray | None = None) -> "Moments":
        """With `origins`, each row's covariates are those that were known at its origin."""
        return Moments(self, rows, origins)


class Moments:
    def __init__(self, setting: Setting, rows: np.ndarray, origins: np.ndarray | None) -> None:
        self.setting, self.panel, self.rows, self.origins = setting, setting.panel, rows, origins
        self.series, self.position = self.panel.series[rows], self.panel.position[rows]
        self._distances: dict[tuple[str, int, int | None], np.ndarray] = {}

    @cached_property
    def seconds(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each step starts and stops on the local clock."""
        step, clock = self.panel.grid.seconds, self.panel.clock
        assert step is not None and clock is not None
        if step >= DAY:
            first, stop = step_days(self.panel.grid, clock[self.rows], self.setting.stamp)
            return first * DAY, stop * DAY
        start = clock[self.rows] - int(step) * (self.setting.stamp == "end")
        return start, start + max(1, int(step))

    @cached_property
    def _days(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Consecutive days, and the places among them of each step's first day and of the day after its last."""
        first, stop = self.seconds[0] // DAY, (self.seconds[1] - 1) // DAY + 1
        days = np.arange(first.min() - MARGIN, stop.max() + MARGIN)
        return days, first - days[0], stop - days[0]

    @property
    def days(self) -> np.ndarray:
        return self._days[0]

    def total(self, of_days: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """A function of consecutive days, summed over each step's days."""
        days, first, stop = self._days
        sums = np.append(0, np.cumsum(of_days(days)))
        return sums[stop] - sums[first]

    def mean(self, of_days: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return self.total(of_days) / (self._days[2] - self._days[1])

    def of_series(self, series: Sequence[int]) -> np.ndarray:
        """The places of these series' rows."""
        order, edges = self._by_series
        return order[row_ranges(edges[series], np.diff(edges)[series])]

    @cached_property
    def _by_series(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(self.series, kind="stable")
        return order, np.searchsorted(self.series[order], np.arange(len(self.panel.ids) + 1))

    def given(self, name: str, lag: int = 0) -> np.ndarray:
        """The covariate as it was given, `lag` steps earlier."""
        return self.panel.given[name][self._cells(self.panel.row_at(self.series, self.position - lag)[0])]

    def _cells(self, rows: np.ndarray) -> np.ndarray:
        return rows if self.origins is None else self.panel.as_known(rows, self.origins)

    def distance(self, name: str, lag: int = 0, neighbour: int | None = None) -> np.ndarray:
        """From its median. That of a neighbour is zero where there is none, or where it has no row."""
        if (name, lag, neighbour) not in self._distances:
            setting, series = self.setting, self.series
            if neighbour is not None:
                series = setting.neighbours[name][series, neighbour]
            rows, exists = self.panel.row_at(series, self.position - lag)
            values = self.panel.given[name][self._cells(rows)]
            distance = setting.readings[name].distance(
                values, setting.medians[name][series], setting.spreads[name][series]
            )
            self._distances[name, lag, neighbour] = distance * (exists & (series >= 0))
        return self._distances[name, lag, neighbour]
