"""CRPAA: stretches of unequal length, averaged into as many pieces as a compression ratio leaves."""

from collections.abc import Sequence

import numpy as np

RATIOS = np.arange(50, 100, 5) / 100


def pieces(length: float, ratio: float) -> int:
    """d = h·(1 − cr)"""
    return max(1, round(length * (1 - ratio)))


def align(windows: np.ndarray, starts: np.ndarray, count: int) -> np.ndarray:
    """(stretch, piece): the means of `count` equal parts of each window, from its start to the window's end.

    A sample that straddles two pieces is shared between them.
    """
    length, row = windows.shape[1], np.arange(len(windows))[:, None]
    width = (length - starts[:, None]) / count
    cuts = starts[:, None] + width * np.arange(count + 1)
    whole = np.minimum(cuts.astype(int), length - 1)
    before = np.cumsum(windows, axis=1, dtype=float) - windows
    return np.diff(before[row, whole] + (cuts - whole) * windows[row, whole], axis=1) / width


def fitting_error(windows: np.ndarray, starts: np.ndarray, count: int) -> float:
    """The paper's Eq. 5: the distances between the stretches and their pieces, summed."""
    age = np.arange(windows.shape[1]) - starts[:, None]
    piece = np.maximum(age * count // (windows.shape[1] - starts[:, None]), 0)
    miss = windows - np.take_along_axis(align(windows, starts, count), piece, axis=1)
    return float(np.sqrt(np.sum(miss**2, axis=1, where=age >= 0)).sum())


def knee(values: Sequence[float]) -> int:
    """Where a rising curve lies furthest below the chord between its ends: the last point before it steepens."""
    return int(np.argmax(np.linspace(values[0], values[-1], len(values)) - values))


def search_ratio(events: Sequence[tuple[np.ndarray, np.ndarray]]) -> float:
    """The ratio at the knee of the cumulative fitting error. Each event is its instances' windows and starts."""
    errors = [
        sum(
            fitting_error(windows, starts, pieces(typical_length(windows, starts), ratio)) for windows, starts in events
        )
        for ratio in RATIOS
    ]
    return float(RATIOS[knee(errors)])


def typical_length(windows: np.ndarray, starts: np.ndarray) -> float:
    """Stands in for the live stretch's own length, since one model serves all of an event's matches."""
    return float(np.median(windows.shape[1] - starts))
