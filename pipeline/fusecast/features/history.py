"""The target's past as seen from some origins, and the units in which members see it."""

from copy import copy
from functools import cached_property

import numpy as np

from fusecast.clean import Panel
from fusecast.clean.cleaning import FEWEST_VALUES
from fusecast.features.feature_set import FeatureSet

SPARSE = 20  # rows that lie further apart on average are sorted faster than marked
FURTHEST = 1e4  # units; keeps one wild value from overflowing float32 sums
MOST_LAGS = 168
LOG_FROM = 20  # the logarithm turns linear below the size of the series divided by this


class ReadsTheFuture(Exception):
    """A member's forecast depends on values after its origin."""


class History:
    def __init__(self, panel: Panel, feature_set: FeatureSet, origins: np.ndarray, steps: np.ndarray) -> None:
        self.panel, self.feature_set, self.origins, self.steps = panel, feature_set, origins, steps
        self.series = panel.series[origins]
        self.first = panel.starts[self.series]
        self.age = origins - self.first  # the steps since the series began
        self._youngest = self.age.min(initial=len(panel.y))
        self.last = panel.y[origins]
        recent = self.at(spaced(feature_set.recent))
        self.low, self.high = recent.min(axis=1), recent.max(axis=1)
        self.recent_mean = recent.mean(axis=1)
        given_low, given_high = panel.low[self.series], panel.high[self.series]
        self.ceiling = np.where(np.isnan(given_high), np.inf, given_high)
        seen_negative = panel.negative[self.series] | (self.low < 0) | (self.ceiling <= 0)
        self.floor = np.where(np.isnan(given_low), np.where(seen_negative, -np.inf, 0.0), given_low)

        # A series that training did not hold, or held constant, is scaled by what is known at the origin.
        scaled = panel.spread[self.series] > 0
        self.constant = (self.low == self.high) & ~scaled
        self.size = np.where(scaled, panel.size[self.series], np.maximum(np.abs(self.low), np.abs(self.high)))
        self.size[self.size == 0] = 1.0
        self.centre = np.where(scaled, panel.centre[self.series], self.recent_mean)
        self.spread = panel.spread[self.series] if scaled.all() else recent.std(axis=1)
        self.spread = np.where(scaled, panel.spread[self.series], np.maximum(self.spread, 1e-9 * self.size))
        if (usual := panel.cleaning.variability) and (new := (self.age < FEWEST_VALUES - 1) & ~scaled).any():
            # A few values say little of the spread, and one says nothing, so it is borrowed from series of that size.
            borrowed = usual.change(np.abs(self.recent_mean), np.ones(1))[:, 0]
            self.spread = np.where(new, np.maximum(self.spread, borrowed), self.spread)
            self.constant &= ~new

        declined = feature_set.follows_decline & (feature_set.transform == "log") & (self.low > 0)
        self._size = np.where(declined, np.minimum(self.size, self.recent_mean), self.size)
        self._last = self._forward(self.last)
        self.fixed_unit = self._forward(self.size + self.spread) - self._forward(self.size)
        self.unit = self.volatility if feature_set.volatility else self.fixed_unit

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """(origin, 1) each: the lowest and highest value that a forecast may take."""
        return self.floor[:, None], self.ceiling[:, None]

    def part(self, rows: slice) -> "History":
        """As seen from some of its origins."""
        if rows == slice(0, count := len(self.origins)):
            return self
        part = copy(self)
        per_origin = {key: each for key, each in vars(self).items() if getattr(each, "shape", ())[:1] == (count,)}
        vars(part).update({key: each[rows] for key, each in per_origin.items()})
        return part

    @cached_property
    def volatility(self) -> np.ndarray:
        """Mean absolute seasonal difference. A series too young to have one takes its fixed unit."""
        season, lags = self.feature_set.season, spaced(self.feature_set.recent)
        real = lags + season <= self.age[:, None]
        total = (np.abs(self._forward(self.at(lags)) - self._forward(self.at(lags + season))) * real).sum(axis=1)
        count = real.sum(axis=1)
        return np.where(count >= 4, total / np.maximum(count, 1), self.fixed_unit) + 1e-3 * self.fixed_unit

    def rows(self, lags: np.ndarray) -> np.ndarray:
        """The rows `lags` before each origin. Before a series' start, its first season stands in."""
        rows = self.origins[:, None] - lags
        if (furthest := lags.max(initial=0)) > self._youngest:
            young = np.flatnonzero(self.age < furthest)
            first, early = self.first[young, None], rows[young]
            folded = np.minimum(first + (early - first) % self.feature_set.season, self.origins[young, None])
            rows[young] = np.where(early < first, folded, early)
        return rows

    def at(self, lags: np.ndarray) -> np.ndarray:
        """(origin, lag) in the target's units."""
        if lags.min(initial=0) < 0:
            raise ReadsTheFuture(f"it asks for the lag {lags.min()}, which lies after the origin")
        return self.panel.y[self.rows(lags)]

    def known_cells(self, steps: np.ndarray) -> np.ndarray:
        """(origin, step): where the panel's known covariates hold these steps' values, as known at each origin."""
        return self.panel.as_known(self.origins[:, None] + steps, self.origins[:, None])

    def seasons_back(self, season: int) -> np.ndarray:
        """For each step, the lag of the latest known value at the same phase of `season`."""
        return -self.steps % season

    def repeated_season(self) -> np.ndarray:
        """(origin, step): the seasonal naive forecast. A phase that the series has not seen takes the last value."""
        lags = self.seasons_back(self.panel.cleaning.seasons.repeated)
        return np.where(lags <= self.age[:, None], self.at(lags), self.last[:, None])

    @cached_property
    def anchor(self) -> np.ndarray:
        """(origin, step) in relative units: what members forecast the change from."""
        shape = (len(self.origins), self.steps.shape[1])
        if self.feature_set.anchor == "season":
            return self.relative(self.at(self.seasons_back(self.feature_set.season)))
        if self.feature_set.anchor == "mean":
            mean = self.at(spaced(max(self.feature_set.season, self.panel.horizon))).mean(axis=1)
            return np.broadcast_to(self.relative(mean)[:, None], shape)
        return np.zeros(shape, np.float32)

    def relative(self, values: np.ndarray) -> np.ndarray:
        """Values of the target, one leading row per origin, as changes from the last value."""
        change = self._forward(values)
        change -= _per_origin(self._last, values)
        change = np.divide(change, _per_origin(self.unit, values), out=change).astype(np.float32)
        return change.clip(-FURTHEST, FURTHEST, out=change)

    def restore(self, relative: np.ndarray, variance: np.ndarray | float = 0.0) -> np.ndarray:
        """(origin, step) in the target's units. The `variance` of the errors is in relative units."""
        values = relative * self.unit[:, None] + self._last[:, None]
        values = from_scale(values, self.feature_set.transform, variance * self.unit[:, None] ** 2)
        return values * _per_origin(self._size, relative)

    def _forward(self, values: np.ndarray) -> np.ndarray:
        return to_scale(values / _per_origin(self._size, values), self.feature_set.transform)


def to_scale(values: np.ndarray, transform: str) -> np.ndarray:
    """In place, for values of about size 1. Both transforms are odd and defined at zero, so no value can break them."""
    if transform == "sqrt" and values.min(initial=0) >= 0:
        np.sqrt(values, out=values)
    elif transform == "sqrt":
        negative = values < 0
        np.sqrt(np.abs(values, out=values), out=values)
        values[negative] *= -1
    elif transform == "log":
        values *= LOG_FROM
        np.arcsinh(values, out=values)
    return values


def from_scale(values: np.ndarray, transform: str, variance: np.ndarray | float = 0.0) -> np.ndarray:
    """Undoing a transform gives a median; with the `variance` on its scale, a mean."""
    if transform == "sqrt":
        return values * np.abs(values) + variance
    if transform == "log":
        return np.sinh(np.clip(values, -40, 40)) / LOG_FROM * np.exp(np.minimum(variance / 2, 1))
    return values


def spaced(length: int) -> np.ndarray:
    """The lags below `length`, evenly thinned where a mean over all of them would cost too much."""
    return np.arange(min(length, MOST_LAGS)) * length // min(length, MOST_LAGS)


def _per_origin(values: np.ndarray, like: np.ndarray) -> np.ndarray:
    return values.reshape(-1, *[1] * (like.ndim - 1))


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`np.unique` with its inverse. Neighbouring origins ask for the same rows, so each is worked on once."""
    first, length = (rows.min(), np.ptp(rows) + 1) if rows.size else (0, 1)
    if SPARSE * rows.size < length:
        distinct = np.unique(rows)
        return distinct, np.searchsorted(distinct, rows)
    needed, rows = np.zeros(length, bool), rows - first
    needed[rows] = True
    return first + np.flatnonzero(needed), (np.cumsum(needed) - 1)[rows]
