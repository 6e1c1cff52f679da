"""The yardsticks: repeat the last value, or the last season.

The backtest scores them plain. In the fusion they have the effects taken out, or their weight would flatten every peak.
"""

from pathlib import Path

import numpy as np

from fusecast.common.runtime import Runtime
from fusecast.features.batch import Batch
from fusecast.features.examples import Examples, Span
from fusecast.models.member import EVERY_PRESET, Member


class Rule(Member):
    """A forecast that follows from the history alone, so there is nothing to learn or keep."""

    reads_inputs = False

    def fit(self, examples: Examples, span: Span, runtime: Runtime) -> None:
        pass

    def save(self, folder: Path) -> None:
        pass

    def load(self, folder: Path) -> None:
        pass


class Naive(Rule):
    name = "naive"
    description = "repeating the last value"
    presets = EVERY_PRESET
    priority = 0
    least_seconds = 0.0
    usual_weight = 0.0
    is_fallback = True

    def predict(self, batch: Batch) -> np.ndarray:
        return np.repeat(batch.history.last[:, None], batch.shape[1], axis=1)


class SeasonalNaive(Rule):
    name = "seasonal_naive"
    description = "repeating the value of one season before"
    presets = EVERY_PRESET
    priority = 10
    least_seconds = 0.0
    usual_weight = 0.01  # enough to serve where the history is too short for any other

    def predict(self, batch: Batch) -> np.ndarray:
        return batch.history.repeated_season()
