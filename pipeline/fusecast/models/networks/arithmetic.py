"""The trained LSTM's forecast, as arithmetic on its weights.

Loading TensorFlow takes seconds, and a call into it milliseconds. With this, only training needs it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

LAYERS = ("memory", "origin", "joint", "per_step", "gains", "wide", "narrow", "change")  # as the network names them
ORIGINS_AT_ONCE = 512


def lstm_forward(weights: Mapping[str, np.ndarray], inputs: Sequence[np.ndarray]) -> np.ndarray:
    """(origin, step), as `Network.build` gives it. A layer's weights go by its name and their number, as in "wide0"."""
    starts = range(0, len(inputs[0]), ORIGINS_AT_ONCE)
    return np.concatenate([_part(weights, *(each[at : at + ORIGINS_AT_ONCE] for each in inputs)) for at in starts])


def _part(
    weights: Mapping[str, np.ndarray], sequence: np.ndarray, at_origin: np.ndarray, at_steps: np.ndarray
) -> np.ndarray:
    def dense(name: str, values: np.ndarray) -> np.ndarray:
        flat = values.reshape(-1, values.shape[-1]) @ weights[f"{name}0"] + weights[f"{name}1"]
        return flat.reshape(*values.shape[:-1], -1)

    def rectified(name: str, *parts: np.ndarray) -> np.ndarray:
        return np.maximum(dense(name, np.concatenate(parts, axis=-1)), 0)

    memory = _last_state(sequence @ weights["memory0"] + weights["memory2"], weights["memory1"])
    code = rectified("joint", memory, rectified("origin", at_origin))
    per_step = dense("per_step", code).reshape(*at_steps.shape[:2], -1)
    hidden = rectified("narrow", rectified("wide", per_step, at_steps))
    return dense("change", hidden)[..., 0] + np.einsum("nkq,nq->nk", at_steps, dense("gains", code))


def _last_state(driven: np.ndarray, recurrent: np.ndarray) -> np.ndarray:
    """`driven` is (origin, time, 4 × unit): what the inputs add to the input, forget, cell and output gates."""
    state, cell = np.zeros((2, len(driven), len(recurrent)), np.float32)
    for step in range(driven.shape[1]):
        gates = (driven[:, step] + state @ recurrent).reshape(len(driven), 4, -1)
        opened = 0.5 + 0.5 * np.tanh(gates / 2)  # the logistic function, in a form that cannot overflow
        cell = opened[:, 1] * cell + opened[:, 0] * np.tanh(gates[:, 2])
        state = opened[:, 3] * np.tanh(cell)
    return state
