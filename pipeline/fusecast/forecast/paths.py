"""Simulated paths as a table: piece by piece for a file, or whole in memory. What would not fit is refused first."""

from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import psutil

from fusecast.common.errors import InputError
from fusecast.ingest.grid.records import row_ranges
from fusecast.reconcile.joint import Joint, Paths, series_at_once

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from fusecast.forecast.outlook import Distribution

SHOWN_PATHS = 5  # in the report
PIECE_ROWS = 50_000
MEMORY_SHARE = 0.6  # of the free memory, which paths may take
# Bytes while a part is drawn: the working arrays of `Joint.values`, and the part before it, which is still in use.
VALUE_BYTES, REVENUE_BYTES = 80, 24  # for each value
GRID_BYTES = 2_100  # for each series and step: its grid of quantiles
SUM_BYTES = 16  # for each value of a sum, with its shared draw

Part = tuple[np.ndarray, list[np.ndarray]]  # some origins, and their (origin, step, path) values and perhaps revenue


@dataclass(frozen=True)
class PathSize:
    """What decides the memory of paths. It is known before any training."""

    series: int
    held: int  # of them, those whose paths stay in memory until all are drawn: a hierarchy's sums
    horizon: int
    priced: bool

    def drawing_bytes(self, count: int) -> int:
        at_once = min(max(1, self.series - self.held), series_at_once(self.horizon, count))
        working = at_once * (count * (VALUE_BYTES + REVENUE_BYTES * self.priced) + GRID_BYTES)
        return self.horizon * (working + self.held * count * (SUM_BYTES + 8 * self.priced))

    def check_drawing(self, count: int) -> None:
        sums = ", a hierarchy with fewer sums" * bool(self.held)
        problem = f"{self.in_words(count)} take {{}} to draw"
        _refuse_beyond_memory(self.drawing_bytes, count, problem, f"or for a shorter horizon{sums}, or totals.")

    def in_words(self, count: int) -> str:
        return f"{count:,} paths of {self.horizon:,} steps for {self.series:,} series"


@dataclass(frozen=True)
class PathTable:
    """A row for each series, step and path. It holds no values: each pass over its pieces draws the same ones anew."""

    cells: pd.DataFrame  # the keys, the time and the step of each open cell
    open: np.ndarray  # (origin, step)
    distribution: "Distribution"
    count: int
    summing: "csr_array | None"  # (sum, single series); the sums are the last origins
    prices: np.ndarray | None  # (origin, step)

    @property
    def row_count(self) -> int:
        return len(self.cells) * self.count

    @property
    def times(self) -> pd.Series:
        return self.cells["time"]

    @property
    def size(self) -> PathSize:
        series, horizon = self.open.shape
        held = series - self._singles
        # Any other distribution draws a hierarchy in one part.
        held = held if isinstance(self.distribution, Joint) or not held else series
        return PathSize(series, held, horizon, self.prices is not None)

    def __iter__(self) -> Iterator[pd.DataFrame]:
        """The rows of `whole`, in its order."""
        if not self.row_count:
            yield self.whole()
            return
        done = 0
        for origins, figures in self._in_order():
            figures = [each[self.open[origins]].ravel() for each in figures]
            for start in range(0, len(figures[0]), PIECE_ROWS):
                own = [each[start : start + PIECE_ROWS] for each in figures]
                cell, path = np.divmod(done + np.arange(len(own[0])), self.count)
                done += len(cell)
                yield self._frame(self.cells.take(cell), path + 1, own)

    def whole(self) -> pd.DataFrame:
        problem = f"{self.size.in_words(self.count)} are {self.row_count:,} rows and take {{}}"
        fix = "for fewer series at a time, or for totals. `fusecast predict --paths` writes more of them to a file."
        _refuse_beyond_memory(self.whole_bytes, self.count, problem, fix)
        return self._first(self.count)

    def whole_bytes(self, count: int) -> int:
        """The most that `whole` holds at a time. The other columns are made once the values are drawn."""
        # Beside its cell's columns, a row has its path's number, and the index by which a column is repeated.
        labels = sum(column.array.nbytes for _, column in self.cells.items()) + 16 * len(self.cells)
        figures = 8 * len(self.cells) * (1 + (self.prices is not None))
        return count * figures + max(self.size.drawing_bytes(count), count * labels)

    @cached_property
    def shown(self) -> pd.DataFrame:
        """The first few of these paths."""
        return self._first(min(self.count, SHOWN_PATHS))

    def _first(self, count: int) -> pd.DataFrame:
        figures = self._first_figures(count)
        repeated = pd.DataFrame({name: column.array.repeat(count) for name, column in self.cells.items()}, copy=False)
        return self._frame(repeated, np.tile(np.arange(1, count + 1), len(self.cells)), figures)

    def _first_figures(self, count: int) -> list[np.ndarray]:
        figures = [np.empty((len(self.cells), count)) for _ in range(1 + (self.prices is not None))]
        lengths = self.open.sum(axis=1)
        starts = np.cumsum(lengths) - lengths
        for origins, drawn in self._as_drawn():
            for few, own in self._few_at_a_time(origins, drawn):
                for whole, each in zip(figures, own, strict=True):
                    whole[row_ranges(starts[few], lengths[few])] = each[..., :count][self.open[few]]
        return [each.ravel() for each in figures]

    def _frame(self, cells: pd.DataFrame, numbers: np.ndarray, figures: list[np.ndarray]) -> pd.DataFrame:
        columns = {name: column.array for name, column in cells.items()} | {"path": numbers}
        return pd.DataFrame(columns | dict(zip(("value", "revenue"), figures, strict=False)), copy=False)

    @property
    def _singles(self) -> int:
        return len(self.open) if self.summing is None else self.summing.shape[1]

    def _in_order(self) -> Iterator[Part]:
        """A joint distribution draws its series by size, so the sums take a pass of their own, in that order."""
        if not isinstance(self.distribution, Joint):
            for part in self._as_drawn():
                yield from self._few_at_a_time(*part)
            return
        for origins, values in self.distribution.single_paths_in_order(self.count, PIECE_ROWS):
            yield origins, [values] if self.prices is None else [values, self._revenue(origins, values)]
        if self.summing is not None:
            yield from self._few_at_a_time(*deque(self._as_drawn(), maxlen=1)[0])

    def _as_drawn(self) -> Iterator[Part]:
        drawn = self.distribution.paths(self.count)
        return ((origins, [values]) for origins, values in drawn) if self.prices is None else self._priced(drawn)

    def _priced(self, drawn: Paths) -> Iterator[Part]:
        """A sum has no one price, so it adds up its series' revenue."""
        summing = None if self.summing is None else self.summing.tocsc()
        of_sums = np.zeros((len(self.open) - self._singles, self.open.shape[1], self.count))
        for origins, values in drawn:
            singles = origins[origins < self._singles]
            revenue = self._revenue(singles, values[: len(singles)])
            if summing is not None and len(singles):
                touched = np.unique(summing[:, singles].indices)
                added = summing[:, singles][touched] @ revenue.reshape(len(singles), -1)
                of_sums[touched] += added.reshape(-1, *of_sums.shape[1:])
            if len(singles):
                yield singles, [values[: len(singles)], revenue]
            if len(singles) < len(origins):
                yield origins[len(singles) :], [values[len(singles) :], of_sums]

    def _revenue(self, singles: np.ndarray, values: np.ndarray) -> np.ndarray:
        assert self.prices is not None
        counts = self.open[singles, :, None] & (values != 0)  # a series that has ended may have no price
        return np.multiply(values, self.prices[singles, :, None], out=np.zeros(values.shape), where=counts)

    def _few_at_a_time(self, origins: np.ndarray, figures: list[np.ndarray]) -> Iterator[Part]:
        """So that a copy of a part stays small."""
        size = PIECE_ROWS // (self.open.shape[1] * self.count) + 1
        for start in range(0, len(origins), size):
            yield origins[start : start + size], [each[start : start + size] for each in figures]


def _refuse_beyond_memory(bytes_for: Callable[[int], int], count: int, problem: str, fix: str) -> None:
    """`problem` has a place for the memory that is needed."""
    if (needed := bytes_for(count)) > (allowed := MEMORY_SHARE * psutil.virtual_memory().available):
        most = bisect_right(range(1, min(count, int(allowed))), allowed, key=bytes_for)
        raise InputError(
            f"{problem.format(f'{needed / 1e9:,.1f} GB')}, but {allowed / 1e9:,.1f} GB can be spared. "
            f"Ask for at most {most:,} paths, {fix}"
        )
