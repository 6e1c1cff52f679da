"""Work on tall arrays, shared among threads. The parts depend on the row count alone, so the cores change no result."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
FEWEST_ROWS = 1000  # of a part; fewer are not worth a thread


def in_parts(work: Callable[[slice], T], rows: int, most: int = 16) -> list[T]:
    """What `work` gives for each of at most `most` stretches of the rows, in order."""
    count = min(most, rows // FEWEST_ROWS // 2 * 2)
    if not count:
        return [work(slice(0, rows))]
    return _threaded(work, [slice(*edges) for edges in pairwise(np.arange(count + 1) * rows // count)])


def in_chunks(work: Callable[[np.ndarray], T], rows: np.ndarray, size: int) -> list[T]:
    """What `work` gives for each run of at most `size` of the rows, in order."""
    chunks = np.array_split(rows, -(-len(rows) // size))
    return [work(rows)] if len(chunks) == 1 else _threaded(work, chunks)


def _threaded(work: Callable[[Any], T], parts: list) -> list[T]:
    with ThreadPoolExecutor(min(len(parts), os.cpu_count() or 1)) as pool:
        return list(pool.map(work, parts))


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left.T @ right`, in double precision. Each part holds a whole result, so there are few."""
    first, *others = in_parts(lambda rows: left[rows].T @ right[rows], len(left), most=4)
    total = first.astype(float)
    for part in others:
        total += part
    return total
