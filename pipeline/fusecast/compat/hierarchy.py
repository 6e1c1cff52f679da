"""How formats 1 and 2 reconcile a hierarchy, and add new series to it."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from fusecast.clean import Panel
from fusecast.common.distribution import SCORES, Forecast
from fusecast.common.keys import SeriesKeys
from fusecast.forecast.new_series import from_like_series
from fusecast.reconcile import Reconciliation


class OldReconciliation(Reconciliation):
    widths: dict[str, float] = Field(
        default={}
    )  # by level: the factor that calibrates the intervals of reconciled forecasts

    def at(self, forecast: Forecast, panel: Panel, origins: np.ndarray) -> Forecast:
        """Of a forecast from these rows of the panel. Closed steps are zero, with or without a hierarchy."""
        closed, keys, series = panel.closed_after(origins), panel.keys, panel.series[origins]
        forecast = forecast.zero_in(closed)
        if self.method is None or not keys.has_sums:
            return forecast
        mean, deviation = forecast.mean.copy(), forecast.deviation().mean(axis=1)
        low, high = (np.broadcast_to(bound, (len(mean), 1)) for bound in (forecast.low, forecast.high))
        positions = panel.position[origins]
        for position in np.unique(positions):
            rows = np.flatnonzero(positions == position)
            mean[rows] = self._added_up(
                keys, series[rows], mean[rows], deviation[rows], low[rows], high[rows], closed[rows]
            )
        width = np.array([self.widths.get(level, 1.0) for level in keys.levels])[series, None]
        least = np.where(closed, np.inf, mean).min(axis=1, keepdims=True)
        return replace(forecast, mean=mean, scale=forecast.scale * width, low=np.minimum(low, least))

    def _added_up(
        self,
        keys: SeriesKeys,
        series: np.ndarray,
        mean: np.ndarray,
        deviation: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        closed: np.ndarray,
    ) -> np.ndarray:
        single = ~keys.is_sum[series]
        parts = mean[single]
        if self.method != "bottom_up":
            moved = np.clip(self.projection(keys, series, mean, deviation), low[single], high[single])
            parts = np.where(closed[single], 0.0, moved)
        return np.concatenate([parts, keys.summing_among(series) @ parts])


def with_launches(panel: Panel, series: np.ndarray, forecast: Forecast, new: np.ndarray) -> tuple[np.ndarray, Forecast]:
    """The forecast of `series` joined by that of the `new` ones, which also enter their sums; and the series of it."""
    keys, size = panel.keys, np.abs(forecast.mean).sum(axis=1)
    alike = ~keys.is_sum[series] & ((size > 0) | (forecast.deviation().sum(axis=1) > 0) | (not size.any()))
    launched = from_like_series(panel, series[alike], forecast.take(alike), new).zero_in(
        panel.closed_after(panel.ends[new])
    )
    # A sum of new series alone has no forecast of its own yet.
    bare = np.setdiff1d(np.flatnonzero(keys.is_sum), series)
    nothing = np.zeros((len(bare), panel.horizon))
    whole = Forecast.joined(
        [forecast, launched, Forecast(nothing, SCORES[None, None], nothing, low=np.min(launched.low))]
    )
    series = np.concatenate([series, new, bare])
    whole, series = whole.take(np.argsort(series)), np.sort(series)
    if keys.has_sums:
        summing, sums = keys.summing_matrix[:, new], keys.is_sum[series]
        mean, scale = whole.mean.copy(), np.array(np.broadcast_to(whole.scale, whole.mean.shape))
        per_scale = replace(whole, scale=1.0).take(sums).deviation()
        added = np.divide(
            summing @ launched.deviation() ** 2, per_scale**2, out=np.zeros_like(per_scale), where=per_scale > 0
        )
        mean[sums], scale[sums] = mean[sums] + summing @ launched.mean, np.sqrt(scale[sums] ** 2 + added)
        whole = replace(whole, mean=mean, scale=scale)
    return series, whole
