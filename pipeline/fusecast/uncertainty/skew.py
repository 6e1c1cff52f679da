"""Moving the lower and the upper quantiles apart from each other, by quantile regression.

The error model gives errors a size, but one shape for all origins. Yet a load that is forecast close to its base can
only surprise upwards, and smog at its peak mostly clears. So three quantiles are corrected, each by a linear function
of the error features and of where the forecast lies among the series' recent values. The others move along.
"""

from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import BaseModel

from fusecast.distribution import SCORES, Forecast, interpolate, normal_scores
from fusecast.features.history import History, spaced
from fusecast.regression.loss import pinball

CORRECTED = [0.1, 0.5, 0.9]
CORRECTED_SCORES = normal_scores(CORRECTED)
SEASONS_COMPARED = 14
FEWEST_ORIGINS, MOST_ROWS = 300, 24_000
PENALTY, ROUNDING, ITERATIONS = 0.015, 0.1, 25  # the pinball loss is rounded within so many expected errors of zero
FURTHEST_LEVEL, FURTHEST_INPUT = 15.0, 4.0  # in expected errors, and in standard deviations
HEAVIEST = 5.0  # a row's weight, over the mean
BLOCKS, LEAST_GAIN = 10, 0.001  # of the cross-validation, and of the quantile loss in it
STRETCH = (0.25, 3.0)  # how far one side of the distribution may shrink or grow


def skew_inputs(history: History, features: np.ndarray, fused: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """(origin, step, input), from the stacked error `features` and the expected size of each error."""
    season = history.feature_set.season
    recent = np.sort(history.at(spaced(history.feature_set.recent)), axis=1)[:, None]
    lags = history.seasons_back(season)[0, :, None] + season * np.arange(SEASONS_COMPARED)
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

    @classmethod
    def of(
        cls,
        forecast: Forecast,
        inputs: np.ndarray,
        truth: np.ndarray,
        weight: np.ndarray,
        keeps_median: bool,
        say: float,
    ) -> Self | None:
        """From out-of-fold forecasts in order of time. None unless a fit on every other block of time serves the rest.

        Where the point forecast stands for the median, `keeps_median` leaves that in its place. A validation over
        few cycles has a `say` below 1, which shortens every move.
        """
        known = np.flatnonzero(~np.isnan(truth.ravel()) & (weight.ravel() > 0))
        if len(truth) < FEWEST_ORIGINS or len(known) < FEWEST_ORIGINS:
            return None
        rows = np.sort(np.random.default_rng(0).permutation(known)[:MOST_ROWS])
        shortfall = ((truth - forecast.mean)[..., None] - forecast.offsets_at(CORRECTED_SCORES)).reshape(-1, 3)[rows]
        shortfall /= np.ravel(forecast.scale)[rows, None]
        inputs, weight = inputs.reshape(truth.size, -1)[rows], weight.ravel()[rows]
        weight = np.minimum(weight / weight.mean(), HEAVIEST)
        skew = cls(centre=inputs.mean(axis=0).tolist(), spread=(inputs.std(axis=0) + 1e-3).tolist(), coefficients=[])
        design, moved = skew._design(inputs), [1, not keeps_median, 1]
        odd = np.arange(len(rows)) * BLOCKS // len(rows) % 2 == 1
        fits = [_regression(design[half], shortfall[half], weight[half]) * moved for half in (odd, ~odd)]
        held_out = np.where(odd[:, None], design @ fits[1], design @ fits[0])
        before, after = (weight @ pinball(each, CORRECTED) for each in (shortfall, shortfall - held_out))
        if after > (1 - LEAST_GAIN) * before:
            return None
        skew.coefficients = (say * np.mean(fits, axis=0)).tolist()
        return skew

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


def _regression(design: np.ndarray, shortfall: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(input, quantile). scikit-learn's quantile regression solves a linear programme, which would take minutes."""
    from scipy.optimize import minimize

    lean, design, weight = np.array(CORRECTED) - 0.5, design.astype(float), weight[:, None] / len(weight)

    def objective(flat: np.ndarray) -> tuple[float, np.ndarray]:
        left = shortfall - design @ flat.reshape(-1, len(lean))
        size = np.sqrt(left**2 + ROUNDING**2)
        gradient = 2 * PENALTY * flat - (design.T @ (weight * (left / size / 2 + lean))).ravel()
        return (weight * (size / 2 + lean * left)).sum() + PENALTY * flat @ flat, gradient

    start, options = np.zeros(design.shape[1] * len(lean)), {"maxiter": ITERATIONS}
    return minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x.reshape(-1, len(lean))
