"""Out-of-fold tables whose members have given errors."""

import numpy as np

from fusecast.common.distribution import Forecast
from fusecast.features.examples import Examples, Span
from fusecast.features.feature_set import FeatureSet
from fusecast.features.kinds import KINDS
from fusecast.features.loss import Loss
from fusecast.fuse.stacker import Stacker
from fusecast.fuse.stacking import Prior
from fusecast.fuse.table import ForecastTable
from fusecast.settings.stages import Fuse
from fusecast.train import Issued
from synthetic import cleaned, cycle

FIRST = 100


def table_of(errors):
    """From (origin, step, member) errors. The members are called m0, m1 and so on."""
    origins, steps, members = errors.shape
    panel = cleaned(cycle(FIRST + origins + steps, swing=0), horizon=steps)[2]
    batch = Examples(panel, FeatureSet(sizes=[1])).at(Span(FIRST + np.arange(origins), 10**9))
    earlier, none = batch.history.last[:, None] + np.roll(errors[:, 0], 1, axis=0), np.full(origins, np.nan)
    issued = {
        f"m{at}": Issued(Forecast(batch.truth + errors[..., at]), earlier[:, at], none, np.zeros(origins))
        for at in range(members)
    }
    return ForecastTable(batch, batch.truth, issued)


def stacker_of(table, metric="rmse", prior=None, **options):
    prior = Prior(dict(zip(table.members, prior or [1.0] * len(table.members), strict=True)))
    loss = Loss(metric, np.ones(1))
    return Stacker.of(table, loss, dict.fromkeys(KINDS, prior), Fuse(**options), np.array(["regular"]))
