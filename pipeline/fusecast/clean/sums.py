"""The sums of a hierarchy, as further series of the table."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fusecast.clean.filling import fill_forward
from fusecast.clean.status import NEVER, endings, last_measured
from fusecast.common.errors import InputError, suggest
from fusecast.common.keys import SeriesKeys
from fusecast.ingest import Table
from fusecast.ingest.grid.table import SALES
from fusecast.ingest.log import count
from fusecast.settings.planning import Hierarchy

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MEASURED_SHARE = 0.5  # of a sum's volume; with less it is a gap itself
MOST_KEYS_FOR_ALL = 8


def groupings(table: Table, hierarchy: Hierarchy) -> list[list[str]]:
    """The keys that each level of sums keeps, the coarsest first. Several targets are never summed together."""
    keys = table.layout.keys
    return [[*level, *table.keys.names[len(keys) :]] for level in kept_keys(keys, hierarchy)]


def kept_keys(keys: list[str], hierarchy: Hierarchy) -> list[tuple[str, ...]]:
    """By level, the coarsest first."""
    if hierarchy and not keys:
        raise InputError("A hierarchy needs keys to sum over. Name them with --series, or series= in Python.")
    if hierarchy == "all":
        if len(keys) > MOST_KEYS_FOR_ALL:
            raise InputError(f"{len(keys)} keys have {2 ** len(keys):,} combinations. List those that you need.")
        wanted = [set(kept) for size in range(len(keys)) for kept in combinations(keys, size)]
    else:
        wanted = [{_key(name, keys) for name in grouping} for grouping in hierarchy]
    levels = dict.fromkeys(tuple(key for key in keys if key in kept) for kept in wanted if len(kept) < len(keys))
    return sorted(levels, key=len)


def _key(written: str, keys: list[str]) -> str:
    found = written if written in keys else {key.casefold(): key for key in keys}.get(written.strip().casefold())
    if found is None:
        raise InputError(f"The hierarchy names {written!r}, which is not among the --series. {suggest(written, keys)}")
    return found


def extended(table: Table, which: np.ndarray, end: int | None = None) -> Table:
    """With empty rows that take these series to the table's last step, or to `end`. Forecasts can only add up from one
    origin."""
    last, lengths = table.last_positions, np.diff(table.starts)
    if not (added := np.where(which, (last.max() if end is None else end) - last, 0)).any():
        return table
    cause = f"empty rows up to {table.time_at(last.max() if end is None else end)}"
    advice = "Look for a mistyped date, or leave out the series that ended long ago."
    table.check_growth(len(table.position) + int(added.sum()), cause, advice)
    starts = np.concatenate([[0], np.cumsum(lengths + added)])
    series = np.repeat(np.arange(len(lengths)), lengths + added)
    age = np.arange(starts[-1]) - starts[series]
    values = table.values.iloc[table.starts[series] + np.minimum(age, lengths[series] - 1)].reset_index(drop=True)
    values.loc[age >= lengths[series], [name for name in values if name not in table.layout.static]] = np.nan
    return replace(table, starts=starts, position=table.position[table.starts[series]] + age, values=values)


def to_the_last_step(table: Table, late_for: int | None) -> Table:
    """With rows for every series up to the table's last step, which are zero for those that have ended."""
    ended_from = endings(table, late_for) if table.ended_from is None else table.ended_from
    last, table = last_measured(table), extended(table, np.ones(len(ended_from), bool))
    series, target = table.row_series(), table.layout.target
    after_end = (ended_from < NEVER)[series] & (table.position > last[series])
    values = table.values.assign(**{target: table.values[target].mask(after_end, 0.0)})
    return replace(table, values=values, ended_from=ended_from)


def plan_sums(table: Table, levels: list[list[str]]) -> tuple[SeriesKeys, "csr_array", np.ndarray]:
    """The sums' keys, their (sum, series) matrix and their first positions; refused if the grid cannot hold them."""
    keys, matrix = table.keys.sums(levels)
    begins, end = table.position[table.starts[:-1]], table.position.max()
    first = np.minimum.reduceat(begins[matrix.indices], matrix.indptr[:-1])
    cause = f"the hierarchy's {count(len(keys), 'sum')}, and every series up to the last step"
    rows = int((end - np.append(begins, first) + 1).sum())
    table.check_growth(rows, cause, "List fewer or coarser levels in --hierarchy.")
    return keys, matrix, first


def with_sums(table: Table, hierarchy: Hierarchy, late_for: int | None = None) -> Table:
    """The single series, and after them their sums.

    A series counts as zero before its start, after its end and while it is closed, and with its last value in a gap.
    """
    if not (levels := groupings(table, hierarchy)) or table.keys.has_sums or table.sample_of:
        return table
    keys, matrix, first = plan_sums(table, levels)
    table = to_the_last_step(table, late_for)
    series, target, values, ended_from = table.row_series(), table.layout.target, table.values, table.ended_from
    assert ended_from is not None

    # Each level holds every series once, so the columns of the matrix give each series' sum, level by level.
    parents = np.sort(matrix.tocsc().indices.reshape(len(ended_from), len(levels)), axis=1).T
    sums_end = np.full(len(keys), -NEVER)  # a sum ends with the last of its series
    for parent in parents:
        np.maximum.at(sums_end, parent, ended_from)
    starts = np.concatenate([[0], np.cumsum(table.position.max() - first + 1)])
    totals = _Totals([(starts[:-1] - first)[parent][series] + table.position for parent in parents], int(starts[-1]))
    columns = {name: totals.covariate(column) for name, column in values.items() if name != target}
    columns[target] = totals.target(values[target].to_numpy(float), table.starts[:-1], ~table.open_rows())
    if SALES in values:
        columns[SALES] = totals.total(np.nan_to_num(table.sales))
    for name in table.layout.static:  # as of the last step, which every series has
        columns[name] = columns[name].take(np.repeat(starts[1:] - 1, np.diff(starts)))
    return replace(
        table,
        keys=SeriesKeys(keys.names, table.keys.values + keys.values),
        starts=np.concatenate([table.starts, table.starts[-1] + starts[1:]]),
        position=np.concatenate(
            [table.position, np.arange(starts[-1]) + np.repeat(first - starts[:-1], np.diff(starts))]
        ),
        values=pd.concat([values, pd.DataFrame(columns)[values.columns]], ignore_index=True),
        phases=np.concatenate([table.phases, table.phases[matrix.indices[matrix.indptr[:-1]]]]),
        ended_from=np.concatenate([ended_from, sums_end]),
        retired_at=None if table.retired_at is None else np.append(table.retired_at, np.full(len(keys), NEVER)),
        launched_at=None if table.launched_at is None else np.append(table.launched_at, np.full(len(keys), -NEVER)),
    )


def future_with_sums(future: pd.DataFrame, keys: SeriesKeys, horizon: int) -> pd.DataFrame:
    """The known covariates of the single series' steps ahead, followed by those of the sums."""
    if not keys.has_sums:
        return future
    matrix = keys.summing_matrix
    parents = matrix.tocsc().indices.reshape(matrix.shape[1], -1).T
    rows = [(parent[:, None] * horizon + np.arange(horizon)).ravel() for parent in parents]
    totals = _Totals(rows, matrix.shape[0] * horizon)
    sums = pd.DataFrame({name: totals.covariate(column) for name, column in future.items()}, index=range(totals.length))
    return pd.concat([future, sums], ignore_index=True)


def target_tallies(values: np.ndarray, starts: np.ndarray, closed: np.ndarray) -> Iterator[np.ndarray]:
    """What each row of the single series adds to the arguments of `target_of_tallies`."""
    measured = ~np.isnan(values)
    filled = np.where(closed & ~measured, 0.0, np.nan_to_num(fill_forward(values, starts)))
    yield filled
    yield np.abs(filled)
    yield np.abs(filled) * measured
    yield measured


def target_of_tallies(total: np.ndarray, volume: np.ndarray, measured: np.ndarray, count: np.ndarray) -> np.ndarray:
    return np.where((measured >= MEASURED_SHARE * volume) & (count > 0), total, np.nan)


class _Totals:
    """Adds the single series' rows into the sums' rows. `rows` says where each goes, level by level."""

    def __init__(self, rows: list[np.ndarray], length: int) -> None:
        self.rows, self.length = rows, length

    def total(self, values: np.ndarray) -> np.ndarray:
        return sum((np.bincount(rows, values, self.length) for rows in self.rows), np.zeros(self.length))

    def target(self, values: np.ndarray, starts: np.ndarray, closed: np.ndarray) -> np.ndarray:
        return target_of_tallies(*map(self.total, target_tallies(values, starts, closed)))

    def covariate(self, column: pd.Series) -> np.ndarray | pd.Categorical:
        """The mean of numbers, such as a price or the share on offer; a category only where all series agree."""
        if not isinstance(column.dtype, pd.CategoricalDtype):
            return self._mean(column.to_numpy(float))
        codes = column.cat.codes.where(column.notna()).to_numpy(float)
        mean = self._mean(codes)
        agreed = np.abs(self._mean(codes**2) - mean**2) < 1e-9
        return pd.Categorical.from_codes(np.where(agreed, np.rint(mean), -1).astype(int), dtype=column.dtype)

    def _mean(self, values: np.ndarray) -> np.ndarray:
        count = self.total(~np.isnan(values))
        return self.total(np.nan_to_num(values)) / np.where(count > 0, count, np.nan)
