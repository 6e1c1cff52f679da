"""Ridge regression, one per step."""

import hashlib
from pathlib import Path

import numpy as np

from fusecast.common.runtime import Runtime
from fusecast.features.batch import Batch
from fusecast.features.examples import LONG_HORIZON, Examples, Span
from fusecast.models.member import EVERY_PRESET, Member
from fusecast.window.ridge_solver import Linear, NormalEquations

NEAR_STEPS, NEAR_ORIGINS = 36, 6000


def fit_linear(examples: Examples, span: Span, metric: str, batch: Batch | None = None) -> Linear:
    """With the penalty that the window stage chose. Several members start from the same fit, so it is remembered."""
    return examples.remembered(fit_key(examples, span, metric), lambda: _solved(examples, span, metric, batch))


def _solved(examples: Examples, span: Span, metric: str, batch: Batch | None) -> Linear:
    """A long horizon has few origins, which need a heavier penalty. Its near steps are fitted on more."""
    penalty = examples.feature_set.penalty
    near = span
    if examples.panel.horizon > LONG_HORIZON:
        near = examples.training(span.until)
        # A span that is smaller than memory demands was chosen so, as a sampler's is.
        near = near.subsample(NEAR_ORIGINS) if len(span) == len(examples.limit(near, len(near))) else span
    if len(near) <= len(span):
        return NormalEquations(batch or examples.at(span)).solve(penalty, metric)
    linear = NormalEquations(batch or examples.at(span)).solve(penalty * len(near) / len(span), metric)
    of_near = NormalEquations(examples.at(near, np.arange(1, NEAR_STEPS + 1))).solve(penalty, metric)
    linear.on_origin[:, :NEAR_STEPS], linear.on_step[:NEAR_STEPS] = of_near.on_origin, of_near.on_step
    return linear


def fit_key(examples: Examples, span: Span, metric: str) -> str:
    """Tells apart the fits on one panel."""
    described = f"{metric} {span.until} {examples.feature_set.model_dump_json()}"
    return hashlib.sha256(described.encode() + span.origins.tobytes()).hexdigest()[:24]


def save_linear(linear: Linear, folder: Path) -> None:
    np.save(folder / "ridge_origin.npy", linear.on_origin)
    np.save(folder / "ridge_step.npy", linear.on_step)


def load_linear(folder: Path) -> Linear:
    return Linear(np.load(folder / "ridge_origin.npy"), np.load(folder / "ridge_step.npy"))


class Ridge(Member):
    name = "ridge"
    description = "linear regression"
    presets = EVERY_PRESET
    priority = 20
    least_seconds = 0.0
    fewest_examples = 10
    serves_all_folds = True
    usual_weight = 0.1  # most other members start from its forecast
    linear: Linear

    def fit(self, examples: Examples, span: Span, runtime: Runtime) -> None:
        self.linear = fit_linear(examples, span, self.settings.metric)

    def predict(self, batch: Batch) -> np.ndarray:
        return batch.restore(self.linear.predict(batch))

    def save(self, folder: Path) -> None:
        save_linear(self.linear, folder)

    def load(self, folder: Path) -> None:
        self.linear = load_linear(folder)
