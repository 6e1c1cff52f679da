"""The shape of a covariate's response: it keeps a declared direction, and never turns back beyond its range."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fusecast.effects.covariates import Reading
from fusecast.effects.terms import Slope, Term

PLATEAU = 0.1  # of the response on the other side of the median, below which one side counts as level


def shaped(
    terms: Sequence[Term], coefficients: np.ndarray, readings: Sequence[Reading]
) -> tuple[list[Term], np.ndarray]:
    """With each response as one slope for each stretch between its knots. The coefficients are (unit, term)."""
    columns = dict(zip(terms, coefficients.T, strict=True))
    for reading in readings:
        own = [term for term in terms if isinstance(term, Slope) and term.name == reading.name]
        pieces = {term: columns.pop(term) for term in own if term.is_response}
        slopes = np.zeros((1, len(coefficients)))
        if pieces:
            stretches, slopes = _slopes(reading, pieces)
            like = next(iter(pieces))
            for (low, high), slope in zip(stretches, slopes, strict=True):
                columns[like.model_copy(update={"low": low, "high": high})] = slope
        if reading.direction:
            _limit(columns, [term for term in own if not term.is_response], reading.direction, slopes)
    return list(columns), np.array(list(columns.values())).reshape(len(columns), len(coefficients)).T


def _slopes(reading: Reading, pieces: dict[Slope, np.ndarray]) -> tuple[list[tuple[float, float]], np.ndarray]:
    """The stretches, with one more on either side of the training range; and their (stretch, unit) slopes."""
    knots = sorted({reading.low, reading.high, *(edge for term in pieces for edge in (term.low, term.high))})
    inner = list(pairwise(knots))
    slopes = np.array(
        [sum(own * (term.low <= low and high <= term.high) for term, own in pieces.items()) for low, high in inner]
    )
    if reading.direction:
        slopes = slopes * (slopes * reading.direction > 0)
    widths = [[abs(np.clip(edge, *each) - np.clip(0, *each)) for each in inner] for edge in (reading.low, reading.high)]
    chords = np.array(widths) @ slopes
    # The last slope goes on only if it points the way that the response has come from the median. On a plateau that
    # way is noise, so the whole range's counts.
    ways = np.where(np.abs(chords) < PLATEAU * np.abs(chords[::-1]), chords.sum(axis=0), chords)
    outer = slopes[[0, -1]] * (slopes[[0, -1]] * ways >= 0)
    lowest, highest = reading.furthest
    return [(lowest, reading.low), *inner, (reading.high, highest)], np.vstack([outer[0], slopes, outer[1]])


def _limit(columns: dict[Term, np.ndarray], others: list[Slope], direction: int, slopes: np.ndarray) -> None:
    """Earlier steps and neighbours may work against the direction, but never by more than the flattest slope works
    with it. So raising a price at all steps, or for all series, raises no forecast either."""
    against = sum((np.maximum(-direction * columns[term], 0) for term in others), np.zeros(slopes.shape[1]))
    allowed = np.minimum(np.abs(slopes).min(axis=0) / np.maximum(against, 1e-300), 1)
    for term in others:
        columns[term] = np.where(direction * columns[term] < 0, allowed, 1) * columns[term]
