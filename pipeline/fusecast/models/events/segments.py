"""Cutting the window before an origin into segments, at the points where its slope changes most.

Each origin is segmented from its own window, so a training instance looks exactly as it would have looked live.
"""

from dataclasses import dataclass

import numpy as np


def edge_amplitude(windows: np.ndarray, m: int) -> np.ndarray:
    """(origin, sample): how far the least-squares slopes over the `m` samples on either side of a point differ.

    NaN where a side is incomplete.
    """
    length = windows.shape[1]
    amplitude = np.full(windows.shape, np.nan)
    if length > 2 * m:
        offsets = np.arange(m + 1) - m / 2
        # Changes rather than levels, so that a flat stretch has a slope of exactly zero.
        slopes = sum(offsets[k] * (windows[:, k : length - m + k] - windows[:, : length - m]) for k in range(1, m + 1))
        slopes = np.asarray(slopes) / (offsets @ offsets)
        amplitude[:, m:-m] = np.abs(slopes[:, m:] - slopes[:, :-m])
    return amplitude


def find_edges(windows: np.ndarray, m: int, min_length: int) -> np.ndarray:
    """(origin, sample): whether no amplitude less than `min_length` away is larger. The earlier of equals wins.

    An edge is thus known `m + min_length - 1` samples after it, and never moves afterwards.
    """
    amplitude, length = edge_amplitude(windows, m), windows.shape[1]
    padded = np.pad(amplitude, ((0, 0), (min_length, min_length)), constant_values=np.nan)
    edges = amplitude > 1e-12 * np.abs(windows)  # rounding alone bends a straight line by less
    for shift in range(1, min_length):
        edges &= amplitude > padded[:, min_length - shift :][:, :length]
        edges &= amplitude >= padded[:, min_length + shift :][:, :length]
    return edges


@dataclass(frozen=True)
class Segments:
    """The latest segments of each origin, newest first. The newest is still open: it ends at the origin."""

    starts: np.ndarray  # (origin, segment): the sample at which it starts, or -1 where there are no more
    shapes: np.ndarray  # (origin, segment, 3): slope, log duration, and level against the window's mean


def latest_segments(edges: np.ndarray, windows: np.ndarray, first: np.ndarray, most: int) -> Segments:
    """`first` is each window's first real sample. A window without an edge is one segment."""
    count, length = windows.shape
    samples = np.arange(length)
    starts = -np.sort(-np.where(edges & (samples >= first[:, None]), samples, -1), axis=1)[:, :most]
    starts[:, 0] = np.where(starts[:, 0] < 0, first, starts[:, 0])
    ends = np.hstack([np.full((count, 1), length - 1), starts[:, :-1]])
    low, high = np.maximum(starts, 0), np.maximum(ends, 0)
    sums = np.pad(np.cumsum(windows, axis=1, dtype=float), ((0, 0), (1, 0)))
    row, duration = np.arange(count)[:, None], np.maximum(high - low, 1)
    slope = (windows[row, high] - windows[row, low]) / duration
    level = (sums[row, high + 1] - sums[row, low]) / (high - low + 1) - sums[:, -1:] / length
    return Segments(starts, np.stack([slope, np.log(duration), level], axis=-1))
