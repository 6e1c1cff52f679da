"""The forecast after the end of a table, as the tables that users get: by step, summed over time, or as paths."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd
import psutil

from fusecast.clean import Panel
from fusecast.common.distribution import Forecast, holding
from fusecast.common.errors import InputError
from fusecast.effects import RowEffects
from fusecast.evaluate.frames import QuantileColumns
from fusecast.forecast.parts import LEVEL, REMAINDER, forecast_parts, giving_way
from fusecast.ingest import Table
from fusecast.ingest.grid.records import row_ranges
from fusecast.settings.periods import calendar_period

MEMORY_SHARE = 0.6  # of the free memory, which a table of paths may take


class Distribution(Protocol):
    """See `reconcile.joint.Joint`. Paths come in parts: some origins, and their (origin, step, path) values."""

    @property
    def forecast(self) -> Forecast: ...
    @property
    def medians_add_up(self) -> np.ndarray: ...
    def paths(self, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]: ...
    def paths_for_totals(self) -> Iterator[tuple[np.ndarray, np.ndarray]]: ...


@dataclass(frozen=True)
class Outlook:
    table: Table
    series: np.ndarray  # of the table, one for each origin of the forecast
    origins: np.ndarray  # their grid positions
    distribution: Distribution
    new: np.ndarray  # the table's series that have no history
    panel: Panel
    effects: RowEffects | None = None
    prices: np.ndarray | None = None  # (series of the table, step)
    status: np.ndarray | None = None  # likewise, as text

    @property
    def forecast(self) -> Forecast:
        return self.distribution.forecast

    @property
    def horizon(self) -> int:
        return self.forecast.mean.shape[1]

    @cached_property
    def _open(self) -> np.ndarray:
        return self.table.wanted_ahead(self.horizon)[self.series]

    @cached_property
    def _cells(self) -> tuple[np.ndarray, ...]:
        """The origin and the step (from 0) of each row of a result. Closed and unwanted steps have none."""
        return np.nonzero(self._open)

    @cached_property
    def _times(self) -> pd.Index:
        origin, step = self._cells
        return self.table.times(self.series[origin], self.origins[origin] + step + 1)

    @property
    def row_origins(self) -> pd.Index:
        """The time of the origin, for each row of `by_step`."""
        return self.table.times(self.series, self.origins)[self._cells[0]]

    def by_step(self, columns: QuantileColumns) -> pd.DataFrame:
        origin, step = self._cells
        values = {name: each[origin, step] for name, each in columns.read(self.forecast).items()}
        keys = self.table.key_columns(self.series[origin])
        return pd.DataFrame(keys | {"time": self._times, "step": step + 1} | values | self._marks(origin), copy=False)

    def parts(self) -> pd.DataFrame:
        """A row for each part of each step's forecast. A series lacks the parts that are zero at all its steps."""
        parts, (origin, step) = forecast_parts(self.panel, self.effects, self.series, self.forecast.mean), self._cells
        shown = np.stack(
            [own.any(axis=1) | (name in (LEVEL, REMAINDER, *self.table.layout.known)) for name, own in parts.items()],
            axis=1,
        )
        row, part = np.nonzero(shown[origin])
        values = np.stack([own[origin, step] for own in parts.values()], axis=1)[row, part]
        names = pd.Index(list(parts), dtype="str").take(part)
        columns = {"time": self._times[row], "step": step[row] + 1, "part": names, "value": values}
        keys = self.table.key_columns(self.series[origin[row]])
        return pd.DataFrame(dict(zip(giving_way(keys, columns), keys.values(), strict=True)) | columns, copy=False)

    def last_year(self) -> pd.DataFrame | None:
        """For each row of `by_step`, the value of a year before: of 52 weeks, where that keeps the weekday."""
        grid, (origin, step) = self.panel.grid, self._cells
        if grid.steps_per_year is None or grid.steps_per_year < 0.9:
            return None
        year = round(52 * week if (week := grid.steps_per_week or 0) >= 1 else grid.steps_per_year)
        rows, exists = self.table.row_at(self.series[origin], self.origins[origin] + step + 1 - year)
        actual = np.where(exists, self.table.values[self.table.layout.target].to_numpy(float)[rows], np.nan)
        return pd.DataFrame(self.table.key_columns(self.series[origin]) | {"time": self._times, "actual": actual})

    def totals(self, by: str | None, columns: QuantileColumns, to_date: bool = False) -> pd.DataFrame:
        """A total's quantiles are those of the sums of paths. Its forecast is the sum of the steps' forecasts, unless
        those are a slow item's medians, which may all be zero. It is then the total's own median."""
        origin, step = self._cells
        labels = self._periods(calendar_period(by))
        changes = np.diff(origin, prepend=-1) != 0
        if labels is not None:
            changes |= np.diff(labels.asi8, prepend=0) != 0
        first = np.flatnonzero(changes)
        steps = np.diff(first, append=len(origin))
        means = np.add.reduceat(self.forecast.mean[origin, step], first)

        probabilities = [*columns.probabilities.values(), 0.5]
        values = np.empty((len(first), len(probabilities)))
        for origins, paths in self.distribution.paths_for_totals():
            rows, own = self._rows_of(origins), np.flatnonzero(np.isin(origin[first], origins))
            if len(rows):
                sums = np.add.reduceat(paths[self._open[origins]], np.searchsorted(rows, first[own]))
                values[own] = np.sort(sums, axis=1)[:, (np.array(probabilities) * paths.shape[-1]).astype(int)]
        means = np.where(self.distribution.medians_add_up[origin[first]] | (steps == 1), means, values[:, -1])
        values = holding(means, values, probabilities, self.forecast.holds_mean)
        if (single := steps == 1).any():  # such a total is the step's own forecast, and needs no paths
            values[single] = self.forecast.quantiles(probabilities)[origin[first[single]], step[first[single]]]
        return pd.DataFrame(
            self.table.key_columns(self.series[origin[first]])
            | {"time": (self._times if labels is None else labels)[first], "steps": steps, "forecast": means}
            | dict(zip(columns.probabilities, values.T[:-1], strict=True))
            | self._marks(origin[first])
        )

    def paths(self, count: int) -> pd.DataFrame:
        origin, step = self._cells
        cells = pd.DataFrame(self.table.key_columns(self.series[origin]) | {"time": self._times, "step": step + 1})
        _refuse_too_many(cells, count, len(self.series), self.horizon)
        values = np.empty((len(origin), count))
        for origins, paths in self.distribution.paths(count):
            values[self._rows_of(origins)] = paths[self._open[origins]]
        repeated = {name: column.array.repeat(count) for name, column in cells.items()}
        numbers = np.tile(np.arange(1, count + 1), len(cells))
        return pd.DataFrame(repeated | {"path": numbers, "value": values.ravel()}, copy=False)

    @cached_property
    def _first_rows(self) -> np.ndarray:
        return np.append(0, np.cumsum(self._open.sum(axis=1)))

    def _rows_of(self, origins: np.ndarray) -> np.ndarray:
        """The rows of a result that belong to these origins, in their order."""
        return row_ranges(self._first_rows[origins], np.diff(self._first_rows)[origins])

    def _marks(self, origins: np.ndarray) -> dict[str, np.ndarray]:
        return {"no_history": np.isin(self.series[origins], self.new)} if len(self.new) else {}

    def _periods(self, period: str | None) -> pd.DatetimeIndex | None:
        """Each row's calendar period, labelled as `resample` in pandas labels it."""
        if period is None:
            return None
        if not isinstance(self._times, pd.DatetimeIndex):
            raise InputError(
                f"Totals by {period} need dates, but the steps are numbers. Ask for the totals of the whole horizon, "
                "or date the table with --start and --step."
            )
        times = self._times.unique().sort_values()
        counts = pd.Series(1, index=times).resample(period).size()
        return pd.DatetimeIndex(counts.index.repeat(counts.to_numpy())[times.get_indexer(self._times)])


def _refuse_too_many(cells: pd.DataFrame, count: int, series: int, horizon: int) -> None:
    """Before the memory is taken. Each row also holds its path's number and its value."""
    needed = count * (int(cells.memory_usage(index=False, deep=True).sum()) + 16 * len(cells))
    if needed > (allowed := MEMORY_SHARE * psutil.virtual_memory().available):
        raise InputError(
            f"{count:,} paths of {horizon:,} steps for {series:,} series are {count * len(cells):,} rows and take "
            f"{needed / 1e9:,.1f} GB, but {allowed / 1e9:,.1f} GB can be spared. Ask for at most "
            f"{int(count * allowed / needed):,} paths, for fewer series at a time, or for totals."
        )
