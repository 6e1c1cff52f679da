"""The reconcile stage: the method that errs least in validation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from fusecast.clean import Panel, Split
from fusecast.common.distribution import Forecast
from fusecast.features.examples import Examples, moments_of
from fusecast.features.loss import Loss
from fusecast.fuse import Fusion
from fusecast.fuse.table import out_of_fold
from fusecast.reconcile.projection import shrinkage
from fusecast.reconcile.reconciliation import Method, Reconciliation
from fusecast.settings import Settings
from fusecast.train import Trained

MOST_SAMPLES = 48  # of each series' errors, for MinT's covariance


@dataclass(frozen=True)
class _Base:
    """The fused out-of-fold forecasts of all series and sums, without their quantiles."""

    panel: Panel
    origins: np.ndarray
    forecast: Forecast
    deviation: np.ndarray  # (origin, step)
    truth: np.ndarray
    baseline: np.ndarray | None = None  # the means at the usual covariates; `deviation` is then theirs

    def take(self, rows: np.ndarray) -> "_Base":
        own = self.origins[rows], self.forecast.take(rows), self.deviation[rows], self.truth[rows]
        return _Base(self.panel, *own, None if self.baseline is None else self.baseline[rows])

    def reconciled(self, how: Reconciliation) -> np.ndarray:
        keys, means = self.panel.keys, np.empty(self.truth.shape)
        for rows in moments_of(self.panel, self.origins):
            series = self.panel.series[self.origins[rows]]
            own = self.take(rows)
            singles = how.single_means(keys, series, own.forecast, own.deviation.mean(axis=1), own.baseline)
            means[rows] = np.concatenate([singles, keys.summing_among(series) @ singles])
        return means


def reconcile(
    examples: Examples,
    split: Split,
    trained: Sequence[Trained],
    fusion: Fusion,
    settings: Settings,
    final: bool = False,
) -> Reconciliation:
    """From the validation folds. Only the `final` model learns from the test span too."""
    panel = examples.panel
    if not panel.keys.has_sums:
        return Reconciliation()
    table = out_of_fold(examples, split, trained, settings, slice(None if final else -1))
    forecasts, deviations, baselines = [], [], []
    for part in table.parts():
        forecast = fusion.apply(part).certain_zero(panel.zero_after(part.batch.origins))
        forecasts.append(Forecast(forecast.mean, low=forecast.low, high=forecast.high))
        if usual := part.at_usual():
            forecast = fusion.apply(usual).certain_zero(panel.zero_after(part.batch.origins))
            baselines.append(forecast.mean)
        deviations.append(forecast.moments()[1])
    baseline = np.concatenate(baselines) if baselines else None
    base = _Base(
        panel, table.batch.origins, Forecast.joined(forecasts), np.concatenate(deviations), table.truth, baseline
    )
    loss, series = Loss.of(panel, settings, split.end if final else split.test), panel.series[base.origins]
    methods = get_args(Method) if settings.reconcile.method == "auto" else [settings.reconcile.method]
    means = {method: _held_out(base, method) for method in methods}
    # Every level counts alike, or thousands of items would choose for the one total.
    levels = [panel.keys.levels[series] == level for level in dict.fromkeys(panel.keys.levels)]
    errors = {}
    for name, mean in {"base": base.forecast.mean, **means}.items():
        scaled = (mean - base.truth) / loss.scale[series, None]
        errors[name] = float(np.mean([loss.total(scaled[rows]) for rows in levels]))
    chosen = _fitted(base, min(methods, key=errors.__getitem__))
    chosen.errors = errors
    return chosen


def _held_out(base: _Base, method: Method) -> np.ndarray:
    """The reconciled means. MinT takes each half of the time with the covariance of the other."""
    if method != "mint":
        return base.reconciled(Reconciliation(method=method))
    position, mean = base.panel.position[base.origins], np.empty(base.truth.shape)
    early = position <= np.median(np.unique(position))
    for half in filter(np.any, (early, ~early)):
        mean[half] = base.take(half).reconciled(_fitted(base.take(~half), method))
    return mean


def _fitted(base: _Base, method: Method) -> Reconciliation:
    if method != "mint" or not len(base.origins):
        return Reconciliation(method=method)
    panel, deviation = base.panel, base.deviation
    errors = np.divide(base.truth - base.forecast.mean, deviation, out=np.zeros_like(deviation), where=deviation > 0)
    positions, column = np.unique(panel.position[base.origins], return_inverse=True)
    # The first steps' errors overlap least, so they are taken first.
    steps = min(panel.horizon, -(-MOST_SAMPLES // len(positions)))
    by_step = np.zeros((len(panel.ids), steps, len(positions)))
    by_step[panel.series[base.origins], :, column] = np.nan_to_num(errors[:, :steps])
    samples = by_step.reshape(len(by_step), -1)
    samples = samples[:, samples.any(axis=0)][:, :MOST_SAMPLES]
    if not len(seen := np.flatnonzero(samples.any(axis=1))):
        return Reconciliation(method=method)
    samples = samples[seen] / np.sqrt((samples[seen] ** 2).mean(axis=1, keepdims=True))
    residuals = dict(zip((panel.keys.labels[index] for index in seen), samples.round(3).tolist(), strict=True))
    return Reconciliation(method=method, residuals=residuals, shrinkage=shrinkage(samples))
