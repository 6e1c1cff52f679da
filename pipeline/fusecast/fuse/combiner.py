"""An operator with its weights, and how those are fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from pydantic import BaseModel

from fusecast.distribution import Forecast
from fusecast.features.batch import Batch
from fusecast.features.past_forecasts import PastForecasts
from fusecast.fuse.adaptive_weights import adapt_weights, rescaled
from fusecast.fuse.bias import persistent_bias
from fusecast.fuse.operators import ANY_SIGN, ORDERS, ordered, precision, solve
from fusecast.regression.loss import loss_terms
from fusecast.sections.section import stored_as

SMALLEST_WEIGHT = 0.02  # a member below it is not worth refitting and running


@dataclass(frozen=True)
class OutOfFold:
    """Out-of-sample forecasts, in order of time."""

    names: list[str]
    forecasts: np.ndarray  # (origin, step, member)
    truth: np.ndarray  # (origin, step), NaN where unknown
    scale: np.ndarray  # (origin,): errors are divided by it
    last: np.ndarray  # (origin,): the value at the origin
    earlier: np.ndarray  # (origin, member): their forecasts of it
    metric: str
    quantiles: Sequence[float] = ()  # those that the metric `quantile` scores

    def only(self, names: list[str]) -> "OutOfFold":
        keep = [self.names.index(name) for name in names]
        return replace(self, names=names, forecasts=self.forecasts[..., keep], earlier=self.earlier[:, keep])

    def take(self, rows: np.ndarray) -> "OutOfFold":
        per_origin = ("forecasts", "truth", "scale", "last", "earlier")
        return replace(self, **{name: getattr(self, name)[rows] for name in per_origin})

    def losses_of(self, combiner: "Combiner") -> np.ndarray:
        """(step, origin), with the weights as they were fitted."""
        own = self.only(combiner.members)
        fused = combiner.apply(own.forecasts, own.last, own.earlier)
        return self.losses(((fused - self.truth) / self.scale[:, None]).T)

    def errors(self, operator: str) -> np.ndarray:
        """(step, origin, member in the operator's order); zero where the truth is unknown."""
        arranged = ordered(self.forecasts, operator, precision(self.last, self.earlier))
        errors = (arranged - self.truth[..., None]) / self.scale[:, None, None]
        errors[np.isnan(self.truth)] = 0
        return np.ascontiguousarray(errors.transpose(1, 0, 2))

    def losses(self, errors: np.ndarray) -> np.ndarray:
        """(step, origin) from the errors of one forecast; zero where the truth is unknown."""
        return np.nan_to_num(loss_terms(np.where(np.isnan(self.truth.T), np.nan, errors), self.metric, self.quantiles))

    def moments(self, errors: np.ndarray, operator: str, blocks: list[slice]) -> np.ndarray:
        """(block, step, member, member): sums of the errors' outer products, weighted to suit the metric."""
        weighted = errors
        if self.metric != "rmse" and operator == "best":
            weighted = np.sign(errors)
        elif self.metric != "rmse":
            # Reweighting by the last round's errors turns least squares into least absolute error.
            for _ in range(2):
                weights = solve((weighted.transpose(0, 2, 1) @ errors).sum(axis=0), operator in ANY_SIGN, 0.003)
                miss = np.abs(errors @ weights)[..., None]
                weighted = errors / np.maximum(miss, 0.2 * miss.mean() or 1.0)
        return np.stack([weighted[:, block].transpose(0, 2, 1) @ errors[:, block] for block in blocks])


@dataclass(frozen=True)
class MemberForecasts:
    """The members' forecasts for a batch, by name."""

    forecasts: Mapping[str, Forecast]
    earlier: Mapping[str, np.ndarray]  # (origin,): of the origin, a step before
    past_forecasts: PastForecasts
    due: Mapping[str, np.ndarray]  # (origin, step), at the past forecasts' origins


class Combiner(BaseModel, validate_by_name=True):
    operator: str
    shrinkage: float = 0.0
    members: list[str]
    weights: list[list[float]]  # (step, member), or (step, rank) for an ordered operator
    # How fast the weights adapt to the members' latest errors.
    adaptation_rate: float = stored_as("follow", 0.0)
    power: int = 2  # of those errors
    corrects_bias: bool = False
    by_series: dict[str, list[float]] = {}  # a factor on each member's weight

    @property
    def needs_precision(self) -> bool:
        return ORDERS.get(self.operator) == "precision"

    @classmethod
    def alone(cls, member: str, horizon: int) -> "Combiner":
        return cls(operator="best", members=[member], weights=[[1.0]] * horizon)

    def mixed(self, other: "Combiner", share: float) -> "Combiner":
        """With `share` of its own weights and the rest of the other's. Both must weigh members, not ranks."""
        if share in (0, 1):
            return self if share else other
        names = list(dict.fromkeys([*self.members, *other.members]))
        weights = np.zeros((len(self.weights), len(names)))
        for part, size in ((self, share), (other, 1 - share)):
            weights[:, [names.index(name) for name in part.members]] += size * np.array(part.weights)
        kept = np.flatnonzero(np.abs(weights).mean(axis=0) >= SMALLEST_WEIGHT)
        weights = weights[:, kept] / weights[:, kept].sum(axis=1, keepdims=True)
        operator = "lf" if (weights < 0).any() else "wam"
        changed = {"operator": operator, "members": [names[index] for index in kept], "weights": weights.tolist()}
        return self.model_copy(update=changed)

    @property
    def is_ranked(self) -> bool:
        return ORDERS.get(self.operator, "fixed") != "fixed"

    def shares(self) -> dict[str, float]:
        """Each member's mean weight, none below zero. Weights that belong to ranks count alike for all."""
        weights = np.ones(len(self.members)) / len(self.members) if self.is_ranked else np.mean(self.weights, axis=0)
        return dict(zip(self.members, np.maximum(weights, 0).tolist(), strict=True))

    def apply(
        self, forecasts: np.ndarray, last: np.ndarray, earlier: np.ndarray | None, weights: np.ndarray | None = None
    ) -> np.ndarray:
        inducing = None if earlier is None else precision(last, earlier)
        arranged = ordered(forecasts, self.operator, inducing)
        weights = np.array(self.weights) if weights is None else weights
        # Weighing differences keeps equal forecasts exactly as they are.
        return arranged[..., 0] + ((arranged - arranged[..., :1]) * weights).sum(axis=-1)

    def forecast(self, batch: Batch, of_members: MemberForecasts) -> tuple[np.ndarray, np.ndarray]:
        """Its members' forecasts side by side, and their fusion."""

        def stacked(parts: Mapping[str, np.ndarray]) -> np.ndarray:
            return np.stack([parts[name] for name in self.members], axis=-1)

        members, weights = (
            stacked({name: each.mean for name, each in of_members.forecasts.items()}),
            np.array(self.weights),
        )
        if self.adaptation_rate and len(of_members.past_forecasts.origins):
            weights = adapt_weights(
                weights, of_members.past_forecasts, stacked(of_members.due), self.adaptation_rate, self.power
            )
        if self.by_series:
            series, index = np.unique(batch.history.series, return_inverse=True)
            labels, plain = batch.panel.keys.labels, [1.0] * len(self.members)
            weights = rescaled(weights, np.array([self.by_series.get(labels[each], plain) for each in series])[index])
        before = stacked(of_members.earlier) if self.needs_precision else None
        fused = self.apply(members, batch.history.last, before, weights)
        if self.corrects_bias and len(of_members.past_forecasts.origins):
            by_origin = np.broadcast_to(weights, members.shape)
            fused = fused - persistent_bias(of_members.past_forecasts, stacked(of_members.due), by_origin)
        return members, np.clip(fused, *batch.history.bounds)


class Candidate(BaseModel):
    operator: str
    shrinkage: float = 0.0
    by_step: bool = False
    error: float = 0.0  # cross-validated

    def weights(self, moments: np.ndarray) -> np.ndarray:
        """(step, member) from (step, member, member)."""
        steps, members, _ = moments.shape
        any_sign = self.operator in ANY_SIGN
        if self.operator == "mean":
            return np.full((steps, members), 1 / members)
        if self.operator == "best":
            return np.tile(np.eye(members)[moments.sum(axis=0).diagonal().argmin()], (steps, 1))
        if not self.by_step or steps == 1:
            return np.tile(solve(moments.sum(axis=0), any_sign, self.shrinkage), (steps, 1))
        # Weights are solved at a few steps, each with its neighbours, and interpolated between.
        position = np.sqrt(np.arange(steps))
        knots = np.linspace(0, position[-1], min(steps, 3))
        near = np.stack([np.interp(position, knots, row) for row in np.eye(len(knots))])
        return near.T @ np.stack([solve(np.tensordot(row, moments, 1), any_sign, self.shrinkage) for row in near])

    def fitted(self, names: list[str], moments: np.ndarray) -> Combiner:
        keep = np.arange(len(names))
        if ORDERS.get(self.operator, "fixed") == "fixed":
            keep = np.flatnonzero(np.abs(self.weights(moments)).mean(axis=0) >= SMALLEST_WEIGHT)
        weights = self.weights(moments[:, keep][:, :, keep]).tolist()
        return Combiner(
            operator=self.operator, shrinkage=self.shrinkage, members=[names[i] for i in keep], weights=weights
        )
