"""The theta method (Assimakopoulos and Nikolopoulos 2000): what a series too short to train on can still support.

Written on arrays because a backtest refits it at thousands of origins, which no library does in one call.
"""

from functools import cache

import numpy as np

from fusecast.features.batch import Batch
from fusecast.models.baselines import Rule

SMOOTHINGS = np.array([0.05, 0.15, 0.3, 0.5, 0.75, 1.0])
MOST_STEPS = 120  # of smoothing
LONGEST_SEASON = 400


class Theta(Rule):
    name = "theta"
    description = "smoothed level, trend and season"
    priority = 30
    least_seconds = 0.5
    usual_weight = 0.1

    def predict(self, batch: Batch) -> np.ndarray:
        history, season = batch.history, batch.panel.cleaning.seasons.shortest
        season = season if season <= LONGEST_SEASON else 1
        length = min(batch.feature_set.context_length, max(MOST_STEPS, 5 * season))
        lags = np.arange(length)
        values = history.relative(history.at(lags)).astype(float)
        real = lags <= history.age[:, None]
        pattern = _pattern(values, real, season)
        adjusted = values - pattern[:, lags % season]
        level, smoothing = _smooth(adjusted[:, :MOST_STEPS], real[:, :MOST_STEPS])
        # Theta's drift is half the slope; the second term makes up for the smoothed level's delay.
        drift = _slope(adjusted, real)[:, None] / 2 * (batch.steps - 1 + np.minimum(1 / smoothing, length / 2)[:, None])
        return history.restore(level[:, None] + drift + pattern[:, history.seasons_back(season)[0]])


def _slope(values: np.ndarray, real: np.ndarray) -> np.ndarray:
    time = -np.arange(values.shape[1]) * real
    time = (time - time.sum(axis=1, keepdims=True) / real.sum(axis=1, keepdims=True)) * real
    # The constant keeps a handful of values from setting a steep course.
    return (time * values).sum(axis=1) / ((time**2).sum(axis=1) + 100)


def _pattern(values: np.ndarray, real: np.ndarray, season: int) -> np.ndarray:
    """(origin, lag within a season): the mean departure from the trend at each phase."""
    count, length = values.shape
    if season == 1 or length <= season:
        return np.zeros((count, season))
    # Differences over a whole season give the trend without the pattern leaking into it.
    paired = real[:, season:]
    trend = ((values[:, :-season] - values[:, season:]) * paired).sum(axis=1) / np.maximum(paired.sum(axis=1), 1)
    flat = (values + trend[:, None] / season * np.arange(length)) * real
    padding = ((0, 0), (0, -length % season))
    sums, counts = (np.pad(part, padding).reshape(count, -1, season).sum(axis=1) for part in (flat, real))
    pattern = sums / np.maximum(counts, 1)
    return (pattern - pattern.mean(axis=1, keepdims=True)) * paired[:, :1]


def _smooth(values: np.ndarray, real: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last level of simple exponential smoothing, and the constant that erred least on the way there."""
    from_start = values[np.arange(len(values)), real.sum(axis=1) - 1]
    changes = np.where(real, values - from_start[:, None], 0.0)
    level, errors = _filters(values.shape[1])
    misses = (changes @ errors).reshape(len(values), len(SMOOTHINGS), -1)
    best = np.einsum("nst,nst->ns", misses, misses).argmin(axis=1)
    return from_start + np.einsum("nt,nt->n", changes, level[best]), SMOOTHINGS[best]


@cache
def _filters(length: int) -> tuple[np.ndarray, np.ndarray]:
    """Smoothing from zero is linear. Each lag's weight in the last level, (constant, lag), and in every error."""
    older = np.arange(length)[:, None] - np.arange(length)  # by how much the value is older than the one it forecasts
    constant = SMOOTHINGS[:, None, None]
    errors = np.eye(length) - np.where(older > 0, constant * (1 - constant) ** np.maximum(older - 1, 0), 0)
    return SMOOTHINGS[:, None] * (1 - SMOOTHINGS[:, None]) ** np.arange(length), np.hstack(list(errors))
