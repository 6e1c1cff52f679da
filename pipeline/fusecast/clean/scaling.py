"""Standard, min-max and robust scaling."""

import numpy as np


def centre_and_spread(values: np.ndarray, scaler: str) -> tuple[float, float]:
    """Of measured `values`. The spread is zero only when they are all equal."""
    if np.ptp(values) == 0:
        return float(values[0]), 0.0
    if scaler == "minmax":
        return float(values.min()), float(np.ptp(values))
    if scaler == "robust":
        low, middle, high = np.quantile(values, [0.25, 0.5, 0.75])
        # A mostly constant column has no interquartile range.
        return float(middle), float(high - low or values.std())
    return float(values.mean()), float(values.std())
