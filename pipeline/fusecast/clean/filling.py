"""Filling and outlier flags that look back only."""

import numpy as np

ROWS_AT_ONCE = 1_000_000  # bounds the working memory


def fill_forward(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Each gap takes the latest earlier value of its own series. A gap at a series' start stays."""
    known = ~np.isnan(values)
    if known.all():
        return values
    known[starts] = True
    # In place, since a catalogue has tens of millions of rows.
    latest = np.arange(len(values))
    latest *= known
    return values[np.maximum.accumulate(latest, out=latest)]


def flag_outliers(filled: np.ndarray, starts: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Values further than `limit` from the median of the three before them.

    A spike is flagged but not the return from it, and a lasting shift for two steps only.
    """
    flags = np.zeros(len(filled), bool)
    for start in range(3, len(filled), ROWS_AT_ONCE):
        stop = min(start + ROWS_AT_ONCE, len(filled))
        a, b, c = (filled[start - lag : stop - lag] for lag in (3, 2, 1))
        median = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
        flags[start:stop] = np.abs(filled[start:stop] - median) > limit[start:stop]
    flags[np.minimum(starts[:, None] + np.arange(3), len(filled) - 1)] = False
    return flags


def as_counts(values: np.ndarray) -> np.ndarray:
    """Whole numbers with the same running total, so that a slow item's rate is not rounded away."""
    return np.diff(np.rint(np.cumsum(values)), prepend=0)
