"""Partial pooling: a unit's coefficients are the panel's, plus those of its groups, plus its own.

Each level is fitted to what the levels above it leave. Its coefficients have the prior N(0, v), with one variance v for
each term. A term gets a variance, and so enters, if that raises the marginal likelihood by more than its family's odds
(sparse Bayesian learning, in the sequential form of Tipping and Faul 2003).
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fusecast.effects.candidates import ODDS

MOST_TERMS = 120  # of one level
DEPARTURE_ODDS = 1.0  # more against a group's departure than against the term itself
UNSHARED_ODDS = 1.5  # and more again where no wider group has the term: each level is another chance of a false find
COMPARED_GROUPS = 150
HEAVIEST_TAILS = 4.0
CLEAR_EVIDENCE = 3.0  # in log likelihood


@dataclass(frozen=True)
class Noise:
    """How far the noise of a level's groups is from independent and normal."""

    inflation: float  # of a group's variance, by the noise that its units share: Kish's design effect
    independence: float  # the share of the groups that count as independent evidence
    excess_kurtosis: float

    @classmethod
    def of(cls, residuals: np.ndarray, seen: np.ndarray, groups: np.ndarray) -> "Noise":
        """From standardised (time, unit) residuals, and each unit's group."""
        sums, counts = (group_sums(each.T.astype(float), groups) for each in (residuals, seen))
        means = sums / np.sqrt(np.maximum(counts, 1))
        square = (means**2).sum() / max(np.count_nonzero(counts), 1) + 1e-12
        some = means[:: 1 + len(means) // COMPARED_GROUPS]
        some = some / np.maximum(np.linalg.norm(some, axis=1, keepdims=True), 1e-12)
        squared_correlations = (some @ some.T)[~np.eye(len(some), dtype=bool)] ** 2
        shared = max(0.0, squared_correlations.mean() - 1 / len(residuals)) if len(some) > 1 else 0.0
        kurtosis = (means**4).sum() / max(np.count_nonzero(counts), 1) / square**2
        return cls(max(1.0, square), 1 / (1 + (len(means) - 1) * shared), max(0.0, kurtosis - 3))

    def trust(self, occurrences: np.ndarray) -> np.ndarray:
        """The factor on each term's evidence. Heavy tails mislead most about a term that occurs seldom."""
        return self.independence / np.minimum(1 + self.excess_kurtosis / 2 / occurrences, HEAVIEST_TAILS)


def group_sums(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Over the first axis. The groups count from zero, and none is empty."""
    from scipy.sparse import csr_array

    if np.array_equal(groups, np.arange(len(groups))):
        return values
    members = csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))
    return (members @ values.reshape(len(groups), -1)).reshape(-1, *values.shape[1:])


def prior_variances(
    gram: np.ndarray,
    moment: np.ndarray,
    families: Sequence[str],
    trust: np.ndarray,
    unshared: np.ndarray | bool = False,
) -> np.ndarray:
    """From each group's XᵀX and Xᵀy, in units of its noise. Zero for a term that does not enter."""
    evidence, names = _Evidence(gram, moment), np.array(families)
    for season in dict.fromkeys(name for name in families if name not in ODDS):
        own = np.flatnonzero(names == season)
        variance, gain = _best_variance(evidence.precision[:, own].reshape(-1, 1), evidence.fit[:, own].reshape(-1, 1))
        for term in own.tolist() if gain[0] * trust[own].mean() > 1 else []:
            evidence.admit(term, variance[0])
    odds = np.array([ODDS.get(name, np.inf) for name in families]) + DEPARTURE_ODDS * (len(gram) > 1)
    odds += UNSHARED_ODDS * unshared
    admitted: Counter[str] = Counter()
    while admitted.total() < MOST_TERMS:
        variance, gain = _best_variance(evidence.precision, evidence.fit)
        # Where several of a family matter, more are likely to (Scott and Berger 2010).
        against = np.maximum(odds - np.log1p([admitted[name] for name in families]), odds / 2)
        margin = np.where(evidence.variances > 0, -np.inf, gain * trust - against)
        if margin[term := int(margin.argmax())] <= 0:
            break
        evidence.admit(term, variance[term])
        admitted[families[term]] += 1
    return evidence.variances


def posterior(gram: np.ndarray, moment: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each group's coefficients of all terms, and the covariance of those that entered."""
    used = np.flatnonzero(variances)
    root = np.sqrt(np.outer(variances[used], variances[used]))
    covariance = np.linalg.inv(gram[:, used[:, None], used] * root + np.eye(len(used))) * root
    coefficients = np.zeros(moment.shape)
    coefficients[:, used] = (covariance @ moment[:, used, None])[..., 0]
    return coefficients, covariance


class _Evidence:
    """For each group and term, xᵀC⁻¹x and xᵀC⁻¹y, where C is the covariance under the terms admitted so far."""

    def __init__(self, gram: np.ndarray, moment: np.ndarray) -> None:
        self.gram, self.precision, self.fit = gram, np.einsum("gpp->gp", gram).copy(), moment.copy()
        self.variances, self.factors = np.zeros(moment.shape[1]), np.empty((len(gram), 0, moment.shape[1]))

    def admit(self, term: int, variance: float) -> None:
        column = self.gram[:, term] - (self.factors[:, None, :, term] @ self.factors)[:, 0]
        weight = (variance / (1 + variance * self.precision[:, term]))[:, None]
        self.fit -= weight * self.fit[:, [term]] * column
        self.precision = np.maximum(self.precision - weight * column**2, 0)
        self.factors = np.concatenate([self.factors, (np.sqrt(weight) * column)[:, None]], axis=1)
        self.variances[term] = variance


def _best_variance(precision: np.ndarray, fit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each column, and what it adds to the log marginal likelihood.

    An effect that is not yet fitted counts as noise in the groups that have it. From a start at zero, the quiet groups
    without it can outvote them. So where that start finds nothing, a second takes the most affected group's variance.
    """
    variance, gain = _fisher_scoring(precision, fit, np.zeros(precision.shape[1]))
    if len(precision) == 1:
        return variance, gain
    largest = ((fit**2 - precision) / (precision**2 + 1e-9)).max(axis=0, initial=0)
    wide, wide_gain = _fisher_scoring(precision, fit, largest)
    missed = (gain < CLEAR_EVIDENCE) & (wide_gain > gain + CLEAR_EVIDENCE)
    return np.where(missed, wide, variance), np.where(missed, wide_gain, gain)


def _fisher_scoring(precision: np.ndarray, fit: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    excess = fit**2 - precision
    for _ in range(3 if len(precision) > 1 else 1):
        weight = (1 + variance * precision) ** -2
        variance = np.maximum((weight * excess).sum(axis=0), 0) / ((weight * precision**2).sum(axis=0) + 1e-9)
    growth = variance * precision
    return variance, (variance * fit**2 / (1 + growth) - np.log1p(growth)).sum(axis=0) / 2
