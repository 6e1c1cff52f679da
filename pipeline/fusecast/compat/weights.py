"""The weights of formats 1 and 2, with their adaptation and the bias correction."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel, Field

from fusecast.common.distribution import Forecast
from fusecast.features.batch import Batch
from fusecast.features.past_forecasts import PastForecasts
from fusecast.fuse.operators import ORDERS, ordered, precision

FADING = 3 / 7  # of the record's length
PRIOR = 0.3  # of a full record's evidence; keeps the first few errors from swinging the weights
WORST = 2.0  # the excess loss, in fused losses, beyond which a member loses no more
FEWEST_HORIZONS, FALSE_ALARMS = 4, 0.01  # of the test for a bias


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
    adaptation_rate: float = Field(0.0, validation_alias="follow")
    power: int = 2  # of those errors
    corrects_bias: bool = False
    by_series: dict[str, list[float]] = {}  # a factor on each member's weight

    @property
    def needs_precision(self) -> bool:
        return ORDERS.get(self.operator) == "precision"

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


def adapt_weights(
    weights: np.ndarray, past_forecasts: PastForecasts, forecasts: np.ndarray, rate: float, power: int
) -> np.ndarray:
    """(origin, step, member) from the fitted (step, member), and the members' `forecasts` at the past origins.

    A weight is multiplied by exp(-rate × the member's recent loss in excess of the fused one, as a share of that).
    """
    fused = np.abs(past_forecasts.errors((forecasts * weights).sum(axis=-1))) ** power
    due = ~np.isnan(fused)
    fading = np.exp(-past_forecasts.lags / (FADING * (past_forecasts.lags[-1] + 1)))
    fused = np.where(due, fused, 0)
    prior = PRIOR * fading.sum() * fused.sum(axis=1) / np.maximum(due.sum(axis=1), 1)
    losses = [
        np.where(due, np.abs(past_forecasts.errors(each)) ** power, 0) @ fading for each in np.moveaxis(forecasts, 2, 0)
    ]
    excess = (np.stack(losses, axis=1) - (fused @ fading)[:, None]) / (fused @ fading + prior + 1e-300)[:, None]
    # Squares differ twice as much as sizes do.
    return rescaled(weights, np.exp(-rate * 2 / power * np.clip(excess, -1, WORST)))


def rescaled(weights: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """(origin, step, member): the weights times the (origin, member) factor, with the sum that they had."""
    # Negative weights cancel shared errors, and scaling them could bring the sum near zero. So they stay.
    positive = np.maximum(weights, 0)
    moved = positive * factor[:, None]
    return moved * (positive.sum(axis=-1) / moved.sum(axis=-1))[..., None] + (weights - positive)


def persistent_bias(past_forecasts: PastForecasts, forecasts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(origin, step), from the (origin, step, member) `forecasts` at the past origins.

    These are fused with each origin's present (origin, step, member) `weights`. Weights that have moved away from a
    biased member have removed that bias already, and it must not be taken off twice.

    Each past horizon gives one estimate. Their mean b counts as b × (1 − c²/t²), where t is its t statistic and c the
    critical value, and as zero where t is smaller. A bias is taken to grow with the root of the step, as errors do.
    """
    from scipy.special import stdtrit

    horizon, origins = forecasts.shape[1], np.arange(len(weights))[:, None]
    errors = sum(
        weights[origins, past_forecasts.step, member] * past_forecasts.errors(each)
        for member, each in enumerate(np.moveaxis(forecasts, 2, 0))
    )
    growth = np.sqrt(np.arange(1, horizon + 1))
    due = ~np.isnan(errors)
    starts = np.unique(past_forecasts.lags // horizon, return_index=True)[1]
    sums, sizes = (
        np.add.reduceat(np.where(due, each, 0), starts, axis=1) for each in (errors, growth[past_forecasts.step])
    )
    seen = sizes > 0
    count, estimates = np.maximum(seen.sum(axis=1), 2), sums / np.where(seen, sizes, 1)
    mean = estimates.sum(axis=1) / count
    variance = ((estimates - mean[:, None]) ** 2 * seen).sum(axis=1) / (count - 1) / count
    doubt = stdtrit(count - 1, FALSE_ALARMS / 2) ** 2 * variance
    # The newest horizon must agree, or the bias may be over.
    sure = (count >= FEWEST_HORIZONS) & (mean**2 > doubt) & (estimates[:, 0] * mean > 0)
    return np.where(sure, mean - doubt / np.where(sure, mean, 1), 0)[:, None] * growth
