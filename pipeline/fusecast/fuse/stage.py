"""The fuse stage: the operator, its weights and the error model, all from out-of-fold forecasts."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fusecast.clean import Split
from fusecast.distribution import Forecast
from fusecast.features.examples import Examples, Span
from fusecast.features.kinds import INTERMITTENT, SUM, YOUNG, established
from fusecast.fuse.blend import Blend
from fusecast.fuse.calibration import calibrate
from fusecast.fuse.choice import choose
from fusecast.fuse.folds import Fold, out_of_fold, read_folds
from fusecast.fuse.fusion import Fusion
from fusecast.fuse.series_weights import with_series_weights
from fusecast.fuse.shrinking import confidence, for_kind, prior_weights
from fusecast.models.smoothing.windows import latest_origins
from fusecast.regression.loss import Loss
from fusecast.settings import Settings
from fusecast.train import Trained
from fusecast.uncertainty.error_model import ErrorModel

FEWEST_FOR_REFERENCE = 400  # training examples; on fewer its errors in the sample flatter it
MOST_SERIES_FOR_REFERENCE = 2000  # on more, redoing its forecasts takes a third of all time, and gains about 0.1%
FEWEST_ESTABLISHED = 8  # origins, for the panel's weights to be fitted on established series alone


def fuse(
    examples: Examples, split: Split, trained: Sequence[Trained], settings: Settings, final: bool = False
) -> Fusion:
    """From the validation folds. Only the `final` model, made after the backtest, learns from the test span too."""
    folds = read_folds(examples, split, trained, settings, with_test=final)
    until = split.end if final else split.test
    loss = Loss.of(examples.panel, settings, until)
    kinds = np.concatenate([fold.batch.kinds.names for fold in folds])
    usual = established(kinds)
    enough = usual.sum() >= FEWEST_ESTABLISHED
    panels = out_of_fold(folds, loss, usual if enough else np.ones(len(kinds), bool))
    combiner, candidates, operators = choose(panels, settings.fuse)

    share, by_kind = 1.0, {}
    if settings.fuse.operator == "auto":
        cycles = _cycles_tested(folds, usual)
        if prior := prior_weights(examples.panel, until, panels.names, cycles):
            # Negative weights and ranks need more evidence than a short validation has.
            steady = combiner if combiner.operator in ("wam", "best") else operators["wam"]
            share = confidence(panels, steady, prior, cycles, bool(examples.panel.cleaning.seasons.detected))
            combiner = combiner if share == 1 else steady.mixed(prior, share)
        for kind in (YOUNG, INTERMITTENT, SUM):
            if (own := for_kind(kind, out_of_fold(folds, loss, kinds == kind), combiner)) is not combiner:
                by_kind[kind] = own
        of_folds = [fold.batch.kinds.names for fold in folds]
        combiner = with_series_weights(combiner, folds, [~np.isin(each, list(by_kind)) for each in of_folds], settings)
        for kind, own in by_kind.items():
            by_kind[kind] = with_series_weights(own, folds, [each == kind for each in of_folds], settings)
    has_reference = len(examples.training(split.validation)) >= FEWEST_FOR_REFERENCE
    has_reference &= len(examples.panel.ids) <= MOST_SERIES_FOR_REFERENCE
    fusion = Fusion(
        combiner=combiner,
        by_kind=by_kind,
        confidence=share,
        series_by_kind=Counter(examples.at(Span(latest_origins(examples.panel, until), until)).kinds.names),
        error_model=ErrorModel(coefficients=[], intercept=0, low=[], high=[]),
        has_reference=has_reference,
        candidates=candidates,
        operators=operators,
    )
    calibrate(fusion, folds, examples, loss, settings, final)
    sampled = [fold for fold in map(Fold.complete, folds) if len(fold.batch)]
    for name in folds[0].costly:
        fusion.blends[name] = _blend(name, fusion, sampled, examples, loss, settings)
    return fusion


def _blend(name: str, fusion: Fusion, folds: list[Fold], examples: Examples, loss: Loss, settings: Settings) -> Blend:
    if not folds:
        return Blend(share=0.5)
    origins = np.concatenate([fold.batch.origins for fold in folds])
    by_time = np.argsort(examples.panel.position[origins], kind="stable")
    fused = Forecast.joined([fold.fused(fusion, examples, settings) for fold in folds]).take(by_time)
    member = Forecast.joined([fold.costly[name] for fold in folds]).take(by_time)
    truth = np.concatenate([fold.batch.truth for fold in folds])[by_time]
    return Blend.of(fused, member, truth, loss.scale[examples.panel.series[origins[by_time]]], loss)


def _cycles_tested(folds: list[Fold], usual: np.ndarray) -> float:
    """Over how many seasons, or horizons if those are longer, the typical series was forecast as an established one."""
    panel, origins = folds[0].batch.panel, np.concatenate([fold.batch.origins for fold in folds])[usual]
    if not len(origins):
        return 0.0
    last = np.concatenate([np.full(len(fold.batch), fold.batch.until - 1) for fold in folds])[usual]
    spans = pd.DataFrame(
        {"first": panel.position[origins], "last": np.minimum(last, panel.position[panel.ends[panel.series[origins]]])}
    )
    by_series = spans.groupby(panel.series[origins])
    return float((by_series["last"].max() - by_series["first"].min()).median()) / max(
        panel.cleaning.seasons.main, panel.horizon
    )
