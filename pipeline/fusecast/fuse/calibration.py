"""Fitting the intervals of a fusion to its out-of-fold errors."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fusecast.distribution import Forecast
from fusecast.features.examples import Examples, Span
from fusecast.features.kinds import INTERMITTENT, REGULAR, SUM, YOUNG, established
from fusecast.fuse.folds import Fold
from fusecast.fuse.fusion import Fusion, combined, finished
from fusecast.fuse.own_quantiles import best_share
from fusecast.regression.loss import Loss
from fusecast.settings import Settings
from fusecast.uncertainty.error_features import error_features, step_units
from fusecast.uncertainty.error_model import ErrorModel, stacked
from fusecast.uncertainty.shape import Shape
from fusecast.uncertainty.skew import Skew, skew_inputs

MOST_SAMPLED_CELLS = 50_000  # origins times steps on which the skew and the share of the members' quantiles are chosen
MOST_CALIBRATED_CELLS = 500_000  # per fold
UNTESTED_SHARE = 0.75  # of the members' own quantiles, where validation cannot choose one
FEWEST_VALUES_CALIBRATED = 3  # a younger series has no unit of error


def calibrate(
    fusion: Fusion, folds: list[Fold], examples: Examples, loss: Loss, settings: Settings, final: bool
) -> None:
    """Gives the fusion its error model, its skew, and the share of the members' own quantiles."""
    fused, features, units = [], [], []
    folds = [fold.sampled(MOST_CALIBRATED_CELLS) for fold in folds]
    for fold in folds:
        mean, disagreement = combined(fusion.combiners(fold.batch), fold.batch, fold.of_members)
        reference = fusion.reference(examples, fold.start, settings, fold.examples)
        named, unit = error_features(fold.batch, disagreement, mean, reference)
        fused.append(finished(Forecast(mean), fold.batch))
        features.append(stacked(named, fold.batch.shape))
        units.append(step_units(fold.batch, unit))
    histories = [fold.batch.history for fold in folds]
    usable = np.concatenate([~each.constant & (each.age + 1 >= FEWEST_VALUES_CALIBRATED) for each in histories])

    def joined(parts: Iterable[np.ndarray]) -> np.ndarray:
        return np.concatenate(list(parts))[usable]

    points, truth = Forecast.joined(fused).take(usable), joined(fold.batch.truth for fold in folds)
    values, unit, kinds = joined(features), joined(units), joined(fold.batch.kinds.names for fold in folds)
    fusion.error_model = ErrorModel.of(values, (truth - points.mean) / unit, kinds, examples.feature_set.season)
    scale, series = fusion.error_model.size(values) * unit, joined(each.series for each in histories)
    names = folds[0].of_members.forecasts
    by_member = {name: Forecast.joined([f.of_members.forecasts[name] for f in folds]).take(usable) for name in names}
    if not final:
        fusion.member_shapes = {name: Shape.of((truth - each.mean) / scale) for name, each in by_member.items()}

    origins = joined(fold.batch.origins for fold in folds)
    by_time = np.argsort(examples.panel.position[origins], kind="stable")

    def sample(wanted: np.ndarray) -> tuple[np.ndarray, Forecast, np.ndarray]:
        """Some of these rows in order of time, with the error model's forecast and the skew's inputs."""
        rows = Span(by_time[wanted[by_time]], 0).subsample(max(1, MOST_SAMPLED_CELLS // settings.horizon)).origins
        own, history = points.take(rows), examples.at(Span(origins[rows], 0)).history
        offsets = fusion.error_model.around(own.mean, scale[rows], kinds[rows]).offsets
        inputs = skew_inputs(history, values[rows], own.mean, scale[rows])
        return rows, replace(own, offsets=offsets, scale=scale[rows]), inputs

    if established(kinds).any():
        rows, own, inputs = sample(established(kinds))
        weight = scale[rows] / loss.scale[series[rows], None]
        fusion.skew = Skew.of(own, inputs, truth[rows], weight, settings.metric != "rmse", fusion.confidence)
    for kind in (REGULAR, YOUNG, INTERMITTENT, SUM):
        combiner, chosen = fusion.by_kind.get(kind, fusion.combiner), UNTESTED_SHARE
        if kind in kinds:
            rows, own, inputs = sample(kinds == kind)
            own = fusion.skew.apply(own, inputs, established(kinds[rows])) if fusion.skew else own
            members = {name: by_member[name].take(rows) for name in combiner.members}
            chosen = best_share(own, combiner, members, truth[rows], loss.scale[series[rows]])
        say = fusion.confidence if kind in (REGULAR, SUM) else 1.0
        fusion.own_shares[kind] = say * chosen + (1 - say) * UNTESTED_SHARE
