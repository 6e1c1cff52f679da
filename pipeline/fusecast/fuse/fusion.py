"""What the fuse stage learns, and how it turns the members' forecasts into one distribution."""

from dataclasses import replace

import numpy as np
from pydantic import BaseModel

from fusecast.common.distribution import Forecast
from fusecast.features.kinds import structural_zeros
from fusecast.fuse.calibrator import Calibrator
from fusecast.fuse.stacker import Stacked, Stacker
from fusecast.fuse.table import ForecastTable


class Fusion(BaseModel):
    stacker: Stacker
    calibrator: Calibrator
    gives_median: bool  # whether the members were trained for the median, and not for the mean
    error_ratios: dict[str, float] = {}  # each member's error over the fused one, which sizes its leaderboard intervals

    @property
    def members(self) -> list[str]:
        return self.stacker.members

    def apply(self, table: ForecastTable) -> Forecast:
        """Serves the backtest and `predict` alike. Each series gets its bounds and counts here, once."""
        batch = table.batch
        forecast = self.calibrator.apply(table, stacked_within_bounds(self.stacker, table))
        forecast = replace(forecast.within(*batch.history.bounds), whole=batch.kinds.counts[:, None])
        forecast = forecast.certain_zero(structural_zeros(batch.history))
        if (steady := batch.kinds.counts & (batch.history.low > 0)).any():
            # Where the 80% interval is a single whole number, the forecast is that number and not a hair beside it.
            inside = np.clip(forecast.mean, *np.moveaxis(forecast.quantiles([0.1, 0.9]), -1, 0))
            forecast = forecast.about(np.where(steady[:, None], inside, forecast.mean))
        if not self.gives_median:
            return forecast.with_mean(forecast.mean)
        # Medians do not add up: a hundred slow items have a median of zero each, and their total has not.
        return forecast.about(forecast.moments()[0] if batch.panel.keys.has_sums else forecast.mean)


def stacked_within_bounds(stacker: Stacker, table: ForecastTable) -> Stacked:
    """Where every member with weight has failed, the last season is repeated."""
    stacked, history = stacker.apply(table), table.batch.history
    point = stacked.point
    if np.isnan(point).any():
        point = np.where(np.isnan(point), history.repeated_season(), point)
    return Stacked(np.clip(point, *history.bounds), stacked.weights)
