"""What the fuse stage learns, and how it turns the members' forecasts into one."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from pydantic import BaseModel

from fusecast.distribution import Forecast
from fusecast.features.batch import Batch
from fusecast.features.examples import Examples
from fusecast.features.kinds import established
from fusecast.fuse.blend import Blend
from fusecast.fuse.combiner import Candidate, Combiner, MemberForecasts
from fusecast.fuse.own_quantiles import blended
from fusecast.regression.ridge import Linear
from fusecast.sections.section import stored_as
from fusecast.settings import Settings
from fusecast.uncertainty.error_features import error_features, step_units
from fusecast.uncertainty.error_model import ErrorModel, stacked
from fusecast.uncertainty.new_series import widened_for_new_series
from fusecast.uncertainty.reference import fit_reference
from fusecast.uncertainty.shape import Shape
from fusecast.uncertainty.skew import Skew, skew_inputs


class Fusion(BaseModel, validate_by_name=True):
    combiner: Combiner
    error_model: ErrorModel = stored_as("intervals")
    has_reference: bool = stored_as("scouted")  # whether intervals follow a reference ridge's recent errors
    by_kind: dict[str, Combiner] = {}  # for the kinds of series that do not take the panel's weights
    own_shares: dict[str, float] = {}  # by kind, of the members' own quantiles; the error model gives the rest
    skew: Skew | None = None
    blends: dict[str, Blend] = {}  # by costly member
    # The rest serves the backtest and the report only.
    confidence: float = 1.0  # the say that validation earned for the fitted weights
    series_by_kind: dict[str, int] = {}
    candidates: list[Candidate] = []
    operators: dict[str, Combiner] = {}  # each operator at its best
    member_shapes: dict[str, Shape] = {}  # of each member's errors, in the fused forecast's scale

    @property
    def members(self) -> list[str]:
        """Those that carry weight for any kind of series."""
        return [*members_of([self.combiner, *self.by_kind.values()]), *self.blends]

    @property
    def commonest(self) -> Combiner:
        """The one that most series take."""
        kinds = self.series_by_kind
        return self.by_kind.get(max(kinds, key=kinds.__getitem__, default=""), self.combiner)

    def served(self) -> "Fusion":
        return self.model_copy(update={"candidates": [], "operators": {}, "member_shapes": {}})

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

    def reference(self, examples: Examples, until: int, settings: Settings, most: int | None = None) -> Linear | None:
        return fit_reference(examples, until, settings, most) if self.has_reference else None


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
    return replace(forecast.within(*batch.history.bounds), whole=batch.kinds.counts[:, None])
