"""Shocks: stretches of weeks or months, such as a closure, in which a series lay far from its usual course.

A stretch is one if it stands out both from the surrounding two years and from the same weeks of the other years, and
if the series then came back. So neither a lasting change nor a yearly peak counts.
"""

import warnings
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from fusecast.clean.exclusions import Shock
from fusecast.clean.seasons import DAY, YEAR
from fusecast.ingest import Table

# Departures are differences of logarithms. Finer data is judged by its weekly means.
LEAST_DEPARTURE, LEAST_DEVIATIONS = 0.35, 4.0  # of a shock's core
EDGE_DEVIATIONS = 2.5  # its onset and recovery count for as long as they depart so far
SHORTEST_WEEKS, LONGEST_YEARS = 6, 1.25
ZERO_OFFSET = 0.05  # of the usual level; it gives a closure a logarithm
MAD_TO_DEVIATION = 1.4826
MOST_SHOCKS = 5  # of one series
MOST_SERIES = 2000  # judged at once


def find_shocks(table: Table, y: np.ndarray, until: int) -> dict[str, list[Shock]]:
    """By series, in the values `y` of the table's rows before the grid position `until`."""
    step = table.layout.grid.seconds
    if step is None or step > YEAR / 3:
        return {}
    width = max(1, round(table.layout.grid.steps_per_week or 0))
    year = 52 if width > 1 else round(YEAR / step)
    shocks: dict[str, list[Shock]] = {}
    for first in range(0, len(table.ids), MOST_SERIES):
        starts = table.starts[first : first + MOST_SERIES + 1]
        means = _bucket_means(y, table.position, starts, until, width)
        for row, stretch, change in _largest_first(means, year) if means.shape[1] > year else []:
            series = first + row
            ends = table.position[starts[row]] + np.array([stretch.start * width, stretch.stop * width - 1])
            start, end = (str(time).removesuffix(" 00:00:00") for time in table.times(np.full(2, series), ends))
            shock = Shock(first=ends[0], last=ends[1], period=(start, end), change=change)
            shocks.setdefault(table.keys.labels[series], []).append(shock)
    return shocks


def lone_spikes(table: Table, y: np.ndarray, until: int, threshold: float) -> dict[str, Shock]:
    """In weekly and coarser series, which are too short to outweigh one: a value far above all others, after which the
    series came back, and at a time of year that another year has shown without it. It is a shock of one step."""
    step, spikes = table.layout.grid.seconds, {}
    if step is None or step < 7 * DAY:
        return {}
    year = round(YEAR / step)
    for series, (start, stop) in enumerate(zip(table.starts[:-1], table.starts[1:], strict=True)):
        own = y[start:stop][table.position[start:stop] < until]
        if len(values := own[~np.isnan(own)]) <= max(year, 8) or (usual := np.median(values)) <= 0:
            continue
        at, runner_up = int(np.nanargmax(own)), np.partition(values, -2)[-2]
        wild = own[at] - runner_up > threshold * np.quantile(np.abs(np.diff(values)), 0.9) > 0
        came_back, other_year = not np.isnan(own[at + 1 :]).all(), at >= year or at + year < len(own)
        if wild and came_back and other_year and not table.known_changes_at(start + max(at, 1)):
            position = int(table.position[start + at])
            time = str(table.times(np.array([series]), np.array([position]))[0]).removesuffix(" 00:00:00")
            shock = Shock(first=position, last=position, period=(time, time), change=own[at] / usual - 1)
            spikes[table.keys.labels[series]] = shock
    return spikes


def _bucket_means(y: np.ndarray, position: np.ndarray, starts: np.ndarray, until: int, width: int) -> np.ndarray:
    """(series, bucket of `width` steps since its start); NaN where most of a bucket is missing."""
    series = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    rows = np.arange(starts[0], starts[-1])
    known = ~np.isnan(y[rows]) & (position[rows] < until)
    series, rows = series[known], rows[known]
    bucket = (rows - starts[series]) // width
    shape = (len(starts) - 1, int(bucket.max(initial=0)) + 1)
    totals, counts = (np.bincount(series * shape[1] + bucket, part, np.prod(shape)) for part in (y[rows], None))
    return (totals / np.where(2 * counts > width, counts, np.nan)).reshape(shape)


def _largest_first(means: np.ndarray, year: int) -> Iterator[tuple[int, slice, float]]:
    """Each shock's series, its buckets and its relative change.

    Against a closure, the same months of the next year look like a boom. So each series' largest shock is taken out
    before the next is looked for.
    """
    rows = np.arange(len(means))
    for _ in range(MOST_SHOCKS):
        found = sorted(_stretches(means[rows], year), key=lambda each: each[0])
        largest = {int(rows[row]): (stretch, change) for _, row, stretch, change in found}
        for row, (stretch, change) in largest.items():
            means[row, stretch] = np.nan
            yield row, stretch, change
        if not len(rows := np.array(list(largest), int)):
            return


def _stretches(means: np.ndarray, year: int) -> Iterator[tuple[float, int, slice, float]]:
    """The candidates, each with how much it stands out from the time around it."""
    with warnings.catch_warnings(action="ignore"):  # medians of nothing are NaN, as they should be
        usual = np.nanmedian(means, axis=1, keepdims=True)
        judged = (usual > 0) & (np.nanmin(means, axis=1, keepdims=True) >= 0)
        level = np.log(np.where(judged, means / usual, np.nan) + ZERO_OFFSET)
        departure = level - _around(level, year)
        rows = np.flatnonzero((np.abs(departure) > LEAST_DEPARTURE).sum(axis=1) >= 2)
        level, departure = level[rows], departure[rows]
        season = _in_other_years(departure, year)
        # A shock also pulls down the median around it, which would hide its edges. So years are compared directly.
        against_other_years = level - _in_other_years(level, year)
        unusual = against_other_years - _around(against_other_years, year)
        deviation = MAD_TO_DEVIATION * np.nanmedian(np.abs(unusual), axis=1, keepdims=True)
    far = (np.abs(unusual) > np.maximum(LEAST_DEVIATIONS * deviation, LEAST_DEPARTURE)) & (unusual * departure > 0)
    core = np.where(far & (np.abs(departure) > LEAST_DEPARTURE), np.sign(unusual), 0)
    shortest = max(2, round(SHORTEST_WEEKS * year / 52))
    for row in np.flatnonzero(np.count_nonzero(core, axis=1) >= shortest):
        edge = np.abs(unusual[row]) > max(EDGE_DEVIATIONS * deviation[row, 0], LEAST_DEPARTURE / 4)
        for stretch in _runs(np.where(edge, np.sign(unusual[row]), 0)):
            brief = stretch.stop - stretch.start <= LONGEST_YEARS * year
            if not brief or np.count_nonzero(core[row, stretch]) < shortest:
                continue
            size = unusual[row, stretch].mean()
            if _came_back(level[row] - np.nan_to_num(season[row]), stretch, size, year) and not _recurs(
                departure[row], stretch, year
            ):
                yield (
                    abs(departure[row, stretch].sum()),
                    int(rows[row]),
                    stretch,
                    float(np.expm1(unusual[row, stretch]).mean()),
                )


def _around(values: np.ndarray, year: int) -> np.ndarray:
    """The median from a year before to a year after."""
    return pd.DataFrame(values.T).rolling(2 * year + 1, center=True, min_periods=1).median().to_numpy().T


def _in_other_years(values: np.ndarray, year: int) -> np.ndarray:
    """The median at the same time of the two years before and the two after."""
    padded, length = np.pad(values, ((0, 0), (2 * year, 2 * year)), constant_values=np.nan), values.shape[1]
    return np.nanmedian([padded[:, years * year :][:, :length] for years in (0, 1, 3, 4)], axis=0)


def _runs(signs: np.ndarray) -> list[slice]:
    """The stretches of one sign."""
    edges = np.flatnonzero(np.diff(signs, prepend=0, append=0))
    return [slice(int(start), int(stop)) for start, stop in pairwise(edges) if signs[start]]


def _came_back(adjusted: np.ndarray, stretch: slice, size: float, year: int) -> bool:
    reach = max(2, year // 3)
    sides = [adjusted[max(0, stretch.start - reach) : stretch.start], adjusted[stretch.stop : stretch.stop + reach]]
    before, after = (side[~np.isnan(side)] for side in sides)
    return min(len(before), len(after)) >= 2 and bool(abs(np.median(after) - np.median(before)) < abs(size) / 2)


def _recurs(departure: np.ndarray, stretch: slice, year: int) -> bool:
    """Whether a neighbouring year departs half as far at about that time. Feasts move by up to a month."""
    own, slack = departure[stretch].mean(), max(1, year // 12)
    shifts = [years * year + shift for years in (-1, 1) for shift in range(-slack, slack + 1)]
    others = [departure[max(0, stretch.start + shift) : max(0, stretch.stop + shift)] for shift in shifts]
    apart = [each for each, shift in zip(others, shifts, strict=True) if abs(shift) >= stretch.stop - stretch.start]
    return any(np.nansum(each) / (stretch.stop - stretch.start) / own > 0.5 for each in apart)
