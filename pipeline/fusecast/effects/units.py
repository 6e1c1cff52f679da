"""The rows that the regression learns from, as (time, unit).

A unit is a series. Within a day, it is one local hour of a series, read from day to day, as in the regressions of load
forecasting (Ramanathan et al. 1997). So every effect may differ by the hour.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from fusecast.clean import Panel
from fusecast.clean.seasons import DAY
from fusecast.effects.moments import Setting
from fusecast.effects.terms import Term
from fusecast.ingest.grid.records import row_ranges

HOUR, HOURS = 3600, 24
MOST_TIMES = 2600  # seven years of days
SERIES, OF_HOUR = "(series)", "(hour)"  # what a level may tell apart, beside keys and static categories


@dataclass(frozen=True)
class Units:
    panel: Panel
    rows: np.ndarray  # (time, unit); -1 where nothing was measured
    series: np.ndarray  # (unit,)
    hours: np.ndarray

    @classmethod
    def of(cls, panel: Panel, series: np.ndarray, until: int, by_hour: bool) -> Self:
        """The latest measured rows of these series before the grid position `until`."""
        rows = row_ranges(panel.starts[series], panel.ends[series] - panel.starts[series] + 1)
        rows = rows[panel.observed[rows] & (panel.position[rows] < until)]
        times, hours = panel.position[rows], np.zeros(len(rows), int)
        if by_hour:
            assert panel.clock is not None
            times, hours = panel.clock[rows] // DAY, panel.clock[rows] % DAY // HOUR
        recent = times > times.max() - MOST_TIMES
        rows, times, hours = rows[recent], times[recent] - times[recent].min(), hours[recent]
        codes, unit = np.unique(panel.series[rows].astype(np.int64) * HOURS + hours, return_inverse=True)
        # Where an hour has several steps, its first stands for it.
        cells, first = np.unique(times * len(codes) + unit, return_index=True)
        grid = np.full((times.max() + 1, len(codes)), -1)
        grid.flat[cells] = rows[first]
        return cls(panel, grid, codes // HOURS, codes % HOURS)

    @cached_property
    def seen(self) -> np.ndarray:
        return self.rows >= 0

    @cached_property
    def values(self) -> np.ndarray:
        return np.where(self.seen, self.panel.y[self.rows], 0.0)

    def columns(self, setting: Setting, terms: Sequence[Term]) -> np.ndarray:
        """(time, unit, term). In memory, time runs fastest, as the filter and the products need it."""
        at, block = setting.at(self.rows.T[self.seen.T]), np.zeros((len(terms), self.rows.size), np.float32)
        cells = np.flatnonzero(self.seen.T)
        for column, term in zip(block, terms, strict=True):
            column[cells] = term.column(at)
        return block.reshape(len(terms), *self.rows.shape[::-1]).T

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Each unit's, over its measured times."""
        return (values * self.seen).sum(axis=0) / self.seen.sum(axis=0)

    def levels(self) -> list[tuple[str, ...]]:
        """What each level of pooling tells apart, from the whole panel down to a unit."""
        series, hourly = np.unique(self.series), len(set(self.hours)) > 1
        sizes = {name: len(set(labels[series])) for name, labels in self.panel.groups.items()}
        groups = [(name,) for name in sorted(sizes, key=sizes.__getitem__) if 1 < sizes[name] < len(series)]
        own = [(SERIES,), *[(SERIES, OF_HOUR)] * hourly] if len(series) > 1 else []
        return [(), *[(OF_HOUR,)] * hourly, *groups, *own]


def group_labels(panel: Panel, level: Sequence[str], series: np.ndarray, hours: np.ndarray) -> list[str]:
    """Each unit's group at one level."""
    known = panel.groups | {SERIES: np.array(panel.known_as)} if set(level) - {OF_HOUR} else {}
    parts = [hours.astype(str) if name == OF_HOUR else known[name][series] for name in level]
    return [" ".join(each) for each in zip(*parts, strict=True)] if parts else [""] * len(series)
