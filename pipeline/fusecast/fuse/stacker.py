"""The fitted weights, and the weights in effect for each origin and step.

Each kind of series has weights by step, from `stacking`. A series' own errors then move them, after Bates and Granger
(1969), who weigh each forecast by the inverse of its error:

    weight ∝ the kind's weight × error ^ (−follow × n / (n + PRIOR_HORIZONS))        after n horizons

This is done twice: with the series' out-of-fold errors, and with those of the forecasts that came due since the fit.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import BaseModel

from fusecast.features.kinds import REGULAR
from fusecast.features.loss import Loss, error_power
from fusecast.fuse.operators import ordered, precision
from fusecast.fuse.stacking import SMALLEST_WEIGHT, Candidate, Estimator, Prior, Weights, stack
from fusecast.fuse.table import ForecastTable
from fusecast.settings.stages import Fuse

PRIOR_HORIZONS = 3
FURTHEST_RATIO = 4.0  # of a member's error to the typical member's, beyond which it gains or loses no more


@dataclass(frozen=True)
class Stacked:
    point: np.ndarray  # (origin, step)
    weights: np.ndarray  # (origin, step, member of the table): those in effect, zero where a member is masked


class Stacker(BaseModel):
    by_kind: dict[str, Weights]
    follow: float = 0.0
    by_series: dict[str, list[float]] = {}  # the logarithm of a factor on each of `members`' weights
    # The rest serves the report.
    series_by_kind: dict[str, int] = {}
    candidates: list[Candidate] = []
    operators: dict[str, Weights] = {}  # each at its best

    @classmethod
    def of(cls, table: ForecastTable, loss: Loss, priors: Mapping[str, Prior], options: Fuse, now: np.ndarray) -> Self:
        """`now` holds each series' present kind. An operator that the user named serves all kinds alike."""
        automatic, kinds, counts = options.operator == "auto", table.batch.kinds.names, Counter(now.tolist())
        commonest = max(sorted(counts), key=counts.__getitem__, default=REGULAR)
        fitted: dict[str, tuple[Weights, list[Estimator]]]
        if not automatic:
            fitted = dict.fromkeys(priors, stack(table, loss, priors[commonest], options))
        else:
            fitted = {
                kind: stack(table.take(kinds == kind), loss, prior, options)
                if kind in kinds
                else (_untested(prior, table.batch.panel.horizon), [])
                for kind, prior in priors.items()
            }
        tried = sorted(fitted[commonest][1], key=lambda each: -each.held_out.sum())
        stacker = cls(
            by_kind={kind: weights for kind, (weights, _) in fitted.items()},
            follow=options.follow * automatic,
            series_by_kind=counts,
            candidates=[each.candidate() for each in tried],
            operators={name: each.fitted() for name, each in {each.operator: each for each in tried}.items()},
        )
        if stacker.follow and len(table.batch.panel.ids) > 1:
            stacker.by_series = stacker._series_factors(table.only(stacker.members), error_power(loss.metric))
        return stacker

    @property
    def members(self) -> list[str]:
        """Those that carry weight for any kind of series."""
        return sorted({name for weights in self.by_kind.values() for name in weights.members})

    @property
    def commonest(self) -> Weights:
        """The weights that most series start from."""
        return self.by_kind[max(sorted(self.series_by_kind), key=self.series_by_kind.__getitem__, default=REGULAR)]

    def shown(self) -> Self:
        """What the report needs of it."""
        return self.model_copy(update={"by_series": {}, "operators": {}})

    def apply(self, table: ForecastTable) -> Stacked:
        """The point is NaN where no member with weight has a forecast."""
        weights, kinds = np.zeros(table.points.shape), table.batch.kinds.names
        factors = self._factors(table)
        for kind in set(kinds):
            rows, fitted = kinds == kind, self.by_kind[kind]
            own = [table.members.index(name) for name in fitted.members]
            in_effect = np.zeros((rows.sum(), *weights.shape[1:]))
            in_effect[..., own] = _in_effect(fitted, table.take(rows).only(fitted.members), factors[rows][:, own])
            weights[rows] = in_effect
        # Weighing the differences from one member keeps equal forecasts exactly as they are.
        points = np.nan_to_num(table.points)
        leader = np.take_along_axis(points, weights.argmax(axis=-1, keepdims=True), axis=-1)
        point = leader[..., 0] + ((points - leader) * weights).sum(axis=-1)
        return Stacked(np.where(weights.any(axis=-1), point, np.nan), weights)

    def _factors(self, table: ForecastTable) -> np.ndarray:
        """(origin, member) on the fitted weights."""
        factors = _evidence(table.column("recent_error"), table.column("recent_horizons"))
        if self.by_series:
            series, index = np.unique(table.batch.history.series, return_inverse=True)
            labels, none, members = table.batch.panel.keys.labels, [0.0] * len(self.members), self.members
            stored = np.array([self.by_series.get(labels[each], none) for each in series])[index]
            for column, name in enumerate(table.members):
                factors[:, column] += stored[:, members.index(name)] if name in members else 0
        return np.exp(self.follow * factors)

    def _series_factors(self, table: ForecastTable, power: int) -> dict[str, list[float]]:
        """Only the members that forecast all of a series' origins can be compared on it."""
        panel, series = table.batch.panel, table.batch.history.series
        misses = np.where(np.isnan(table.truth)[..., None], 0, np.abs(table.points - table.truth[..., None]))
        losses = np.zeros((len(panel.ids), len(table.members)))
        np.add.at(losses, series, (misses**power).sum(axis=1))
        stretches = np.unique(np.column_stack([series, table.positions // panel.horizon]), axis=0)
        horizons = np.bincount(stretches[:, 0], minlength=len(losses))
        factors = _evidence(losses ** (1 / power), horizons[:, None]).round(4).tolist()
        return {panel.keys.labels[each]: factors[each] for each in np.flatnonzero(horizons)}


def _untested(prior: Prior, horizon: int) -> Weights:
    """For a kind of series that validation did not see."""
    total = sum(prior.weights.values())
    kept = {
        name: prior.weights[name] for name in sorted(prior.weights) if prior.weights[name] >= SMALLEST_WEIGHT * total
    }
    return Weights(
        operator="wam", members=list(kept), weights=[[w / sum(kept.values()) for w in kept.values()]] * horizon
    )


def _evidence(errors: np.ndarray, horizons: np.ndarray) -> np.ndarray:
    """(row, member): −n / (n + PRIOR_HORIZONS) × log(error / the median member's); zero where the error is NaN."""
    # The median is read off the sorted rows, since numpy's medians that skip NaN are slow for few rows.
    rising, count = np.sort(errors, axis=1), np.isfinite(errors).sum(axis=1, keepdims=True)
    typical = np.take_along_axis(rising, np.hstack([(count - 1) // 2, count // 2]), axis=1).mean(axis=1, keepdims=True)
    typical[count == 0] = 0
    ratio = np.divide(errors, typical, out=np.ones(errors.shape), where=(typical > 0) & np.isfinite(errors))
    return -horizons / (horizons + PRIOR_HORIZONS) * np.log(np.clip(ratio, 1 / FURTHEST_RATIO, FURTHEST_RATIO))


def _in_effect(fitted: Weights, table: ForecastTable, factors: np.ndarray) -> np.ndarray:
    """(origin, step, member). A masked member's weight goes to the others, in proportion."""
    weights = np.broadcast_to(np.array(fitted.weights), table.points.shape)
    if fitted.order == "forecast":
        ranks = np.argsort(np.argsort(-table.points, axis=-1), axis=-1)
        weights = np.take_along_axis(weights, ranks, axis=-1)
    elif fitted.order == "precision":
        inducing = np.nan_to_num(precision(table.batch.history.last, table.column("earlier")))
        each_alone = np.broadcast_to(np.eye(len(table.members)), (len(table), *[len(table.members)] * 2))
        weights = weights @ ordered(each_alone, fitted.operator, inducing).transpose(0, 2, 1)
    present = table.present[:, None]
    # Negative weights cancel errors that the others share. Scaling them could bring the sum near zero, so they stay.
    negative = np.minimum(weights, 0) * present
    positive = np.maximum(weights, 0) * present * (factors[:, None] if fitted.order == "fixed" else 1)
    total = positive.sum(axis=-1, keepdims=True)
    return (positive / np.where(total > 0, total, 1) * (1 - negative.sum(axis=-1, keepdims=True)) + negative) * (
        total > 0
    )
