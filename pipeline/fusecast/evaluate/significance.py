"""Whether one forecast beats another by more than chance."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
from pydantic import BaseModel

FEWEST_BLOCKS, MOST_BLOCKS = 10, 50


class Comparison(BaseModel):
    better: str  # the one with the lower mean loss
    worse: str
    p_value: float  # two-sided


def independent_blocks(position: np.ndarray, series: np.ndarray, horizon: int) -> tuple[np.ndarray, bool]:
    """Each forecast's block, and whether the blocks are groups of series rather than stretches of time.

    Forecasts issued within a horizon of each other share their errors, so they count as one observation. A wide
    panel with a short test span has few such stretches, and its series stand in.
    """
    length = max(horizon, -(-(int(np.ptp(position)) + 1) // MOST_BLOCKS))
    stretches = np.unique((position - position.min()) // length, return_inverse=True)[1]
    groups = np.unique(series, return_inverse=True)[1] % MOST_BLOCKS
    by_series = bool(stretches.max() + 1 < FEWEST_BLOCKS <= groups.max() + 1)
    return groups if by_series else stretches, by_series


def block_means(losses: np.ndarray, blocks: np.ndarray) -> np.ndarray:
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
