"""A forecast as a distribution. Means, quantiles, intervals and paths are views of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, Self

import numpy as np

_LOWER_HALF = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45]
# Quantiles are kept at these probabilities. Between and beyond them they are linear in the normal score.
PROBABILITIES = np.array([*_LOWER_HALF, 0.5, *(round(1 - each, 4) for each in reversed(_LOWER_HALF))])
DECILES = [decile / 10 for decile in range(1, 10)]
FURTHEST_SCORE, PATH_GRID = 4.0, 64  # paths read the quantiles on an even grid of normal scores, in so many parts
PER_ORIGIN = ("mean", "offsets", "scale", "low", "high", "whole")  # the fields of a forecast that may vary by origin
CELLS_AT_ONCE = 20_000  # origins times steps, each of which takes several copies of its whole distribution


def normal_scores(probabilities: Sequence[float] | np.ndarray) -> np.ndarray:
    return np.array([NormalDist().inv_cdf(probability) for probability in probabilities])


SCORES = normal_scores(PROBABILITIES)
EVEN_SCORES = np.linspace(-FURTHEST_SCORE, FURTHEST_SCORE, PATH_GRID + 1)
SHIFTS = np.linspace(-3, 3, 25)  # of the normal score, by which a distribution is moved to another mean


def interval_probabilities(level: float) -> tuple[float, float]:
    """Rounded, so that the bound of 80% is the very quantile 0.9."""
    return round(0.5 - level / 200, 12), round(0.5 + level / 200, 12)


def interpolate(values: np.ndarray, scores: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """`values` have their last axis at the normal `scores`; the result has it at the `wanted` ones."""
    below = np.clip(np.searchsorted(scores, wanted, side="right") - 1, 0, len(scores) - 2)
    share = (wanted - scores[below]) / (scores[below + 1] - scores[below])
    return values[..., below] + share * (values[..., below + 1] - values[..., below])


@dataclass(frozen=True)
class Forecast:
    """For each origin and step, a point and perhaps the quantiles around it: mean + scale × offset, within bounds."""

    mean: np.ndarray
    """(origin, step). It stands for the median under an absolute metric."""
    offsets: np.ndarray | None = None
    """(origin or 1, step or 1, score), never falling along the last axis. None for a point forecast."""
    scale: np.ndarray | float = 1.0
    """(origin, step), or one number."""
    scores: np.ndarray | None = None
    """The normal scores at which the offsets stand, if not SCORES."""
    low: np.ndarray | float = -np.inf
    """(origin, 1 or step), or one number; `high` likewise."""
    high: np.ndarray | float = np.inf
    holds_mean: float = 0.25
    """Quantiles up to this probability never exceed the mean, and those from 1 less it never fall below."""
    whole: np.ndarray | bool = False
    """(origin, 1), or one flag: whether the values are counts, so that quantiles and paths are whole numbers."""

    @classmethod
    def from_quantiles(cls, mean: np.ndarray, quantiles: Mapping[float, np.ndarray]) -> Self:
        """For a member with quantiles of its own: two or more probabilities, each with (origin, step) values."""
        if len(quantiles) < 2:
            raise ValueError("A forecast needs at least two quantiles, or none.")
        values = np.sort(np.stack(list(quantiles.values()), axis=-1), axis=-1)
        offsets = interpolate(values - mean[..., None], normal_scores(sorted(quantiles)), SCORES)
        return cls(mean, offsets.astype(np.float32))

    def within(self, low: np.ndarray | float, high: np.ndarray | float = np.inf) -> Self:
        return replace(self, mean=np.clip(self.mean, low, high), low=low, high=high)

    def zero_at(self, origins: np.ndarray) -> Self:
        """With a certain zero where the (origin,) mask is set."""
        kept = ~origins[:, None]
        return replace(self, mean=self.mean * kept, scale=self.scale * kept, low=np.where(kept, self.low, 0.0))

    def zero_in(self, steps: np.ndarray) -> Self:
        """With a zero and no spread where the (origin, step) mask is set."""
        return replace(self, mean=np.where(steps, 0.0, self.mean), scale=self.scale * ~steps) if steps.any() else self

    def certain_zero(self, steps: np.ndarray) -> Self:
        """With a zero, whatever the bounds, where the (origin, step) mask is set."""
        if not steps.any():
            return self
        return replace(self.zero_in(steps), low=np.where(steps, 0.0, self.low), high=np.where(steps, 0.0, self.high))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """(origin, step): the mean and the standard deviation of the values that paths take."""
        if parts := self._parts():
            means, deviations = zip(*(self.take(part).moments() for part in parts), strict=True)
            return np.concatenate(means), np.concatenate(deviations)
        values, masses = self._possible_offsets(), _masses(np.zeros(1))[:, 0]
        bias = values @ masses
        return self.mean + bias, np.sqrt((values - bias[..., None]) ** 2 @ masses)

    def about(self, point: np.ndarray) -> Self:
        """The same distribution with another point forecast."""
        return self.with_offsets(point, self.offsets_at(EVEN_SCORES) + (self.mean - point)[..., None])

    def with_mean(self, mean: np.ndarray) -> Self:
        """Moved to this mean by Wang's (2000) transform, which shifts the normal score behind every quantile.

        That shifts a normal distribution and scales a lognormal one. A slow item sells more often or less, and keeps
        its zeros, where adding to its quantiles would lift them all off zero.
        """
        if parts := self._parts():
            return self.joined([self.take(part).with_mean(mean[part]) for part in parts])
        values, wanted = self._possible_offsets(), mean - self.mean
        means = values @ _masses(SHIFTS)
        # Where several shifts give the mean, as in a distribution without spread, the smallest is taken.
        below = ((means < wanted[..., None]) | ((means == wanted[..., None]) & (SHIFTS <= 0))).sum(axis=-1) - 1
        below = np.clip(below, 0, len(SHIFTS) - 2)
        lower, upper = (np.take_along_axis(means, below[..., None] + side, axis=-1)[..., 0] for side in (0, 1))
        share = np.clip(np.divide(wanted - lower, upper - lower, out=np.zeros_like(lower), where=upper > lower), 0, 1)
        shift = (SHIFTS[below] + share * (SHIFTS[1] - SHIFTS[0])) / (EVEN_SCORES[1] - EVEN_SCORES[0])
        place = np.arange(PATH_GRID + 1) + shift[..., None]
        knot = np.clip(place.astype(np.intp), 0, PATH_GRID - 1)
        first, second = (np.take_along_axis(values, knot + side, axis=-1) for side in (0, 1))
        # What the furthest shift leaves to do is added.
        return self.with_offsets(
            mean, first + (place - knot) * (second - first) - (lower + share * (upper - lower))[..., None]
        )

    def _parts(self) -> list[slice]:
        """Of the origins; none if they are few enough to be worked on at once."""
        origins, at_once = len(self.mean), max(1, CELLS_AT_ONCE // self.mean.shape[1])
        return [slice(start, start + at_once) for start in range(0, origins, at_once)] if origins > at_once else []

    def _possible_offsets(self) -> np.ndarray:
        mean = self.mean[..., None]
        return self.possible(mean + self.offsets_at(EVEN_SCORES)) - mean

    def with_offsets(self, point: np.ndarray, offsets: np.ndarray) -> Self:
        """With this point, and (origin, step, even score) quantiles less that point, in the target's units."""
        # Single precision is rounded outwards, so that a value on a bound stays exactly on it.
        scale = np.abs(offsets[..., [0, -1]]).max(axis=-1)
        offsets = (offsets * ((1 + 1e-6) / np.where(scale > 0, scale, 1))[..., None]).astype(np.float32)
        return replace(self, mean=point, offsets=offsets, scale=scale, scores=EVEN_SCORES)

    def offsets_at(self, scores: np.ndarray) -> np.ndarray:
        """(origin, step, score): how far the quantiles at these normal scores lie from the mean, before bounds."""
        if self.offsets is None:
            return np.zeros((*self.mean.shape, len(scores)))
        own = SCORES if self.scores is None else self.scores
        offsets = self.offsets if np.array_equal(own, scores) else interpolate(self.offsets, own, scores)
        return offsets * np.broadcast_to(self.scale, self.mean.shape)[..., None]

    def only_at(self, scores: np.ndarray) -> Self:
        """With the quantiles at these rising normal scores alone, which takes less memory."""
        offsets = replace(self, scale=1.0).offsets_at(scores)
        return replace(self, offsets=offsets.astype(np.float32), scores=scores)

    def deviation(self) -> np.ndarray:
        """(origin, step): that of a normal distribution with the same 90% interval, before bounds."""
        scores = normal_scores([0.05, 0.95])
        return np.diff(self.offsets_at(scores))[..., 0] / np.diff(scores)

    def possible(self, values: np.ndarray) -> np.ndarray:
        """(origin, step, any) values made whole where they are counts, and held within the bounds."""
        if np.any(self.whole):
            values = np.where(
                np.asarray(self.whole)[..., None], np.rint(values) + 0.0, values
            )  # adding zero mends a negative zero
        return np.clip(values, np.asarray(self.low)[..., None], np.asarray(self.high)[..., None])

    def quantiles(self, probabilities: Sequence[float]) -> np.ndarray:
        """(origin, step, probability)"""
        values = self.possible(self.mean[..., None] + self.offsets_at(normal_scores(probabilities)))
        return holding(self.mean, values, probabilities, self.holds_mean)

    def values_at(self, scores: np.ndarray) -> np.ndarray:
        """(origin, step, path): the quantiles at the normal `scores` of (origin or 1, step, path).

        Normal draws that are correlated between the steps thus become paths with this forecast's own quantiles.
        """
        spacing = 2 * FURTHEST_SCORE / PATH_GRID
        # An even grid lets a score find its place by division.
        grid = self.mean[..., None] + self.offsets_at(EVEN_SCORES)
        place = (np.clip(scores, -FURTHEST_SCORE, FURTHEST_SCORE - 1e-4) + FURTHEST_SCORE) / spacing
        below = place.astype(np.intp)
        cell = below + (PATH_GRID + 1) * np.arange(self.mean.size).reshape(*self.mean.shape, 1)
        rise = np.diff(grid, append=grid[..., -1:])
        return self.possible(grid.take(cell) + (place - below) * rise.take(cell))

    def take(self, origins: np.ndarray | slice) -> Self:
        """At some of its origins."""
        own = {name: values for name in PER_ORIGIN if _rows(values := getattr(self, name)) == len(self.mean)}
        return replace(self, **{name: values[origins] for name, values in own.items()})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """One after the other. What all parts share stays stored once."""
        first, changed = parts[0], dict[str, Any]()
        for name in PER_ORIGIN if len(parts) > 1 else []:
            values = [getattr(part, name) for part in parts]
            if name != "mean" and all(_rows(each) in (-1, 1) and np.array_equal(each, values[0]) for each in values):
                continue
            dimensions = 3 if name == "offsets" else 2
            row = np.broadcast_shapes((1,) * (dimensions - 1), *(np.shape(each)[1:] for each in values))
            spread = [np.broadcast_to(each, (len(part.mean), *row)) for each, part in zip(values, parts, strict=True)]
            changed[name] = np.concatenate(spread)
        return replace(first, **changed)


def _masses(shifts: np.ndarray) -> np.ndarray:
    """(even score, shift): the probability that a standard normal score plus the shift lies nearest to each."""
    from scipy.special import ndtr

    borders = np.concatenate([[-np.inf], (EVEN_SCORES[1:] + EVEN_SCORES[:-1]) / 2, [np.inf]])
    return np.diff(ndtr(borders[:, None] - shifts), axis=0)


def holding(mean: np.ndarray, values: np.ndarray, probabilities: Sequence[float], up_to: float) -> np.ndarray:
    """The quantiles, moved where need be so that the usual intervals hold the mean. Their order is kept."""
    asked, centre = np.asarray(probabilities), mean[..., None]
    values = np.where(asked <= up_to, np.minimum(values, centre), values)
    return np.where(asked >= 1 - up_to, np.maximum(values, centre), values)


def _rows(values: object) -> int:
    """-1 for a single number."""
    return len(values) if isinstance(values, np.ndarray) and values.ndim else -1
