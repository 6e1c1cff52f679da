"""The temporal attention convolutional network (Pantiskas et al. 2020), which shows the steps that it relies on."""

from __future__ import annotations

from typing import Any

import numpy as np

from fusecast.features.batch import Batch
from fusecast.models.networks.backend import keras, layers
from fusecast.models.networks.convolutional import TCN
from fusecast.models.networks.loop import forward


class TACN(TCN):
    """The TCN gives a query per forecast step. Keys and values are linear maps of the raw window."""

    name = "tacn"
    description = "a neural network that weighs each past step"

    class Options(TCN.Options):
        """tacn: a TCN that queries attention over the raw window."""

    def build(self, inputs: list[keras.KerasTensor], horizon: int) -> keras.Model:
        window, *context = inputs
        _, length, channels = window.shape
        code, flat = self.encode(window), layers.Flatten()(window)
        if context:
            code = layers.Concatenate()([code, layers.Dense(self.options.filters, activation="relu")(context[0])])
        queries = layers.Reshape((horizon, length))(layers.Dense(horizon * length)(code))
        if context:
            queries = layers.Add()([queries, layers.Dense(length)(context[1])])
        keys = layers.Reshape((1, length))(layers.Dense(length, bias_initializer="ones")(flat))
        scores = layers.Rescaling(length**-0.5)(layers.Multiply()([queries, keys]))
        value_map = layers.Dense(length, kernel_initializer="zeros", name="values")
        attended = layers.Dot(axes=(2, 1))([layers.Softmax(name="attention")(scores), value_map(flat)])
        # Each value starts as the target at its own step: random weights would drown the influence in noise.
        value_map.kernel.assign(np.kron(np.eye(length), np.eye(channels, 1)))
        # On ridge's residuals, the network starts from no correction at all.
        gain = layers.EinsumDense("bh,h->bh", horizon, bias_axes="h", kernel_initializer="zeros" if context else "ones")
        return keras.Model(inputs, gain(attended))

    def influence(self, batch: Batch) -> np.ndarray:
        """(origin, input step): attention times the absolute value-map weights, with each origin's largest at 1."""
        attention = keras.Model(self.model.input, self.model.get_layer("attention").output)
        weights = np.abs(self.model.get_layer("values").kernel.numpy())
        by_step = weights.reshape(self.options.window, -1, self.options.window).sum(axis=1)
        influence = forward(attention)(self.inputs(batch))[0].mean(axis=1) @ by_step.T
        return influence / influence.max(axis=1, keepdims=True)

    def describe(self, batch: Batch) -> dict[str, Any]:
        """Oldest step first. Few distinct values mean that it treats all moments alike."""
        influence = self.influence(batch)
        distinct = [len(np.unique(values)) for values in influence.round(2).T]
        return {"influence": influence.mean(axis=0).tolist(), "distinct": distinct}
