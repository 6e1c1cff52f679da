"""The settings that the search may try, and the validation error by which it judges them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fusecast.common.runtime import Runtime
from fusecast.common.tuning import Params, Report
from fusecast.features.batch import Batch
from fusecast.features.loss import Loss
from fusecast.models.boosting.pairs import Pairs, restored

if TYPE_CHECKING:
    import optuna
    import xgboost

# One start for noisy data, where trees must be kept from learning days by heart, and one for clean data.
# Twice the rounds at half the rate, or a sample of the rows for each tree, take longer and leave the fusion as it is.
STARTS = [
    {"eta": 0.11, "max_depth": 8, "min_child_weight": 350.0, "colsample_bynode": 0.15},
    {"eta": 0.17, "max_depth": 8, "min_child_weight": 40.0, "colsample_bynode": 0.35},
]
CHECK, PATIENCE = 10, 2  # rounds between looks at the validation error, and looks since the best that end a trial


def space(trial: "optuna.Trial") -> Params:
    return {
        "eta": trial.suggest_float("eta", 0.08, 0.25, log=True),
        "max_depth": trial.suggest_int("max_depth", 3, 9),
        "min_child_weight": trial.suggest_float("min_child_weight", 5, 500, log=True),
        "colsample_bynode": trial.suggest_float("colsample_bynode", 0.1, 0.6),
    }


@dataclass(frozen=True)
class Run:
    params: Params
    booster: "xgboost.Booster"
    error: float  # the lowest in validation
    rounds: int  # after which it was reached


@dataclass
class Objective:
    pairs: Pairs
    validation: Batch
    inputs: np.ndarray
    start: np.ndarray
    loss: Loss
    rounds: int
    runtime: Runtime

    def __call__(self, params: Params, report: Report) -> float:
        return self.run(params, report).error

    def run(self, params: Params, report: Report = lambda *_: None) -> Run:
        booster, fitted, errors = self.pairs.booster(params), self.start.copy(), []
        for done in range(0, self.rounds, CHECK):
            stop = min(done + CHECK, self.rounds)
            self.pairs.boost(booster, stop - done)
            fitted += booster.inplace_predict(self.inputs, iteration_range=(done, stop)).reshape(fitted.shape)
            errors.append(self.loss(self.validation, restored(self.validation, fitted, self.pairs.counts)))
            report(stop, errors[-1])
            if len(errors) - np.argmin(errors) > PATIENCE or not self.runtime.left:
                break
        return Run(params, booster, min(errors), min(CHECK * (int(np.argmin(errors)) + 1), self.rounds))
