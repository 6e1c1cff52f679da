"""XGBoost on sampled pairs of origin and step, alone or on what ridge leaves over."""

from __future__ import annotations

import json
import math
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import NonNegativeInt, PositiveInt

from fusecast.features.batch import Batch
from fusecast.features.examples import Examples, Span
from fusecast.features.kinds import INTERMITTENT
from fusecast.lazy import LazyModule, import_without_spinning
from fusecast.models.classical import sampled_pairs
from fusecast.models.diversity import diverse_view
from fusecast.models.member import EVERY_PRESET, Member, Trials
from fusecast.models.ridge import fit_linear, load_linear, save_linear
from fusecast.regression.loss import Loss
from fusecast.regression.ridge import HUBER, Linear
from fusecast.runtime import Runtime
from fusecast.sections.section import Section
from fusecast.tuning import Params, Report, search

if TYPE_CHECKING:
    import optuna
    import xgboost
else:
    optuna = LazyModule("optuna")
    xgboost = LazyModule("xgboost", import_without_spinning)

# One start for noisy data, where trees must be kept from learning days by heart, and one for clean data.
# Twice the rounds at half the rate, or a sample of the rows for each tree, take longer and leave the fusion as it is.
STARTS = [
    {"eta": 0.11, "max_depth": 8, "min_child_weight": 350.0, "colsample_bynode": 0.15},
    {"eta": 0.17, "max_depth": 8, "min_child_weight": 40.0, "colsample_bynode": 0.35},
]
BINS = 64
CHECK, PATIENCE = 10, 3  # rounds between looks at the validation error, and looks since the best that end a trial
FASTEST = 0.35  # the learning rate up to which a fit hurries when time is short
DIVERSITY_COST = 1.02  # the validation error that plain trees may give up for being unlike the other members
FEW_PAIRS = 30_000  # a small data set keeps so many, however noisy
RATE_STEPS, FURTHEST_LOG = 120, 6.0  # of the count loss
TUNING_SHARE = 0.4  # of the pairs, for tuning and the validation folds; settings and members rank alike on fewer
MORE_ROUNDS = 1.25  # that all the pairs bear


def space(trial: optuna.Trial) -> Params:
    return {
        "eta": trial.suggest_float("eta", 0.08, 0.25, log=True),
        "max_depth": trial.suggest_int("max_depth", 3, 9),
        "min_child_weight": trial.suggest_float("min_child_weight", 5, 500, log=True),
        "colsample_bynode": trial.suggest_float("colsample_bynode", 0.1, 0.6),
    }


@dataclass
class Pairs:
    """Training rows. The binned matrix is built once and serves every trial."""

    inputs: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    metric: str
    seed: int
    counts: bool = False  # whether the target is a multiple of the series' usual rate, under Poisson's loss

    @cached_property
    def matrix(self) -> xgboost.QuantileDMatrix:
        # Finding the bins costs more than filling them, and a sample finds them as well.
        bins = xgboost.QuantileDMatrix(self.inputs[:: 1 + len(self.inputs) // 8000].copy(), max_bin=BINS)
        return xgboost.QuantileDMatrix(self.inputs, self.target, max_bin=BINS, ref=bins)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "matrix"}

    def booster(self, params: Params) -> xgboost.Booster:
        fixed = {"max_bin": BINS, "base_score": 0.0, "seed": self.seed, "seed_per_iteration": True, "verbosity": 0}
        # A small data set needs leaves to match.
        leaf = min(params["min_child_weight"], len(self.target) / 50)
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
        booster, fitted, errors = self.pairs.booster(params), self.start.copy(), []
        for done in range(0, self.rounds, CHECK):
            stop = min(done + CHECK, self.rounds)
            self.pairs.boost(booster, stop - done)
            fitted += booster.inplace_predict(self.inputs, iteration_range=(done, stop)).reshape(fitted.shape)
            errors.append(self.loss(self.validation, _restore(self.validation, fitted, self.pairs.counts)))
            report(stop, errors[-1])
            if len(errors) - np.argmin(errors) > PATIENCE or not self.runtime.left:
                break
        return min(errors)


def _usual_rate(batch: Batch) -> np.ndarray:
    """(origin, 1): the series' recent mean, kept off zero."""
    history, lags = batch.history, np.arange(RATE_STEPS)
    real = lags <= history.age[:, None]
    return ((history.at(lags).clip(0) * real).sum(axis=1) / real.sum(axis=1) + 0.02 * history.size)[:, None]


def _restore(batch: Batch, fitted: np.ndarray, counts: bool) -> np.ndarray:
    return (
        _usual_rate(batch) * np.exp(np.clip(fitted, -FURTHEST_LOG, FURTHEST_LOG)) if counts else batch.restore(fitted)
    )


class XGBoost(Member):
    name = "xgboost"
    description = "boosted decision trees"
    presets = EVERY_PRESET
    priority = 50
    least_seconds = 2.0
    fewest_examples = 100
    on_ridge = False
    counts = False
    linear: Linear | None = None
    _threads = 0  # of the booster; zero is all
    booster: xgboost.Booster
    chosen: dict[str, Any]

    class Options(Section):
        """xgboost and boosted_ridge."""

        trials: NonNegativeInt = 3
        """Optuna trials. Zero keeps the starting values."""
        loss: Literal["auto", "huber", "poisson"] = "auto"
        """Of xgboost: huber, poisson for counts, or auto for poisson where most series are intermittent."""
        rounds: PositiveInt = 180
        """The most boosting rounds."""
        pairs: PositiveInt = 150_000
        """The most (origin, step) pairs to train on."""

    def tune(self, examples: Examples, trials: Trials, runtime: Runtime) -> None:
        options, allowed, started = self.options, runtime.left, time.time()
        self.counts = self._wants_count_loss(examples.at(trials.train.subsample(1000)))
        objective = self._objective(examples, trials, runtime)
        prepared = time.time() - started
        changes = {} if self.on_ridge or self.counts else diverse_view(examples.feature_set, self.settings)
        if changes and runtime.left > 6 * prepared:
            other = self._objective(examples.viewed(examples.feature_set.but(**changes)), trials, runtime)
            errors = [each(STARTS[1] | {"eta": FASTEST}, lambda *_: None) for each in (objective, other)]
            if errors[1] < DIVERSITY_COST * errors[0]:
                objective, self.overrides = other, changes
        searched = time.time()
        study = search(
            self.name, space, objective, trials=options.trials, seed=self.settings.seed, runtime=runtime, first=STARTS
        )
        self.studies = [study]
        best = study.best
        rounds = min(options.rounds, int(MORE_ROUNDS * min(best.curve, key=lambda done: best.curve[done])))
        self.chosen = {"params": best.params, "rounds": rounds, "pairs": options.pairs, "test": trials.validation.until}
        per_round = (time.time() - searched) / sum(max(trial.curve) for trial in study.trials)
        # Each fit gets about two thirds of tuning's time. Pairs go only where hurrying would not be enough.
        needs = rounds * best.params["eta"] / FASTEST * per_round / TUNING_SHARE
        has = max(0.0, 0.65 * allowed - prepared)
        if needs > has and runtime.out_of_time(f"the training of {self.name}", np.inf):
            self.chosen["pairs"] = int(options.pairs * max(0.2, has / needs))

    def _wants_count_loss(self, batch: Batch) -> bool:
        if self.on_ridge or self.options.loss != "auto":
            return not self.on_ridge and self.options.loss == "poisson"
        # It forecasts a mean, which an absolute metric does not ask for.
        return self.settings.metric == "rmse" and bool(np.mean(batch.kinds.names == INTERMITTENT) > 0.5)

    def _objective(self, examples: Examples, trials: Trials, runtime: Runtime) -> Objective:
        options = self.options
        pairs = self._pairs(examples, trials.train, options.pairs, TUNING_SHARE)
        validation = sampled_pairs(examples, trials.validation, 20_000, self.settings.seed)
        start, clock = self._start(validation), Runtime(runtime.deadline)
        return Objective(pairs, validation, self._inputs(validation, start), start, trials.loss, options.rounds, clock)

    def fit(self, examples: Examples, span: Span, runtime: Runtime) -> None:
        share, left = 1.0, float(self.chosen["rounds"])  # in rounds at the chosen rate
        if span.until < self.chosen.get("test", 0):
            share, left = TUNING_SHARE, left / MORE_ROUNDS
        pairs = self._pairs(examples.viewed(self.view(examples.feature_set)), span, self.chosen["pairs"], share)
        booster, eta, pace = pairs.booster(self.chosen["params"]), self.chosen["params"]["eta"], 1.0
        while left > 0:
            rounds, started = min(CHECK, math.ceil(left / pace)), time.time()
            pairs.boost(booster, rounds)
            left -= rounds * pace
            if left <= 0 or runtime.out_of_time(f"the training of {self.name}"):
                break
            # Longer strides to the end lose far less than stopping halfway.
            needs = left * (time.time() - started) / rounds
            if runtime.out_of_time(f"the training of {self.name}", needs):
                pace = float(np.clip(needs / max(runtime.left, 1e-3), 1, max(1, FASTEST / eta)))
                booster.set_param({"eta": eta * pace})
        self.booster, self._threads = booster.reset(), 0

    def predict(self, batch: Batch) -> np.ndarray:
        batch = batch.viewed(self.view(batch.feature_set))
        start = self._start(batch)
        inputs = self._inputs(batch, start)
        # Waking a second thread takes longer than a few rows do, and so does a needless change of the setting.
        if (threads := int(len(inputs) < 5000)) != self._threads:
            self.booster.set_param({"nthread": threads})
            self._threads = threads
        fitted = start + self.booster.inplace_predict(inputs, validate_features=False).reshape(batch.shape)
        return _restore(batch, fitted, self.counts)

    def _pairs(self, examples: Examples, span: Span, most: int, share: float) -> Pairs:
        if self.on_ridge:
            self.linear = fit_linear(examples, span, self.settings.metric)
        # Where ridge needed a heavy penalty the data is noisy, and more steps of an origin only repeat its noise.
        steps = np.interp(np.log10(examples.feature_set.penalty), [-1.5, 0], [10, 3])
        count = int(min(share * most, max(FEW_PAIRS, share * steps * len(span))))
        batch = sampled_pairs(examples, span, max(1, count), self.settings.seed)
        start = self._start(batch)
        target = (batch.truth.clip(0) / _usual_rate(batch) if self.counts else batch.target - start).ravel()
        seen = ~np.isnan(target)
        weight = np.repeat(batch.weight, batch.shape[1])
        if self.counts:
            # A multiple of a low rate is mostly chance, so it counts by the sales that the rate expects.
            sales = np.minimum(_usual_rate(batch)[:, 0] / np.maximum(batch.history.high, batch.history.size), 1)
            weight = np.repeat(sales.astype(np.float32), batch.shape[1])
        return Pairs(
            self._inputs(batch, start)[seen],
            target[seen],
            weight[seen],
            self.settings.metric,
            self.settings.seed,
            self.counts,
        )

    def _start(self, batch: Batch) -> np.ndarray:
        return np.zeros(batch.shape, np.float32) if self.linear is None else self.linear.predict_some(batch)

    def _inputs(self, batch: Batch, start: np.ndarray) -> np.ndarray:
        return np.hstack([batch.pairs, start.reshape(-1, 1)]) if self.on_ridge else batch.pairs

    def save(self, folder: Path) -> None:
        self.booster.save_model(folder / "trees.ubj")
        (folder / "chosen.json").write_text(
            json.dumps(self.chosen | {"contrast": self.overrides, "counts": self.counts})
        )
        if self.linear is not None:
            save_linear(self.linear, folder)

    def load(self, folder: Path) -> None:
        self.booster, self._threads = xgboost.Booster(model_file=folder / "trees.ubj"), 0
        self.chosen = json.loads((folder / "chosen.json").read_text())
        self.overrides, self.counts = self.chosen.pop("contrast"), self.chosen.pop("counts", False)
        self.linear = load_linear(folder) if self.on_ridge else None


class BoostedRidge(XGBoost):
    name = "boosted_ridge"
    description = "linear regression, corrected by trees"
    presets = EVERY_PRESET
    priority = 70
    least_seconds = 1.5
    options_key = "xgboost"
    on_ridge = True
