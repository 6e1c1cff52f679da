"""The two members made of boosted trees: `xgboost`, and `boosted_ridge` on what ridge leaves over."""

from __future__ import annotations

import hashlib
import json
import math
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import NonNegativeInt, PositiveInt

from fusecast.common.lazy import LazyModule, import_without_spinning
from fusecast.common.runtime import Runtime
from fusecast.common.tuning import Params, Study, search
from fusecast.features.batch import Batch
from fusecast.features.examples import LONG_HORIZON, Examples, Span
from fusecast.features.kinds import INTERMITTENT
from fusecast.models.boosting.pairs import Pairs, restored, usual_rate
from fusecast.models.boosting.trials import CHECK, STARTS, Objective, Run, space
from fusecast.models.classical import sampled_pairs
from fusecast.models.diversity import diverse_view
from fusecast.models.member import EVERY_PRESET, Member, Trials, left_to_regression
from fusecast.models.ridge import fit_key, fit_linear, load_linear, save_linear
from fusecast.settings.section import Section
from fusecast.window.ridge_solver import Linear

if TYPE_CHECKING:
    import xgboost
else:
    xgboost = LazyModule("xgboost", import_without_spinning)

FASTEST = 0.35  # the learning rate up to which a fit hurries when time is short
DIVERSITY_COST = 1.02  # the validation error that plain trees may give up for being unlike the other members
FEW_PAIRS = 30_000  # a small data set keeps so many, however noisy
TUNING_SHARE = 0.4  # of the pairs, for tuning and the validation folds; settings and members rank alike on fewer
FAR_SHARE = 0.35  # of the pairs, for a long horizon; its few origins repeat the same times
VALIDATION_PAIRS = 20_000
SEARCH_SHARE = 0.25  # of tuning's training and validation pairs, for each trial of the search
LEAST_GAIN = 0.01  # of the error; a smaller gain on the search's few rows seldom holds on more
MORE_ROUNDS = 1.25  # that all the pairs bear


class XGBoost(Member):
    name = "xgboost"
    description = "boosted decision trees"
    presets = EVERY_PRESET
    priority = 50
    least_seconds = 2.0
    fewest_examples = 100
    serves_all_folds = True
    usual_weight = 2.0
    on_ridge = False
    counts = False
    linear: Linear | None = None
    _tuned_until: int | None = None  # the cut before which tuning has left a fitted booster
    _threads = 0  # of the booster; zero is all
    booster: xgboost.Booster
    chosen: dict[str, Any]

    class Options(Section):
        """xgboost and boosted_ridge."""

        trials: NonNegativeInt = 9
        """Optuna trials, shared by both members. Its model chooses those after the third; zero keeps the starts."""
        loss: Literal["auto", "huber", "poisson"] = "auto"
        """Of xgboost: huber, poisson for counts, or auto for poisson where most series are intermittent."""
        rounds: PositiveInt = 180
        """The most boosting rounds."""
        pairs: PositiveInt = 150_000
        """The most (origin, step) pairs to train on."""

    def tune(self, examples: Examples, trials: Trials, runtime: Runtime) -> None:
        """The search sees few rows, so its winner must then beat the first start on this member's own rows."""
        options, allowed = self.options, runtime.left
        finalists = self._finalists(examples, trials, runtime.share(0.3))
        self.counts = self._wants_count_loss(examples, trials)
        self.overrides = self._other_view(examples, trials, runtime)
        started = time.time()
        objective = self._objective(examples.viewed(self.view(examples.feature_set)), trials, runtime)
        prepared = time.time() - started
        started, runs = time.time(), list[Run]()
        for params in finalists:
            if runs and runtime.out_of_time(f"the tuning of {self.name}"):
                break
            runs.append(objective.run(params))
        winner = min(runs, key=lambda run: run.error)
        best, rounds = winner.params, min(options.rounds, int(MORE_ROUNDS * winner.rounds))
        self.chosen = {"params": best, "rounds": rounds, "pairs": options.pairs, "test": trials.validation.until}
        per_round = (time.time() - started) / sum(run.booster.num_boosted_rounds() for run in runs)
        self.booster, self._threads, self._tuned_until = winner.booster[: winner.rounds], 0, trials.train.until
        # Each fit gets about two thirds of tuning's time. Pairs go only where hurrying would not be enough.
        needs = rounds * best["eta"] / FASTEST * per_round / TUNING_SHARE
        has = max(0.0, 0.65 * allowed - prepared)
        if needs > has and runtime.out_of_time(f"the training of {self.name}", np.inf):
            self.chosen["pairs"] = int(options.pairs * max(0.2, has / needs))

    def _other_view(self, examples: Examples, trials: Trials, runtime: Runtime) -> dict[str, Any]:
        """The changes that make plain trees unlike the other members, if a quick trial finds that they cost little."""
        changes = {} if self.on_ridge or self.counts else diverse_view(examples.feature_set, self.settings)
        if not changes or not runtime.left:
            return {}
        usual, other = (
            self._objective(each, trials, runtime, SEARCH_SHARE).run(STARTS[1] | {"eta": FASTEST}).error
            for each in (examples, examples.viewed(examples.feature_set.but(**changes)))
        )
        return changes if other < DIVERSITY_COST * usual else {}

    def _finalists(self, examples: Examples, trials: Trials, runtime: Runtime) -> list[Params]:
        """The first start, and the winner of the Bayesian search if that is clearly better.

        The search runs on plain trees, once for both members.
        """
        options = self.options
        if not options.trials:
            return STARTS

        def run() -> Study:
            plain = XGBoost(XGBoost.name, self.settings)
            plain.options = options
            plain.counts = plain._wants_count_loss(examples, trials)
            objective, seed = plain._objective(examples, trials, runtime, SEARCH_SHARE), self.settings.seed
            return search(plain.name, space, objective, trials=options.trials, seed=seed, runtime=runtime, first=STARTS)

        rows = fit_key(examples, trials.train, self.settings.metric)
        key = hashlib.sha256(f"{options.model_dump_json()} {self.settings.seed} {rows}".encode()).hexdigest()[:24]
        self.studies = [examples.remembered(key, run)]
        return [self.studies[0].best.params, STARTS[0]] if self.studies[0].gains(LEAST_GAIN) else STARTS[:1]

    def _wants_count_loss(self, examples: Examples, trials: Trials) -> bool:
        if self.on_ridge or self.options.loss != "auto":
            return not self.on_ridge and self.options.loss == "poisson"
        # It forecasts a mean, which an absolute metric does not ask for.
        kinds = examples.at(trials.train.subsample(1000)).kinds
        return self.settings.metric == "rmse" and bool(np.mean(kinds.names == INTERMITTENT) > 0.5)

    def _objective(self, examples: Examples, trials: Trials, runtime: Runtime, share: float = 1.0) -> Objective:
        options = self.options
        pairs = self._pairs(examples, trials.train, options.pairs, TUNING_SHARE, share)
        validation = sampled_pairs(examples, trials.validation, int(share * VALIDATION_PAIRS), self.settings.seed)
        start, clock = self._start(validation), Runtime(runtime.deadline)
        return Objective(pairs, validation, self._inputs(validation, start), start, trials.loss, options.rounds, clock)

    def fit(self, examples: Examples, span: Span, runtime: Runtime) -> None:
        tuned_until, self._tuned_until = self._tuned_until, None
        if span.until == tuned_until:
            return
        share, left = 1.0, float(self.chosen["rounds"])  # in rounds at the chosen rate
        if span.until < self.chosen.get("test", 0):
            share, left = TUNING_SHARE, left / MORE_ROUNDS
        elif left <= MORE_ROUNDS * CHECK < self.options.rounds:
            share = TUNING_SHARE  # trees that stopped gaining at the first look have little to learn from more pairs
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
        return restored(batch, fitted, self.counts)

    def _pairs(self, examples: Examples, span: Span, most: int, share: float, thinned: float = 1.0) -> Pairs:
        """A `share` of the pairs that a last fit would get, `thinned` further for the search."""
        if self.on_ridge:
            self.linear = fit_linear(examples, span, self.settings.metric)
        # Where ridge needed a heavy penalty the data is noisy, and more steps of an origin only repeat its noise.
        steps = np.interp(np.log10(examples.feature_set.penalty), [-1.5, 0], [10, 3])
        most = int(most * (FAR_SHARE if examples.panel.horizon > LONG_HORIZON else 1))
        count = int(min(share * most, max(FEW_PAIRS, share * steps * len(span))))
        batch = sampled_pairs(examples, span, max(1, int(thinned * count)), self.settings.seed)
        start = self._start(batch)
        target = (batch.truth.clip(0) / usual_rate(batch) if self.counts else batch.target - start).ravel()
        seen = ~np.isnan(target)
        weight = np.repeat(batch.weight, batch.shape[1])
        if self.counts:
            # A multiple of a low rate is mostly chance, so it counts by the sales that the rate expects.
            sales = np.minimum(usual_rate(batch)[:, 0] / np.maximum(batch.history.high, batch.history.size), 1)
            weight = np.repeat(sales.astype(np.float32), batch.shape[1])
        return Pairs(
            self._inputs(batch, start)[seen],
            target[seen],
            weight[seen],
            self.settings.metric,
            self.settings.seed,
            self.counts,
            len(target) / max(1, min(count, len(span) * examples.panel.horizon)) if thinned < 1 else 1.0,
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
    usual_weight = 1.0
    options_key = "xgboost"
    on_ridge = True

    def needless(self, examples: Examples, until: int) -> str | None:
        return left_to_regression(examples, until)
