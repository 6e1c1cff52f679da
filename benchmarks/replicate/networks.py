"""The product's networks as the replications need them: on levels like the papers', and quick to train many times."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusecast.common.runtime import Runtime
from fusecast.features.batch import Batch
from fusecast.features.blocks import recent_source
from fusecast.models.catalogue import create
from fusecast.models.networks.loop import Arrays, Trainer, forward
from fusecast.models.networks.network import WEIGHT_DECAY, Network
from fusecast.settings import Settings
from fusecast.window.ridge_solver import HUBER


def network(name: str, settings: Settings, levels: bool) -> Network:
    """It is good until the next network of the same shape is trained, which takes over its graph."""
    bases = (_SharingGraphs, _OnLevels) if levels else (_SharingGraphs,)
    return type(name, (*bases, type(create(name, settings))), {})(name, settings)


class _LevelWindows:
    """A batch's windows, with the target measured from its mean and not from its last value."""

    def __init__(self, batch: Batch) -> None:
        self.batch, self.feature_set = batch, batch.feature_set
        # SHAP swaps the target's history between origins, and the level is part of that history.
        last = batch._shuffle(recent_source(batch.panel), -batch.history.relative(batch.history.centre))
        self.last = last[:, None, None]

    @property
    def sequence(self) -> np.ndarray:
        return self._raised(self.batch.sequence, len(self.feature_set.aggregates))

    def window(self, length: int) -> np.ndarray:
        return self._raised(self.batch.window(length), 1)

    def _raised(self, values: np.ndarray, target_channels: int) -> np.ndarray:
        return values + self.last * (np.arange(values.shape[-1]) < target_channels)


class _OnLevels(Network):
    """Reads and forecasts levels. The product's networks work on changes from the last value, so they know it."""

    def _start(self, batch: Batch) -> np.ndarray:
        return batch.history.relative(batch.history.centre)[:, None]

    def sequence(self, batch: Batch) -> np.ndarray:
        return super().sequence(_LevelWindows(batch))


@dataclass(frozen=True)
class _Graph:
    model: Any
    trainer: Trainer
    forward: Callable[[Arrays], list[np.ndarray]]


_GRAPHS: dict[str, _Graph] = {}


class _SharingGraphs(Network):
    """Tracing a graph takes longer than training a small network, so a run puts its fresh weights into an old one."""

    def build(self, inputs: list[Any], horizon: int) -> Any:
        fresh = super().build(inputs, horizon)
        weights = fresh.get_weights()
        shapes = [each.shape for each in [*inputs, *weights]]
        key = repr([self.name, self.options, self.shared, self.settings.metric, self.dropout, shapes])
        if key not in _GRAPHS:
            trainer = Trainer(fresh, self.shared.learning_rate, HUBER[self.settings.metric], WEIGHT_DECAY)
            _GRAPHS[key] = _Graph(fresh, trainer, forward(fresh))
        self._graph = _GRAPHS[key]
        self._graph.model.set_weights(weights)
        return self._graph.model

    def pretrain(self, inputs: Arrays, target: np.ndarray, weight: np.ndarray, runtime: Runtime) -> None:
        self._trainer, self._forward = self._graph.trainer, self._graph.forward
        super().pretrain(inputs, target, weight, runtime)
