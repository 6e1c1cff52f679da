"""The network of the default preset. It trains in TensorFlow, and forecasts without it."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

from fusecast.common.runtime import Runtime
from fusecast.features.examples import Examples, Span
from fusecast.models.member import BALANCED_AND_UP, left_to_regression
from fusecast.models.networks.arithmetic import LAYERS, lstm_forward
from fusecast.models.networks.backend import keras, layers
from fusecast.models.networks.loop import Arrays
from fusecast.models.networks.network import MODEL_FILE, Network

WEIGHTS_FILE = "weights.npz"


class LSTM(Network):
    name = "lstm"
    usual_weight = 2.0
    description = "a neural network with memory"
    presets = BALANCED_AND_UP
    priority = 60
    least_seconds = 5.0
    diversifies = True
    _unopened: bytes | None = None  # the Keras model's file, from `load` until a fit needs the model
    _settled: dict[str, np.ndarray] | None = None  # the weights between two fits

    def needless(self, examples: Examples, until: int) -> str | None:
        return left_to_regression(examples, until)

    def encode(self, sequence: keras.KerasTensor) -> keras.KerasTensor:
        return layers.LSTM(self.shared.units, unroll=sequence.shape[1] <= 16, name="memory")(sequence)

    def fit(self, examples: Examples, span: Span, runtime: Runtime) -> None:
        if self._unopened:
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, MODEL_FILE).write_bytes(self._unopened)
                super()._load_model(Path(folder))
            self._unopened = None
        self._settled = None
        super().fit(examples, span, runtime)
        self._settled = self._weights()

    def _weights(self) -> dict[str, np.ndarray]:
        """Empty for the papers' plain network and for saved models of format 1, which Keras runs."""
        if self._settled is not None:
            return self._settled
        named = {layer.name: layer.get_weights() for layer in self.model.layers if layer.name in LAYERS}
        if len(named) < len(LAYERS):
            return {}
        return {f"{name}{index}": values for name, own in named.items() for index, values in enumerate(own)}

    def _change(self, inputs: Arrays) -> np.ndarray:
        weights = self._weights()
        return lstm_forward(weights, inputs) * self.scalers["target"] if weights else super()._change(inputs)

    def _save_model(self, folder: Path) -> None:
        if self._unopened:
            (folder / MODEL_FILE).write_bytes(self._unopened)
        else:
            super()._save_model(folder)
        if weights := self._weights():
            np.savez(folder / WEIGHTS_FILE, allow_pickle=False, **weights)

    def _load_model(self, folder: Path) -> None:
        self._unopened, self._settled = None, {}
        if (folder / WEIGHTS_FILE).exists():
            with np.load(folder / WEIGHTS_FILE) as stored:
                self._unopened, self._settled = (folder / MODEL_FILE).read_bytes(), dict(stored)
        else:
            super()._load_model(folder)
