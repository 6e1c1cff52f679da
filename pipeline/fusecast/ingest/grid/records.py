"""Typed rows, between the user's cells and the grid."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fusecast.common.keys import SeriesKeys
from fusecast.ingest.log import Log, count


@dataclass(frozen=True, eq=False)
class Records:
    keys: SeriesKeys
    series: np.ndarray
    """Each row's index into `keys`."""
    stamps: np.ndarray
    columns: dict[str, np.ndarray]
    """Numbers of any dtype, possibly views of the caller's frame: never written to."""
    categories: dict[str, list[str]]
    """The labels of the columns that hold codes."""
    padded: bool = False
    """Whether rows after a series' last value only fill up a wide table, and are kept for their known covariates."""

    @cached_property
    def starts(self) -> np.ndarray:
        """The row range of each series, once sorted."""
        return np.searchsorted(self.series, np.arange(len(self.keys) + 1, dtype=self.series.dtype))

    @cached_property
    def gaps(self) -> np.ndarray:
        return self.within(np.diff(self.stamps))

    def spaced(self, step: int) -> bool:
        """Whether every row follows the one before it by exactly `step`: the usual case, which needs few checks."""
        return not len(self.gaps) or self._gap_range == (step, step)

    def like_clockwork(self, step: int) -> bool:
        """Whether the rows come at even distances, shorter than `step`, as a meter's do."""
        usual = np.median(self.gaps) if len(self.gaps) else 0
        return bool(0 < usual < 0.8 * step and np.mean(np.abs(self.gaps - usual) <= 0.1 * usual) >= 0.9)

    def even(self, marks: np.ndarray, step: int) -> bool:
        """Whether the rows are evenly spaced on a ruler that leaves the stamps as they are."""
        return marks is self.stamps and self.spaced(step)

    @cached_property
    def _gap_range(self) -> tuple[int, int]:
        return self.gaps.min(), self.gaps.max()

    def within(self, differences: np.ndarray) -> np.ndarray:
        """Differences between consecutive sorted rows, without those across two series."""
        return differences if len(self.keys) == 1 else np.delete(differences, self.starts[1:-1] - 1)

    def take(self, rows: np.ndarray) -> Self:
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return replace(self, series=self.series.take(rows), stamps=self.stamps.take(rows), columns=columns)

    def keep(self, mask: np.ndarray) -> Self:
        """Only these rows, and only the series that still have any."""
        if mask.all():
            return self
        kept = self.take(np.flatnonzero(mask))
        used, series = np.unique(kept.series, return_inverse=True)
        return replace(kept, keys=self.keys.take(used), series=series.astype(self.series.dtype))

    def only(self, names: list[str]) -> Self:
        columns = {name: np.asarray(self.columns[name], np.float64) for name in names}
        categories = {name: labels for name, labels in self.categories.items() if name in names}
        return replace(self, columns=columns, categories=categories)

    def cut(self, mask: np.ndarray, stamps: np.ndarray, static: list[str]) -> Self:
        """Only these rows. A series that has none of them keeps its attributes, in an empty row at its `stamps`."""
        emptied = ~np.logical_or.reduceat(mask, self.starts[:-1])
        mask = mask.copy()
        mask[self.starts[:-1][emptied]] = True
        kept = self.take(np.flatnonzero(mask))
        if not emptied.any():
            return kept
        empty = emptied[kept.series]
        columns = {
            name: column if name in static else np.where(empty, np.nan, column) for name, column in kept.columns.items()
        }
        return replace(kept, stamps=np.where(empty, stamps[kept.series], kept.stamps), columns=columns)

    def in_order(self, log: Log) -> Self:
        """Series after series, each by time; rows with equal stamps keep the file's order."""
        records = self
        if len(self.keys) > 1 and (self.series[1:] < self.series[:-1]).any():
            records = self.take(np.argsort(self.series, kind="stable"))
        if records.gaps.min(initial=0) < 0:
            backward = np.count_nonzero(records.gaps < 0)
            log.tell(f"Sorted the rows by time: {count(backward, 'row')} came after a later one.")
            records = records.take(np.lexsort((records.stamps, records.series)))
        return records


def row_ranges(first: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """`sizes[i]` consecutive numbers from each `first[i]`, one range after the other."""
    return np.arange(sizes.sum()) + np.repeat(first + sizes - np.cumsum(sizes), sizes)
