"""An outlook summed over time: over its horizon, or by calendar period, perhaps with the actuals so far."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from fusecast.common.distribution import holding
from fusecast.common.errors import InputError
from fusecast.evaluate.frames import QuantileColumns
from fusecast.ingest import Table
from fusecast.ingest.grid.records import row_ranges
from fusecast.settings.periods import calendar_period

if TYPE_CHECKING:
    from fusecast.forecast.outlook import Outlook

SOME_DAY = pd.Timestamp("2001-01-01")  # from which a period's length is measured


@dataclass(frozen=True)
class Pieces:
    """The steps, or shares of steps, that make up each total, in the totals' order."""

    origin: np.ndarray
    step: np.ndarray
    share: np.ndarray
    first: np.ndarray  # each total's first piece

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.first, append=len(self.origin))

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Of (origin, step) values."""
        return np.add.reduceat(values[self.origin, self.step] * self.share, self.first)


def totals_of(outlook: "Outlook", by: str | None, columns: QuantileColumns, to_date: bool) -> pd.DataFrame:
    period, (origin, step) = calendar_period(by), outlook.cells
    cell, labels, share = np.arange(len(origin)), outlook.times, np.ones(len(origin))
    if period is not None:
        check_period(by, outlook.table, to_date)
        cell, labels, share = _in_periods(outlook, pd.DatetimeIndex(labels), period, to_date)
    changes = np.diff(origin[cell], prepend=-1) != 0
    if period is not None:
        changes |= np.diff(pd.DatetimeIndex(labels).asi8, prepend=0) != 0
    pieces = Pieces(origin[cell], step[cell], share, np.flatnonzero(changes))
    origins, labels = pieces.origin[pieces.first], labels[pieces.first]

    means, values = _figures(outlook, pieces, list(columns.probabilities.values()))
    figures = {"forecast": means} | dict(zip(columns.probabilities, values.T, strict=True))
    if outlook.statistical is not None:
        figures["statistical"] = _figures(outlook.statistical, pieces, [])[0]
    revenue = None if outlook.revenue is None else pieces.sums(outlook.revenue)
    if to_date and period is not None:
        sold, earned = _so_far(outlook, period, origins, labels)
        figures = {name: own + sold for name, own in figures.items()} | {"actual": sold}
        revenue = None if revenue is None else revenue + earned
    if revenue is not None:
        figures["revenue"] = revenue
    return outlook.frame(origins, {"time": labels, "steps": pieces.counts} | figures | outlook.marks(origins))


def _figures(outlook: "Outlook", pieces: Pieces, probabilities: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """A total's quantiles are those of the sums of paths. Its forecast is the sum of the steps' forecasts, unless
    those are a slow item's medians, which may all be zero. It is then the total's own median."""
    forecast, first, counts = outlook.forecast, pieces.first, pieces.counts
    means, origin = pieces.sums(forecast.mean), pieces.origin[first]
    adds_up = outlook.distribution.medians_add_up[origin] | (counts == 1)
    if not probabilities and adds_up.all():
        return means, np.empty((len(first), 0))
    probabilities = [*probabilities, 0.5]
    values = np.empty((len(first), len(probabilities)))
    for origins, paths in outlook.distribution.paths_for_totals():
        if len(own := np.flatnonzero(np.isin(origin, origins))):
            rows = row_ranges(first[own], counts[own])
            parts = paths[np.searchsorted(origins, pieces.origin[rows]), pieces.step[rows]]
            parts *= pieces.share[rows, None]
            sums = np.add.reduceat(parts, np.searchsorted(rows, first[own]))
            values[own] = np.sort(sums, axis=1)[:, (np.array(probabilities) * paths.shape[-1]).astype(int)]
    means = np.where(adds_up, means, values[:, -1])
    values = holding(means, values, probabilities, forecast.holds_mean)
    if len(lone := first[counts == 1]):  # such a total is the step's own forecast, and needs no paths
        quantiles = forecast.quantiles(probabilities)[pieces.origin[lone], pieces.step[lone]]
        values[counts == 1] = quantiles * pieces.share[lone, None]
    return means, values[:, :-1]


def check_period(by: str | None, table: Table, to_date: bool) -> None:
    if (period := calendar_period(by)) is None:
        return
    if not isinstance(table.times(np.zeros(1, int), table.position[:1]), pd.DatetimeIndex):
        raise InputError(
            f"Totals by {period} need dates, but the steps are numbers. Ask for the totals of the whole horizon, "
            "or date the table with --start and --step."
        )
    if to_date and (offset := to_offset(period)).n > 1:
        raise InputError(
            f"Totals to date need a period with a fixed beginning, and {period} has none. Use {offset.base.freqstr}."
        )


def _longest(period: str) -> pd.Timedelta:
    """At least the length of any one period, and at most that of two."""
    return SOME_DAY + 2 * to_offset(period) - SOME_DAY


def _in_periods(
    outlook: "Outlook", times: pd.DatetimeIndex, period: str, split: bool
) -> tuple[np.ndarray, pd.DatetimeIndex, np.ndarray]:
    """For each piece of these steps: which step it is of, its period, and its share of the step."""
    if not (split and len(times) and outlook.spans_days and _longest(period).days >= 28):
        return np.arange(len(times)), _labels(times, period), np.ones(len(times))
    codes, distinct = pd.factorize(times)
    first, stop = outlook.days(pd.DatetimeIndex(distinct).tz_localize(None).as_unit("us").asi8)
    owner = np.repeat(np.arange(len(distinct)), stop - first)
    noons = pd.DatetimeIndex(row_ranges(first, stop - first).astype("M8[D]")) + pd.Timedelta(hours=12)
    labels = _labels(noons.as_unit(times.unit).tz_localize(times.tz), period)
    starts = np.flatnonzero((np.diff(owner, prepend=-1) != 0) | (np.diff(labels.asi8, prepend=0) != 0))
    shares = np.diff(starts, append=len(owner)) / (stop - first)[owner[starts]]
    counts = np.bincount(owner[starts])
    pieces = row_ranges((np.cumsum(counts) - counts)[codes], counts[codes])
    return np.repeat(np.arange(len(times)), counts[codes]), labels[starts[pieces]], shares[pieces]


def _labels(times: pd.DatetimeIndex, period: str) -> pd.DatetimeIndex:
    """Each time's calendar period, labelled as `resample` in pandas labels it."""
    distinct = times.unique().sort_values()
    counts = pd.Series(1, index=distinct).resample(period).size()
    return pd.DatetimeIndex(counts.index.repeat(counts.to_numpy())[distinct.get_indexer(times)])


def _so_far(outlook: "Outlook", period: str, origins: np.ndarray, labels: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """For each total: what has been sold in its period, and for how much. A sum's are those of its series."""
    table, panel, layout = outlook.table, outlook.panel, outlook.table.layout
    singles = np.flatnonzero(~table.keys.is_sum[outlook.series])
    ends = table.starts[outlook.series[singles] + 1]
    reach = int(_longest(period).total_seconds() / (layout.grid.seconds or 1)) + 2
    lengths = np.minimum(reach, ends - table.starts[outlook.series[singles]])
    rows, origin = row_ranges(ends - lengths, lengths), np.repeat(singles, lengths)
    series, positions = outlook.series[origin], table.position[rows]

    sold = table.sales[rows]
    # A gap is no zero, so it counts as the model filled it.
    filled = panel.row_at(series, positions)[0]
    gap = np.isnan(sold) & table.is_open(series, positions) & (filled >= panel.starts[series])
    sold = np.nan_to_num(np.where(gap, panel.y[filled], sold))
    if table.launched_at is not None:  # a history that is only borrowed was sold by another series, or by none
        sold[(positions < table.launched_at[series]) & np.isnan(table.sales[rows])] = 0
    prices = np.zeros(len(rows))
    if layout.price:
        known = table.values[layout.price].iloc[rows].groupby(origin).ffill()
        prices = known.groupby(origin).bfill().fillna(0).to_numpy(float)

    row, own, share = _in_periods(outlook, pd.DatetimeIndex(table.times(series, positions)), period, split=True)
    periods = labels.unique()
    place, found = periods.get_indexer(own), []
    for amounts in (sold, sold * prices):
        sums = np.zeros((len(outlook.series), len(periods) + 1))  # the last is for periods that are over
        np.add.at(sums, (origin[row], place), amounts[row] * share)
        found.append(outlook.summed(sums)[origins, periods.get_indexer(labels)])
    return found[0], found[1]
