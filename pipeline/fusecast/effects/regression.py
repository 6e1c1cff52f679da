"""One fit of the regression, in a few passes: each finds the noise from the last one's residuals, and selects anew.

    log y or y / spread  =  a wandering level + Σ coefficient × term + noise

A series with zeros has no logarithm. It gets the working response of a log-link model in its place (McCullagh and
Nelder 1989), which converges to the same factors.
"""

from dataclasses import dataclass

import numpy as np

from fusecast.effects.candidates import ODDS, SPECIAL_DAYS
from fusecast.effects.local_level import innovations, likeliest_smoothing, log_likelihood
from fusecast.effects.moments import Setting
from fusecast.effects.pooling import Noise, group_sums, posterior, prior_variances
from fusecast.effects.terms import Term
from fusecast.effects.units import Units, group_labels

FIRST_SMOOTHING = 0.1
ZERO_OFFSET = 0.15  # of a unit's mean; it gives zeros a logarithm for the first pass
SMALLEST_FACTOR, FURTHEST_LOG = 0.25, 6.0  # that the working response divides by, and that an effect may reach
WILD = 6.0  # robust deviations, beyond which a residual is left out


@dataclass(frozen=True)
class Level:
    tells_apart: tuple[str, ...]
    labels: list[str]
    variances: np.ndarray  # (term,)
    coefficients: np.ndarray  # (group, term)
    covariance: np.ndarray  # (group, entered term, entered term)


class Regression:
    def __init__(
        self,
        units: Units,
        setting: Setting,
        multiplicative: bool,
        smoothing: float = FIRST_SMOOTHING,
        typical: float | None = None,
    ) -> None:
        """`typical` is the noise's usual variance, if other units have shown it."""
        self._typical = typical
        self.units, self.setting, self.multiplicative, self.smoothing = units, setting, multiplicative, smoothing
        values, self.terms = units.values, list[Term]()
        self.has_zeros = ((values <= 0) & units.seen).any(axis=0) & multiplicative
        self.scale = np.ones(values.shape[1]) if multiplicative else units.panel.spread[units.series]
        if multiplicative:
            offset = ZERO_OFFSET * units.mean(values) * self.has_zeros
            values = np.log(np.where(values + offset > 0, values + offset, 1))
        self.target = (values - units.mean(values)) / self.scale * units.seen
        moves = np.ptp(np.where(units.seen, self.target, self.target.max(axis=0, where=units.seen, initial=-np.inf)), 0)
        self.seen = units.seen & (moves > 1e-9)
        self.columns, self.fitted = np.empty((*values.shape, 0), np.float32), np.zeros(values.shape)
        self.levels: list[Level] = []
        self.coefficients: np.ndarray = np.zeros((values.shape[1], 0))  # (unit, term)
        self._spent = np.zeros(values.shape[1])  # degrees of freedom
        self._filtered: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def add(self, terms: list[Term], keep_all: bool = False) -> None:
        """Those that never occur are dropped."""
        if not terms:
            return
        columns = self.units.columns(self.setting, terms)
        varies = np.asarray(columns.any(axis=(0, 1)) | keep_all)
        self.terms += [term for term, keep in zip(terms, varies, strict=True) if keep]
        self.columns, self._filtered = np.concatenate([self.columns.T, columns.T[varies]]).T, None

    @property
    def residuals(self) -> np.ndarray:
        """(time, unit): the level and the noise."""
        return (self.target - self.fitted) * self.seen

    def noise(self) -> tuple[np.ndarray, np.ndarray]:
        """The (time, unit) innovations of the residuals, and each unit's standard deviation of them."""
        errors, count, variance = self._variances()
        # A few values may fit well by chance, so each unit's variance leans on the typical one.
        typical = _median_above_zero(variance) if self._typical is None else self._typical
        return errors, np.sqrt((count * variance + 2 * typical) / (count + 2) + 1e-8)

    def typical_variance(self) -> float:
        return _median_above_zero(self._variances()[2])

    def filter(self, values: np.ndarray) -> np.ndarray:
        return innovations(values, self.seen, self.smoothing)[0]

    def select(self) -> None:
        """One pass through all levels."""
        (errors, deviation), first = self.noise(), not self.levels
        gram, moment, occurrences = self._products(deviation)
        families, units = [term.family for term in self.terms], self.units
        self.coefficients, self.levels, self._spent = np.zeros(moment.shape), [], np.zeros(len(moment))
        for tells_apart in units.levels():
            labels, groups = np.unique(
                group_labels(units.panel, tells_apart, units.series, units.hours), return_inverse=True
            )
            noise = Noise.of(errors / deviation, self.seen, groups)
            left = moment - (gram @ self.coefficients[..., None])[..., 0]
            own_gram, left = (group_sums(each, groups) / noise.inflation for each in (gram, left))
            # Before the first pass, the heavy tails are the very effects that are looked for.
            trust = noise.trust(occurrences + first * 1e9)
            unshared = (np.count_nonzero(self.coefficients, axis=0) == 0) & bool(self.levels)
            variances = prior_variances(own_gram, left, families, trust, unshared)
            coefficients, covariance = posterior(own_gram, left, variances)
            self.levels.append(Level(tells_apart, labels.tolist(), variances, coefficients, covariance))
            self.coefficients += coefficients[groups]
            spent = (1 - np.einsum("gpp->gp", covariance) / variances[variances > 0]).sum(axis=1)
            self._spent += (spent / np.bincount(groups))[groups]
        self._update()

    def departures(self, start: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """One pass for units whose priors are given: their own departures from the (unit, term) `start`."""
        gram, moment, _ = self._products(self.noise()[1])
        own = posterior(gram, moment - (gram @ start[..., None])[..., 0], variances)[0]
        self.coefficients = start + own
        self._update()
        return own

    def adapt(self) -> None:
        """Choose how fast the level wanders, and leave out wild values, unless a rare day may explain them."""
        self.smoothing = likeliest_smoothing(self.residuals, self.seen)
        errors = np.abs(self.noise()[0])
        usual = np.ma.median(np.ma.masked_array(errors, ~self.seen), axis=0).filled(0) / 0.6745
        rare = self.columns.T[[term.family in SPECIAL_DAYS for term in self.terms]].any(axis=0).T
        wild = (errors > WILD * np.maximum(usual, errors.sum(axis=0) / len(errors))) & ~rare & ~self.has_zeros
        self.seen, self._filtered = self.seen & ~wild, None

    def log_likelihood(self) -> float:
        """Of the target in its own units, so that an additive and a multiplicative fit can be compared."""
        units, seen = self.units, self.units.seen
        stretch = np.where(seen, units.values if self.multiplicative else self.scale, 1)
        counted = seen & (seen.cumsum(axis=0) > 1)
        fit = log_likelihood((self.target - self.fitted) * seen, seen, self.smoothing)
        # Amounts are multiples of a series' spread, which has itself been fitted to them: one more parameter each.
        spreads = 0 if self.multiplicative else len(set(units.series))
        # A rare day's own coefficient fits it on any scale, so that share of it speaks for neither.
        logs = np.log(stretch)
        logs -= (logs - units.mean(logs)) * self._rare_leverage()
        return fit - logs[counted].sum() - self._spent.sum() - spreads

    def odds_against(self) -> float:
        """The log prior odds against the terms that entered for the whole panel."""
        return sum(ODDS.get(self.terms[place].family, 0) for place in np.flatnonzero(self.levels[0].variances))

    def _variances(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The innovations, and each unit's count and variance of them."""
        errors, count = self.filter(self.residuals[..., None])[..., 0], np.maximum(self.seen.sum(axis=0) - 1, 1)
        return errors, count, (errors**2).sum(axis=0) / np.maximum(count - self._spent, count / 4)

    def _rare_leverage(self) -> np.ndarray:
        """(time, unit): about how much of a special day's fit comes from its own value."""
        rare = np.array([term.family in SPECIAL_DAYS for term in self.terms], bool) & self.coefficients.any(axis=0)
        marks = self.columns[..., rare] != 0
        return (marks / np.maximum(marks.sum(axis=0), 1)).max(axis=-1, initial=0)

    def _products(self, deviation: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each unit's XᵀX and Xᵀy in units of its noise, and at how many times each term is not zero."""
        if self._filtered is None:
            columns = self.filter(self.columns).transpose(1, 2, 0).astype(float, order="C")
            nonzero = np.count_nonzero(self.columns, axis=0)
            occurrences = (nonzero.sum(axis=0) + 1) / (np.count_nonzero(nonzero, axis=0) + 1)
            self._filtered = columns, columns @ columns.transpose(0, 2, 1), occurrences
        columns, gram, occurrences = self._filtered
        moment = (columns @ self.filter(self.target[..., None]).transpose(1, 0, 2))[..., 0]
        return gram / deviation[:, None, None] ** 2, moment / deviation[:, None] ** 2, occurrences

    def _update(self) -> None:
        used = self.coefficients.any(axis=0)
        self.fitted = np.einsum("put,up->tu", self.columns.T[used], self.coefficients[:, used])
        if self.has_zeros.any():
            units, factor = self.units, np.exp(np.clip(self.fitted, -FURTHEST_LOG, FURTHEST_LOG))
            factor /= units.mean(factor)
            relative = units.values / np.maximum(units.mean(units.values), 1e-300)
            # Far above the fit, the logarithm takes over from its tangent, or the next pass would overshoot.
            step = (relative - factor) / np.maximum(factor, SMALLEST_FACTOR)
            furthest = 1 + 4 * np.sqrt(units.mean(np.minimum(step, 5) ** 2))
            step = np.minimum(step, furthest) + np.log(np.maximum(step / furthest, 1))
            self.target = np.where(self.has_zeros, (self.fitted + step) * units.seen, self.target)


def _median_above_zero(variances: np.ndarray) -> float:
    return float(np.median(variances[variances > 0])) if variances.any() else 1.0
