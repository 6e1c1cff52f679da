"""The forecast after the end of a table, as the tables that users get: by step, summed over time, or as paths."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from fusecast.clean import Panel
from fusecast.clean.holidays import step_days
from fusecast.common.distribution import Forecast
from fusecast.effects import RowEffects
from fusecast.evaluate.frames import QuantileColumns
from fusecast.forecast.parts import LEVEL, OVERRIDE, REMAINDER, forecast_parts, giving_way
from fusecast.forecast.paths import PathTable
from fusecast.forecast.totals import totals_of
from fusecast.ingest import Table
from fusecast.ingest.time.zones import SECOND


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
    statistical: "Outlook | None" = None  # where overrides were given: the model's own
    reasons: np.ndarray | None = None  # (origin, step): text where a single series is overridden, and else None

    @property
    def forecast(self) -> Forecast:
        return self.distribution.forecast

    @property
    def horizon(self) -> int:
        return self.forecast.mean.shape[1]

    @cached_property
    def open(self) -> np.ndarray:
        return self.table.wanted_ahead(self.horizon)[self.series]

    @cached_property
    def cells(self) -> tuple[np.ndarray, ...]:
        """The origin and the step (from 0) of each row of a result. Closed and unwanted steps have none."""
        return np.nonzero(self.open)

    @cached_property
    def times(self) -> pd.Index:
        origin, step = self.cells
        return self.table.times(self.series[origin], self.origins[origin] + step + 1)

    @property
    def row_origins(self) -> pd.Index:
        """The time of the origin, for each row of `by_step`."""
        return self.table.times(self.series, self.origins)[self.cells[0]]

    @property
    def origin(self) -> str:
        """The latest time that a series is forecast from, by which an issue is known."""
        return str(self.table.times(self.series, self.origins).max())

    @cached_property
    def revenue(self) -> np.ndarray | None:
        """(origin, step), if there are prices. A sum has no one price, so it adds up its series' revenue."""
        if self.prices is None:
            return None
        mean, prices = self.forecast.mean, np.where(self.open, self.prices[self.series], 0.0)
        return self.summed(np.where(mean == 0, 0.0, mean * prices))  # a series that has ended may have no price

    @property
    def spans_days(self) -> bool:
        return (self.table.layout.grid.seconds or 0) > 86_400

    def days(self, wall: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For steps that span days, by their stamps on the wall clock: the first day, and the day after the last."""
        stamp = self.effects.fitted.stamp if self.effects else self.panel.cleaning.stamp
        return step_days(self.table.layout.grid, wall // SECOND, stamp)

    def summed(self, values: np.ndarray) -> np.ndarray:
        """(origin, any) values, in which each sum's are made from those of its series."""
        if not (is_sum := self.table.keys.is_sum[self.series]).any():
            return values
        values = values.copy()
        values[is_sum] = self.table.keys.summing_among(self.series) @ values[~is_sum]
        return values

    def frame(self, origins: np.ndarray, columns: dict[str, Any]) -> pd.DataFrame:
        """A result with a row for each of `origins`: its keys, and then these columns."""
        keys = self.table.key_columns(self.series[origins])
        return pd.DataFrame(dict(zip(giving_way(keys, columns), keys.values(), strict=True)) | columns, copy=False)

    def by_step(self, columns: QuantileColumns) -> pd.DataFrame:
        origin, step = self.cells
        figures = columns.read(self.forecast)
        if self.statistical is not None:
            figures["statistical"] = self.statistical.forecast.mean
        if self.revenue is not None:
            figures["revenue"] = self.revenue
        if self.status is not None:
            figures["status"] = self.status[self.series]
        values = {name: each[origin, step] for name, each in figures.items()}
        return self.frame(origin, {"time": self.times, "step": step + 1} | values | self.marks(origin))

    def part_values(self) -> dict[str, np.ndarray]:
        """By name, the (origin, step) parts of the forecast."""
        own_figure = (self.statistical or self).forecast.mean
        parts = forecast_parts(self.panel, self.effects, self.series, own_figure)
        if self.statistical is not None:
            if OVERRIDE in parts:
                parts[f"{OVERRIDE} (given)"] = parts.pop(OVERRIDE)
            parts[OVERRIDE] = self.forecast.mean - own_figure
        return parts

    def parts(self) -> pd.DataFrame:
        """A row for each part of each step's forecast. A series lacks the parts that are zero at all its steps."""
        parts, (origin, step) = self.part_values(), self.cells
        shown = np.stack(
            [own.any(axis=1) | (name in (LEVEL, REMAINDER, *self.table.layout.known)) for name, own in parts.items()],
            axis=1,
        )
        row, part = np.nonzero(shown[origin])
        values = np.stack([own[origin, step] for own in parts.values()], axis=1)[row, part]
        names = pd.Index(list(parts), dtype="str").take(part)
        columns = {"time": self.times[row], "step": step[row] + 1, "part": names, "value": values}
        return self.frame(origin[row], columns)

    def last_year(self) -> pd.DataFrame | None:
        """For each row of `by_step`, the value of a year before: of 52 weeks, where that keeps the weekday."""
        grid, (origin, step) = self.panel.grid, self.cells
        if grid.steps_per_year is None or grid.steps_per_year < 0.9:
            return None
        year = round(52 * week if (week := grid.steps_per_week or 0) >= 1 else grid.steps_per_year)
        rows, exists = self.table.row_at(self.series[origin], self.origins[origin] + step + 1 - year)
        actual = np.where(exists, self.table.values[self.table.layout.target].to_numpy(float)[rows], np.nan)
        return pd.DataFrame(self.table.key_columns(self.series[origin]) | {"time": self.times, "actual": actual})

    def totals(self, by: str | None, columns: QuantileColumns, to_date: bool = False) -> pd.DataFrame:
        return totals_of(self, by, columns, to_date)

    def paths(self, count: int) -> pd.DataFrame:
        return self.path_table(count).whole()

    def paths_in_pieces(self, count: int) -> PathTable:
        """For a file. Only a few series' paths are in memory at a time, beside those of a hierarchy's sums."""
        (table := self.path_table(count)).size.check_drawing(count)
        return table

    def path_table(self, count: int) -> PathTable:
        """For a caller that has checked the memory."""
        (origin, step), keys = self.cells, self.table.keys
        cells = self.frame(origin, {"time": self.times, "step": step + 1})
        if self.prices is not None:
            cells.columns = pd.Index(giving_way(cells.columns, ["revenue"]))
        summing = keys.summing_among(self.series) if keys.is_sum[self.series].any() else None
        prices = None if self.prices is None else self.prices[self.series]
        return PathTable(cells, self.open, self.distribution, count, summing, prices)

    def marks(self, origins: np.ndarray) -> dict[str, np.ndarray]:
        return {"no_history": np.isin(self.series[origins], self.new)} if len(self.new) else {}
