"""The fitted effects, as a saved model keeps them."""

from functools import cached_property

import numpy as np
from pydantic import BaseModel

from fusecast.clean import Panel
from fusecast.common.arrays import Array
from fusecast.effects.clock import with_steady_clock
from fusecast.effects.covariates import Reading
from fusecast.effects.moments import Setting
from fusecast.effects.responses import shaped
from fusecast.effects.terms import Term
from fusecast.effects.units import HOURS, group_labels
from fusecast.settings.stages import Stamp


class Pooled(BaseModel, defer_build=True):
    """One level's coefficients."""

    tells_apart: list[str]
    labels: list[str]
    terms: list[int]  # those that entered at this level
    coefficients: Array  # (group, entered term)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {label: place for place, label in enumerate(self.labels)}

    def add_to(self, total: np.ndarray, panel: Panel, series: np.ndarray, hours: np.ndarray) -> None:
        """To the (unit, term) coefficients of these units. A group that it has not seen adds nothing."""
        places = np.array(
            [self._places.get(label, -1) for label in group_labels(panel, self.tells_apart, series, hours)]
        )
        total[:, self.terms] += self.coefficients[places] * (places >= 0)[:, None]


class Prior(BaseModel, defer_build=True):
    """What a further series needs to get coefficients of its own."""

    variances: Array  # (term,) of its departures from its groups
    noise: float  # the typical unit's variance
    times: int  # that a unit is fitted on


class Effects(BaseModel, defer_build=True):
    multiplicative: bool  # the coefficients are then logarithms of factors, and else multiples of the series' spread
    by_hour: bool
    steady_zero: int | None = None  # where the hours keep to the sun; see `with_steady_clock`
    stamp: Stamp
    smoothing: float  # of the level: per step, or per day where each hour has its own regression
    series: list[str]
    sizes: Array  # their latest levels, by which they count in a sum
    readings: list[Reading]
    neighbours: dict[str, dict[str, list[str]]] = {}  # by covariate and series
    terms: list[Term]
    levels: list[Pooled]
    covariance: Array  # (term, term) of the whole panel's coefficients
    departure_covariance: Array | None = None  # of the typical unit's departures from them
    prior: Prior | None = None

    @cached_property
    def _places(self) -> dict[str, int]:
        return {label: place for place, label in enumerate(self.series)}

    @property
    def roles(self) -> set[str]:
        return {term.role for term in self.terms}

    def places(self, panel: Panel) -> np.ndarray:
        """Of the panel's series among its own; -1 for one that it has not seen."""
        return np.array([self._places.get(label, -1) for label in panel.known_as])

    def setting(self, panel: Panel) -> Setting:
        places, neighbours = self.places(panel), {}
        for name, found in self.neighbours.items():
            index = {label: place for place, label in enumerate(panel.keys.labels)}
            neighbours[name] = np.full((len(places), max(map(len, found.values()))), -1)
            for label in found.keys() & index.keys():
                neighbours[name][index[label], : len(found[label])] = [index.get(each, -1) for each in found[label]]
        return Setting(
            with_steady_clock(panel, self.steady_zero),
            self.stamp,
            {each.name: each for each in self.readings},
            {each.name: each.medians_in(panel, places) for each in self.readings},
            {each.name: each.spreads[places] for each in self.readings},
            neighbours,
        )

    def coefficients(self, panel: Panel) -> tuple[list[Term], np.ndarray]:
        """The terms with their responses shaped, and their (series, hour, term) coefficients.

        Additive ones are in the target's units. A sum, or a series that has not moved, has none of its own.
        """
        count, hours = len(panel.ids), HOURS if self.by_hour else 1
        total = np.zeros((count * hours, len(self.terms)))
        for level in self.levels:
            level.add_to(total, panel, np.repeat(np.arange(count), hours), np.tile(np.arange(hours), count))
        terms, total = shaped(self.terms, total, self.readings)
        scale = np.where(
            panel.keys.is_sum, 0, panel.spread != 0 if self.multiplicative else np.nan_to_num(panel.spread)
        )
        return terms, total.reshape(count, hours, len(terms)) * scale[:, None, None]
