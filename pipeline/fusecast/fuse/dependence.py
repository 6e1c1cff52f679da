"""How the errors of one forecast's steps move together.

The correlation matrix of the standardised errors is explained as a mixture of a few textbook ones. A mixture is a valid
correlation matrix however few errors there are, and it also covers the steps that validation did not reach.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Self

import numpy as np
from pydantic import BaseModel

MOST_STEPS, MOST_ORIGINS = 96, 20_000  # that the mixture is fitted on
FADING_STEPS = (0.7, 2, 6, 20, 60, 200)  # over which an AR(1) error fades by e
DENSE_STEPS = 1000  # beyond them, a matrix of the steps would take too much time and memory
CLIPPED = 0.01  # of the errors, at either end
PRIOR_ORIGINS = 4  # with so many, the data and the prior count alike
PRIOR = {"independent": 0.4, "random walk": 0.6}


class Dependence(BaseModel):
    shares: dict[str, float] = PRIOR  # by the names in `_patterns`; they sum to 1
    season: int = 1

    def correlation(self, horizon: int) -> np.ndarray:
        """(step, step)"""
        patterns = _patterns(np.arange(1, horizon + 1), self.season)
        return sum((self.shares[name] * each for name, each in patterns if name in self.shares), np.zeros(1))

    def root(self, horizon: int) -> np.ndarray:
        """The (step, step) matrix that turns independent normal draws into ones with this correlation.

        Its first columns are the strongest patterns, so that they get the most even of Sobol's dimensions.
        """
        variances, patterns = np.linalg.eigh(self.correlation(horizon))
        return (patterns * np.sqrt(np.maximum(variances, 0)))[:, ::-1].astype(np.float32)

    def correlator(self, horizon: int) -> Callable[[np.ndarray], np.ndarray]:
        """What turns (series, step, path) independent normal draws into ones with this correlation."""
        return partial(np.matmul, self.root(horizon)) if horizon <= DENSE_STEPS else self._simulated

    def _simulated(self, draws: np.ndarray) -> np.ndarray:
        """Each process is run through the steps, which needs no matrix of them.

        Each reads the draws in an order and with signs of its own, which over so many steps is as good as new draws.
        """
        random, horizon, total = np.random.default_rng(0), draws.shape[1], np.zeros_like(draws)
        for name, share in sorted(self.shares.items()):
            own = draws[:, random.permutation(horizon)] * random.choice(np.array([-1, 1], "f"), (horizon, 1))
            total += np.sqrt(share) * _process(name, own, self.season)
        return total

    @classmethod
    def of(cls, errors: np.ndarray, season: int) -> Self:
        """From standardised (origin, step) errors, NaN where unknown."""
        from scipy.optimize import nnls

        steps = np.unique(np.linspace(1, errors.shape[1], MOST_STEPS).round().astype(int))
        observed, pairs = _correlation(errors[:: 1 + len(errors) // MOST_ORIGINS, steps - 1])
        above = np.triu(pairs > 1, k=1)
        if not above.any():
            return cls(season=season)
        patterns, root = dict(_patterns(steps, season)), np.sqrt(pairs[above] / pairs[above].sum())
        # The last equation, heavily weighted, makes the shares sum to 1.
        columns = np.stack([np.append(root * each[above], 100) for each in patterns.values()], axis=1)
        fitted = nnls(columns, np.append(root * observed[above], 100), maxiter=1000)[0]
        own = len(errors) / (len(errors) + PRIOR_ORIGINS)
        shares = {
            name: own * share + (1 - own) * PRIOR.get(name, 0)
            for name, share in zip(patterns, fitted / fitted.sum(), strict=True)
        }
        return cls(shares={name: share for name, share in shares.items() if share > 0}, season=season)


def even_draws(horizon: int, paths: int, seed: int) -> np.ndarray:
    """(step, path) normal draws from a Sobol sequence, whose quantiles settle far sooner than random ones."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    uniform = qmc.Sobol(horizon, seed=seed).random(paths).T
    return ndtri(np.clip(uniform, 1e-9, 1 - 1e-9)).astype(np.float32)


def _correlation(errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(step, step): the correlation over the origins that have both steps, and their number.

    Ranks would mislead for slow items, whose many zeros all miss by the same amount. So wild errors are clipped.
    """
    known = ~np.isnan(errors)
    centred = np.zeros(errors.shape)
    for step in np.flatnonzero(known.any(axis=0)):
        own = errors[known[:, step], step]
        own = np.clip(own, *np.quantile(own, [CLIPPED, 1 - CLIPPED]))
        centred[known[:, step], step] = own - own.mean()
    squares = (centred**2).T @ known
    return centred.T @ centred / np.maximum(np.sqrt(squares * squares.T), 1e-12), known.T.astype(float) @ known


def _patterns(steps: np.ndarray, season: int) -> Iterator[tuple[str, np.ndarray]]:
    """The correlation between the errors at these steps, under each textbook process."""
    near, far = np.minimum.outer(steps, steps).astype(float), np.maximum.outer(steps, steps).astype(float)
    yield "independent", (near == far).astype(float)
    yield "wrong level", np.ones_like(near)
    yield "random walk", np.sqrt(near / far)
    # A random walk in the slope: the covariance is near² (3 far − near) / 6, and a step's variance is step³ / 3.
    yield "wrong slope", near**2 * (3 * far - near) / (2 * (near * far) ** 1.5)
    for length in FADING_STEPS:
        variance_ratio = np.expm1(-2 * near / length) / np.expm1(-2 * far / length)
        yield f"fading over {length:g} steps", np.exp((near - far) / length) * np.sqrt(variance_ratio)
    if season > 1:
        yield "wrong season", ((far - near) % season == 0).astype(float)


def _process(name: str, draws: np.ndarray, season: int) -> np.ndarray:
    """One of `_patterns`, with a variance of 1 at every step, from (series, step, path) draws."""
    from scipy.signal import lfilter

    steps = np.arange(1.0, draws.shape[1] + 1)[:, None]
    match name:
        case "independent":
            return draws
        case "wrong level":
            return draws[:, :1]
        case "wrong season":
            return draws[:, np.arange(len(steps)) % season]
        case "random walk":
            return draws.cumsum(axis=1) / np.sqrt(steps)
        case "wrong slope":
            return draws.cumsum(axis=1).cumsum(axis=1) / np.sqrt(np.cumsum(steps**2, axis=0))
    fading = np.exp(-1 / next(length for length in FADING_STEPS if name == f"fading over {length:g} steps"))
    return lfilter([1], [1, -fading], draws, axis=1) * np.sqrt((1 - fading**2) / (1 - fading ** (2 * steps)))
