"""A known covariate as the effects read it: its distance from the series' own median, in spreads."""

from typing import Self

import numpy as np
import pandas as pd
from pydantic import BaseModel

from fusecast.clean import Panel
from fusecast.clean.cleaning import Covariate
from fusecast.common.arrays import Array

FEWEST_LEVELS = 8  # distinct values, for a curve or a logarithm
LOWEST_RATIO = 0.1  # to its series' median; a covariate that falls further has no logarithm
FURTHEST_WIDTHS = 4
KNOTS = (0.1, 0.3, 0.5, 0.7, 0.9)  # the quantiles at which a response may bend


class Reading(BaseModel, defer_build=True):
    """Its arrays have a value for each series of the effects, and last the one for any other series."""

    name: str
    direction: int = 0  # 1 or -1 where the user has declared one
    categories: list[str] | None = None
    logged: bool = False  # with multiplicative effects, the slope is then an elasticity
    medians: Array  # of categories, the commonest one's number
    spreads: Array
    low: float = 0.0  # this and the rest are distances
    high: float = 0.0
    knots: list[float] = []

    @classmethod
    def of(cls, panel: Panel, covariate: Covariate, rows: np.ndarray, multiplicative: bool) -> Self:
        """From these rows, which are all before the cut."""
        rows = rows[~np.isnan(panel.given[covariate.name][rows])]
        values, series, count = panel.given[covariate.name][rows], panel.series[rows], len(panel.ids)
        if covariate.categories is not None or not len(rows):
            commonest = np.bincount(values[values >= 0].astype(int), minlength=1).argmax()
            medians, spreads = np.full(count + 1, commonest), np.ones(count + 1)
            return cls(name=covariate.name, categories=covariate.categories, medians=medians, spreads=spreads)
        medians = pd.Series(values).groupby(series).median().reindex(range(count + 1)).to_numpy(copy=True)
        medians[-1] = np.nanmedian(medians)
        single = ~panel.keys.is_sum[series]
        values, series = values[single], series[single]
        is_quantity = len(np.unique(values[:: 1 + len(values) // 20_000])) >= FEWEST_LEVELS
        positive = values.min() > 0 and (values / medians[series]).min() > LOWEST_RATIO
        logged = bool(multiplicative and positive and (is_quantity or covariate.direction))
        spreads = np.ones(count + 1)
        if not logged:
            own = [covariate.by_series.get(label, (0, covariate.spread))[1] for label in panel.keys.labels]
            spreads = np.array([*own, covariate.spread])
        distances = np.log(values / medians[series]) if logged else (values - medians[series]) / spreads[series]
        spread = distances.std() or 1.0
        low, high = min(distances.min() / spread, 0), max(distances.max() / spread, 0)
        knots = np.unique(np.quantile(distances / spread, KNOTS).round(3)) if is_quantity else np.empty(0)
        return cls(
            name=covariate.name,
            direction=covariate.direction,
            logged=logged,
            medians=medians,
            spreads=spreads * spread,
            low=low,
            high=high,
            knots=[knot for knot in knots if low + 0.01 < knot < high - 0.01],
        )

    @property
    def furthest(self) -> tuple[float, float]:
        """The response goes on beyond the training range for a few times its width, or to a tenth and ten times."""
        reach = np.log(10) / self.spreads[-1] if self.logged else FURTHEST_WIDTHS * (self.high - self.low)
        return self.low - reach, self.high + reach

    def distance(self, values: np.ndarray, medians: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        """An empty value is at the median."""
        change = np.log(np.maximum(values / medians, 1e-9)) if self.logged else values - medians
        return np.nan_to_num(change / spreads)

    def value(self, distances: np.ndarray) -> np.ndarray:
        """Back in the covariate's units, for the typical series."""
        change = distances * self.spreads[-1]
        return self.medians[-1] * np.exp(change) if self.logged else self.medians[-1] + change

    def medians_in(self, panel: Panel, places: np.ndarray) -> np.ndarray:
        """For each of the panel's series, at these `places` among the effects' series.

        One that the effects have not seen takes the typical median, or else its first value if that is far from it.
        """
        medians = self.medians[places]
        if len(unseen := np.flatnonzero(np.isnan(medians) | (places < 0))):
            first = panel.given[self.name][np.minimum(panel.starts, panel.ends + 1)[unseen]]
            distance = self.distance(first, self.medians[-1], self.spreads[-1])
            far = ((distance < self.low) | (distance > self.high)) & ((first > 0) | (not self.logged))
            medians[unseen] = np.where(far & (self.categories is None), first, self.medians[-1])
        return medians
