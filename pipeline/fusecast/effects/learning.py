"""Learning the effects from the rows before a cut."""

from dataclasses import replace

import numpy as np

from fusecast.clean import Panel
from fusecast.clean.cleaning import FEWEST_VALUES
from fusecast.clean.seasons import DAY
from fusecast.effects.candidates import DAY_OF_WEEK, TIME_OF_DAY, candidates
from fusecast.effects.clock import follows_local_clock, steady_zero, with_steady_clock
from fusecast.effects.covariates import Reading
from fusecast.effects.departures import Departures, series_at_once
from fusecast.effects.fitted import Effects, Pooled, Prior
from fusecast.effects.moments import Setting
from fusecast.effects.neighbours import find_neighbours, neighbour_terms
from fusecast.effects.peaks import yearly_peaks
from fusecast.effects.regression import Regression
from fusecast.effects.terms import Constant, Term
from fusecast.effects.units import MOST_TIMES, Units
from fusecast.settings.stages import Stamp

FEWEST_DAYS = 14  # for a regression of each hour
MOST_SERIES = 1000  # that choose the terms; fewer, if they cannot be held at once
MOST_COMPARED = 200_000  # rows, about, by which the clock is chosen
CLEAR_GAIN = 3.0  # in log likelihood, by which sums must fit better than factors, or end stamps better than starts
LEVEL_STEPS = 28  # the latest ones, from which a series' size is taken


def learn_effects(panel: Panel, until: int) -> Effects | None:
    """From the rows before the grid position `until`. None if they are too few, or the user has turned effects off."""
    rows = np.flatnonzero(panel.observed & (panel.position < until))
    counts = np.bincount(panel.series[rows], minlength=len(panel.ids))
    series = np.flatnonzero((counts >= FEWEST_VALUES) & (panel.spread != 0) & ~panel.keys.is_sum)
    positive = not panel.negative.any() and panel.y[rows].min(initial=0) >= 0
    if not positive:
        series = series[panel.spread[series] > 0]
    if panel.cleaning.effects == "off" or not len(series):
        return None
    step = panel.grid.seconds
    by_hour = panel.clock is not None and (step or DAY) < DAY and np.ptp(panel.clock[rows]) >= FEWEST_DAYS * DAY
    learner = _Learner(panel, rows, series, until, bool(by_hour))
    fit = learner.likeliest(positive)
    return learner.completed(fit)


class _Learner:
    def __init__(self, panel: Panel, rows: np.ndarray, series: np.ndarray, until: int, by_hour: bool) -> None:
        self.is_local, self.steady_zero = None, None
        if by_hour:
            compared = rows[np.isin(panel.series[rows], series[:: 1 + len(rows) // MOST_COMPARED])]
            self.is_local = follows_local_clock(panel, compared)
            self.steady_zero = steady_zero(panel, compared) if self.is_local is False else None
        panel = with_steady_clock(panel, self.steady_zero)
        self.panel, self.rows, self.series, self.until, self.by_hour = panel, rows, series, until, by_hour
        self._readings: dict[bool, dict[str, Reading]] = {}
        longest = Units.of(panel, series[[np.argmin(panel.position[panel.starts[series]])]], until, by_hour)
        count = len(self._candidates(longest, self._setting(False, "start")))
        self.times = min(MOST_TIMES, max(len(longest.rows), (until - panel.position[rows].min()) * (not by_hour)))
        most = min(MOST_SERIES, series_at_once(self.times, count, by_hour))
        self.sampled = series[np.unique(np.linspace(0, len(series) - 1, min(most, len(series))).astype(int))]
        self.units = Units.of(panel, self.sampled, until, by_hour)

    def likeliest(self, positive: bool) -> Regression:
        """Multiplicative where nothing is negative, and with weeks stamped by their start, unless the data objects."""
        cleaning, step = self.panel.cleaning, self.panel.grid.seconds or 0
        multiplicative = positive and cleaning.effects != "additive"
        fit = self._fitted(multiplicative, cleaning.stamp or "start")
        has_dates = any(term.role == "calendar" and term.family != "peak" for term in self._entered(fit))
        # A zero has no logarithm, so such a fit has no likelihood to compare.
        if cleaning.stamp is None and DAY < step < 28 * DAY and has_dates and not fit.has_zeros.any():
            # Under the wrong stamp, the weeks after the holidays fit as well. Only their odds tell against them.
            other = self._fitted(multiplicative, "end")
            fit = _likelier(fit, other, fit.odds_against() - other.odds_against())
        can_compare = not fit.has_zeros.any() and (self.panel.spread[self.sampled] > 0).all()
        matters = any(term.role not in ("season", "trend") for term in self._entered(fit)) or self.by_hour
        if multiplicative and cleaning.effects == "auto" and can_compare and matters:
            fit = _likelier(fit, self._fitted(False, fit.setting.stamp))
        return fit

    def completed(self, fit: Regression) -> Effects:
        """With the series outside the sample, the daily profile, and without the terms that did not enter."""
        panel, terms = self.panel, self._entered(fit)
        used = np.array([fit.terms.index(term) for term in terms], int)
        levels, covariances = [], np.zeros((2, len(fit.terms), len(fit.terms)))
        for level in fit.levels:
            entered = np.flatnonzero(level.variances)
            covariances[int(bool(level.tells_apart)), entered[:, None], entered] += level.covariance.mean(axis=0)
            if len(own := np.flatnonzero(level.variances[used])):
                coefficients, names = level.coefficients[:, used[own]], list(level.tells_apart)
                levels.append(
                    Pooled(tells_apart=names, labels=level.labels, terms=own.tolist(), coefficients=coefficients)
                )
        variances = sum((level.variances[used] for level in fit.levels[1:]), np.zeros(len(used)))
        prior = Prior(variances=variances, noise=fit.typical_variance(), times=self.times)
        departures = Departures(fit.setting, self.until, terms, prior, fit.multiplicative, self.by_hour, fit.smoothing)
        levels += departures.of(np.setdiff1d(self.series, self.sampled), levels)
        covariances = covariances[:, used[:, None], used]
        if self.by_hour:
            levels.append(departures.profile(self.series, levels))
            terms = [*terms, Constant(part=TIME_OF_DAY, role="season", family="day")]
            covariances = np.pad(covariances, [(0, 0), (0, 1), (0, 1)])
            if self.is_local:
                # Members count steps, not local hours, so the patterns that keep to the clock are taken out for them.
                local = (TIME_OF_DAY, DAY_OF_WEEK)
                terms = [each.model_copy(update={"role": "calendar"}) if each.part in local else each for each in terms]
        labels = panel.keys.labels
        return Effects(
            multiplicative=fit.multiplicative,
            by_hour=self.by_hour,
            steady_zero=self.steady_zero,
            stamp=fit.setting.stamp,
            smoothing=fit.smoothing,
            series=labels,
            sizes=self._sizes(),
            readings=list(fit.setting.readings.values()),
            neighbours={
                name: {labels[each]: [labels[other] for other in found[each] if other >= 0] for each in self.sampled}
                for name, found in fit.setting.neighbours.items()
                if any(term.family == "neighbour" and term.part.startswith(name) for term in terms)
            },
            terms=terms,
            levels=levels,
            covariance=covariances[0],
            departure_covariance=covariances[1],
            prior=prior,
        )

    def _fitted(self, multiplicative: bool, stamp: Stamp) -> Regression:
        fit = Regression(self.units, self._setting(multiplicative, stamp), multiplicative)
        fit.add(self._candidates(self.units, fit.setting))
        fit.select()
        fit.add(yearly_peaks(fit, self.by_hour))
        if len(self.sampled) == len(self.series) and (neighbours := find_neighbours(fit)):
            fit.setting = replace(fit.setting, neighbours=neighbours)
            fit.add(neighbour_terms(fit, list(neighbours)))
            fit.select()  # or what a neighbour explains would pass for noise, and its largest effects for wild values
        fit.adapt()
        for _ in range(3 if fit.has_zeros.any() else 2):
            fit.select()
        return fit

    def _setting(self, multiplicative: bool, stamp: Stamp) -> Setting:
        panel = self.panel
        if multiplicative not in self._readings:
            known = [each for each in panel.cleaning.covariates if each.role == "known"]
            self._readings[multiplicative] = {
                each.name: Reading.of(panel, each, self.rows, multiplicative) for each in known
            }
        readings, places = self._readings[multiplicative], np.arange(len(panel.ids))
        medians = {name: each.medians_in(panel, places) for name, each in readings.items()}
        return Setting(panel, stamp, readings, medians, {name: each.spreads[:-1] for name, each in readings.items()})

    def _candidates(self, units: Units, setting: Setting) -> list[Term]:
        return candidates(setting.at(units.rows[units.seen]), self.until, self.by_hour)

    def _entered(self, fit: Regression) -> list[Term]:
        return [fit.terms[place] for place in np.flatnonzero(fit.coefficients.any(axis=0))]

    def _sizes(self) -> np.ndarray:
        """The geometric mean is near the level without its peaks; a slow item needs the plain mean."""
        panel, steps = self.panel, LEVEL_STEPS * max(1, round(self.panel.grid.steps_per_day or 1))
        rows = self.rows[panel.position[self.rows] >= self.until - steps]
        series, values = panel.series[rows], np.abs(panel.y[rows])
        count = np.maximum(np.bincount(series, minlength=len(panel.ids)), 1)
        plain, logs, zeros = (
            np.bincount(series, each, len(count)) / count for each in (values, np.log(values + 1e-300), values == 0)
        )
        return np.append(np.where((zeros > 0) | (plain == 0), plain, np.exp(logs)), 0)


def _likelier(usual: Regression, other: Regression, head_start: float = 0.0) -> Regression:
    return other if other.log_likelihood() + head_start > usual.log_likelihood() + CLEAR_GAIN else usual
