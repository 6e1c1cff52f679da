"""Further recurrent networks on the partitioned window."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeInt

from fusecast.common.runtime import Runtime
from fusecast.models.networks import blocks
from fusecast.models.networks.backend import keras, layers
from fusecast.models.networks.budgeted import BudgetedNetwork
from fusecast.models.networks.loop import Arrays
from fusecast.settings.section import AtLeastTwo


class GRU(BudgetedNetwork):
    name = "gru"
    description = "a lighter neural network with memory"

    class Options(BudgetedNetwork.Options):
        """gru: gated recurrent units."""

        dropout: Annotated[float, Field(ge=0, lt=1)] = 0.1
        """The share of its output dropped in training."""

    def encode(self, sequence: keras.KerasTensor) -> keras.KerasTensor:
        return layers.Dropout(self.options.dropout)(blocks.recurrent(layers.GRU, self.shared.units, sequence)(sequence))


class RNN(BudgetedNetwork):
    name = "rnn"
    description = "the simplest neural network with memory"

    class Options(BudgetedNetwork.Options):
        """rnn: a simple recurrent layer."""

    def encode(self, sequence: keras.KerasTensor) -> keras.KerasTensor:
        return blocks.recurrent(layers.SimpleRNN, self.shared.units, sequence)(sequence)


class StackedLSTM(BudgetedNetwork):
    name = "stacked_lstm"
    description = "a deeper neural network with memory"

    class Options(BudgetedNetwork.Options):
        """stacked_lstm: a deep LSTM."""

        layers: AtLeastTwo = 2
        """The number of LSTM layers."""

    def encode(self, sequence: keras.KerasTensor) -> keras.KerasTensor:
        for above in reversed(range(self.options.layers)):
            sequence = blocks.recurrent(layers.LSTM, self.shared.units, sequence, sequences=above > 0)(sequence)
        return sequence


class BiLSTM(BudgetedNetwork):
    """Both directions lie within the window, so neither reads past the origin."""

    name = "bilstm"
    description = "a neural network that reads the history both ways"

    class Options(BudgetedNetwork.Options):
        """bilstm: an LSTM that reads the window in both directions."""

    def encode(self, sequence: keras.KerasTensor) -> keras.KerasTensor:
        return layers.Bidirectional(blocks.recurrent(layers.LSTM, self.shared.units, sequence))(sequence)


class LSTMAutoencoder(BudgetedNetwork):
    """The encoder first learns to let a decoder reconstruct the window, and is then trained to forecast."""

    name = "lstm_autoencoder"
    description = "a neural network that condenses the history first"

    class Options(BudgetedNetwork.Options):
        """lstm_autoencoder: an LSTM that first learns to reconstruct the window."""

        pretrain_epochs: NonNegativeInt = 2
        """Passes of reconstruction."""

    def encode(self, sequence: keras.KerasTensor) -> keras.KerasTensor:
        window = keras.Input(sequence.shape[1:])
        code = blocks.recurrent(layers.LSTM, self.shared.units, window)(window)
        return keras.Model(window, code, name="encoder")(sequence)

    def pretrain(self, inputs: Arrays, target: np.ndarray, weight: np.ndarray, runtime: Runtime) -> None:
        if self.options.pretrain_epochs:
            window = keras.Input(inputs[0].shape[1:])
            decoded = blocks.recurrent_decoder(self.model.get_layer("encoder")(window), [self.shared.units], window)
            autoencoder = keras.Model(window, decoded)
            blocks.pretrain(autoencoder, inputs[0], [inputs[0]], self.options.pretrain_epochs, self.settings, runtime)
