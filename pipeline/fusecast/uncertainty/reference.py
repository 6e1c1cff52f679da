"""A ridge whose recent errors stand in for the fused forecast's: it is cheap enough to redo at every `predict`."""

from dataclasses import replace

import numpy as np

from fusecast.features.batch import Batch
from fusecast.features.examples import Examples
from fusecast.features.past_forecasts import PastForecasts
from fusecast.models.ridge import fit_linear
from fusecast.regression.ridge import Linear
from fusecast.sample import Sampler
from fusecast.settings import Settings

REMEMBERED_HORIZONS = 14
SHORTEST_MEMORY, LONGEST_MEMORY = 100, 5000  # steps


def fit_reference(examples: Examples, until: int, settings: Settings, most: int | None = None) -> Linear:
    return fit_linear(examples, Sampler().training(examples, until, settings, most), settings.metric)


def memory(horizon: int) -> int:
    """The steps over which recent errors are measured."""
    return int(np.clip(REMEMBERED_HORIZONS * horizon, SHORTEST_MEMORY, max(LONGEST_MEMORY, 2 * horizon)))


def reference_forecasts(batch: Batch) -> PastForecasts:
    """The forecasts that it redoes."""
    return PastForecasts.of(batch, memory(batch.panel.horizon))


def reference_errors(batch: Batch, reference: Linear) -> np.ndarray:
    """(origin, lag): its absolute error there; NaN where it has none."""
    past = reference_forecasts(batch)
    linear = replace(batch, past=batch.past.only(batch.feature_set.linear_columns))
    forecasts = [each.restore(reference.predict(each)) for each in linear.chunks(past.origins)]
    return np.abs(past.errors(np.concatenate([np.empty((0, batch.panel.horizon)), *forecasts])))
