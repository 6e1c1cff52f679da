"""The blocks that the networks are built from. All are plain Keras layers, so a saved network loads in safe mode."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fusecast.common.runtime import Runtime
from fusecast.models.networks.backend import keras, layers
from fusecast.models.networks.initial_weights import draw_initial_weights
from fusecast.models.networks.loop import Arrays, Trainer
from fusecast.settings.stages import StageSettings

LONGEST_UNROLLED = 16  # steps; a longer loop takes more time to trace than unrolling saves


def recurrent(kind: type[layers.RNN], units: int, like: keras.KerasTensor, sequences: bool = False) -> layers.RNN:
    """A layer for sequences as long as `like`."""
    return kind(units, return_sequences=sequences, unroll=like.shape[1] <= LONGEST_UNROLLED)


def newest(sequence: keras.KerasTensor) -> keras.KerasTensor:
    """(origin, 1, channel): the last time step."""
    return layers.Cropping1D((sequence.shape[1] - 1, 0))(sequence)


def convolve_and_pool(sequence: keras.KerasTensor, filters: int, kernel: int) -> keras.KerasTensor:
    """Halves the length, rounding up."""
    convolved = layers.Conv1D(filters, kernel, padding="same", activation="relu")(sequence)
    return layers.MaxPooling1D(2, padding="same")(convolved)


def residual_block(sequence: keras.KerasTensor, filters: int, kernel: int, dilation: int) -> keras.KerasTensor:
    """Two dilated causal convolutions beside a shortcut (Bai et al. 2018)."""
    hidden = sequence
    for _ in range(2):
        hidden = layers.Conv1D(filters, kernel, padding="causal", dilation_rate=dilation, activation="relu")(hidden)
    shortcut = sequence if sequence.shape[-1] == filters else layers.Dense(filters)(sequence)
    return layers.Add()([shortcut, hidden])


def dilations(length: int, kernel: int) -> list[int]:
    """Doubling, until the last step of the residual blocks sees `length` steps."""
    rates = [1]
    while 1 + 2 * (kernel - 1) * sum(rates) < length:
        rates.append(2 * rates[-1])
    return rates


def temporal_convolution(sequence: keras.KerasTensor, filters: int, kernel: int) -> keras.KerasTensor:
    for dilation in dilations(sequence.shape[1], kernel):
        sequence = residual_block(sequence, filters, kernel, dilation)
    return sequence


def recurrent_decoder(code: keras.KerasTensor, widths: Sequence[int], like: keras.KerasTensor) -> keras.KerasTensor:
    """From a code back to a sequence shaped as `like`."""
    hidden = layers.RepeatVector(like.shape[1])(code)
    for units in widths:
        hidden = recurrent(layers.LSTM, units, like, sequences=True)(hidden)
    return layers.Dense(like.shape[2])(hidden)


def pretrain(
    model: keras.Model, inputs: np.ndarray, targets: Arrays, epochs: int, settings: StageSettings, runtime: Runtime
) -> None:
    """Train an autoencoder whose encoder is part of a member's network, in a part of the member's time."""
    options = settings.train.networks
    decoder = [layer for layer in model.layers if not isinstance(layer, keras.Model)]
    draw_initial_weights(decoder, settings.seed + 1)
    Trainer(model, options.learning_rate).run(
        [inputs],
        targets,
        np.ones(len(inputs), np.float32),
        epochs=epochs,
        batch_size=options.batch_size,
        seed=settings.seed,
        runtime=runtime.share(0.3),
        work="the pretraining of an autoencoder",
    )
