"""The own coefficients of series that took no part in choosing the terms.

Each departs from its groups by as much as the chosen series did from the whole panel, and is fitted on its own. So a
series gets the same effects in any table that holds it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fusecast.clean import Panel
from fusecast.clean.cleaning import FEWEST_VALUES
from fusecast.effects.fitted import Effects, Pooled, Prior
from fusecast.effects.moments import Setting
from fusecast.effects.regression import Regression
from fusecast.effects.terms import Term
from fusecast.effects.units import HOURS, OF_HOUR, SERIES, Units, group_labels

MOST_CELLS = 12_000_000  # times × units × terms held at once
PROFILE_DAYS = 112  # the latest ones, from which the daily profile is taken
LOWEST_PROFILE = 1e-3


def series_at_once(times: int, terms: int, by_hour: bool) -> int:
    return max(1, MOST_CELLS // (max(times, terms) * (terms + 1) * (HOURS if by_hour else 1)))


@dataclass(frozen=True)
class Departures:
    setting: Setting
    until: int
    terms: list[Term]
    prior: Prior
    multiplicative: bool
    by_hour: bool
    smoothing: float

    def of(self, series: np.ndarray, levels: Sequence[Pooled]) -> list[Pooled]:
        """A further level, if these series may depart from the `levels` at all."""
        panel, variances = self.setting.panel, self.prior.variances
        if not len(series) or not len(own := np.flatnonzero(variances)):
            return []
        tells_apart, labels, departures = [SERIES, *[OF_HOUR] * self.by_hour], [], []
        for part in self._in_parts(series):
            units = Units.of(panel, part, self.until, self.by_hour)
            fit = Regression(units, self.setting, self.multiplicative, self.smoothing, self.prior.noise)
            fit.add(self.terms, keep_all=True)
            start = self._summed(levels, units)
            fit.departures(start, variances)
            departures.append(fit.departures(start, variances)[:, own])
            labels += group_labels(panel, tells_apart, units.series, units.hours)
        return [
            Pooled(tells_apart=tells_apart, labels=labels, terms=own.tolist(), coefficients=np.concatenate(departures))
        ]

    def profile(self, series: np.ndarray, levels: Sequence[Pooled]) -> Pooled:
        """Each hour's latest level against its series' mean. The filter has hidden it from the regression."""
        panel, labels, profile = self.setting.panel, [], []
        for part in self._in_parts(series):
            units = Units.of(panel, part, self.until, by_hour=True)
            units = replace(units, rows=units.rows[-PROFILE_DAYS:])
            fitted = np.einsum("tup,up->tu", units.columns(self.setting, self.terms), self._summed(levels, units))
            if self.multiplicative:
                totals, weights = units.values.sum(axis=0), (np.exp(np.clip(fitted, -6, 6)) * units.seen).sum(axis=0)
            else:
                residuals = units.values / panel.spread[units.series] - fitted
                totals, weights = (residuals * units.seen).sum(axis=0), units.seen.sum(axis=0)
            means = np.bincount(units.series, totals) / np.maximum(np.bincount(units.series, weights), 1e-9)
            mean = means[units.series]
            own = np.where(weights > 0, totals / np.maximum(weights, 1e-9), mean)
            ratio = np.divide(own, mean, out=np.ones(len(own)), where=mean > 0)
            profile.append(np.log(np.maximum(ratio, LOWEST_PROFILE)) if self.multiplicative else own - mean)
            labels += group_labels(panel, [SERIES, OF_HOUR], units.series, units.hours)
        coefficients = np.concatenate(profile)[:, None]
        return Pooled(tells_apart=[SERIES, OF_HOUR], labels=labels, terms=[len(self.terms)], coefficients=coefficients)

    def _in_parts(self, series: np.ndarray) -> list[np.ndarray]:
        return np.array_split(
            series, -(-len(series) // series_at_once(self.prior.times, len(self.terms), self.by_hour))
        )

    def _summed(self, levels: Sequence[Pooled], units: Units) -> np.ndarray:
        total = np.zeros((len(units.series), len(self.terms)))
        for level in levels:
            level.add_to(total, units.panel, units.series, units.hours)
        return total


def steps_read(effects: Effects, steps_per_day: float | None) -> int:
    """The history from which `with_unseen_series` fits a series."""
    if effects.prior is None or not (effects.by_hour or effects.prior.variances.any()):
        return 0
    return int(np.ceil(effects.prior.times * ((steps_per_day or 1) if effects.by_hour else 1)))


def with_unseen_series(effects: Effects, panel: Panel, until: int | None = None) -> Effects:
    """For a model that learned from a sample. The other series are fitted on their latest rows before `until`."""
    if effects.prior is None or not (steps := steps_read(effects, panel.grid.steps_per_day)):
        return effects
    stop = np.minimum(panel.position[panel.ends] + 1, np.inf if until is None else until)[panel.series]
    panel = replace(panel, observed=panel.observed & (panel.position < stop) & (panel.position >= stop - steps))
    rows = np.flatnonzero(panel.observed)
    counts, negative = (np.bincount(panel.series[rows], each, len(panel.ids)) for each in (None, panel.y[rows] < 0))
    can_be_fitted = (counts >= FEWEST_VALUES) & (panel.spread > 0) & ~(effects.multiplicative & (negative > 0))
    if not len(series := np.flatnonzero(can_be_fitted & (effects.places(panel) < 0) & ~panel.keys.is_sum)):
        return effects
    # The daily profile is the last term, and the last level.
    terms, levels = (effects.terms[:-1], effects.levels[:-1]) if effects.by_hour else (effects.terms, effects.levels)
    fitted = effects.multiplicative, effects.by_hour, effects.smoothing
    departures = Departures(effects.setting(panel), int(stop.max()), terms, effects.prior, *fitted)
    own = departures.of(series, levels)
    own += [departures.profile(series, [*levels, *own])] if effects.by_hour else []
    return effects.model_copy(update={"levels": [*effects.levels, *own]})
