"""What trees know about a time, whatever the origin: the calendar, the series, and the known covariates around it."""

from itertools import combinations
from typing import Self

import numpy as np
import pandas as pd
from pydantic import BaseModel

from fusecast.clean import Panel
from fusecast.clean.seasons import DAY, YEAR
from fusecast.effects.covariates import FEWEST_LEVELS
from fusecast.effects.days import weekday

SHIFTS = np.array([-8, -5, -3, -2, -1, 0, 1, 2, 3, 5, 8])  # steps at which a leading quantity is read
REACH = int(SHIFTS.max())
MOST_LEADING, MOST_NEIGHBOURS, MOST_MARKED = 2, 3, 16  # the last are series with an input of their own
MOST_COMPARED = 200  # series among which neighbours are sought
ALIKE, SAME = 0.5, 0.9999  # the correlations between which another series' quantity is worth reading
CLEARLY_MORE = 1.2  # times the variance that a vector's length must explain, against either of its components
BINS = 12

Quantity = list[str]  # a known covariate, or the two components of a vector, such as the wind's


class TimeInputs(BaseModel, defer_build=True):
    vectors: list[Quantity] = []
    leading: list[Quantity] = []  # those that explain most
    usual: float = 0.0  # of the first of them
    neighbours: dict[str, list[str]] = {}  # by series
    codes: dict[str, dict[str, int]] = {}  # by key or static category, each value's rank by size
    has_year: bool = False

    @classmethod
    def of(cls, panel: Panel, rows: np.ndarray, target: np.ndarray) -> Self:
        names = quantities(panel, rows)
        some = slice(None, None, 1 + len(rows) // 20_000)

        def explained(quantity: Quantity) -> float:
            bins = pd.qcut(_value(panel, quantity, rows[some]), BINS, labels=False, duplicates="drop")
            return float(pd.Series(target[some]).groupby(bins).transform("mean").var())

        shares: dict[tuple[str, ...], float] = {(name,): explained([name]) for name in names}
        signed = [name for name in names if np.nanmin(panel.given[name][rows]) < 0 < np.nanmax(panel.given[name][rows])]
        lengths = {pair: explained(list(pair)) for pair in combinations(signed[:8], 2)}
        vectors: list[Quantity] = []
        for pair in sorted(lengths, key=lambda each: -lengths[each]):
            free = not any(set(pair) & set(other) for other in vectors)
            if free and lengths[pair] > CLEARLY_MORE * max(shares[name,] for name in pair):
                vectors.append(list(pair))
                shares[pair] = lengths[pair]
        leading = [list(each) for each in sorted(shares, key=lambda each: -shares[each])[:MOST_LEADING]]
        series = np.unique(panel.series[rows])
        sizes = {name: pd.Series(panel.size[series]).groupby(own[series]).mean() for name, own in panel.groups.items()}
        return cls(
            vectors=vectors,
            leading=leading,
            usual=np.nanmedian(_value(panel, leading[0], rows)) if leading else 0.0,
            neighbours=_neighbours(panel, leading[0], rows) if leading else {},
            codes={name: own.rank(method="first").astype(int).to_dict() for name, own in sizes.items() if len(own) > 1},
            has_year=panel.clock is not None and np.ptp(panel.clock[rows]) > 0.9 * YEAR,
        )

    def setting(self, panel: Panel, rows: np.ndarray) -> np.ndarray:
        """(row, input): the series and the calendar."""
        series, step = panel.series[rows], panel.grid.seconds or DAY
        columns = [panel.position[rows] % panel.cleaning.seasons.shortest] if panel.clock is None else []
        if panel.clock is not None:
            clock = panel.clock[rows]
            columns += [clock % DAY / DAY] * (step < DAY) + [weekday(clock // DAY)] * (step <= DAY)
            columns += [wave(2 * np.pi * clock / YEAR) for wave in (np.sin, np.cos) if self.has_year]
        for name, codes in self.codes.items():
            columns.append(np.array([codes.get(label, np.nan) for label in panel.groups[name]])[series])
        return np.array(columns or [np.zeros(len(rows))], np.float32).T

    def at(self, panel: Panel, rows: np.ndarray, last: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """(row, input). The known covariates are as each row's origin knew them, and none is read after its `last`."""
        setting, series, cells = self.setting(panel, rows), panel.series[rows], panel.as_known(rows, origins)
        columns = [*setting.T, *panel.known.values[:, cells], *panel.static.values[:, series]]
        for code, codes in zip(setting.T[::-1], reversed(self.codes.values()), strict=False):
            columns += [code == each for each in codes.values() if len(codes) <= MOST_MARKED]
        for pair in self.vectors:
            columns += [_value(panel, pair, cells), np.arctan2(*(panel.given[name][cells] for name in pair))]
        around = np.clip(rows[:, None] + SHIFTS, panel.first_rows[series, None], last[:, None])
        near = panel.as_known(around, origins[:, None])
        for quantity in self.leading:
            values = _value(panel, quantity, near)
            windows = [abs(SHIFTS) <= 1, abs(SHIFTS) <= 3, abs(SHIFTS) <= REACH, SHIFTS <= 0, SHIFTS >= 0]
            columns += [*values[:, np.isin(abs(SHIFTS), (1, 2))].T, *(values[:, own].mean(axis=1) for own in windows)]
        if self.neighbours:
            positions = panel.position[around[:, abs(SHIFTS) <= 1]]
            for others in self.neighbours_in(panel).T:
                theirs, exists = panel.row_at(others[series, None], positions)
                theirs, exists = panel.as_known(theirs, origins[:, None]), exists & (others[series, None] >= 0)
                columns.append(np.where(exists, _value(panel, self.leading[0], theirs), self.usual).mean(axis=1))
        return np.array(columns, np.float32).T

    def neighbours_in(self, panel: Panel) -> np.ndarray:
        """(series, rank); -1 for none, or for one that the panel lacks."""
        places = {label: place for place, label in enumerate(panel.keys.labels)}
        found = np.full((len(places), MOST_NEIGHBOURS), -1)
        for label, place in places.items():
            own = [places.get(other, -1) for other in self.neighbours.get(label, [])]
            found[place, : len(own)] = own
        return found


def quantities(panel: Panel, rows: np.ndarray) -> list[str]:
    """The known covariates that are neither flags nor categories, and that members may read."""
    known = [each for each in panel.cleaning.covariates if each.name in panel.given]
    free = [each.name for each in known if each.categories is None and not each.direction]
    some = rows[:: 1 + len(rows) // 20_000]
    return [name for name in free if len(np.unique(panel.given[name][some])) >= FEWEST_LEVELS]


def _value(panel: Panel, quantity: Quantity, rows: np.ndarray) -> np.ndarray:
    values = [panel.given[name][rows] for name in quantity]
    return np.hypot(*values) if len(values) > 1 else values[0]


def _neighbours(panel: Panel, quantity: Quantity, rows: np.ndarray) -> dict[str, list[str]]:
    """For each series, those whose quantity moves most like its own without being the same."""
    series = np.unique(panel.series[rows])
    series = series[~panel.keys.is_sum[series]]
    if not 1 < len(series) <= MOST_COMPARED:
        return {}
    positions = np.unique(panel.position[rows])
    theirs, exists = panel.row_at(series, positions[:: 1 + len(positions) // 3000, None])
    correlations = pd.DataFrame(np.where(exists, _value(panel, quantity, theirs), np.nan)).corr().fillna(0).to_numpy()
    labels, found = np.array(panel.keys.labels)[series], {}
    for label, own in zip(labels, correlations, strict=True):
        ranked = np.argsort(-own, kind="stable")
        if len(alike := ranked[(own[ranked] > ALIKE) & (own[ranked] < SAME)][:MOST_NEIGHBOURS]):
            found[str(label)] = labels[alike].tolist()
    return found
