"""The intervals of formats 1 and 2: the error model, its skew, and the widening for new series."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic import BaseModel

from fusecast.clean.cleaning import FEWEST_VALUES
from fusecast.common.distribution import PROBABILITIES, SCORES, Forecast, interpolate, normal_scores
from fusecast.compat.error_features import SEASONS_FOR_SKEW, Features
from fusecast.features.batch import Batch
from fusecast.features.history import History, spaced
from fusecast.fuse.dependence import Dependence

FORMAT_1_SCORES = normal_scores([0.0005, 0.001, 0.0025, *np.arange(1, 200) / 200, 0.9975, 0.999, 0.9995])
CORRECTED = [0.1, 0.5, 0.9]  # the quantiles that the skew moves
CORRECTED_SCORES = normal_scores(CORRECTED)
FURTHEST_LEVEL, FURTHEST_INPUT, STRETCH = 15.0, 4.0, (0.25, 3.0)
DEGREES = 4  # of Student's t, for a new series


class Shape(BaseModel):
    """Quantiles are kept for a few steps, the knots, and are linear in the logarithm of the step between them."""

    knots: list[int]
    quantiles: list[list[float]]  # (knot, probability)

    def at(self, horizon: int) -> np.ndarray:
        """(step, probability)"""
        return _nearness(self.knots, horizon).T @ np.array(self.quantiles)


def _nearness(knots: list[int], horizon: int) -> np.ndarray:
    """(knot, step): 1 at the knot, falling to 0 at its neighbours."""
    steps = np.log(np.arange(1, horizon + 1))
    return np.stack([np.interp(steps, np.log(knots), row) for row in np.eye(len(knots))])


class ErrorModel(BaseModel):
    coefficients: list[float]  # of the features, in their order
    intercept: float
    low: list[float]  # features are held within these
    high: list[float]
    shape: Shape | None = None
    shapes_by_kind: dict[str, Shape] = {}  # where there are several kinds of series
    quantiles: list[float] = []  # saved models of format 1 have these for all steps, in place of a shape
    dependence: Dependence = Dependence()
    count_dependence: Dependence = Dependence(shares={"independent": 0.97, "wrong level": 0.03})  # of slow counts

    @property
    def is_format_1(self) -> bool:
        """Such a model has one unit and one set of quantiles for all steps."""
        return self.shape is None

    def size(self, features: np.ndarray) -> np.ndarray:
        """(origin, step): the expected absolute error, in units."""
        held = np.clip(features, self.low, self.high)
        return np.exp(held @ np.array(self.coefficients) + self.intercept)

    def around(self, mean: np.ndarray, scale: np.ndarray, kinds: np.ndarray) -> Forecast:
        """`scale` is the size times the unit."""
        if self.shape is None:
            return Forecast(mean, np.array([[self.quantiles]]), scale, FORMAT_1_SCORES, holds_mean=0.5)
        found, index = np.unique(kinds, return_inverse=True)
        shapes = np.array([self.shapes_by_kind.get(kind, self.shape).at(mean.shape[1]) for kind in found], np.float32)
        return Forecast(mean, shapes if len(found) == 1 else shapes[index], scale)


def stacked(features: Features, shape: Sequence[int]) -> np.ndarray:
    """(origin, step, feature)"""
    return np.stack([np.broadcast_to(values, shape) for values in features.values()], axis=-1)


def skew_inputs(history: History, features: np.ndarray, fused: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """(origin, step, input), from the stacked error `features` and the expected size of each error."""
    season = history.feature_set.season
    recent = np.sort(history.at(spaced(history.feature_set.recent)), axis=1)[:, None]
    lags = history.seasons_back(season)[0, :, None] + season * np.arange(SEASONS_FOR_SKEW)
    same_phase = np.sort(history.at(lags.ravel()).reshape(len(fused), *lags.shape), axis=-1)
    levels = [history.last[:, None], history.centre[:, None]]
    levels += [ranked[..., int(share * ranked.shape[-1])] for ranked in (recent, same_phase) for share in CORRECTED]
    scale = np.where(scale > 0, scale, 1.0)
    distances = np.stack([(level - fused) / scale for level in levels], axis=-1)
    distances = np.arcsinh(np.clip(distances, -FURTHEST_LEVEL, FURTHEST_LEVEL) / 2)
    step, calm = features[..., :1], np.log(history.spread[:, None] / scale)[..., None]
    return np.concatenate([features, calm, distances, np.abs(distances), distances * step], axis=-1, dtype=np.float32)


class Skew(BaseModel):
    centre: list[float]
    spread: list[float]
    coefficients: list[list[float]]  # (input, corrected quantile); the last input is the intercept

    def apply(self, forecast: Forecast, inputs: np.ndarray, wanted: np.ndarray) -> Forecast:
        """At the `wanted` origins. Each side of the median is stretched as a whole, so no quantiles cross."""
        assert forecast.offsets is not None
        moves = self._design(inputs) @ np.array(self.coefficients, np.float32) * wanted[:, None, None]
        quantiles = interpolate(forecast.offsets, SCORES, CORRECTED_SCORES).astype(np.float32)
        stretch = np.clip(1 + np.diff(moves) / np.maximum(np.diff(quantiles), 1e-6), *STRETCH)
        median = quantiles[..., 1:2]
        offsets = (forecast.offsets - median) * stretch[..., (SCORES > 0).astype(int)]
        offsets += median + moves[..., 1:2]
        return replace(forecast, offsets=offsets)

    def _design(self, inputs: np.ndarray) -> np.ndarray:
        standardised = (inputs - np.array(self.centre, np.float32)) / np.array(self.spread, np.float32)
        ones = np.ones((*inputs.shape[:-1], 1), np.float32)
        return np.concatenate([np.clip(standardised, -FURTHEST_INPUT, FURTHEST_INPUT), ones], axis=-1)


def widened_for_new_series(forecast: Forecast, batch: Batch) -> Forecast:
    """No narrower than the changes of established series of the same size."""
    usual, history = batch.panel.cleaning.variability, batch.history
    if usual is None or not len(rows := np.flatnonzero((history.age + 1 < FEWEST_VALUES) & ~history.constant)):
        return forecast
    from scipy.special import stdtrit

    assert forecast.offsets is not None and isinstance(forecast.scale, np.ndarray)
    change = usual.change(np.abs(history.recent_mean[rows]), batch.steps[0])
    borrowed = (change / forecast.scale[rows])[..., None] * stdtrit(DEGREES, PROBABILITIES)
    offsets = np.array(np.broadcast_to(forecast.offsets, (*batch.shape, len(PROBABILITIES))), np.float32)
    own = offsets[rows] - offsets[rows][..., [len(PROBABILITIES) // 2]]
    offsets[rows] = np.where(PROBABILITIES < 0.5, np.minimum(own, borrowed), np.maximum(own, borrowed))
    return replace(forecast, offsets=offsets)
