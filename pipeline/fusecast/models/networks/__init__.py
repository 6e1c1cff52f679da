"""The TensorFlow models. Importing this package loads TensorFlow, without its start-up chatter."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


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


os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ["KERAS_BACKEND"] = "tensorflow"
with _muted(), warnings.catch_warnings(action="ignore"):
    import tensorflow as tf

    tf.constant(0.0)  # sets up the devices, which is noisy too
tf.get_logger().setLevel("ERROR")
