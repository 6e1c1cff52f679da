"""The reconcile stage: the method that errs least in validation, and the intervals of each level."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from fusecast.clean import Panel, Split
from fusecast.distribution import Forecast, normal_scores
from fusecast.features.examples import Examples
from fusecast.fuse import Fusion
from fusecast.fuse.folds import read_folds
from fusecast.reconcile.projection import shrinkage
from fusecast.reconcile.reconciliation import Method, Reconciliation
from fusecast.regression.loss import Loss
from fusecast.settings import Settings
from fusecast.train import Trained

MOST_SAMPLES = 48  # of each series' errors, for MinT's covariance
CALIBRATED = 0.8  # the interval whose coverage sets a level's width
PRIOR_POSITIONS = 4  # with origins at so many positions, a level's width goes half of the way from 1
KEPT_SCORES = normal_scores([0.05, 0.1, 0.9, 0.95])  # of the quantiles that the deviation and the widths read
NARROWEST, WIDEST = 0.5, 3.0


@dataclass(frozen=True)
class _Base:
    """The fused out-of-fold forecasts of all series and sums."""

    panel: Panel
    origins: np.ndarray
    forecast: Forecast
    truth: np.ndarray

    def take(self, rows: np.ndarray) -> "_Base":
        return _Base(self.panel, self.origins[rows], self.forecast.take(rows), self.truth[rows])

    def reconciled(self, how: Reconciliation) -> Forecast:
        return how.at(self.forecast, self.panel, self.origins)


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
    folds = read_folds(examples, split, trained, settings, with_test=final)
    base = _Base(
        panel,
        np.concatenate([fold.batch.origins for fold in folds]),
        Forecast.joined([fold.fused(fusion, examples, settings, KEPT_SCORES) for fold in folds]),
        np.concatenate([fold.batch.truth for fold in folds]),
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
    chosen.errors, chosen.widths = errors, _widths(base, means[chosen.method])
    return chosen


def _held_out(base: _Base, method: Method) -> np.ndarray:
    """The reconciled means. MinT takes each half of the time with the covariance of the other."""
    if method != "mint":
        return base.reconciled(Reconciliation(method=method)).mean
    position, mean = base.panel.position[base.origins], np.empty(base.truth.shape)
    early = position <= np.median(np.unique(position))
    for half in filter(np.any, (early, ~early)):
        mean[half] = base.take(half).reconciled(_fitted(base.take(~half), method)).mean
    return mean


def _fitted(base: _Base, method: Method) -> Reconciliation:
    if method != "mint" or not len(base.origins):
        return Reconciliation(method=method)
    panel, deviation = base.panel, base.forecast.deviation()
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


def _widths(base: _Base, mean: np.ndarray) -> dict[str, float]:
    """For each level, the factor on its intervals with which they would have held their share."""
    offsets = base.forecast.offsets_at(normal_scores([(1 - CALIBRATED) / 2, (1 + CALIBRATED) / 2]))
    error = base.truth - mean
    reach = np.where(error < 0, -offsets[..., 0], offsets[..., 1])
    # Counts are rounded, so their intervals hold more than their share, and say nothing here.
    needed = np.divide(
        np.abs(error), reach, out=np.full_like(error, np.nan), where=(reach > 0) & np.logical_not(base.forecast.whole)
    )
    levels = base.panel.keys.levels[base.panel.series[base.origins]]
    positions = len(np.unique(base.panel.position[base.origins]))
    widths = {}
    for level in dict.fromkeys(base.panel.keys.levels):
        if not np.isnan(own := needed[levels == level]).all():
            factor = np.clip(np.nanquantile(own, CALIBRATED), NARROWEST, WIDEST)
            widths[str(level)] = float(factor ** (positions / (positions + PRIOR_POSITIONS)))
    return widths
