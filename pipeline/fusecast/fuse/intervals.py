"""Intervals: a model of how large the error will be, and the quantiles of errors measured in that size."""

import numpy as np
from pydantic import BaseModel

from fusecast.window.batch import Batch
from fusecast.window.history import spaced

PROBABILITIES = np.concatenate([[0.0005, 0.001, 0.0025], np.arange(1, 200) / 200, [0.9975, 0.999, 0.9995]])
FEWEST_ORIGINS = 60  # to learn the error's size; with fewer it grows with the root of the step
MOST_ROWS = 60_000
PHASES = 5  # seasons over which the target time's own unrest is measured


def signs_of_error(batch: Batch, members: np.ndarray, fused: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(origin, step, sign) in logarithms, and the (origin,) unit in which they and the error are measured."""
    history, season = batch.history, batch.design.season
    unit = history.spread
    lags = spaced(batch.design.recent)
    recent = history.at(lags)
    moves, seasonal = (np.abs(recent - history.at(lags + lag)) for lag in (1, season))
    newest = history.at(np.arange(8))
    bends = np.abs(np.diff(newest, 2, axis=1)).mean(axis=1)
    stretch = max(4, len(lags) // 7)
    at_origin = [bends, moves[:, :stretch].mean(axis=1), moves.mean(axis=1)]
    at_origin += [seasonal[:, :3].mean(axis=1), seasonal[:, :stretch].mean(axis=1), seasonal.mean(axis=1)]
    phase = np.stack([history.at(history.seasons_back(season) + season * back) for back in range(PHASES)])
    at_step = [np.abs(np.diff(phase, axis=0)).mean(axis=0), members.std(axis=-1), np.abs(fused - history.last[:, None])]
    at_step += [np.abs(fused - phase[0]), np.abs(fused - history.low[:, None])]
    # The offsets keep a sign that happens to be zero from promising no error at all.
    offset = 0.1 * moves.mean(axis=1) + 1e-3 * unit
    origin_signs = [np.log((sign + offset) / unit)[:, None] for sign in at_origin]
    step_signs = [np.log((sign + offset[:, None]) / unit[:, None]) for sign in at_step]
    step = np.log(batch.steps) / np.log(batch.panel.horizon + 1)
    signs = [step, step**2, *origin_signs, *step_signs, *(sign * step for sign in (origin_signs[0], origin_signs[3]))]
    signs += [np.cos(2 * np.pi * batch.steps / season + shift) + 0 * step for shift in (0, np.pi / 2)][
        : 2 * (season > 2)
    ]
    if batch.panel.clock is not None and "day" in batch.design.calendar:
        angle = 2 * np.pi * (batch.panel.clock[batch.origins[:, None] + batch.steps] % 86_400) / 86_400
        signs += [wave(times * angle) for times in (1, 2) for wave in (np.sin, np.cos)]
    return np.stack(np.broadcast_arrays(*signs), axis=-1), unit


class Intervals(BaseModel):
    coefficients: list[float]
    intercept: float
    low: list[float]  # signs are held within these
    high: list[float]
    quantiles: list[float]  # of error over predicted size, at PROBABILITIES

    def size(self, signs: np.ndarray) -> np.ndarray:
        return np.exp(np.clip(signs, self.low, self.high) @ np.array(self.coefficients) + self.intercept)

    def offsets(self, level: float) -> tuple[float, float]:
        """In sizes. The interval always holds the forecast, and so a wider level holds a narrower one."""
        lower, upper = np.interp([0.5 - level / 200, 0.5 + level / 200], PROBABILITIES, self.quantiles)
        return min(lower, 0.0), max(upper, 0.0)


def calibrate(signs: np.ndarray, errors: np.ndarray) -> Intervals:
    """`errors` are (origin, step): truth less forecast, in the signs' unit, NaN where unknown."""
    from scipy import stats
    from sklearn.linear_model import GammaRegressor

    origins, horizon, count = signs.shape
    low, high = signs.min(axis=(0, 1), initial=0) - 0.5, signs.max(axis=(0, 1), initial=0) + 1.5
    seen = ~np.isnan(errors)
    signs, errors = signs[seen], errors[seen]
    coefficients, intercept = np.zeros(count), 0.0
    coefficients[0] = 0.35 * np.log(horizon + 1)
    if origins >= FEWEST_ORIGINS and np.any(errors):
        rows = np.random.default_rng(0).permutation(len(errors))[:MOST_ROWS]
        size = np.abs(errors[rows])
        size = np.clip(size, 0.01 * size.mean(), max(np.quantile(size, 0.998), size.mean()))
        fit = GammaRegressor(alpha=1e-3 + 3 / origins, solver="newton-cholesky").fit(signs[rows], size)
        coefficients, intercept = fit.coef_, float(fit.intercept_)
    intervals = Intervals(
        coefficients=coefficients.tolist(), intercept=intercept, low=low.tolist(), high=high.tolist(), quantiles=[]
    )
    scores = errors / intervals.size(signs) if len(errors) else np.ones(1)
    # Few errors understate the tails, so the quantiles lean on Student's t until there are enough of them.
    trust = origins / (origins + FEWEST_ORIGINS / 2)
    student = stats.t.ppf(PROBABILITIES, max(3, origins / 2)) * np.sqrt(np.mean(scores**2) * (1 + 2 / max(origins, 1)))
    intervals.quantiles = (trust * np.quantile(scores, PROBABILITIES) + (1 - trust) * student).tolist()
    return intervals
