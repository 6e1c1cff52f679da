"""The rows that trees learn from, and the losses that they learn under."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fusecast.common.lazy import LazyModule, import_without_spinning
from fusecast.common.tuning import Params
from fusecast.features.batch import Batch
from fusecast.window.ridge_solver import HUBER

if TYPE_CHECKING:
    import xgboost
else:
    xgboost = LazyModule("xgboost", import_without_spinning)

BINS, BINNED_ROWS = 64, 3000  # of each input, and the most rows from which they are found
RATE_STEPS, FURTHEST_LOG = 120, 6.0  # of the count loss


@dataclass
class Pairs:
    """Training rows. The binned matrix is built once and serves every trial."""

    inputs: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    metric: str
    seed: int
    counts: bool = False  # whether the target is a multiple of the series' usual rate, under Poisson's loss
    share: float = 1.0  # of the rows that the settings are meant for; leaves shrink to match

    @cached_property
    def matrix(self) -> xgboost.QuantileDMatrix:
        # Finding the bins costs more than filling them, and a sample finds them as well.
        bins = xgboost.QuantileDMatrix(self.inputs[:: 1 + len(self.inputs) // BINNED_ROWS].copy(), max_bin=BINS)
        return xgboost.QuantileDMatrix(self.inputs, self.target, max_bin=BINS, ref=bins)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "matrix"}

    def booster(self, params: Params) -> xgboost.Booster:
        fixed = {"max_bin": BINS, "base_score": 0.0, "seed": self.seed, "seed_per_iteration": True, "verbosity": 0}
        # A small data set needs leaves to match.
        leaf = min(self.share * params["min_child_weight"], len(self.target) / 50)
        return xgboost.Booster(params | fixed | {"min_child_weight": leaf}, [self.matrix])

    def boost(self, booster: xgboost.Booster, rounds: int) -> None:
        """Huber's loss with a constant curvature: XGBoost's own variants take wild steps on heavy tails."""
        done = booster.num_boosted_rounds()
        for index in range(done, done + rounds):
            booster.update(self.matrix, index, self._poisson if self.counts else self._huber)

    def _poisson(self, fitted: np.ndarray, _: xgboost.DMatrix) -> tuple[np.ndarray, np.ndarray]:
        """The trees give the logarithm of the multiple. A floor under the curvature keeps the first steps short."""
        multiple = np.exp(np.clip(fitted, -FURTHEST_LOG, FURTHEST_LOG))
        return (multiple - self.target) * self.weight, np.maximum(multiple, 1) * self.weight

    def _huber(self, fitted: np.ndarray, _: xgboost.DMatrix) -> tuple[np.ndarray, np.ndarray]:
        error = fitted - self.target
        bound = HUBER[self.metric] * np.abs(error).mean()
        return np.clip(error, -bound, bound) * self.weight, self.weight * (1.0 if self.metric == "rmse" else 0.6)


def usual_rate(batch: Batch) -> np.ndarray:
    """(origin, 1): the series' recent mean, kept off zero."""
    history, lags = batch.history, np.arange(RATE_STEPS)
    real = lags <= history.age[:, None]
    return ((history.at(lags).clip(0) * real).sum(axis=1) / real.sum(axis=1) + 0.02 * history.size)[:, None]


def restored(batch: Batch, fitted: np.ndarray, counts: bool) -> np.ndarray:
    return usual_rate(batch) * np.exp(np.clip(fitted, -FURTHEST_LOG, FURTHEST_LOG)) if counts else batch.restore(fitted)
