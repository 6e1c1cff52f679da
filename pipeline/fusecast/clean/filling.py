"""Filling and outlier flags that look back only."""

import numpy as np


def fill_forward(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Each gap takes the latest earlier value of its own series. A gap at a series' start stays."""
    known = ~np.isnan(values)
    if known.all():
        return values
    known[starts] = True
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), 0))]


def flag_outliers(filled: np.ndarray, starts: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Values further than `limit` from the median of the three before them.

    A spike is flagged but not the return from it, and a lasting shift for two steps only.
    """
    flags = np.zeros(len(filled), bool)
    a, b, c = filled[:-3], filled[1:-2], filled[2:-1]
    median = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    flags[3:] = np.abs(filled[3:] - median) > limit[3:]
    flags[np.minimum(starts[:, None] + np.arange(3), len(filled) - 1)] = False
    return flags
