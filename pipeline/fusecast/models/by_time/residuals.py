"""What is left over by a regression by time: how much of it carries on from the origin, and how it is spread."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from fusecast.clean import Panel
from fusecast.common.distribution import PROBABILITIES
from fusecast.common.lazy import LazyModule, import_without_spinning

if TYPE_CHECKING:
    import xgboost
else:
    xgboost = LazyModule("xgboost", import_without_spinning)

MOST_ORIGINS, STEP_KNOTS, PENALTY = 6000, 9, 0.02
TREES, FEWEST_IN_LEAF, LEAVES = 12, 60, 120
THRESHOLDS = [0.05, 0.2, 0.5, 0.8, 0.95]


def windows(panel: Panel) -> np.ndarray:
    """The lengths over which the latest residuals are averaged."""
    season = max(2, panel.cleaning.seasons.shortest if panel.cleaning.seasons.shortest < 400 else 1)
    return np.unique([1, season, max(4 * season, panel.horizon), min(12 * panel.horizon, 9000) + 4 * season])


def latest_means(residuals: np.ndarray, places: np.ndarray, age: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """(origin, window), from residuals of consecutive rows and the origins' places among them. NaN is a gap."""
    sums, counts = (np.append(0, np.cumsum(each)) for each in (np.nan_to_num(residuals), ~np.isnan(residuals)))
    stop = places[:, None] + 1
    start = stop - np.minimum(lengths, age[:, None] + 1)
    return (sums[stop] - sums[start]) / np.maximum(counts[stop] - counts[start], 1)


@dataclass(frozen=True)
class CarryOver:
    """For each step, a ridge regression of its residual on the means of the latest ones.

    Long windows overlap so much that a negative weight would be chance, so none is allowed.
    """

    weights: np.ndarray  # (window, step)
    left: np.ndarray  # (step,): the share of the residuals' spread that it leaves

    @classmethod
    def of(cls, panel: Panel, residuals: np.ndarray, lengths: np.ndarray) -> Self:
        """`residuals` has one for each row of the panel, or NaN."""
        from scipy.optimize import nnls

        origins = np.flatnonzero(~np.isnan(residuals))
        origins = origins[:: 1 + len(origins) // MOST_ORIGINS]
        means = latest_means(residuals, origins, origins - panel.starts[panel.series[origins]], lengths)
        knots, weights, left = np.unique(np.geomspace(1, panel.horizon, STEP_KNOTS).round().astype(int)), [], []
        for step in knots:
            seen = ~np.isnan(later := residuals[origins + step])
            x, y = means[seen], later[seen]
            penalty = np.diag(np.sqrt(PENALTY * (x**2).sum(axis=0) + 1e-9))
            weights.append(nnls(np.vstack([x, penalty]), np.append(y, np.zeros(len(lengths))))[0])
            left.append(np.sqrt((((y - x @ weights[-1]) ** 2).sum() + 1e-12) / (y @ y + 1e-12)))
        steps = np.arange(1, panel.horizon + 1)
        by_step = [np.interp(steps, knots, each) for each in np.transpose(weights)]
        return cls(np.array(by_step), np.interp(steps, knots, left))


@dataclass(frozen=True)
class Spread:
    """A quantile regression forest (Meinshausen 2006), whose trees part the residuals by their whole distribution."""

    forest: xgboost.Booster
    quantiles: np.ndarray  # (tree, node, probability)

    @classmethod
    def of(cls, inputs: np.ndarray, residuals: np.ndarray, seed: int) -> Self:
        below = residuals[:, None] < np.quantile(residuals, THRESHOLDS)
        leaf = max(FEWEST_IN_LEAF, len(residuals) // LEAVES // 2)
        settings = {"multi_strategy": "multi_output_tree", "num_parallel_tree": TREES, "max_depth": 8, "max_bin": 32}
        settings |= {"subsample": 0.5, "colsample_bynode": 0.6, "min_child_weight": leaf, "seed": seed, "verbosity": 0}
        matrix = xgboost.DMatrix(inputs, (below - below.mean(axis=0)) / (below.std(axis=0) + 1e-9))
        forest = xgboost.train(settings, matrix, 1)
        leaves = _leaves(forest, inputs)
        quantiles = np.zeros((leaves.shape[1], leaves.max() + 1, len(PROBABILITIES)), np.float32)
        for tree, own in enumerate(leaves.T):
            for node, rows in pd.Series(own).groupby(own).indices.items():
                quantiles[tree, node] = np.quantile(residuals[rows], PROBABILITIES)
        return cls(forest, quantiles)

    def at(self, inputs: np.ndarray) -> np.ndarray:
        """(row, probability)"""
        leaves = _leaves(self.forest, inputs)
        each = (own[nodes] for own, nodes in zip(self.quantiles, leaves.T, strict=True))
        return sum(each, np.zeros(1, np.float32)) / len(self.quantiles)


def _leaves(forest: xgboost.Booster, inputs: np.ndarray) -> np.ndarray:
    return forest.predict(xgboost.DMatrix(inputs), pred_leaf=True).reshape(len(inputs), -1).astype(int)
