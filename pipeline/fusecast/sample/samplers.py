"""The three under-samplers, and the rule that chooses among them."""

from collections.abc import Mapping

import numpy as np


def chances(weights: np.ndarray, method: str, factor: float = 1.0, threshold: float | None = None) -> np.ndarray:
    """Each example's relative chance of being drawn."""
    if method == "threshold":
        return (weights > (np.median(weights) if threshold is None else threshold)).astype(float)
    if method == "stochastic":
        return (weights / (weights.max() or 1.0)) ** factor
    # Freedman–Diaconis bins. Only occupied ones are counted, so a heavy tail costs nothing.
    low, high = np.quantile(weights, [0.25, 0.75])
    width = 2 * (high - low) / len(weights) ** (1 / 3) or np.ptp(weights) / np.sqrt(len(weights)) or 1.0
    _, bins, counts = np.unique(np.floor((weights - weights.min()) / width), return_inverse=True, return_counts=True)
    return 1 / counts[bins]


def draw(chance: np.ndarray, size: int, random: np.random.Generator) -> np.ndarray:
    """Indices without replacement, ascending. Fewer than `size` if fewer have any chance; uniform if none has."""
    chance = chance if chance.any() else np.ones(len(chance))
    possible = np.flatnonzero(chance > 0)
    # Exponential clocks (Efraimidis and Spirakis 2006) are sequential draws, done in one sort.
    clocks = np.log(random.exponential(size=len(possible))) - np.log(chance[possible])
    return np.sort(possible[np.argsort(clocks)[:size]])


def lowest_worst_error(table: Mapping[str, Mapping[str, float]]) -> str:
    """`table[trained on][evaluated on]` is an error."""
    return min(table, key=lambda trained_on: max(table[trained_on].values()))
