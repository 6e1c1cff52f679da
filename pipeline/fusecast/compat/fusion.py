"""How formats 1 and 2 turn the members' forecasts into one."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from pydantic import BaseModel, Field

from fusecast.common.distribution import SCORES, Forecast
from fusecast.compat.error_features import error_features, step_units
from fusecast.compat.intervals import ErrorModel, Skew, skew_inputs, stacked, widened_for_new_series
from fusecast.compat.weights import Combiner, MemberForecasts
from fusecast.features.batch import Batch
from fusecast.features.kinds import INTERMITTENT, established
from fusecast.window.ridge_solver import Linear


class Blend(BaseModel):
    share: float  # of the member, in the mean and in each quantile
    width: float = 1.0  # of the intervals: a blend errs less than either of its parts expects to

    def apply(self, fused: Forecast, member: Forecast) -> Forecast:
        """Where the member has no forecast, the fused one stays as it is."""
        known = ~np.isnan(member.mean[:, :1])
        mean = fused.mean + self.share * np.nan_to_num(member.mean - fused.mean)
        assert fused.offsets is not None
        offsets, scale = fused.offsets, np.broadcast_to(fused.scale, mean.shape)[..., None]
        if member.offsets is not None:
            # A series that never moved has no scale, and keeps its interval of no width.
            theirs = member.offsets_at(SCORES) / np.where(scale > 0, scale, np.inf)
            offsets = offsets + self.share * known[..., None] * (theirs - offsets)
        offsets = (offsets * np.where(known, self.width, 1)[..., None]).astype(np.float32)
        return replace(fused, mean=mean, offsets=offsets)


class Fusion(BaseModel, validate_by_name=True):
    combiner: Combiner
    error_model: ErrorModel = Field(validation_alias="intervals")
    has_reference: bool = Field(
        validation_alias="scouted"
    )  # whether intervals follow a reference ridge's recent errors
    by_kind: dict[str, Combiner] = {}  # for the kinds of series that do not take the panel's weights
    own_shares: dict[str, float] = {}  # by kind, of the members' own quantiles; the error model gives the rest
    skew: Skew | None = None
    blends: dict[str, Blend] = {}  # by costly member

    @property
    def members(self) -> list[str]:
        """Those that carry weight for any kind of series."""
        return [*members_of([self.combiner, *self.by_kind.values()]), *self.blends]

    def combiners(self, batch: Batch) -> dict[str, Combiner]:
        """For each kind of series in the batch."""
        return {kind: self.by_kind.get(kind, self.combiner) for kind in sorted(set(batch.kinds.names))}

    def apply(
        self, batch: Batch, of_members: MemberForecasts, reference: Linear | None, costly: Mapping[str, Forecast]
    ) -> Forecast:
        """Serves the backtest and `predict` alike."""
        combiners, kinds, moving = self.combiners(batch), batch.kinds.names, ~batch.history.constant
        fused, disagreement = combined(combiners, batch, of_members)
        features, unit = error_features(batch, disagreement, fused, reference)
        units = unit[:, None] if self.error_model.is_format_1 else step_units(batch, unit)
        values = stacked(features, batch.shape)
        scale = self.error_model.size(values) * units * moving[:, None]
        forecast = self.error_model.around(fused, scale, kinds)
        if self.skew:
            forecast = self.skew.apply(forecast, skew_inputs(batch.history, values, fused, scale), established(kinds))
        for kind, combiner in combiners.items():
            share = self.own_shares.get(kind, 0.0) * (moving & (kinds == kind))
            forecast = blended(forecast, combiner, of_members.forecasts, share[:, None])
        if self.error_model.is_format_1:
            return forecast.within(*batch.history.bounds)
        for name, blend in self.blends.items():
            forecast = blend.apply(forecast, costly[name])
        return finished(widened_for_new_series(forecast, batch), batch)


def members_of(combiners: Iterable[Combiner]) -> list[str]:
    return list(dict.fromkeys(name for combiner in combiners for name in combiner.members))


def combined(combiners: dict[str, Combiner], batch: Batch, of_members: MemberForecasts) -> np.ndarray:
    """(2, origin, step): the fused forecast by each kind's combiner, and the standard deviation of its members."""
    result = np.empty((2, *batch.shape))
    for kind, combiner in combiners.items():
        rows = batch.kinds.names == kind
        members, fused = combiner.forecast(batch, of_members)
        result[:, rows] = fused[rows], members[rows].std(axis=-1)
    return result


def finished(forecast: Forecast, batch: Batch) -> Forecast:
    """With what is known of each series' values."""
    slow_counts = batch.kinds.counts & (batch.kinds.names == INTERMITTENT)
    return replace(forecast.within(*batch.history.bounds), whole=slow_counts[:, None])


def blended(fused: Forecast, combiner: Combiner, members: Mapping[str, Forecast], share: np.ndarray) -> Forecast:
    """Each quantile's distance from the mean is a weighted average. `share` is (origin, 1).

    Averaging quantiles, rather than probabilities, keeps their order and the forecasts' sharpness.
    """
    rows = np.flatnonzero(share[:, 0])
    weights = {name: weight for name, weight in combiner.shares().items() if members[name].offsets is not None}
    if not len(rows) or not (total := sum(weights.values())):
        return fused
    assert fused.offsets is not None and isinstance(fused.scale, np.ndarray)
    theirs = sum(weight / total * members[name].take(rows).offsets_at(SCORES) for name, weight in weights.items())
    offsets = np.array(np.broadcast_to(fused.offsets, (*fused.mean.shape, len(SCORES))), np.float32)
    offsets[rows] += share[rows, None] * (theirs / fused.scale[rows, :, None] - offsets[rows])
    return replace(fused, offsets=offsets)
