"""Kernel regression on what ridge leaves over, by random features (Rahimi and Recht 2007).

It bends where ridge cannot, as a network does, but is solved in one step and needs no TensorFlow.
"""

import json
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from pydantic import PositiveInt

from fusecast.common.runtime import Runtime
from fusecast.features.batch import Batch
from fusecast.features.examples import Examples, Span
from fusecast.features.threads import in_parts, product
from fusecast.models.member import EVERY_PRESET, Member, Trials, left_to_regression
from fusecast.models.ridge import fit_linear, load_linear, save_linear
from fusecast.settings.section import Section
from fusecast.window.ridge_solver import HUBER, Linear

PENALTIES = 0.002 * 3.0 ** np.arange(10, -1, -1)  # per example, heaviest first
FURTHEST = 5.0  # standard deviations of an input
FORECAST_STRESS = 1.7  # ridge's forecast says more than any one of its inputs
FEWEST_UNITS, UNITS_PER_SECOND = 64, 90  # the latter under a time limit


@dataclass(frozen=True)
class Features:
    """Rectified random mixtures of the inputs. Most wax and wane with the season, so an input's effect can too."""

    centre: np.ndarray
    spread: np.ndarray
    mixing: np.ndarray  # (input, unit); the last input is the offset
    waves: np.ndarray  # (wave, unit)

    @classmethod
    def draw(cls, inputs: np.ndarray, units: int, stressed: int, seed: int) -> "Features":
        """The last `stressed` inputs are ridge's forecast."""
        random, spread = np.random.default_rng(seed), inputs.std(axis=0)
        mixing = random.normal(size=(inputs.shape[1], units))
        mixing[-stressed:] *= FORECAST_STRESS
        mixing = np.vstack([mixing / np.linalg.norm(mixing, axis=0), random.uniform(-1.2, 1.2, units)])
        phase, harmonic = random.uniform(0, 2 * np.pi, units), np.minimum(np.arange(units) % 4, 2)
        waves = [harmonic == 0, *(1.4 * (harmonic == k) * part(phase) for k in (1, 2) for part in (np.cos, np.sin))]
        return cls(inputs.mean(axis=0), np.where(spread > 1e-5, spread, 1), mixing.astype("f"), np.array(waves, "f"))

    def of(self, inputs: np.ndarray, angle: np.ndarray) -> np.ndarray:
        inputs = np.clip((inputs - self.centre) / self.spread, -FURTHEST, FURTHEST)
        waves = [np.ones_like(angle), *(part(k * angle) for k in (1, 2) for part in (np.cos, np.sin))]
        seasonal, units = np.stack(waves, axis=1, dtype="f"), np.empty((len(inputs), self.mixing.shape[1]), "f")

        def fill(rows: slice) -> None:
            part = np.matmul(inputs[rows], self.mixing[:-1], out=units[rows])
            part += self.mixing[-1]
            np.maximum(part, 0, out=part)
            part *= seasonal[rows] @ self.waves

        in_parts(fill, len(units))
        return units


class KernelRidge(Member):
    name = "kernel_ridge"
    description = "linear regression, corrected by a smooth curve"
    presets = EVERY_PRESET
    priority = 40
    least_seconds = 1.0
    fewest_examples = 200
    serves_all_folds = True
    penalty = 0.5
    most_examples: int | None = None
    _tuned_until: int | None = None
    linear: Linear
    features: Features
    weights: np.ndarray  # (unit, step); the last unit is the intercept

    class Options(Section):
        """kernel_ridge."""

        units: PositiveInt = 1536
        """The most random features. Time grows with their square."""

    def needless(self, examples: Examples, until: int) -> str | None:
        return left_to_regression(examples, until)

    def tune(self, examples: Examples, trials: Trials, runtime: Runtime) -> None:
        allowed, started = runtime.left, time.time()
        solve, batch = self._solver(examples, trials.train), examples.at(trials.validation)
        # Each later fit gets about half the time that tuning has, on up to twice the examples.
        affordable = len(trials.train) * allowed / 2 / max(time.time() - started, 1e-3)
        if affordable < 2 * len(trials.train) and runtime.out_of_time(f"the training of {self.name}", np.inf):
            self.most_examples = max(int(affordable), len(trials.train) // 2)
        start = self.linear.predict(batch)
        units, errors = self.features.of(*_inputs(batch, start)), []
        for penalty in PENALTIES:
            weights = solve(penalty)
            errors.append(trials.loss(batch, batch.restore(start + units @ weights[:-1] + weights[-1])))
            if errors[-1] == min(errors):
                self.penalty, self.weights = float(penalty), weights
            elif len(errors) - np.argmin(errors) > 2:
                break
        self._tuned_until = trials.train.until

    def fit(self, examples: Examples, span: Span, runtime: Runtime) -> None:
        if span.until != self._tuned_until:
            self.weights = self._solver(examples, span)(self.penalty)
        self._tuned_until = None

    def predict(self, batch: Batch) -> np.ndarray:
        start = self.linear.predict(batch)
        return batch.restore(start + self.features.of(*_inputs(batch, start)) @ self.weights[:-1] + self.weights[-1])

    def _solver(self, examples: Examples, span: Span) -> Callable[[float], np.ndarray]:
        """Fits ridge and draws the features; the function then gives the weights for a penalty."""
        from scipy.linalg import cho_factor, cho_solve

        batch, metric = (
            examples.at(span.subsample(self.most_examples or len(span), self.settings.seed)),
            self.settings.metric,
        )
        self.linear = fit_linear(examples, span, metric, batch if len(batch) == len(span) else None)
        start = self.linear.predict(batch)
        inputs, angle = _inputs(batch, start)
        affordable = UNITS_PER_SECOND * (self.settings.time_limit or np.inf)
        count = int(min(self.options.units, max(FEWEST_UNITS, min(len(batch) // 2, affordable))))
        self.features = Features.draw(inputs, count, len(_knots(batch)), self.settings.seed)
        root = np.sqrt(batch.weight / len(batch))[:, None]
        units = self.features.of(inputs, angle)
        mean = batch.weight @ units / len(batch)
        units -= mean
        units *= root
        seen, remainder = ~np.isnan(batch.target), np.nan_to_num(batch.target - start)

        def moments(fitted: np.ndarray) -> np.ndarray:
            residual = (remainder - fitted) * seen
            bound = HUBER[metric] * np.abs(residual).sum(axis=0) / np.maximum(seen.sum(axis=0), 1, dtype="f")
            return product(units, (fitted + np.clip(residual, -bound, bound) * (1 if metric == "rmse" else 1.8)) * root)

        gram, first = product(units, units), moments(np.zeros_like(remainder))

        def solve(penalty: float) -> np.ndarray:
            """Huber's loss by repeated solves on clipped residuals, as in ridge."""
            penalised = gram.copy()
            penalised[np.diag_indices(count)] += penalty
            # The matrix is symmetric, and its transpose has the layout that LAPACK works on without a copy.
            factor = cho_factor(penalised.T, lower=True, overwrite_a=True, check_finite=False)
            weights = cho_solve(factor, first, check_finite=False).astype("f")
            for _ in range(0 if metric == "rmse" else 5):
                weights = cho_solve(factor, moments(units @ weights / root), check_finite=False).astype("f")
            return np.vstack([weights, -mean @ weights])

        return solve

    def save(self, folder: Path) -> None:
        np.savez(folder / "kernel.npz", allow_pickle=False, weights=self.weights, **asdict(self.features))
        (folder / "chosen.json").write_text(json.dumps({"penalty": self.penalty, "most_examples": self.most_examples}))
        save_linear(self.linear, folder)

    def load(self, folder: Path) -> None:
        with np.load(folder / "kernel.npz") as stored:
            arrays = dict(stored)
        self.weights = arrays.pop("weights")
        self.features = Features(**arrays)
        chosen = json.loads((folder / "chosen.json").read_text())
        self.penalty, self.most_examples = chosen["penalty"], chosen["most_examples"]
        self.linear = load_linear(folder)


def _knots(batch: Batch) -> list[int]:
    return sorted({0, batch.shape[1] // 2, batch.shape[1] - 1})


def _inputs(batch: Batch, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The origin's short description with that of its first, middle and last step; and its angle in the season."""
    knots = _knots(batch)
    inputs = np.hstack([batch.origin_summary, batch.step_summary[:, knots].reshape(len(batch), -1), start[:, knots]])
    return inputs, 2 * np.pi * batch.phase
