"""Forecast arrays as the tables that users get."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from fusecast.common.distribution import Forecast, interval_probabilities
from fusecast.features.batch import Batch
from fusecast.ingest import Table
from fusecast.settings import Settings

SHOWN_HORIZONS, FEWEST_SHOWN, MOST_SHOWN = 5, 100, 1000  # of history: in horizons, and in steps


@dataclass(frozen=True)
class QuantileColumns:
    """The intervals and quantiles that a result shows."""

    levels: Sequence[float]
    quantiles: Sequence[float]

    @classmethod
    def of(
        cls, settings: Settings, levels: Sequence[float] | None = None, quantiles: Sequence[float] | None = None
    ) -> Self:
        """Those of the settings, unless others are given."""
        return cls(
            settings.fuse.levels if levels is None else levels, settings.quantiles if quantiles is None else quantiles
        )

    @property
    def probabilities(self) -> dict[str, float]:
        """By column name, in the columns' order."""
        columns = {}
        for level in sorted(set(self.levels)):
            columns[f"lower_{level:g}"], columns[f"upper_{level:g}"] = interval_probabilities(level)
        return columns | {quantile_name(each): each for each in sorted(set(self.quantiles))}

    def read(self, forecast: Forecast) -> dict[str, np.ndarray]:
        """The point forecast and each column, as (origin, step)."""
        values = forecast.quantiles(list(self.probabilities.values()))
        return {"forecast": forecast.mean} | dict(zip(self.probabilities, np.moveaxis(values, 2, 0), strict=True))


def quantile_name(probability: float) -> str:
    return f"q{np.format_float_positional(round(probability, 12))}"


def probability_of(column: str) -> float | None:
    """Of a result's column that holds a bound or a quantile; None for any other."""
    if found := re.fullmatch(r"(lower_|upper_|q(?=0\.))([0-9.]+)", column):
        number = float(found[2])
        return number if found[1] == "q" else interval_probabilities(number)[found[1] == "upper_"]
    return None


def backtest_frame(table: Table, batch: Batch, columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """A row per origin and step that has an actual."""
    order = table.as_shown(batch.history.series)
    origin, step = np.nonzero(~np.isnan(batch.truth[order]))
    origin = order[origin]
    series, position = batch.history.series[origin], batch.panel.position[batch.origins[origin]]
    return pd.DataFrame(
        table.key_columns(series)
        | {"origin": table.times(series, position), "time": table.times(series, position + step + 1), "step": step + 1}
        | {name: values[origin, step] for name, values in {"actual": batch.truth, **columns}.items()},
        copy=False,
    )


def shown_history(table: Table, horizon: int) -> pd.DataFrame:
    """What a report draws before the forecast."""
    return recent_history(table, min(max(SHOWN_HORIZONS * horizon, FEWEST_SHOWN), MOST_SHOWN))


def recent_history(table: Table, steps: int) -> pd.DataFrame:
    """The last `steps` values of each series' target: series, time, actual."""
    series = np.repeat(np.arange(len(table.ids)), np.diff(table.starts))
    rows = np.flatnonzero(np.arange(len(series)) >= table.starts[1:][series] - steps)
    rows = rows[table.as_shown(series[rows])]
    actual = table.values[table.layout.target].to_numpy(float)[rows]
    times = table.times(series[rows], table.position[rows])
    return pd.DataFrame(table.key_columns(series[rows]) | {"time": times, "actual": actual})
