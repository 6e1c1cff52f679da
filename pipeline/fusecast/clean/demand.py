"""Demand, where stock ran out. Sales there are only a lower bound, so the target takes an estimate in their place.

    in stock for a known share a of the step    sales / a
    sold out after selling s                    E[demand | demand ≥ s], under a gamma distribution
    nothing on offer                            the expected demand, which members read but never learn from

The expected demand and its spread come from exponential smoothing of the series' own earlier demand.
"""

from dataclasses import replace

import numpy as np

from fusecast.clean.filling import as_counts
from fusecast.clean.seasons import calendar_cycles
from fusecast.clean.status import largest_first
from fusecast.common.errors import InputError, Note, some
from fusecast.ingest import Table
from fusecast.ingest.grid.table import SALES

LEAST_SHARE = 0.25  # of a step; scaling up from less would be mostly noise
SUM_IN_STOCK = 0.5  # the mean share in stock of its series, below which a sum is not scored
LEVEL_WEIGHT, SEASON_WEIGHT, SPREAD_WEIGHT = 0.12, 0.1, 0.04  # of the newest step
LONGEST_SEASON = 31  # a longer one has too few rounds to be smoothed
FIRST_VARIATION = 0.25  # the squared coefficient of variation, before a series has shown its own
FAST_SALES, CHANCE, SHORTEST_RUN = 3.0, 1e-5, 3  # per step; and of a run of zeros that is taken for a stock-out


def as_demand(table: Table) -> Table:
    """The sales as they were measured stay in a column of their own."""
    if table.layout.available is None or SALES in table.values:
        return table
    share, sales = table.in_stock, table.sales
    if share.min() < 0:
        raise InputError(
            f"The column {table.layout.available!r} holds {share.min():g}. Give true or false, or the share of the "
            "step in stock, from 0 to 1."
        )
    short, demand = np.flatnonzero(np.logical_or.reduceat(share < 1, table.starts[:-1])), sales.copy()
    if len(short):
        _estimate(demand, table, short)
        whole = np.logical_and.reduceat(np.nan_to_num(sales) % 1 == 0, table.starts[:-1])[table.row_series()]
        estimated = (share < 1) & whole & ~np.isnan(demand)
        # Series by series, or what is left from rounding one would move the next.
        own = np.split(demand[estimated], np.flatnonzero(np.diff(table.row_series()[estimated])) + 1)
        demand[estimated] = np.fmax(np.concatenate(list(map(as_counts, own))), sales[estimated])
    return replace(table, values=table.values.assign(**{table.layout.target: demand, SALES: sales}))


def out_of_stock(table: Table) -> np.ndarray:
    """The rows that are not scored."""
    return table.in_stock < np.where(table.keys.is_total, SUM_IN_STOCK, 1)[table.row_series()]


def says_nothing(table: Table) -> np.ndarray:
    """The rows of single series whose demand is a mere expectation."""
    return (table.in_stock < LEAST_SHARE) & ~(table.sales > 0) & ~table.keys.is_total[table.row_series()]


def _estimate(demand: np.ndarray, table: Table, series: np.ndarray) -> None:
    """In place, a step of all these series at a time. Before a series was ever in stock, its demand is unknown."""
    season = min((cycle for cycle in calendar_cycles(table.layout.grid) if cycle <= LONGEST_SEASON), default=1)
    starts, lengths, shares = table.starts[series], np.diff(table.starts)[series], table.in_stock
    level, seen, index = np.zeros(len(series)), np.zeros(len(series)), np.ones((len(series), season))
    variation = np.full(len(series), FIRST_VARIATION)
    for age in range(lengths.max()):
        own = np.flatnonzero(lengths > age)
        rows, phase = starts[own] + age, age % season
        sales, share, expected = demand[rows], shares[rows], level[own] * index[own, phase]
        value, doubt = sales / np.clip(share, LEAST_SHARE, 1), np.zeros(len(own))
        if (bound := (share < LEAST_SHARE) & (sales > 0)).any():
            value[bound], doubt[bound] = _at_least(sales[bound], expected[bound], variation[own[bound]])
        tells = ~np.isnan(value) & ((share >= LEAST_SHARE) | bound)
        demand[rows] = np.where(tells | (share >= 1), value, np.where(seen[own] > 0, expected, np.nan))

        own, value, expected, doubt = own[tells], value[tells], expected[tells], doubt[tells]
        seen[own] += 1
        square = np.minimum(((value - expected) ** 2 + doubt) / np.maximum(expected, 1e-9) ** 2, 9)
        variation[own] += np.maximum(SPREAD_WEIGHT, 1 / (seen[own] + 2)) * (square - variation[own]) * (expected > 0)
        level[own] += np.maximum(LEVEL_WEIGHT / season**0.5, 1 / seen[own]) * (value / index[own, phase] - level[own])
        if season > 1:
            ratio = np.divide(value, level[own], out=np.ones(len(own)), where=level[own] > 0)
            weight = np.maximum(SEASON_WEIGHT, season / (seen[own] + 2 * season))
            index[own, phase] += weight * (np.clip(ratio, 0.05, season) - index[own, phase])


def _at_least(sales: np.ndarray, mean: np.ndarray, variation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of a gamma variable, given that it reached `sales`, or half a unit less for a count."""
    from scipy.special import gammaincc

    shape, scale = 1 / np.maximum(variation, 1e-4), np.maximum(mean * variation, 1e-12)
    tail, first, second = (gammaincc(shape + power, (sales - 0.5 * (sales % 1 == 0)) / scale) for power in range(3))
    likely = tail > 1e-9
    value = np.where(likely, mean * first / np.maximum(tail, 1e-9), sales)
    square = np.where(likely, mean**2 * (1 + variation) * second / np.maximum(tail, 1e-9), sales**2)
    return np.maximum(value, sales), np.maximum(square - value**2, 0)


def stock_notes(table: Table) -> list[Note]:
    """The sales that were lost; or without `available`, the series that seem to have been out of stock."""
    single = ~table.keys.is_total[table.row_series()]
    if table.layout.available is None:
        return _suspected_stock_outs(table, single)
    demand = table.values[table.layout.target].to_numpy(float)
    short = (table.in_stock < 1) & single & ~np.isnan(demand)
    if not short.any():
        return []
    lost = np.bincount(table.row_series()[short], (demand - np.nan_to_num(table.sales))[short], len(table.ids))
    most = some((table.ids[each] for each in np.argsort(-lost, kind="stable") if lost[each] > 0), 3)
    text = (
        f"Stock ran out in {short.sum() / np.count_nonzero(single & ~np.isnan(demand)):.1%} of the steps, which are "
        f"not scored. The lost sales are estimated at {lost.sum():,.0f}, or "
        f"{lost.sum() / (np.nansum(demand[single]) or 1):.1%} of demand"
    )
    return [Note(text=text + (f"; most in {most}." if table.keys.names and most else "."), headline=True)]


def _suspected_stock_outs(table: Table, single: np.ndarray) -> list[Note]:
    """Runs of zeros in counts of a day or more, between sales or at the end, that the other steps make implausible."""
    sales, starts = table.sales, table.starts[:-1]
    zero = (sales == 0) & single
    if (table.layout.grid.steps_per_day or 0) > 1 or not zero.any() or np.nanmin(sales) < 0:
        return []
    if table.retired_at is not None:
        zero &= table.position < table.retired_at[table.row_series()]
    opens = zero & ~np.roll(zero, 1)
    opens[starts] = zero[starts]
    first = np.flatnonzero(opens)
    lengths, series = np.add.reduceat(zero, first, dtype=np.int64), np.searchsorted(starts, first, "right") - 1
    sold, total = (np.add.reduceat(each, starts, dtype=float) for each in (sales > 0, np.nan_to_num(sales)))
    # Other long runs count as two zeros each, or several stock-outs would excuse one another.
    other_zeros = np.bincount(series, np.minimum(lengths, 2), len(starts))[series] - np.minimum(lengths, 2)
    chance = (other_zeros + 0.5) / (other_zeros + sold[series] + 1)
    other_steps = sold[series] + np.bincount(series, lengths, len(starts))[series] - lengths
    fast = total[series] >= FAST_SALES * np.maximum(other_steps, 1)
    suspect = fast & (lengths >= SHORTEST_RUN) & (lengths * np.log(chance) < np.log(CHANCE)) & (first > starts[series])
    if not suspect.any():
        return []
    which = np.isin(np.arange(len(starts)), series[suspect])
    subject = f"Series {some(largest_first(table, which))}" if table.keys.names else repr(table.layout.target)
    text = (
        f"{subject}: a run of zeros that is implausible for so fast a seller, which the forecast takes for no demand. "
        "If it was out of stock, name a column that says so with --available."
    )
    return [Note(text=text, warning=True)]
