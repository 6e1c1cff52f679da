"""Two stacked autoencoders, pretrained one after the other on the training span and fine-tuned under a dense head."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveInt

from fusecast.common.runtime import Runtime
from fusecast.features.batch import Batch
from fusecast.models.networks import blocks
from fusecast.models.networks.backend import keras, layers
from fusecast.models.networks.budgeted import BudgetedNetwork
from fusecast.models.networks.loop import Arrays, forward

KERNEL = 3
FEWEST_LAGS = 8  # two poolings need something to pool
SLICES = 8  # the second autoencoder reads the first one's code as a sequence of so many parts

TwoWidths = Annotated[list[PositiveInt], Field(min_length=2, max_length=2)]


class StackedAutoencoder(BudgetedNetwork):
    name = "stacked_autoencoder"
    description = "a neural network that condenses the history twice"

    class Options(BudgetedNetwork.Options):
        """stacked_autoencoder: two pretrained autoencoders under a dense head."""

        examples: PositiveInt = 4_000
        """The most origins to train on."""
        window: Annotated[int, Field(ge=8)] = 32
        """The window's length in steps. Lags that selection dropped are left out of it."""
        pretrain_epochs: NonNegativeInt = 2
        """Passes for each autoencoder. Zero starts from random weights."""
        lstm_units: TwoWidths = Field(default=[16, 32])
        """The first autoencoder's two LSTM layers. The paper has 64 and 128."""
        filters: TwoWidths = Field(default=[16, 32])
        """Its two convolutions. The paper ends at 128."""
        bottleneck: Annotated[int, Field(gt=0, multiple_of=8)] = 128
        """Its code, a multiple of 8. The paper has 512 or 1024."""
        tcn_filters: TwoWidths = Field(default=[32, 16])
        """The second autoencoder's two TCN layers. The paper has 128 and 64."""
        code: PositiveInt = 32
        """Its code."""

    @property
    def context_length(self) -> int:
        return self.options.window

    def sequence(self, batch: Batch) -> np.ndarray:
        """The selected columns at the selected lags."""
        kept = {*batch.feature_set.lags, *range(FEWEST_LAGS)}
        lags = np.array([lag for lag in range(self.options.window) if lag in kept])
        return batch.window(lags[-1] + 1)[:, lags[-1] - lags[::-1]]

    def encode(self, sequence: keras.KerasTensor) -> keras.KerasTensor:
        code = self._second_encoder()(self._first_encoder(sequence.shape[1:])(sequence))
        return layers.Dense(self.options.code, activation="relu")(code)

    def pretrain(self, inputs: Arrays, target: np.ndarray, weight: np.ndarray, runtime: Runtime) -> None:
        if not (epochs := self.options.pretrain_epochs):
            return
        windows, first = inputs[0], self.model.get_layer("first_encoder")
        blocks.pretrain(self.first_autoencoder(), windows, [windows, windows], epochs, self.settings, runtime)
        codes = forward(first)([windows])[0]
        second = self.second_autoencoder(target.shape[1])
        blocks.pretrain(second, codes, [codes, target], epochs, self.settings, runtime)

    def _first_encoder(self, shape: tuple[int, ...]) -> keras.Model:
        """LSTMs with attention beside convolutions, joined in the bottleneck."""
        window = states = maps = keras.Input(shape)
        for units in self.options.lstm_units:
            states = blocks.recurrent(layers.LSTM, units, window, sequences=True)(states)
        last = blocks.newest(states)
        attended = layers.Attention()([last, states])
        for filters in self.options.filters:
            maps = blocks.convolve_and_pool(maps, filters, KERNEL)
        joined = layers.Concatenate()([layers.Flatten()(branch) for branch in (last, attended, maps)])
        return keras.Model(window, layers.Dense(self.options.bottleneck)(joined), name="first_encoder")

    def _second_encoder(self) -> keras.Model:
        code = keras.Input((self.options.bottleneck,))
        hidden = layers.Reshape((SLICES, -1))(code)
        for index, filters in enumerate(self.options.tcn_filters):
            hidden = blocks.residual_block(hidden, filters, KERNEL, 2**index)
        return keras.Model(code, layers.Dense(self.options.code)(layers.Flatten()(hidden)), name="second_encoder")

    def first_autoencoder(self) -> keras.Model:
        """Reconstructs the window twice: along the recurrent branch, and along the convolutional one."""
        window = keras.Input(self.model.inputs[0].shape[1:])
        _, length, channels = window.shape
        code, pooled = self.model.get_layer("first_encoder")(window), -(-length // 4)
        maps = layers.Reshape((pooled, -1))(layers.Dense(pooled * self.options.filters[-1], activation="relu")(code))
        for filters in reversed(self.options.filters):
            maps = layers.Conv1D(filters, KERNEL, padding="same", activation="relu")(layers.UpSampling1D(2)(maps))
        convolved = layers.Dense(channels)(layers.Cropping1D((0, 4 * pooled - length))(maps))
        return keras.Model(window, [blocks.recurrent_decoder(code, self.options.lstm_units[::-1], window), convolved])

    def second_autoencoder(self, horizon: int) -> keras.Model:
        """Two heads: one reconstructs the first code, and one forecasts. The target is only ever an output."""
        first_code = keras.Input((self.options.bottleneck,))
        hidden = layers.Dense(2 * self.options.code, activation="relu")(
            self.model.get_layer("second_encoder")(first_code)
        )
        return keras.Model(first_code, [layers.Dense(self.options.bottleneck)(hidden), layers.Dense(horizon)(hidden)])
