"""Forecasts that have come due at some origins. One is issued every `horizon` steps, so each value has exactly one."""

from dataclasses import dataclass

import numpy as np

from fusecast.features.batch import Batch
from fusecast.features.history import distinct_rows, spaced

TRACKED_HORIZONS = 7


def track_length(horizon: int) -> int:
    """The steps over which a member's latest errors are followed."""
    return int(np.clip(TRACKED_HORIZONS * horizon, 56, max(5000, 2 * horizon)))


@dataclass(frozen=True)
class PastForecasts:
    lags: np.ndarray
    origins: np.ndarray  # of those forecasts, ascending
    index: np.ndarray  # (origin, lag), into `origins`
    step: np.ndarray  # (origin, lag), from 0
    actual: np.ndarray  # (origin, lag); NaN where there is no value or no forecast of it

    @classmethod
    def of(cls, batch: Batch, length: int, since: int | None = None) -> "PastForecasts":
        """Over `length` steps; with `since`, only forecasts that lie wholly at or after that grid position."""
        panel, lags = batch.panel, spaced(length)
        first = panel.starts[panel.series[batch.origins], None]
        rows = np.maximum(batch.origins[:, None] - lags, first)
        position = panel.position[rows]
        step = (position - 1) % panel.horizon
        issued = rows - step - 1
        # A forecast from a series' first season says more about its youth than about the model.
        usable = issued >= first + batch.feature_set.season
        if since is not None:
            usable &= position - step >= since
        index = np.zeros_like(rows)
        origins, index[usable] = distinct_rows(issued[usable])
        return cls(lags, origins, index, step, np.where(usable, panel.actual[rows], np.nan))

    @classmethod
    def track(cls, batch: Batch, since: int) -> "PastForecasts":
        """For members that learned up to `since`: errors on their own examples would flatter the most flexible."""
        return cls.of(batch, track_length(batch.panel.horizon), since)

    def errors(self, forecasts: np.ndarray) -> np.ndarray:
        """(origin, lag) from the (origin, step) forecasts at `origins`."""
        return forecasts[self.index, self.step] - self.actual if len(self.origins) else self.actual
