"""Recurrent networks on the partitioned window."""

import keras
from keras import layers

from fusecast.models.networks.network import Network


class LSTM(Network):
    def encode(self, sequence: keras.KerasTensor) -> keras.KerasTensor:
        return layers.LSTM(self.options.units, unroll=sequence.shape[1] <= 16)(sequence)
