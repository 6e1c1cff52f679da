"""How alike two values of a series are expected to be, and how that is learned from data.

For two steps that lie d apart, with known covariates x and x′, the covariance is a sum of terms

    size × exp(−r₀ d − r₁ sin²(π d / short season) − r₂ sin²(π d / long season)) × likeness(x, x′)

The likeness is 1 for the terms that follow time alone, x · x′ for slopes, and exp(−|(x − x′) A|² / 2) for a curve of
any shape (Rasmussen and Williams 2006, chapter 4). Every term fades with d, so an effect may drift.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fusecast.common.runtime import Runtime

# Where the search starts: each term's size, and its rates r₀, r₁ and r₂. They suit values of variance 1.
TERMS = {
    "noise": (0.01, 10.0, 0.01, 0.01),
    "passing disturbance": (0.1, 0.15, 0.01, 0.01),
    "level": (0.1, 0.005, 0.01, 0.01),
    "short season": (0.1, 0.002, 3.0, 0.01),
    "long season": (0.03, 0.001, 0.01, 40.0),
    "slopes": (0.1, 0.002, 0.01, 0.01),
    "curve": (0.3, 0.002, 0.1, 0.01),
}
SLOPES, CURVE = len(TERMS) - 2, len(TERMS) - 1
UNKNOWN_LEVEL = 10.0  # the variance of a constant that all values share
JITTER = 1e-4  # on the diagonal; it keeps the factorisation stable where a series has no noise
PRIOR_DEVIATION = 2.0  # of each parameter from its start
FURTHEST = 8.0  # that a parameter may move


@dataclass(frozen=True)
class Stretch:
    """Consecutive steps of one series."""

    values: np.ndarray  # (step,)
    measured: np.ndarray  # (step,)
    covariates: np.ndarray  # (step, covariate)


@dataclass(frozen=True)
class Covariance:
    seasons: Sequence[int]  # the short and the long one; 1 stands for none
    parameters: np.ndarray  # the logarithms of TERMS, and then A

    @classmethod
    def initial(cls, seasons: Sequence[int], covariates: int) -> Self:
        mixing = np.eye(covariates) / np.sqrt(covariates + 1)
        return cls(seasons, np.append(np.log(list(TERMS.values())), mixing))

    def matrix(self, covariates: np.ndarray) -> np.ndarray:
        """(step, step) for consecutive steps with these (step, covariate) values."""
        return self._parts(covariates)[0]

    def fitted(self, stretches: Sequence[Stretch], evaluations: int, runtime: Runtime, work: str) -> Self:
        """Moved towards the parameters under which the stretches are likeliest."""
        from scipy.optimize import minimize

        prior = self.initial(self.seasons, stretches[0].covariates.shape[1]).parameters
        count = sum(each.measured.sum() for each in stretches)

        def objective(parameters: np.ndarray) -> tuple[float, np.ndarray]:
            values, gradients = zip(*map(type(self)(self.seasons, parameters).surprise, stretches), strict=True)
            away = (parameters - prior) / PRIOR_DEVIATION
            # Per value, so that the optimiser's first step is a short one.
            return (sum(values) + away @ away / 2) / count, (sum(gradients) + away / PRIOR_DEVIATION) / count

        def stop_when_late(_: np.ndarray) -> None:
            if runtime.out_of_time(work):
                raise StopIteration

        bounds = np.column_stack([prior - FURTHEST, prior + FURTHEST])
        options = {"maxfun": evaluations}
        found = minimize(objective, self.parameters, jac=True, bounds=bounds, callback=stop_when_late, options=options)
        return type(self)(self.seasons, found.x)

    def surprise(self, stretch: Stretch) -> tuple[float, np.ndarray]:
        """The negative log-likelihood at the best overall scale, less a constant; and its gradient."""
        from scipy.linalg import lapack

        matrix, gradient = self._parts(stretch.covariates)
        seen, count = stretch.measured, stretch.measured.sum()
        factor = factorised(matrix, seen)
        inverse = lapack.dpotri(factor, lower=True)[0]
        inverse = inverse + np.tril(inverse, -1).T
        weights = inverse @ (stretch.values * seen)
        scale = weights @ stretch.values / count
        by_cell = (inverse - np.outer(weights, weights / scale)) / 2
        by_cell[~seen, ~seen] = 0
        return count / 2 * np.log(scale) + np.log(factor.diagonal()).sum(), gradient(by_cell)

    def _parts(self, covariates: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """The matrix, and a function from a gradient by its cells to that by the parameters."""
        steps, width = covariates.shape
        logs, mixing = np.split(self.parameters, [4 * len(TERMS)])
        sizes, rates = np.split(np.exp(logs).reshape(len(TERMS), 4), [1], axis=1)
        apart = np.arange(steps)
        distances = np.stack([apart, *(np.sin(np.pi * apart / season) ** 2 for season in self.seasons)])
        # Tinier terms would only slow the arithmetic.
        terms = sizes * np.exp(-np.minimum(rates @ distances, 50))  # (term, steps apart)

        mixed = covariates @ mixing.reshape(width, width)
        halves = (mixed**2).sum(axis=1) / 2
        curve = mixed @ mixed.T
        curve -= halves
        curve -= halves[:, None]
        np.exp(curve, out=curve)
        slopes = covariates @ covariates.T
        matrix = curve * _by_distance(terms[CURVE])
        matrix += slopes * _by_distance(terms[SLOPES])
        matrix += _by_distance(terms[:SLOPES].sum(axis=0) + UNKNOWN_LEVEL + JITTER * (apart == 0))

        def gradient(by_cell: np.ndarray) -> np.ndarray:
            distance, on_curve = _by_distance(apart).ravel(), by_cell * curve
            in_time, *others = (np.bincount(distance, each.ravel()) for each in (by_cell, by_cell * slopes, on_curve))
            by_term = np.stack([*[in_time] * SLOPES, *others]) * terms
            by_logs = np.column_stack([by_term.sum(axis=1), -rates * (by_term @ distances.T)])
            on_curve *= _by_distance(terms[CURVE])
            return np.append(by_logs, 2 * covariates.T @ (on_curve @ mixed - on_curve.sum(axis=1)[:, None] * mixed))

        return matrix, gradient


def factorised(matrix: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Cholesky's lower factor, as if the steps that were not measured were unrelated to all others. Spoils `matrix`."""
    from scipy.linalg import cholesky

    matrix[~measured] = matrix[:, ~measured] = 0
    matrix[~measured, ~measured] = 1
    return cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)


def _by_distance(values: np.ndarray) -> np.ndarray:
    """A view whose cell (i, j) is values[|i − j|]."""
    return np.lib.stride_tricks.sliding_window_view(np.append(values[:0:-1], values), len(values))[::-1]
