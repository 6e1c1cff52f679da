"""Intervals: a model of how large the error will be, and the quantiles of errors measured in that size."""

import numpy as np
from pydantic import BaseModel

from fusecast.clean.seasons import DAY
from fusecast.window.batch import Batch
from fusecast.window.design import Design
from fusecast.window.history import spaced

PROBABILITIES = np.concatenate([[0.0005, 0.001, 0.0025], np.arange(1, 200) / 200, [0.9975, 0.999, 0.9995]])
FEWEST_ORIGINS = 60  # to learn the error's size; with fewer it grows with the root of the step
MOST_ROWS = 60_000
MEMORY = 14  # horizons over which the unit is measured
OFFSET = 0.05
PHASES = 5  # seasons over which the target time's own unrest is measured


def reach(design: Design, horizon: int) -> int:
    """The steps of history that `signs_of_error` reads."""
    return max(_memory(design, horizon) + max(design.season, horizon), (PHASES + 1) * design.season + horizon)


def _memory(design: Design, horizon: int) -> int:
    return max(design.recent, min(MEMORY * horizon, 5000), 100)


def signs_of_error(batch: Batch, members: np.ndarray, fused: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(origin, step, sign) in logarithms, and the (origin,) unit in which they and the error are measured.

    The unit is the recent error of a naive forecast. So when a series turns twice as restless its intervals double,
    even if calibration never saw such a change.
    """
    history, season, horizon = batch.history, batch.design.season, batch.panel.horizon
    lag = season if season > 1 else (horizon + 1) // 2

    def naive_errors(lags: np.ndarray, lag: int) -> np.ndarray:
        real = lags + lag <= (history.origins - history.first)[:, None]
        total = (np.abs(history.at(lags) - history.at(lags + lag)) * real).sum(axis=1)
        return np.where(real.any(axis=1), total / np.maximum(real.sum(axis=1), 1), history.spread)

    long, short = spaced(_memory(batch.design, horizon)), spaced(max(horizon, 8))
    unit = naive_errors(long, lag) + 1e-3 * history.spread
    bends = np.abs(np.diff(history.at(np.arange(8)), 2, axis=1)).mean(axis=1)
    at_origin = [
        bends,
        naive_errors(long[:3], lag),
        naive_errors(short, lag),
        naive_errors(short, 1),
        naive_errors(long, 1),
    ]
    phase = np.stack([history.at(history.seasons_back(season) + season * back) for back in range(PHASES)])
    at_step = [np.abs(np.diff(phase, axis=0)).mean(axis=0), members.std(axis=-1), np.abs(fused - history.last[:, None])]
    at_step += [np.abs(fused - phase[0]), np.abs(fused - history.low[:, None])]
    # The offset keeps a sign that happens to be zero from promising no error at all.
    origin_signs = [np.log(sign / unit + OFFSET)[:, None] for sign in at_origin]
    step_signs = [np.log(sign / unit[:, None] + OFFSET) for sign in at_step]
    step = np.log(batch.steps) / np.log(horizon + 1)
    signs = [step, step**2, *origin_signs, *step_signs, *(sign * step for sign in origin_signs[:2])]
    if batch.panel.clock is not None and "day" in batch.design.calendar:
        angle = 2 * np.pi * (batch.panel.clock[batch.origins[:, None] + batch.steps] % DAY) / DAY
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
