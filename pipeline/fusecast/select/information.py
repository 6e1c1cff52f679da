"""Mutual information on quantile bins, and its noise floor."""

import numpy as np

SHUFFLES = 5


def bin_count(rows: int) -> int:
    return int(np.clip(np.sqrt(rows / 25), 2, 12))


def discretise(values: np.ndarray, bins: int) -> np.ndarray:
    """Bins of about equal count; equal values share one."""
    edges = np.unique(np.quantile(values[:: 1 + len(values) // 50_000], np.arange(1, bins) / bins))
    above = np.searchsorted(edges, values, side="left")
    # A column that mostly sits at its maximum would otherwise fall into one bin.
    return (above if above.any() else np.searchsorted(edges, values, side="right")).astype(np.int16)


def mutual_information(codes: np.ndarray, other: np.ndarray) -> np.ndarray:
    """In nats, between each row of `codes` and `other`."""
    rows, size, other_size = len(codes), int(codes.max()) + 1, int(other.max()) + 1
    cells = (np.arange(rows)[:, None] * size + codes) * other_size + other
    joint = np.bincount(cells.ravel(), minlength=rows * size * other_size).reshape(rows, size, other_size) / len(other)
    independent = joint.sum(axis=2, keepdims=True) * joint.sum(axis=1, keepdims=True)
    ratio = np.divide(joint, independent, out=np.ones_like(joint), where=joint > 0)
    return (joint * np.log(ratio)).sum(axis=(1, 2))


def noise_floor(codes: np.ndarray, other: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """What chance alone gives. Shuffling whole blocks keeps the slow drift that makes unrelated series look related."""
    draws = []
    for _ in range(SHUFFLES):
        cuts = np.sort(random.integers(1, max(2, len(other)), size=15))
        blocks = np.split(other, cuts)
        draws.append(mutual_information(codes, np.concatenate([blocks[i] for i in random.permutation(len(blocks))])))
    return np.mean(draws, axis=0) + 1.5 * np.std(draws, axis=0, ddof=1)
