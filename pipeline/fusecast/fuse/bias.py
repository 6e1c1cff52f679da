"""Correcting a bias that the fused forecast has shown persistently since its members were fitted."""

import numpy as np

from fusecast.features.past_forecasts import PastForecasts

FEWEST_HORIZONS = 4
# The chance that errors without any bias set off a correction.
FALSE_ALARMS = 0.01


def persistent_bias(past_forecasts: PastForecasts, forecasts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(origin, step), from the (origin, step, member) `forecasts` at the past origins.

    These are fused with each origin's present (origin, step, member) `weights`. Weights that have moved away from a
    biased member have removed that bias already, and it must not be taken off twice.

    Each past horizon gives one estimate. Their mean b counts as b × (1 − c²/t²), where t is its t statistic and c the
    critical value, and as zero where t is smaller. A bias is taken to grow with the root of the step, as errors do.
    """
    from scipy.special import stdtrit

    horizon, origins = forecasts.shape[1], np.arange(len(weights))[:, None]
    errors = sum(
        weights[origins, past_forecasts.step, member] * past_forecasts.errors(each)
        for member, each in enumerate(np.moveaxis(forecasts, 2, 0))
    )
    growth = np.sqrt(np.arange(1, horizon + 1))
    due = ~np.isnan(errors)
    starts = np.unique(past_forecasts.lags // horizon, return_index=True)[1]
    sums, sizes = (
        np.add.reduceat(np.where(due, each, 0), starts, axis=1) for each in (errors, growth[past_forecasts.step])
    )
    seen = sizes > 0
    count, estimates = np.maximum(seen.sum(axis=1), 2), sums / np.where(seen, sizes, 1)
    mean = estimates.sum(axis=1) / count
    variance = ((estimates - mean[:, None]) ** 2 * seen).sum(axis=1) / (count - 1) / count
    doubt = stdtrit(count - 1, FALSE_ALARMS / 2) ** 2 * variance
    # The newest horizon must agree, or the bias may be over.
    sure = (count >= FEWEST_HORIZONS) & (mean**2 > doubt) & (estimates[:, 0] * mean > 0)
    return np.where(sure, mean - doubt / np.where(sure, mean, 1), 0)[:, None] * growth
