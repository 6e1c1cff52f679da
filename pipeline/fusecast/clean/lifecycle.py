"""The life cycle applied to a table: launches, ends, successors, and series that are like others.

A successor that has started takes over its predecessor's history, so sums count it once. For a forecast, a series that
has yet to start, or is like another, also borrows that one's history, as if it had always sold. Members and sums then
need no rule of their own, and its steps before the start are set to zero last.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fusecast.clean.filling import as_counts
from fusecast.clean.status import NEVER
from fusecast.common.errors import InputError
from fusecast.common.keys import SeriesKeys
from fusecast.ingest import Table, read_future
from fusecast.ingest.grid.layout import Life
from fusecast.ingest.grid.table import SALES, run_positions
from fusecast.ingest.lifecycle import donor_keys
from fusecast.ingest.new_series import typed_like
from fusecast.settings.reading import Reading

PRIOR_STEPS = 6  # after so many steps of its own, a series' own scale counts as much as the one that was given


@dataclass
class _Series:
    keys: tuple
    first: int  # the grid position of its first row
    rows: np.ndarray  # of the table, which give its covariates
    demand: np.ndarray
    sales: np.ndarray
    own_row: int  # which gives its static attributes
    phase: int
    starts: int = -NEVER
    stops: int = NEVER
    donor: tuple[int, float] | None = None
    is_merged: bool = False  # into its successor

    @property
    def last(self) -> int:
        return self.first + len(self.rows) - 1

    @property
    def measured(self) -> np.ndarray:
        return self.first + np.flatnonzero(~np.isnan(self.demand))

    def at(self, values: np.ndarray, positions: np.ndarray) -> np.ndarray:
        inside = (positions >= self.first) & (positions <= self.last)
        return np.where(inside, values[np.clip(positions - self.first, 0, len(values) - 1)], np.nan)

    def cover(self, first: int, last: int) -> None:
        """With rows from `first` to `last` at least. Those added are empty, and repeat the nearest covariates."""
        positions = np.arange(min(first, self.first), max(last, self.last) + 1)
        rows = self.rows[np.clip(positions - self.first, 0, len(self.rows) - 1)]
        self.demand, self.sales = self.at(self.demand, positions), self.at(self.sales, positions)
        self.first, self.rows = int(positions[0]), rows


def with_lives(table: Table, to_forecast: bool = False, strict: bool = True) -> Table:
    """Unless `strict`, a row that names no series of this table is passed over, as a request may hold only some."""
    if not table.layout.lives or table.retired_at is not None:
        return table
    lives = _Lives(table, to_forecast, strict)
    for life in table.layout.lives:
        lives.apply(life)
    return lives.as_table()


def read_plan(source: Any, table: Table, horizon: int, settings: Reading) -> pd.DataFrame:
    """`read_future` for a table as it was read. No plan is needed for the steps outside a series' life."""
    return read_future(source, with_lives(table, to_forecast=True, strict=False), horizon, settings)


class _Lives:
    def __init__(self, table: Table, to_forecast: bool, strict: bool) -> None:
        self.table, self.to_forecast, self.strict, self.end = table, to_forecast, strict, table.origin
        demand, sales = table.values[table.layout.target].to_numpy(float), table.sales
        launches = np.full(len(table.ids), -NEVER) if table.launched_at is None else table.launched_at
        launches = np.where(table.is_new, launches, -NEVER)
        self.series = [
            _Series(
                keys,
                table.position[start],
                np.arange(start, stop),
                demand[start:stop],
                sales[start:stop],
                start,
                phase,
                launch,
            )
            for keys, start, stop, phase, launch in zip(
                table.keys.values, table.starts[:-1], table.starts[1:], table.phases, launches, strict=True
            )
        ]
        self.places = {tuple(map(str, each.keys)): place for place, each in enumerate(self.series)}
        self.row_count = len(table.position)

    def _cover(self, series: _Series, first: int, last: int) -> None:
        self._grow(max(last, series.last) - min(first, series.first) + 1 - len(series.rows))
        series.cover(first, last)

    def _grow(self, rows: int) -> None:
        self.row_count += int(rows)
        advice = "Give the rows of the life cycle table more keys, so that they fit fewer series."
        self.table.check_growth(self.row_count, "the life cycle's series and the history that they borrow", advice)

    def apply(self, life: Life) -> None:
        if donor := donor_keys(life):
            for place in self._fitting(life, donor):
                self._take_after(life, place)
        elif life.starts is not None and not self._matching(life.keys):
            self._create(life)
        else:
            self._fitting(life, life.keys)
        for each in (self.series[place] for place in self._matching(life.keys)):
            each.stops = min(each.stops, NEVER if life.stops is None else life.stops)
            each.starts = each.starts if life.starts is None else life.starts
            if life.starts is not None and not donor:  # zeros before a launch are no sign of demand
                early = (each.first + np.arange(len(each.rows)) < life.starts) & (each.demand == 0)
                each.demand = np.where(early, np.nan, each.demand)

    def _matching(self, keys: dict[str, str]) -> list[int]:
        names, known = self.table.keys.names, len(self.table.keys)
        added = [
            place
            for place, each in enumerate(self.series[known:], known)
            if all(str(each.keys[names.index(name)]) == value for name, value in keys.items())
        ]
        return [*self.table.keys.matching(keys), *added]

    def _fitting(self, life: Life, keys: dict[str, str]) -> list[int]:
        if not (found := self._matching(keys)) and self.strict:
            named = ", ".join(f"{name} {value!r}" for name, value in keys.items())
            raise InputError(
                f"Row {life.row} of the life cycle table refers to {named}, which the data lacks. Check the keys."
            )
        return found

    def _counterpart(self, life: Life, like: _Series, create: bool) -> _Series | None:
        """The series that has the row's keys, and otherwise those of `like`."""
        names = self.table.keys.names
        keys = tuple(life.keys.get(name, value) for name, value in zip(names, like.keys, strict=True))
        if (label := tuple(map(str, keys))) not in self.places and create:
            keys, empty = typed_like(SeriesKeys(names, [keys]), self.table.keys).values[0], np.full(1, np.nan)
            self._grow(1)
            self.places[label] = len(self.series)
            self.series.append(_Series(keys, self.end, like.rows[-1:], empty, empty, like.own_row, like.phase))
        return self.series[self.places[label]] if label in self.places else None

    def _create(self, life: Life) -> None:
        """With no history, for each combination of the other keys."""
        for each in list(self.series) if self.to_forecast else []:
            if each.stops > self.end and (new := self._counterpart(life, each, create=True)):
                new.own_row = -1

    def _take_after(self, life: Life, place: int) -> None:
        donor = self.series[place]
        if not len(donor.measured):
            return
        own = self._counterpart(life, donor, create=False)
        sold: np.ndarray = own.first + np.flatnonzero(np.nan_to_num(own.demand)) if own else np.zeros(0)
        usual = sold[0] if len(sold) else donor.measured[-1] + 1
        start = int(usual if life.starts is None else life.starts)
        takes_over = bool(life.replaces) and start <= self.end + 1
        if life.replaces:
            donor.stops = min(donor.stops, start)
        if not (takes_over or self.to_forecast):
            return
        own = self._counterpart(life, donor, create=True)
        assert own is not None
        scale = self._scale(life, own, donor, start) if self.to_forecast else 1.0
        self._cover(own, donor.first, min(donor.last, self.end))
        positions = own.first + np.arange(len(own.rows))
        before, lent = positions < start, donor.at(donor.demand, positions) * scale
        if scale != 1 and not np.nansum(donor.demand % 1):
            lent[~np.isnan(lent)] = as_counts(lent[~np.isnan(lent)])
        rows = donor.at(donor.rows, positions)
        own.rows = np.where(before & ~np.isnan(rows), np.nan_to_num(rows), own.rows).astype(int)
        own.starts, own.donor = start, (place, scale)
        if not takes_over:
            own.demand = np.where(before & ~np.isnan(lent), lent, own.demand)
            return
        # While both are on the shelf, their sales are one demand. A late successor is not measured by the rest alone.
        counts = before | ~np.isnan(own.demand)
        own.demand = np.where(counts, _added(own.demand, lent), np.nan)
        own.sales = np.where(counts, _added(own.sales, donor.at(donor.sales, positions)), np.nan)
        donor.demand, donor.sales, donor.is_merged = np.zeros(len(donor.rows)), np.zeros(len(donor.rows)), True

    def _scale(self, life: Life, own: _Series, donor: _Series, start: int) -> float:
        """The given scale, moved towards the ratio of the two series' sales since the start."""
        positions = own.measured[own.measured >= start]
        theirs = donor.at(donor.demand, positions)
        positions, theirs = positions[~np.isnan(theirs)], theirs[~np.isnan(theirs)]
        if life.replaces or not theirs.sum() > 0:
            return life.scale
        prior = PRIOR_STEPS * theirs.mean()
        return float((prior * life.scale + own.at(own.demand, positions).sum()) / (prior + theirs.sum()))

    def as_table(self) -> Table:
        table, layout = self.table, self.table.layout
        kept = [each for each in self.series if self.to_forecast or not each.is_merged]
        for each in kept:
            if each.stops <= self.end + 1 and len(each.measured):  # it is not late: it sells nothing
                self._cover(each, each.first, self.end)
                after = each.first + np.arange(len(each.rows)) >= min(each.stops, each.measured[-1] + 1)
                each.demand = np.where(after, np.nan_to_num(each.demand), each.demand)
        lengths = [len(each.rows) for each in kept]
        starts, own_rows = np.append(0, np.cumsum(lengths)), np.repeat([each.own_row for each in kept], lengths)
        values = table.values.take(np.concatenate([each.rows for each in kept])).reset_index(drop=True)
        for name in layout.static:
            values[name] = pd.Series(table.values[name].array.take(own_rows, allow_fill=True))
        values[layout.target], values[SALES] = (
            np.concatenate([getattr(each, part) for each in kept]) for part in ("demand", "sales")
        )
        return replace(
            table,
            keys=SeriesKeys(table.keys.names, [each.keys for each in kept]),
            starts=starts,
            position=run_positions(np.array([each.first for each in kept]), starts),
            values=values,
            phases=np.array([each.phase for each in kept]),
            launched_at=np.array([each.starts for each in kept]),
            retired_at=np.array([each.stops for each in kept]),
            donors={place: each.donor for place, each in enumerate(kept) if each.donor and self.to_forecast},
        )


def _added(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(one), other, one + np.nan_to_num(other))


def life_status(table: Table, horizon: int) -> np.ndarray | None:
    """(series, step) in words, for results. A sum is active while any of its series is."""
    if table.retired_at is None:
        return None
    ahead, single = table.last_positions[:, None] + np.arange(1, horizon + 1), ~table.keys.is_sum
    ended = (
        ahead
        >= (table.retired_at if table.ended_from is None else np.minimum(table.retired_at, table.ended_from))[:, None]
    )
    active = table.alive_ahead(horizon) & ~ended
    if table.keys.has_sums:
        summing = table.keys.summing_matrix
        active[~single], ended[~single] = summing @ active[single] > 0, summing @ ~ended[single] == 0
    return np.where(active, "active", np.where(ended, "ended", "not launched"))
