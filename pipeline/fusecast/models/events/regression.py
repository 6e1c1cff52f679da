"""XGBoost on aligned instances, and the space in which its settings are searched."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fusecast.common.lazy import LazyModule, import_without_spinning
from fusecast.common.tuning import Params, Report

if TYPE_CHECKING:
    import optuna
    import xgboost
else:
    optuna = LazyModule("optuna")
    xgboost = LazyModule("xgboost", import_without_spinning)


def space(trial: optuna.Trial) -> Params:
    return {
        "eta": trial.suggest_float("eta", 0.01, 0.5, log=True),
        "max_depth": trial.suggest_int("max_depth", 2, 8),
        "min_child_weight": trial.suggest_float("min_child_weight", 1, 300, log=True),
        "subsample": trial.suggest_float("subsample", 0.4, 1.0),
        "colsample_bynode": trial.suggest_float("colsample_bynode", 0.3, 1.0),
        "lambda": trial.suggest_float("lambda", 0.1, 100, log=True),
    }


@dataclass(frozen=True)
class Rows:
    """One per pair of origin and step."""

    inputs: np.ndarray
    target: np.ndarray
    weight: np.ndarray


def boost(
    rows: Rows, params: Params, rounds: int, metric: str, seed: int, start: np.ndarray | None = None
) -> xgboost.Booster:
    """Trees for what `start` leaves of the target."""
    target = rows.target if start is None else rows.target - start
    fixed: Params = {"max_bin": 64, "base_score": 0.0, "seed": seed, "seed_per_iteration": True, "verbosity": 0}
    fixed["objective"] = "reg:squarederror" if metric == "rmse" else "reg:absoluteerror"
    # On so few rows, threads cost more in waiting for one another than they save.
    fixed["nthread"] = 1
    matrix = xgboost.QuantileDMatrix(rows.inputs, target, weight=rows.weight, max_bin=64, nthread=1)
    return xgboost.train(params | fixed, matrix, rounds).reset()


@dataclass(frozen=True)
class Objective:
    """The validation error of the pooled model, in relative units."""

    train: Rows
    validation: Rows
    rounds: int
    metric: str
    seed: int

    def __call__(self, params: Params, report: Report) -> float:
        booster = boost(self.train, params, self.rounds, self.metric, self.seed)
        miss = np.abs(booster.inplace_predict(self.validation.inputs) - self.validation.target)
        power = 2 if self.metric == "rmse" else 1
        return float(np.average(miss**power, weights=self.validation.weight) ** (1 / power))
