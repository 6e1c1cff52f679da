"""Stacking (Wolpert 1992; Breiman 1996): the weights that would have erred least out of fold, shrunk to a prior.

    w = argmin  wᵀMw + σ² Σ (λ + PRIOR_CYCLES / n) (w − prior)²        with Σ w = 1

M holds the mean products of the members' scaled errors, σ² is the best member's mean squared error, and n counts the
cycles over which a member was validated. Cross-validation chooses λ and the operator.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from pydantic import BaseModel

from fusecast.features.loss import Loss, error_power, loss_terms
from fusecast.fuse.operators import ANY_SIGN, ORDERS, ordered, precision, solve
from fusecast.fuse.table import ForecastTable
from fusecast.settings.stages import Fuse

PRIOR_CYCLES = 2.0
SHRINKAGES = (0.1, 0.003)  # the values of λ that are tried, the steadier first
KNOTS = 3  # steps at which weights are solved
BLOCKS = 8  # of time, for the cross-validation
SURE = {"fixed": 0.9, "forecast": 0.99, "precision": 0.99}  # how sure a gain must be; ranks' weights seldom hold up
SURE_OVER_FALLBACK = 0.8
SMALLEST_WEIGHT = 0.02  # a member below it is not worth refitting and running
MOST_CELLS = 250_000  # origins times steps that weights are fitted on


class Weights(BaseModel):
    operator: str
    shrinkage: float = 0.0
    members: list[str]  # sorted
    weights: list[list[float]]  # (step, member), or (step, rank) for an ordered operator

    @property
    def order(self) -> str:
        """What the weights belong to: the "fixed" members, or their ranks by "forecast" or by "precision"."""
        return ORDERS.get(self.operator, "fixed")


class Candidate(BaseModel):
    operator: str
    shrinkage: float = 0.0
    error: float = 0.0  # cross-validated


@dataclass(frozen=True)
class Prior:
    """What the members declare for one kind of series."""

    weights: dict[str, float]
    fallback: str | None = None  # the member that serves alone if the others do not surely beat it


def cycles_validated(table: ForecastTable) -> float:
    """Over how many seasons, or horizons if those are longer, the typical series was forecast.

    Many series do not make up for little time: they all share the same few months.
    """
    panel, by_series = table.batch.panel, pd.Series(table.positions).groupby(table.batch.history.series)
    steps = (by_series.max() - by_series.min()).median() + (~np.isnan(table.truth)).sum(axis=1).mean()
    return float(steps / max(panel.cleaning.seasons.main, panel.horizon))


@dataclass(frozen=True)
class Errors:
    """The members' scaled out-of-fold errors, in order of time."""

    members: list[str]
    values: np.ndarray  # (step, origin, member); zero where the truth is unknown
    known: np.ndarray  # (step, origin)
    precision: np.ndarray  # (origin, member), by which IOWA and IOLF rank them
    blocks: list[slice]  # of origins, each at least a horizon long
    cycles: np.ndarray  # (member,)
    loss: Loss

    @classmethod
    def of(cls, table: ForecastTable, loss: Loss) -> Self:
        cycles, table = cycles_validated(table) * table.present.mean(axis=0), table.sampled(MOST_CELLS)
        history, by_time = table.batch.history, np.argsort(table.positions, kind="stable")
        errors = (table.points - table.truth[..., None]) / loss.scale[history.series, None, None]
        known = ~np.isnan(table.truth)
        errors[~known] = 0
        errors[known] = _imputed(errors[known])
        ranks = np.nan_to_num(precision(history.last, table.column("earlier")))
        return cls(
            members=table.members,
            values=np.ascontiguousarray(errors[by_time].transpose(1, 0, 2)),
            known=known[by_time].T,
            precision=ranks[by_time],
            blocks=_time_blocks(table.positions[by_time], table.batch.panel.horizon),
            cycles=cycles,
            loss=loss,
        )

    def arranged(self, operator: str) -> np.ndarray:
        """`values` in the operator's order. Errors rank as the forecasts do, since they share their truth."""
        by_origin = ordered(self.values.transpose(1, 0, 2), operator, self.precision)
        return np.ascontiguousarray(by_origin.transpose(1, 0, 2))

    def block_losses(self, errors: np.ndarray) -> np.ndarray:
        """From the (step, origin) errors of one forecast."""
        terms = loss_terms(np.where(self.known, errors, np.nan), self.loss.metric, self.loss.quantiles)
        return np.array([np.nansum(terms[:, block]) for block in self.blocks])


@dataclass(frozen=True)
class Estimator:
    """One operator with one shrinkage."""

    errors: Errors
    operator: str
    shrinkage: float
    prior: np.ndarray | None  # None for the paper's operators as they are: shrunk to equal weights, by λ alone

    @cached_property
    def arranged(self) -> np.ndarray:
        return self.errors.arranged(self.operator)

    @cached_property
    def moments(self) -> np.ndarray:
        """(block, step, member, member): sums of the errors' products, weighted to suit the metric."""
        errors = weighted = self.arranged
        if error_power(self.errors.loss.metric) == 1 and self.operator == "best":
            weighted = np.sign(errors)
        elif error_power(self.errors.loss.metric) == 1:
            # Iteratively reweighted least squares: dividing by the last round's errors gives least absolute error.
            for _ in range(2):
                total = (weighted.transpose(0, 2, 1) @ errors).sum(axis=0)
                miss = np.abs(errors @ solve(total, self.operator in ANY_SIGN, min(SHRINKAGES)))[..., None]
                weighted = errors / np.maximum(miss, 0.2 * miss.mean() or 1.0)
        return np.stack([weighted[:, block].transpose(0, 2, 1) @ errors[:, block] for block in self.errors.blocks])

    def with_shrinkage(self, shrinkage: float) -> Self:
        other = replace(self, shrinkage=shrinkage)
        vars(other).update(arranged=self.arranged, moments=self.moments)
        return other

    @cached_property
    def held_out(self) -> np.ndarray:
        """Each block's loss under the weights from the other blocks."""
        total, parts = self.moments.sum(axis=0), []
        for block, own in zip(self.errors.blocks, self.moments, strict=True):
            weights = self._solved(total - own if len(self.moments) > 1 else total)
            parts.append((self.arranged[:, block] @ weights[..., None])[..., 0])
        return self.errors.block_losses(np.hstack(parts))

    def candidate(self) -> Candidate:
        mean = self.held_out.sum() / max(1, self.errors.known.sum())
        error = float(mean ** (1 / error_power(self.errors.loss.metric)))
        return Candidate(operator=self.operator, shrinkage=self.shrinkage, error=error)

    def fitted(self) -> Weights:
        total = self.moments.sum(axis=0)
        kept = np.abs(self._solved(total)).mean(axis=0) >= SMALLEST_WEIGHT
        kept |= ORDERS.get(self.operator, "fixed") != "fixed"
        members = [name for name, keep in zip(self.errors.members, kept, strict=True) if keep]
        weights = self._solved(total, np.flatnonzero(kept)).tolist()
        return Weights(operator=self.operator, shrinkage=self.shrinkage, members=members, weights=weights)

    def _solved(self, moments: np.ndarray, kept: np.ndarray | slice = slice(None)) -> np.ndarray:
        """(step, kept member) from (step, member, member)."""
        moments = moments[:, kept][:, :, kept]
        steps, count, _ = moments.shape
        if self.operator == "mean":
            return np.full((steps, count), 1 / count)
        if self.operator == "best":
            return np.tile(np.eye(count)[moments.sum(axis=0).diagonal().argmin()], (steps, 1))
        prior, shrinkage = None, np.full(count, self.shrinkage)
        if self.prior is not None and self.operator in ("wam", "lf") and self.prior[kept].any():
            prior = self.prior[kept] / self.prior[kept].sum()
            shrinkage += PRIOR_CYCLES / self.errors.cycles[kept]
        # Weights are solved at a few steps, each with its neighbours, and are linear in √step between them.
        # The paper's own formula has one set of weights.
        place = np.sqrt(np.arange(steps))
        knots = np.linspace(0, place[-1], min(steps, KNOTS) if self.shrinkage else 1)
        near = np.stack([np.interp(place, knots, row) for row in np.eye(len(knots))])
        solved = [solve(np.tensordot(row, moments, 1), self.operator in ANY_SIGN, shrinkage, prior) for row in near]
        if prior is not None:  # steps that validation never reached
            solved = [
                own if np.tensordot(row, moments, 1).any() else prior for own, row in zip(solved, near, strict=True)
            ]
        return near.T @ np.stack(solved)


def stack(table: ForecastTable, loss: Loss, prior: Prior, options: Fuse) -> tuple[Weights, list[Estimator]]:
    """The chosen weights, and all the estimators that were tried."""
    table, declared = _distinct(table, prior)
    errors, automatic = Errors.of(table, loss), options.operator == "auto"
    shrinkages = SHRINKAGES if options.shrinkage is None else [options.shrinkage]
    tried = []
    for operator in [*ORDERS, "mean", "best"] if automatic else [options.operator]:
        first = Estimator(errors, operator, 0.0, declared if automatic else None)
        tried += [first.with_shrinkage(each) for each in shrinkages] if operator in ORDERS else [first]
    # Of many candidates one wins by luck, so the first, which is the steadiest, yields only to a sure gain.
    gains = [_sure_gain(tried[0].held_out, each.held_out, SURE[ORDERS.get(each.operator, "fixed")]) for each in tried]
    # A rank cannot be learned for a member that is masked at most origins: it would be a weight without a prior.
    eligible = [table.present.all() or each.operator in ("wam", "lf") or not automatic for each in tried]
    chosen = tried[int(np.argmax(np.where(np.array(eligible), gains, -np.inf)))]
    if automatic and prior.fallback in errors.members and len(errors.blocks) == BLOCKS:
        alone = errors.block_losses(errors.values[..., errors.members.index(prior.fallback)])
        if _sure_gain(alone, chosen.held_out, SURE_OVER_FALLBACK) <= 0:
            return Weights(operator="best", members=[prior.fallback], weights=[[1.0]] * len(errors.values)), tried
    return chosen.fitted(), tried


def _sure_gain(reference: np.ndarray, losses: np.ndarray, confidence: float) -> float:
    """The lower end of a one-sided t interval for the blocks' mean gain. Gains are shares, so no wild block decides."""
    from scipy.special import stdtrit

    gain, count = (reference - losses) / (reference + losses + 1e-300), len(losses)
    return float(gain.mean() - stdtrit(count - 1, confidence) * gain.std(ddof=1) / count**0.5) if count > 1 else 0.0


def _distinct(table: ForecastTable, prior: Prior) -> tuple[ForecastTable, np.ndarray]:
    """Without the members that have no forecast here or only repeat another, which takes over their prior weight."""
    kept: dict[str, float] = {}
    for name, present in zip(table.members, table.present.sum(axis=0), strict=True):
        own = table.forecast(name).mean
        twin = next((other for other in kept if np.array_equal(own, table.forecast(other).mean)), name)
        if present:
            kept[twin] = kept.get(twin, 0.0) + prior.weights[name]
    return table.only(list(kept)), np.array(list(kept.values()))


def _imputed(errors: np.ndarray) -> np.ndarray:
    """(row, member) without NaN, by stochastic regression imputation (Little and Rubin 2002).

    A masked error is predicted from the complete members' errors, plus one of that regression's own residuals.
    """
    masked = np.isnan(errors)
    complete = errors[:, ~masked.any(axis=0)]
    for member in np.flatnonzero(masked.any(axis=0)):
        missing = masked[:, member]
        predicted = complete @ np.linalg.lstsq(complete[~missing], errors[~missing, member], rcond=1e-3)[0]
        residuals = (errors[:, member] - predicted)[~missing]
        drawn = np.random.default_rng(0).choice(residuals if len(residuals) else [0.0], missing.sum())
        errors[missing, member] = predicted[missing] + drawn
    return errors


def _time_blocks(positions: np.ndarray, horizon: int) -> list[slice]:
    """Of rising positions. Forecasts within a horizon of each other share their errors, so no block is shorter."""
    moments = np.unique(positions)
    count = int(np.clip(min(len(moments), (np.ptp(moments) + 1) // horizon), 1, BLOCKS))
    starts = np.searchsorted(positions, moments[np.arange(count) * len(moments) // count]).tolist()
    return [slice(start, stop) for start, stop in zip(starts, [*starts[1:], len(positions)], strict=True)]
