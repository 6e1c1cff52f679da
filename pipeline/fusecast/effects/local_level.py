"""The settled Kalman filter of a level that wanders (Harvey 1989).

A regression on the filter's innovations of both the target and the terms is generalised least squares with that level
as its error. So a term must explain what the level could not, and its evidence is not overstated by slow noise.
"""

import numpy as np

SMOOTHINGS = (0.0, 0.03, 0.1, 0.25, 0.5, 0.9)  # the weight of the newest value, once the filter has settled


def innovations(values: np.ndarray, seen: np.ndarray, smoothing: float) -> tuple[np.ndarray, np.ndarray]:
    """The standardised innovations of (time, unit, column) values, zero where not `seen`; and each unit's sum of the
    logarithms of their variances.

    The level is the mean of the first values, and then an exponentially weighted one. Its recursion is a bidiagonal
    system of equations, which LAPACK solves for all units and columns at once.
    """
    from scipy.linalg import get_lapack_funcs

    gain = np.maximum(smoothing, 1 / np.maximum(seen.cumsum(axis=0), 1)) * seen
    flat_gain, flat = gain.T.ravel().astype(values.dtype), values.transpose(2, 1, 0).reshape(values.shape[2], -1)
    # A unit's first value has a gain of 1, so nothing is carried over from the unit before it.
    bands = np.stack([np.ones_like(flat_gain), np.roll(flat_gain, -1) - 1])
    levels = get_lapack_funcs("tbtrs", [flat])(bands, (flat * flat_gain).T, uplo="L", diag="U", overwrite_b=True)[0].T
    errors = np.zeros_like(flat, order="C")
    np.subtract(flat[:, 1:], levels[:, :-1], out=errors[:, 1:])
    errors *= np.sqrt(1 - flat_gain) * seen.T.ravel()
    return errors.reshape(values.shape[::-1]).transpose(2, 1, 0), -np.log(np.where(gain < 1, 1 - gain, 1)).sum(axis=0)


def likeliest_smoothing(residuals: np.ndarray, seen: np.ndarray) -> float:
    """For (time, unit) residuals, with a variance of its own for each unit."""
    every = 1 + residuals.size // 100_000
    residuals, seen = residuals[:, ::every], seen[:, ::every]
    return max(SMOOTHINGS, key=lambda smoothing: log_likelihood(residuals, seen, smoothing))


def log_likelihood(residuals: np.ndarray, seen: np.ndarray, smoothing: float) -> float:
    errors, log_variances = innovations(residuals[..., None], seen, smoothing)
    count = np.maximum(seen.sum(axis=0) - 1, 0)
    mean_square = (errors[..., 0] ** 2).sum(axis=0) / np.maximum(count, 1)
    return float(-(count * np.log(mean_square + 1e-10) + log_variances).sum() / 2)
