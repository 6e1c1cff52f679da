"""Initial weights that depend on the seed alone.

Keras takes each layer's seed from Python's global generator. The threads of Dask and Prefect draw from that too, at any
moment, so seeding it would not make a run repeatable.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from fusecast.models.networks.backend import keras

INITIALIZERS = {"kernel": "kernel_initializer", "recurrent_kernel": "recurrent_initializer"}  # biases are not random


def draw_initial_weights(layers: Iterable[keras.Layer], seed: int) -> None:
    """Each random kernel is drawn again from its own initializer."""
    seeds = np.random.default_rng(seed)
    for layer in _innermost(layers):
        for name, attribute in INITIALIZERS.items():
            initializer = getattr(layer, attribute, None)
            if initializer is not None and "seed" in (config := initializer.get_config()):
                seeded = initializer.from_config(config | {"seed": int(seeds.integers(2**31))})
                kernel = getattr(layer, name)
                kernel.assign(seeded(kernel.shape))


def _innermost(layers: Iterable[keras.Layer]) -> Iterator[keras.Layer]:
    for layer in layers:
        if isinstance(layer, keras.Model):
            yield from _innermost(layer.layers)
        elif isinstance(layer, keras.layers.Bidirectional):
            yield from _innermost([layer.forward_layer, layer.backward_layer])
        else:
            yield layer.cell if isinstance(layer, keras.layers.RNN) else layer
