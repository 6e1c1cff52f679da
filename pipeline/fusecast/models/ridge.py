"""Ridge regression, one per step."""

from pathlib import Path

import numpy as np

from fusecast.models.member import Member
from fusecast.runtime import Runtime
from fusecast.window.batch import Batch
from fusecast.window.examples import Examples, Span
from fusecast.window.linear import Linear, NormalEquations


def fit_linear(batch: Batch, metric: str) -> Linear:
    """With the penalty that the window stage chose."""
    return NormalEquations(batch).solve(batch.design.penalty, metric)


def save_linear(linear: Linear, folder: Path) -> None:
    np.save(folder / "ridge_origin.npy", linear.wide)
    np.save(folder / "ridge_step.npy", linear.ahead)


def load_linear(folder: Path) -> Linear:
    return Linear(np.load(folder / "ridge_origin.npy"), np.load(folder / "ridge_step.npy"))


class Ridge(Member):
    fewest_examples = 10
    linear: Linear

    def fit(self, examples: Examples, span: Span, runtime: Runtime) -> None:
        self.linear = fit_linear(examples.at(span), self.settings.metric)

    def predict(self, batch: Batch) -> np.ndarray:
        return batch.restore(self.linear.predict(batch))

    def save(self, folder: Path) -> None:
        save_linear(self.linear, folder)

    def load(self, folder: Path) -> None:
        self.linear = load_linear(folder)
