"""Overrides at one time, shared out among the single series.

Each sum is fitted in turn, from the smallest to the largest, until all hold: iterative proportional fitting (Deming and
Stephan 1940). Nested sums need one round.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fusecast.common.errors import InputError, some
from fusecast.ingest.overrides import Override

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_ROUNDS, TOLERANCE = 500, 1e-10


def shared_out(
    rows: Sequence[Override], covers: "csr_array", before: np.ndarray, low: np.ndarray, high: np.ndarray, when: str
) -> np.ndarray:
    """The series' forecasts under these rows. `covers` is a (row, series) matrix of ones."""
    wanted = np.array([row.applied_to(own) for row, own in zip(rows, covers @ before, strict=True)])
    slack, sizes = TOLERANCE * (np.abs(wanted) + covers @ np.abs(before)), np.diff(covers.indptr)
    least, most = covers @ low, covers @ high
    for index in np.flatnonzero((wanted < least - slack) | (wanted > most + slack)).tolist():
        limit = f"below {least[index]:g}" if wanted[index] < least[index] else f"above {most[index]:g}"
        raise rows[index].error(
            f"asks for {wanted[index]:g} at {when}, but the forecast cannot be {limit} there. "
            "Change the row, or else the bounds or the life cycle."
        )
    overlap = (covers @ covers.T).tocsr()
    finer = overlap.copy()
    outer = np.repeat(sizes, np.diff(overlap.indptr))
    finer.data = ((overlap.data == sizes[overlap.indices]) & (overlap.data < outer)).astype(float)
    free = covers - covers.multiply((finer @ covers) > 0)
    free.eliminate_zeros()

    values, alone = before.copy(), np.flatnonzero(sizes == 1)
    values[covers.indices[covers.indptr[alone]]] = wanted[alone]
    sums = [index for index in np.argsort(sizes, kind="stable") if sizes[index] > 1]
    for _ in range(MOST_ROUNDS):
        for index in sums:
            every, own = (each.indices[each.indptr[index] : each.indptr[index + 1]] for each in (covers, free))
            values[own] = _spread(values[own], wanted[index] - values[every].sum(), low[own], high[own], slack[index])
        if not (missed := np.abs(covers @ values - wanted) > slack).any():
            # What rounding leaves of a zero would keep its interval.
            return np.clip(np.where(np.abs(values) <= TOLERANCE * np.abs(before), 0.0, values), low, high)
    first = int(missed.argmax())
    rivals = [index for index in overlap[[first]].indices if index != first]
    # A larger sum around it has only made way.
    rivals = [index for index in rivals if not finer[index, first]] or rivals
    numbers = sorted(rows[index].row for index in [first, *rivals])
    raise InputError(
        f"Rows {some(map(str, numbers[:-1]))} and {numbers[-1]} of the overrides table conflict at {when}: row "
        f"{rows[first].row} asks for {wanted[first]:g}, which cannot hold with the rest. Change or remove one."
    )


def _spread(values: np.ndarray, gap: float, low: np.ndarray, high: np.ndarray, slack: float) -> np.ndarray:
    """With `gap` added in proportion, or evenly where all are zero. What a bound stops goes to the others."""
    while abs(gap) > slack / 2 and (movable := values < high if gap > 0 else values > low).any():
        weights = np.abs(values) * movable
        weights = weights if weights.any() else movable
        asked = values + gap * (weights / weights.sum())
        values = np.clip(asked, low, high)
        gap = float((asked - values).sum())
    return values
