"""Each series' own weights: those of its kind, moved towards the members that erred least on it out of fold.

A model that suits thousands of noisy items may suit their smooth total badly, and the total has one vote among them.
"""

import numpy as np

from fusecast.fuse.combiner import Combiner
from fusecast.fuse.folds import Fold
from fusecast.regression.loss import error_power
from fusecast.settings import Settings

PRIOR_HORIZONS = 3  # errors over so many horizons move a series' weights half of the way
FURTHEST = 2.0  # the logarithm of a member's error over the fused one, beyond which it gains or loses no more


def with_series_weights(
    combiner: Combiner, folds: list[Fold], wanted: list[np.ndarray], settings: Settings
) -> Combiner:
    """From the `wanted` origins of each fold.

    A weight is multiplied by (fused error / member's error) ^ (rate × n / (n + PRIOR_HORIZONS)), after n horizons.
    """
    panel, weights, rate = folds[0].batch.panel, np.array(combiner.weights), settings.fuse.follow
    power = error_power(settings.metric)
    # Negative weights cancel the others' shared errors, which they no longer do once those others have moved.
    if not rate or len(panel.ids) == 1 or len(combiner.members) == 1 or combiner.is_ranked or (weights < 0).any():
        return combiner
    losses, horizons = np.zeros((len(panel.ids), len(combiner.members) + 1)), []
    for fold, rows in zip(folds, wanted, strict=True):
        members = np.stack([fold.of_members.forecasts[name].mean[rows] for name in combiner.members], axis=-1)
        errors = np.nan_to_num(members - fold.batch.truth[rows, :, None])
        errors = np.concatenate([errors, (errors * weights).sum(axis=-1, keepdims=True)], axis=-1)
        series, position = fold.batch.history.series[rows], panel.position[fold.batch.origins[rows]]
        np.add.at(losses, series, (np.abs(errors) ** power).sum(axis=1))
        horizons.append(np.column_stack([series, position // panel.horizon]))
    count = np.bincount(np.unique(np.concatenate(horizons), axis=0)[:, 0], minlength=len(losses))
    seen = np.flatnonzero(losses[:, -1] > 0)
    excess = np.log(losses[seen, :-1] / losses[seen, -1:] + 1e-30) / power
    say = count[seen, None] / (count[seen, None] + PRIOR_HORIZONS)
    factors = np.exp(-rate * say * np.clip(excess, -FURTHEST, FURTHEST))
    rounded = np.maximum(factors / factors.max(axis=1, keepdims=True), 0.001).round(3).tolist()
    labels = panel.keys.labels
    return combiner.model_copy(update={"by_series": {labels[at]: own for at, own in zip(seen, rounded, strict=True)}})
