"""The one error that tuning, early stopping and fusion minimise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fusecast.clean import Panel
from fusecast.clean.cleaning import FEWEST_VALUES
from fusecast.features.batch import Batch
from fusecast.settings.stages import StageSettings

SCALED_BY_CHANGE = ("mase", "quantile")  # the metrics that divide by a series' usual seasonal change


@dataclass(frozen=True)
class Loss:
    """Errors are scaled per series, so that a large series does not choose for the small ones."""

    metric: str
    scale: np.ndarray  # per series
    quantiles: Sequence[float] = ()  # those that the metric `quantile` scores

    @classmethod
    def of(cls, panel: Panel, settings: StageSettings, until: int) -> "Loss":
        """Scaled by the rows before position `until`."""
        seen = panel.observed & (panel.position < until)
        if settings.metric in SCALED_BY_CHANGE:
            scale = seasonal_differences(panel, until)
        else:
            deviation = np.abs(panel.y - _mean_by_series(panel, panel.y, seen)[panel.series])
            scale = _positive(_mean_by_series(panel, deviation, seen), panel)
        # The scale of a few values is made of the very changes that are scored, which favours the last value.
        established = np.bincount(panel.series[seen], minlength=len(scale)) >= FEWEST_VALUES
        if np.isfinite(scale[established]).any():
            scale = np.where(established, scale, np.inf)
        return cls(settings.metric, scale, settings.scored_quantiles if settings.metric == "quantile" else ())

    def errors(self, batch: Batch, forecast: np.ndarray) -> np.ndarray:
        return (forecast - batch.truth) / self.scale[batch.history.series, None]

    def total(self, errors: np.ndarray) -> float:
        errors = errors[~np.isnan(errors)]
        if not len(errors):
            return 0.0
        mean = np.mean(loss_terms(errors, self.metric, self.quantiles))
        return float(np.sqrt(mean) if self.metric == "rmse" else mean)

    def __call__(self, batch: Batch, forecast: np.ndarray) -> float:
        """Of a forecast in the target's units."""
        return self.total(self.errors(batch, forecast)) if np.isfinite(forecast).all() else 1e30


def error_power(metric: str) -> int:
    """To which the metric raises an error."""
    return 2 if metric == "rmse" else 1


def pinball(shortfall: np.ndarray, probabilities: Sequence[float]) -> np.ndarray:
    """The mean loss over the last axis of actual less quantile. Doubled, so the median's is the absolute error."""
    share = np.asarray(probabilities)
    return 2 * np.maximum(share * shortfall, (share - 1) * shortfall).mean(axis=-1)


def loss_terms(errors: np.ndarray, metric: str, quantiles: Sequence[float] = ()) -> np.ndarray:
    """Of point forecasts less actuals; NaN stays NaN.

    Under `quantile`, a point forecast is judged by the quantiles that it would give: itself plus its errors' own.
    """
    if metric == "rmse":
        return errors**2
    if metric != "quantile" or np.isnan(errors).all():
        return np.abs(errors)
    offsets = np.nanquantile(-errors, quantiles)
    terms = [pinball(-errors[..., None] - offset, [each]) for offset, each in zip(offsets, quantiles, strict=True)]
    return np.mean(terms, axis=0)


def seasonal_differences(panel: Panel, until: int) -> np.ndarray:
    """MASE's divisor: each series' mean absolute change over its shortest season; infinite where it has none."""
    season = panel.cleaning.seasons.shortest
    seen = panel.observed & (panel.position < until)
    scales = []
    for lag in (season, 1):
        pairs = seen & np.roll(panel.observed, lag) & (panel.series == np.roll(panel.series, lag))
        pairs[:lag] = False
        change = np.roll(panel.y, lag)
        change -= panel.y
        scales.append(_positive(_mean_by_series(panel, np.abs(change, out=change), pairs), panel))
    return np.where(np.isfinite(scales[0]), scales[0], scales[1])


def _mean_by_series(panel: Panel, values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    first = np.searchsorted(panel.series, np.arange(len(panel.ids), dtype=panel.series.dtype))
    return np.add.reduceat(np.where(seen, values, 0), first) / np.maximum(np.add.reduceat(seen, first, dtype=int), 1)


def _positive(scale: np.ndarray, panel: Panel) -> np.ndarray:
    """A series that never moved has no scale, and so no say."""
    first = np.abs(panel.y[np.minimum(panel.starts, panel.ends)])
    return np.where(scale > 1e-12 * first, scale, np.inf)
