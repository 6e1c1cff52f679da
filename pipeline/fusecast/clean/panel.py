"""All series as flat arrays, filled and scaled. Training, the backtest and `predict` all read this form."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fusecast.clean import dates, holidays
from fusecast.clean.cleaning import Cleaning, Covariate
from fusecast.clean.demand import out_of_stock, says_nothing
from fusecast.clean.exclusions import stand_ins
from fusecast.clean.filling import fill_forward, flag_outliers
from fusecast.clean.level_shifts import on_present_levels
from fusecast.clean.status import NEVER, Status, row_status
from fusecast.clean.vintages import AGE_INPUT, Vintages
from fusecast.common.errors import Note, some
from fusecast.common.keys import SeriesKeys
from fusecast.ingest import Grid, Table
from fusecast.ingest.grid.schedule import Schedule

FURTHEST = 12.0  # spreads; no input is larger, whatever the column holds
ABSURD_WIDTHS = 1000  # of its training range; a known covariate so far out is a slip, which no effect follows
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


def build(table: Table, cleaning: Cleaning, horizon: int, future: pd.DataFrame | None = None) -> Panel:
    table = on_present_levels(table, cleaning.shifts)
    count, lengths = len(table.ids), np.diff(table.starts)
    offsets = table.starts[:-1] + horizon * np.arange(count)
    series = np.repeat(np.arange(count, dtype=np.int32), lengths + horizon)
    position = np.arange(len(series)) + (table.position[table.starts[:-1]] - offsets)[series]
    history = position <= table.last_positions[series]
    keys = [str(key) for key in table.ids]
    unknown = (np.nan, np.nan, np.nan, 0.0, 0.0)
    kin, factor = _kin(table, cleaning)
    centre, spread, size, move, negative = np.array([cleaning.rows.get(keys[each], unknown) for each in kin]).T
    centre, spread, size, move = (each * factor for each in (centre, spread, size, move))
    keys = [keys[each] for each in kin]

    y = np.full(len(series), np.nan)
    y[history] = measured = table.values[table.layout.target].to_numpy(float)
    excluded = np.zeros(len(series), bool)
    if cleaning.exclusions:
        excluded[history] = cleaning.exclusions.rows(table)
        y[excluded] = stand_ins(measured, excluded[history], table.starts[:-1], table.layout.grid)[excluded[history]]
    limit = np.where(move > 0, cleaning.outlier_threshold * move, np.inf)
    actual, y = y, fill_forward(y, offsets)
    outlier = flag_outliers(y, offsets, limit[series]) & ~np.isnan(actual) & ~excluded
    if cleaning.drop_outliers:
        y = fill_forward(np.where(outlier, np.nan, actual), offsets)
    short = None
    if table.layout.available:
        short = np.zeros(len(series), bool)
        short[history] = out_of_stock(table)
    status = row_status(table, series, position, ~np.isnan(actual), excluded, short)
    closed, unstarted = status == Status.CLOSED, np.isnan(y)
    # In place, since a catalogue has tens of millions of rows. The empty last rows made `y` a copy.
    actual[excluded | closed | (status == Status.RETIRED)], y[unstarted] = np.nan, 0.0
    if table.layout.available:
        actual[np.flatnonzero(history)[says_nothing(table)]] = np.nan
    ended_from = np.full(count, NEVER) if table.ended_from is None else table.ended_from
    low, high = _bounds(table, cleaning)

    notes: list[Note] = []
    inputs: dict[str, list[tuple[str, np.ndarray]]] = {"past": [], "known": [], "static": []}
    given, vintages, cell_series = {}, None, series
    if table.issues is not None:
        vintages, issued = Vintages.of(table, offsets, horizon)
        cell_series = np.append(series, series[vintages.rows])
    for covariate in cleaning.covariates:
        raw = np.full(len(series), np.nan)
        raw[history] = _numbers(table.values[covariate.name], covariate, notes)
        if covariate.role == "known" and future is not None:
            raw[~history] = _numbers(future[covariate.name], covariate, notes)
        raw = fill_forward(raw, offsets)
        if covariate.role == "known" and vintages:
            raw = np.append(raw, _numbers(issued[covariate.name], covariate, notes))
        if covariate.role == "static":
            encoded = _encode(raw[offsets + lengths], covariate, keys, np.arange(count), notes)
        else:
            encoded = _encode(raw, covariate, keys, cell_series[: len(raw)], notes)
        if covariate.role == "known":
            given[covariate.name] = raw if covariate.categories else _held_at_the_edge(raw, covariate, ABSURD_WIDTHS)
        inputs[covariate.role] += [(covariate.name, values) for values in encoded if not covariate.direction]
    clock = dates.wall_clock(table, series, position)
    if cleaning.holidays:
        days = holidays.holiday_inputs(
            cleaning.holidays, position if clock is None else clock, table.layout.grid.seconds, cleaning.stamp
        )
        days = np.hstack([days, days[:, vintages.rows]]) if vintages else days
        inputs["known"] += [(holidays.SOURCE, values) for values in days]
        notes += holidays.holiday_notes(cleaning.holidays, position if clock is None else clock)
    if cleaning.dates is not None and clock is not None:
        inputs["known"].append((dates.SOURCE, cleaning.dates.at(clock)))

    if vintages:
        inputs["known"].append((AGE_INPUT, np.append(np.zeros(len(series)), np.sqrt(vintages.lead / horizon))))

    def stacked(role: str, width: int) -> Inputs:
        values = np.array([values for _, values in inputs[role]], np.float32).reshape(-1, width)
        return Inputs(values, [source for source, _ in inputs[role]])

    return Panel(
        cleaning=cleaning,
        grid=table.layout.grid,
        target=table.layout.target,
        horizon=horizon,
        keys=table.keys,
        starts=offsets + np.add.reduceat(unstarted, offsets, dtype=np.int64),
        ends=offsets + lengths - 1,
        ended_from=ended_from
        if table.retired_at is None
        else np.where(table.retired_at < NEVER, np.minimum(ended_from, table.retired_at - 1), ended_from),
        centre=centre,
        spread=spread,
        size=size,
        negative=negative > 0,
        low=low,
        high=high,
        static=stacked("static", count),
        series=series,
        position=position,
        clock=clock,
        y=y,
        actual=actual,
        observed=~np.isnan(actual),
        status=status,
        outlier=outlier & ~closed,
        past=stacked("past", len(series)),
        known=stacked("known", len(cell_series)),
        notes=list(dict.fromkeys(notes)),
        given=given,
        schedule=table.layout.schedule,
        now=None if future is None else table.now,  # a backtest's origins have moments of their own, late ones too
        vintages=vintages,
        kin=kin if table.donors else None,
    )


def _kin(table: Table, cleaning: Cleaning) -> tuple[np.ndarray, np.ndarray]:
    """The series under whose name the model knows each one, and the factor between their sizes."""
    kin, factor = np.arange(len(table.ids)), np.ones(len(table.ids))
    for series in table.donors:
        while table.keys.labels[kin[series]] not in cleaning.scales and kin[series] in table.donors:
            kin[series], scale = table.donors[kin[series]]
            factor[series] *= scale
    if table.donors and table.keys.has_sums:  # a sum is larger by the history that its series have borrowed
        demand, of_row = np.nan_to_num(table.values[table.layout.target].to_numpy(float)), table.row_series()
        borrowed = np.isin(of_row, list(table.donors)) & np.isnan(table.sales)
        whole, own = (
            table.keys.summing_matrix @ np.bincount(of_row, each)[~table.keys.is_sum]
            for each in (demand, demand * ~borrowed)
        )
        factor[table.keys.is_sum] = np.divide(whole, own, out=np.ones(len(own)), where=own > 0)
    return kin, factor


def with_given(panel: Panel, given: dict[str, np.ndarray]) -> Panel:
    """With other values of the known covariates."""
    values, sources = panel.known.values.copy(), np.array(panel.known.sources)
    for covariate in panel.cleaning.covariates:
        if covariate.name in given and not covariate.direction:
            encoded = _encode(given[covariate.name], covariate, panel.known_as, panel.cell_series, [])
            values[sources == covariate.name] = encoded
    return replace(panel, known=Inputs(values, panel.known.sources), given=given)


def _bounds(table: Table, cleaning: Cleaning) -> np.ndarray:
    """(low and high, series). Those of a sum are the sums of its series' bounds."""
    keys, layout = table.keys, table.layout
    bounds = np.full((2, len(keys)), np.nan)
    if cleaning.percent:
        targets = [values[-1] for values in keys.values] if layout.targets else [layout.target] * len(keys)
        bounds[:, np.isin(np.array(targets, str), cleaning.percent)] = [[0], [100]]
    for side, bound in enumerate(cleaning.bounds):
        if bound is not None:
            bounds[side] = bound
    if keys.has_sums:
        bounds[:, keys.is_sum] = (keys.summing_matrix @ bounds[:, ~keys.is_sum].T).T
        bounds[0, keys.is_sum] = np.minimum(bounds[0, keys.is_sum], 0)  # some of its series may not have begun
    return bounds


def _numbers(column: pd.Series, covariate: Covariate, notes: list[Note]) -> np.ndarray:
    """The column's values, or its categories' numbers, with -1 for one that has no input of its own."""
    if covariate.categories is None:
        return column.to_numpy(float)
    codes, labels = pd.factorize(column)
    names = [str(label) for label in labels]
    numbers = {name: number for number, name in enumerate(covariate.categories)}
    if unseen := sorted({*names} - {*numbers, *covariate.rare}):
        text = (
            f"Column {covariate.name!r} has categories that training did not see ({some(unseen)}); they count as none."
        )
        notes.append(Note(text=text, warning=True))
    return np.array([*(numbers.get(name, -1) for name in names), np.nan])[codes]


def _held_at_the_edge(raw: np.ndarray, covariate: Covariate, widths: float) -> np.ndarray:
    """Values that lie further outside the training range than so many of its widths take that range's edge."""
    margin = widths * (covariate.high - covariate.low)
    far = (raw < covariate.low - margin) | (raw > covariate.high + margin)
    return np.where(far, np.clip(raw, covariate.low, covariate.high), raw) if far.any() else raw


def _encode(
    raw: np.ndarray, covariate: Covariate, keys: list[str], series: np.ndarray, notes: list[Note]
) -> np.ndarray:
    if covariate.categories is not None:
        return raw == np.arange(len(covariate.categories))[:, None]
    if (held := _held_at_the_edge(raw, covariate, 1)) is not raw:
        fate = "it is held at that range's edge" if covariate.role != "known" else "its effect there is extrapolated"
        text = f"Column {covariate.name!r} goes far outside the range seen in training; {fate}. Check its values."
        notes.append(Note(text=text, warning=True))
        raw = held
    if np.isnan(raw[-1]) and np.isnan(raw).all():
        notes.append(Note(text=f"Column {covariate.name!r} is empty; its usual value stands in.", warning=True))
    centre, spread = covariate.centre, covariate.spread
    if covariate.by_series:
        centre, spread = np.array([covariate.by_series.get(key, (centre, spread)) for key in keys]).T[:, series]
    scaled = np.clip((raw - centre) / spread, -FURTHEST, FURTHEST).astype(np.float32)
    scaled[np.isnan(scaled)] = 0
    return scaled[None]
