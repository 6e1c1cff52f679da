"""A series' level at an origin: what it would lately have been without any effect."""

import numpy as np

from fusecast.clean import Panel
from fusecast.effects.rows import RowEffects

EVERY_ROLE = ("season", "trend", "calendar", "directed", "covariates", "lead")
MEMORIES, MOST_LAGS = 4, 400  # that are read; more lags than these are thinned


def level_at(effects: RowEffects, panel: Panel, origins: np.ndarray, memory: float) -> np.ndarray:
    """A mean whose weights fade by e over `memory` steps. With factors it is a ratio of sums, which bears zeros."""
    length = max(1, int(MEMORIES * memory))
    lags = np.arange(min(length, MOST_LAGS)) * length // min(length, MOST_LAGS)
    rows, first = origins[:, None] - lags, panel.starts[panel.series[origins], None]
    exists, rows = rows >= first, np.minimum(np.maximum(rows, first), origins[:, None])
    # A filled value counts only where there is no measured one.
    weights = np.exp(-lags / memory) * exists * np.where(panel.observed[rows], 1, 1e-6) + 1e-300
    effect = np.zeros(rows.shape) if (total := effects.total(EVERY_ROLE)) is None else total[rows]
    if effects.multiplicative:
        return (weights * panel.y[rows]).sum(axis=1) / (weights * np.exp(effect)).sum(axis=1)
    return (weights * (panel.y[rows] - effect)).sum(axis=1) / weights.sum(axis=1)
