"""A lasting change in the series' behaviour, after which the last fit lets recent examples count for more."""

from collections.abc import Sequence

import numpy as np

from fusecast.clean import Split
from fusecast.features.examples import Examples
from fusecast.features.feature_set import FeatureSet
from fusecast.features.loss import Loss
from fusecast.settings import Settings
from fusecast.train.issuing import backtest_spans
from fusecast.train.trained import Trained
from fusecast.window.ridge_solver import NormalEquations

# Errors must have grown so many times, and the newest of them must still be so many times as large as before.
GROWTH, LASTING_GROWTH = 2.0, 1.5
FEWEST_STEPS = 12  # on each side of the change
FACTORS = (10.0, 100.0)  # on the later examples' weight
MOST_SHARE = 0.97  # of all weight; the older examples remain as a prior
CLEAR_GAIN = 0.1
MOST_ORIGINS = 6000


def change_position(tested: Examples, split: Split, trained: Sequence[Trained], settings: Settings) -> int | None:
    """The grid position from which the best member's out-of-fold errors have been far larger, if there is one."""
    usable = [each for each in trained if not (each.summary.left_out or each.summary.costly)]
    best = min(usable, key=lambda each: each.summary.validation_error or 0.0)
    loss, horizon = Loss.of(tested.panel, settings, split.test), settings.horizon
    sums, counts = np.zeros((2, split.end - split.validation))
    for span, issued in zip(backtest_spans(tested, split, settings), best.issued, strict=True):
        if len(span):
            batch = tested.at(span)
            errors = np.abs(loss.errors(batch, issued.forecast.mean))
            known = ~np.isnan(errors)
            target = (tested.panel.position[span.origins, None] + batch.steps)[known] - split.validation
            sums += np.bincount(target, errors[known], len(sums))
            counts += np.bincount(target, minlength=len(sums))
    seen, least = np.flatnonzero(counts), max(FEWEST_STEPS, horizon)
    sizes = sums[seen] / counts[seen] + 1e-12
    if not len(cuts := np.arange(2 * least, len(sizes) - least + 1)):
        return None
    before = np.cumsum(sizes)[cuts - 1] / cuts
    after = np.cumsum(sizes[::-1])[len(sizes) - cuts - 1] / (len(sizes) - cuts)
    # The likeliest cut, if the sizes on each side are exponential around a mean of their own.
    at = np.argmin(cuts * np.log(before) + (len(sizes) - cuts) * np.log(after))
    if after[at] < GROWTH * before[at] or sizes[-least:].mean() < LASTING_GROWTH * before[at]:
        return None
    return split.validation + int(seen[cuts[at]])


def weighted_after(examples: Examples, since: int, end: int, settings: Settings) -> FeatureSet:
    """The feature set with more weight from `since` on, if ridge then forecasts the newest values clearly better.

    Series that have only become noisier have larger errors too, and gain nothing by it.
    """
    held_out = min(max((end - since) // 3, settings.horizon), (end - since) // 2)
    validation = examples.limit(examples.testing(end - held_out, end), MOST_ORIGINS)
    training = examples.limit(examples.training(end - held_out), MOST_ORIGINS)
    later = np.mean(examples.panel.position[training.origins] + 1 >= since) if len(training) else 0.0
    if not len(validation) or not later:
        return examples.feature_set
    loss, most = Loss.of(examples.panel, settings, end), MOST_SHARE / (1 - MOST_SHARE) * (1 - later) / later

    def error(feature_set: FeatureSet) -> float:
        viewed = examples.viewed(feature_set).adjusted(feature_set.effects)
        linear = NormalEquations(viewed.at(training)).solve(feature_set.penalty, settings.metric)
        batch = viewed.at(validation)
        return loss(batch, batch.restore(linear.predict(batch)))

    candidates = [examples.feature_set.but(change=(since, max(1.0, min(each, most)))) for each in FACTORS]
    errors = [error(each) for each in candidates]
    if min(errors) > (1 - CLEAR_GAIN) * error(examples.feature_set):
        return examples.feature_set
    return candidates[int(np.argmin(errors))]
