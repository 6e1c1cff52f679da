"""Convolutional networks: two on the partitioned window, and the TCN on the raw one."""

from __future__ import annotations

import numpy as np
from pydantic import PositiveInt

from fusecast.features.batch import Batch
from fusecast.models.networks import blocks
from fusecast.models.networks.backend import keras, layers
from fusecast.models.networks.budgeted import BudgetedNetwork
from fusecast.settings.section import AtLeastTwo


class CNN(BudgetedNetwork):
    name = "cnn"
    description = "a neural network that finds short patterns"

    class Options(BudgetedNetwork.Options):
        """cnn: two convolutions with pooling."""

        kernel: PositiveInt = 3
        """The bins that a filter spans."""

    def encode(self, sequence: keras.KerasTensor) -> keras.KerasTensor:
        for _ in range(2):
            sequence = blocks.convolve_and_pool(sequence, self.shared.units, self.options.kernel)
        return layers.Flatten()(sequence)


class GRUCNN(BudgetedNetwork):
    name = "gru_cnn"
    description = "a neural network with memory and short patterns"

    class Options(CNN.Options):
        """gru_cnn: a convolution over a GRU's states."""

    def encode(self, sequence: keras.KerasTensor) -> keras.KerasTensor:
        states = blocks.recurrent(layers.GRU, self.shared.units, sequence, sequences=True)(sequence)
        return layers.Flatten()(blocks.convolve_and_pool(states, self.shared.units, self.options.kernel))


class TCN(BudgetedNetwork):
    name = "tcn"
    description = "a neural network that finds patterns of many lengths"

    class Options(BudgetedNetwork.Options):
        """tcn: dilated causal convolutions on the raw window."""

        examples: PositiveInt = 8_000
        """The most origins to train on."""
        window: AtLeastTwo = 28
        """The window's length in steps. Blocks are added until they see all of it."""
        filters: PositiveInt = 16
        """The width of each convolution."""
        kernel: AtLeastTwo = 3
        """The steps that a filter spans."""

    @property
    def context_length(self) -> int:
        return self.options.window

    def sequence(self, batch: Batch) -> np.ndarray:
        return batch.window(self.options.window)

    def encode(self, sequence: keras.KerasTensor) -> keras.KerasTensor:
        return layers.Flatten()(
            blocks.newest(blocks.temporal_convolution(sequence, self.options.filters, self.options.kernel))
        )
