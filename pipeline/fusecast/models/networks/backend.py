"""TensorFlow and Keras, loaded on first use and without their start-up chatter."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from fusecast.common.lazy import LazyModule

__all__ = ["keras", "layers", "tf"]


@contextmanager
def _muted() -> Iterator[None]:
    """TensorFlow's C++ side writes to descriptor 2 before any log level applies."""
    sys.stderr.flush()
    saved, null = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    os.dup2(null, 2)
    try:
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
        os.close(null)


@cache
def _start() -> None:
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ["KERAS_BACKEND"] = "tensorflow"
    with _muted(), warnings.catch_warnings(action="ignore"):
        tensorflow = import_module("tensorflow")
        tensorflow.constant(0.0)  # sets up the devices, which is noisy too
    tensorflow.get_logger().setLevel("ERROR")


def _load(name: str) -> ModuleType:
    _start()
    return import_module(name)


if TYPE_CHECKING:
    import keras
    import tensorflow as tf
    from keras import layers
else:
    keras, layers, tf = (LazyModule(name, _load) for name in ("keras", "keras.layers", "tensorflow"))
