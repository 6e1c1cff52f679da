"""The fuse stage: one stacker and one calibrator, both fitted on the out-of-fold table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fusecast.clean import Split
from fusecast.features.examples import LONG_HORIZON, Examples, Span, latest_origins
from fusecast.features.kinds import KINDS, SUM, structural_zeros
from fusecast.features.loss import Loss
from fusecast.fuse.calibrator import Calibrator
from fusecast.fuse.fusion import Fusion, stacked_within_bounds
from fusecast.fuse.stacker import Stacker
from fusecast.fuse.stacking import Prior
from fusecast.fuse.table import out_of_fold
from fusecast.models.catalogue import member_class
from fusecast.models.member import Circumstances
from fusecast.settings import Settings
from fusecast.train import Trained

MOST_CALIBRATED_CELLS = 300_000  # origins times steps


def fuse(
    examples: Examples, split: Split, trained: Sequence[Trained], settings: Settings, final: bool = False
) -> Fusion:
    """From the validation folds. Only the `final` model, made after the backtest, learns from the test span too."""
    panel, until = examples.panel, split.end if final else split.test
    table = out_of_fold(examples, split, trained, settings, slice(None if final else -1))
    loss, latest = Loss.of(panel, settings, until), examples.at(Span(latest_origins(panel, until), until))
    # A series that has not moved yet, or has ended, is forecast without any member.
    informative = (
        ~np.isnan(table.truth).all(axis=1) & ~table.batch.history.constant & ~panel.has_ended(table.batch.origins)
    )
    table = table.take(informative) if informative.any() else table

    cycles = float(np.median(latest.history.age + 1)) / max(panel.cleaning.seasons.main, panel.horizon)
    known = any(each.role == "known" for each in panel.cleaning.covariates)
    kinds = [kind for kind in KINDS if kind != SUM or panel.keys.has_sums]
    priors = {
        kind: _prior(table.members, Circumstances(kind, cycles, known, panel.horizon > LONG_HORIZON)) for kind in kinds
    }
    stacker = Stacker.of(table, loss, priors, settings.fuse, latest.kinds.names)
    sample = table.sampled(MOST_CALIBRATED_CELLS)
    sample = replace(sample, truth=np.where(structural_zeros(sample.batch.history), np.nan, sample.truth))
    stacked = stacked_within_bounds(stacker, sample)

    def error(point: np.ndarray) -> float:
        return loss.total((point - sample.truth) / loss.scale[sample.batch.history.series, None])

    return Fusion(
        stacker=stacker,
        calibrator=Calibrator.of(sample, stacked, loss),
        gives_median=settings.metric != "rmse",
        error_ratios={
            name: error(sample.forecast(name).mean) / (error(stacked.point) or 1.0) for name in table.members
        },
    )


def _prior(members: list[str], given: Circumstances) -> Prior:
    """Members with a fixed share get that, and the others divide the rest by their weights."""
    classes = {name: member_class(name) for name in members}
    weights = {name: each.prior_weight(given) * (not each.prior_share) for name, each in classes.items()}
    rest = max(0.0, 1 - sum(each.prior_share for each in classes.values())) / sum(weights.values())
    return Prior(
        weights={name: classes[name].prior_share or rest * weight for name, weight in weights.items()},
        fallback=next((name for name, each in classes.items() if each.is_fallback), None),
    )
