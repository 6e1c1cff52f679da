"""All series as flat arrays, filled and scaled. Training, the backtest and `predict` all read this form."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fusecast.clean.cleaning import Cleaning
from fusecast.clean.status import Status
from fusecast.clean.vintages import Vintages
from fusecast.common.errors import Note
from fusecast.common.keys import SeriesKeys
from fusecast.ingest import Grid
from fusecast.ingest.grid.schedule import Schedule

PER_ROW = ("series", "position", "clock", "y", "actual", "observed", "status", "outlier")


@dataclass(frozen=True)
class Inputs:
    """Scaled covariates. A categorical column gives one input per category."""

    values: np.ndarray  # (input, row), or (input, series) for static ones
    sources: list[str]  # the user's column behind each input

    def only(self, columns: Collection[str]) -> "Inputs":
        keep = [index for index, source in enumerate(self.sources) if source in columns]
        return self if len(keep) == len(self.sources) else Inputs(self.values[keep], [self.sources[i] for i in keep])


@dataclass(frozen=True)
class Panel:
    """Series after series. Each is followed by `horizon` empty rows, which hold its calendar and known covariates."""

    cleaning: Cleaning
    grid: Grid
    target: str
    horizon: int
    keys: SeriesKeys
    # per series
    starts: np.ndarray  # its first row with a measured target; past `ends` when it has none
    ends: np.ndarray  # its last row of history
    ended_from: np.ndarray  # the grid position from which it was known to have ended
    centre: np.ndarray  # these three are NaN for a series that the training span did not hold
    spread: np.ndarray
    size: np.ndarray
    negative: np.ndarray
    low: np.ndarray  # the bounds that were given; NaN for none
    high: np.ndarray
    static: Inputs
    # per row
    series: np.ndarray
    position: np.ndarray
    clock: np.ndarray | None  # seconds since 1970 on the local wall clock; None for plain step numbers
    y: np.ndarray  # filled, in the target's own units
    actual: np.ndarray  # as measured, NaN for gaps, closed steps and excluded periods
    observed: np.ndarray
    status: np.ndarray  # of `Status`
    outlier: np.ndarray
    past: Inputs
    known: Inputs
    notes: list[Note]
    given: dict[str, np.ndarray] = field(default_factory=dict)  # the known covariates, filled but in their own units
    kin: np.ndarray | None = None  # for each series, the one whose scale and effects it has, if not its own
    schedule: Schedule | None = None
    now: int | None = None  # the moment of the forecasts from each series' last reading on
    vintages: Vintages | None = None  # with them, `known` and `given` go on after the rows, with a value per cell

    @property
    def ids(self) -> list:
        return self.keys.ids

    @property
    def closed(self) -> np.ndarray:
        return self.status == Status.CLOSED

    @cached_property
    def first_rows(self) -> np.ndarray:
        return np.append(0, self.ends[:-1] + self.horizon + 1)

    def row_at(self, series: np.ndarray, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each series' row at a grid position, or else its nearest one; and whether it has one there."""
        rows = self.ends[series] + position - self.position[self.ends][series]
        nearest = np.clip(rows, self.first_rows[series], self.ends[series] + self.horizon)
        return nearest, rows == nearest

    def issue_moments(self, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """When the forecast from each of these rows is issued, and whether the schedule has one then."""
        first, (moments, is_issue) = self._moments
        at = self.position[origins] - first
        if self.now is None:
            return moments[at], is_issue[at]
        is_last = (origins >= self.ends[self.series[origins]]) | (self.status[origins + 1] == Status.LATE)
        return np.where(is_last, self.now, moments[at]), is_issue[at]

    @cached_property
    def _moments(self) -> tuple[int, tuple[np.ndarray, np.ndarray]]:
        positions = np.arange(self.position[self.first_rows].min(), self.position[self.ends].max() + 1)
        return positions[0], (self.schedule or Schedule()).moments(self.grid, positions)

    def wanted_steps(self, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last that a forecast from each of these rows is scored on."""
        schedule = self.schedule or Schedule(horizon=self.horizon)
        now = self.issue_moments(origins)[0] if isinstance(schedule.covers, str) else origins
        return schedule.wanted(self.grid, self.position[origins], now)

    def as_known(self, rows: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """Where `known` and `given` hold these rows' values as they were known at `origins`, of any series."""
        if self.vintages is None:
            return rows
        series = self.series[rows]
        fallback = self.row_at(series, self.position[origins])[0]
        now = self.issue_moments(origins.ravel())[0].reshape(origins.shape)
        cells = self.vintages.cells(rows, series, now, fallback, self.first_rows[series], len(self.y))
        return np.where(rows > fallback, cells, rows)

    @cached_property
    def cell_series(self) -> np.ndarray:
        """The series of each value in `known` and `given`."""
        return self.series if self.vintages is None else np.append(self.series, self.series[self.vintages.rows])

    def closed_after(self, origins: np.ndarray) -> np.ndarray:
        """(origin, step) for origins that are rows."""
        return self._status_after(origins) == Status.CLOSED

    def has_ended(self, origins: np.ndarray) -> np.ndarray:
        """Whether that was known at each of these rows."""
        return self.position[origins] >= self.ended_from[self.series[origins]]

    def zero_after(self, origins: np.ndarray) -> np.ndarray:
        """(origin, step): where the series is a certain zero, as far as that was known at the origin."""
        status = self._status_after(origins)
        return self.zero_in_sums(origins) | (status == Status.NOT_LAUNCHED) | (status == Status.RETIRED)

    def zero_in_sums(self, origins: np.ndarray) -> np.ndarray:
        """Those zeros that the sums' own forecasts allow for. A launch or an end that lies ahead is news to them."""
        return self.closed_after(origins) | self.has_ended(origins)[:, None]

    def as_measured(self) -> "Panel":
        """For the scores that users see: without the estimates of demand."""
        short = self.status == Status.OUT_OF_STOCK
        return replace(self, actual=np.where(short, np.nan, self.actual)) if short.any() else self

    @cached_property
    def known_as(self) -> list[str]:
        """The label under which the model knows each series."""
        return self.keys.labels if self.kin is None else [self.keys.labels[each] for each in self.kin]

    def _status_after(self, origins: np.ndarray) -> np.ndarray:
        return self.status[origins[:, None] + np.arange(1, self.horizon + 1)]

    def sharing(self, other: "Panel") -> "Panel":
        """With the other's arrays in place of its own equal ones, so that they are held once."""
        own = {name: getattr(self, name) for name in PER_ROW if getattr(self, name) is not None}
        equal = [name for name, each in own.items() if np.array_equal(each, getattr(other, name), equal_nan=True)]
        return replace(self, **{name: getattr(other, name) for name in equal})

    @cached_property
    def groups(self) -> dict[str, np.ndarray]:
        """Each series' label under each key and each static category: what makes series alike."""
        labels = {name: [str(values[at]) for values in self.keys.values] for at, name in enumerate(self.keys.names)}
        for covariate in self.cleaning.covariates:
            if covariate.role == "static" and covariate.categories:
                marks = self.static.only([covariate.name]).values
                labels[covariate.name] = [covariate.categories[own.argmax()] if own.any() else "" for own in marks.T]
        return {name: np.array(own)[slice(None) if self.kin is None else self.kin] for name, own in labels.items()}
