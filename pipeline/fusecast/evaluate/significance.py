"""Whether one forecast beats another by more than chance."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
from pydantic import BaseModel

MOST_BLOCKS = 50


class Comparison(BaseModel):
    better: str  # the one with the lower mean loss
    worse: str
    p_value: float  # two-sided


def block_means(losses: np.ndarray, position: np.ndarray, horizon: int) -> np.ndarray:
    """Forecasts issued within a horizon of each other share their errors, so blocks of time are the observations."""
    length = max(horizon, -(-(int(np.ptp(position)) + 1) // MOST_BLOCKS))
    _, blocks = np.unique((position - position.min()) // length, return_inverse=True)
    return np.bincount(blocks, losses) / np.bincount(blocks)


def pairwise_wilcoxon(losses: Mapping[str, np.ndarray]) -> list[Comparison]:
    """Signed-rank tests on paired losses, not corrected for the number of pairs."""
    from scipy.stats import wilcoxon

    comparisons = []
    for better, worse in combinations(sorted(losses, key=lambda name: losses[name].mean()), 2):
        difference = losses[better] - losses[worse]
        difference = difference[difference != 0]
        method = "exact" if len(difference) <= MOST_BLOCKS else "asymptotic"
        p_value = wilcoxon(difference, method=method).pvalue if len(difference) > 1 else 1.0
        comparisons.append(Comparison(better=better, worse=worse, p_value=p_value))
    return comparisons
