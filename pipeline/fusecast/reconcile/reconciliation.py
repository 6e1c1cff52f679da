"""What the reconcile stage learns, and how it makes one origin's forecasts add up."""

from typing import Literal

import numpy as np
from pydantic import BaseModel

from fusecast.common.distribution import Forecast
from fusecast.common.keys import SeriesKeys
from fusecast.reconcile.projection import projected

Method = Literal["bottom_up", "ols", "wls", "mint"]
FURTHEST_LIFT = 4.0  # up to so many times its baseline, a forecast moves in proportion to it


class Reconciliation(BaseModel):
    method: Method | None = None  # None without a hierarchy
    errors: dict[str, float] = {}  # of each method in validation, and of the "base" forecasts
    residuals: dict[str, list[float]] = {}  # for MinT, by series: out-of-fold errors with a mean square of 1
    shrinkage: float = 1.0

    def single_means(
        self,
        keys: SeriesKeys,
        series: np.ndarray,
        base: Forecast,
        deviation: np.ndarray,
        baseline: np.ndarray | None = None,
    ) -> np.ndarray:
        """The single series' (series, step) means within their bounds, from one moment's forecasts of `series`.

        With a `baseline`, their means at the usual covariates, it is that which is reconciled. Each series' forecast
        then moves in proportion, so its plan reaches no other series and keeps its direction.
        """
        single = ~keys.is_sum[series]
        singles = base.take(single)
        if self.method == "bottom_up":
            return singles.mean
        means = self.projection(keys, series, base.mean if baseline is None else baseline, deviation)
        if baseline is not None:
            usual, move = baseline[single], np.maximum(means, singles.low) - baseline[single]
            positive = (usual > 0) & (np.asarray(singles.low) >= 0)
            lift = np.divide(singles.mean, usual, out=np.ones(usual.shape), where=positive)
            means = singles.mean + move * np.minimum(lift, FURTHEST_LIFT)
        return np.clip(means, singles.low, singles.high)

    def projection(self, keys: SeriesKeys, series: np.ndarray, means: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """`series` rise, so the single ones come first. One that has not begun is not among them, and adds nothing."""
        spread, factors = deviation / (deviation.max() or 1.0), self._factors(keys)
        # A series that is known for sure, as an ended one is, stays as it is under any method.
        variance = 1.0 * (spread > 0) if self.method == "ols" else spread**2
        if factors is not None:
            factors = spread[:, None] * factors[series]
            variance = np.maximum(variance - (factors**2).sum(axis=1), self.shrinkage * variance)
        return projected(keys.summing_among(series), means, variance, factors)

    def _factors(self, keys: SeriesKeys) -> np.ndarray | None:
        """(series, sample). A series that validation did not see is taken to be uncorrelated."""
        if self.method != "mint" or not self.residuals:
            return None
        unseen = [0.0] * len(next(iter(self.residuals.values())))
        residuals = np.array([self.residuals.get(label, unseen) for label in keys.labels])
        return residuals * np.sqrt((1 - self.shrinkage) / len(unseen))
