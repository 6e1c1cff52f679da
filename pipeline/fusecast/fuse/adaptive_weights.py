"""Weights that adapt to the members' latest errors, so that fusion notices a change before any retraining."""

import numpy as np

from fusecast.features.past_forecasts import PastForecasts

FADING = 3 / 7  # of the record's length
PRIOR = 0.3  # of a full record's evidence; keeps the first few errors from swinging the weights
WORST = 2.0  # the excess loss, in fused losses, beyond which a member loses no more


def adapt_weights(
    weights: np.ndarray, past_forecasts: PastForecasts, forecasts: np.ndarray, rate: float, power: int
) -> np.ndarray:
    """(origin, step, member) from the fitted (step, member), and the members' `forecasts` at the past origins.

    A weight is multiplied by exp(-rate × the member's recent loss in excess of the fused one, as a share of that).
    """
    fused = np.abs(past_forecasts.errors((forecasts * weights).sum(axis=-1))) ** power
    due = ~np.isnan(fused)
    fading = np.exp(-past_forecasts.lags / (FADING * (past_forecasts.lags[-1] + 1)))
    fused = np.where(due, fused, 0)
    prior = PRIOR * fading.sum() * fused.sum(axis=1) / np.maximum(due.sum(axis=1), 1)
    losses = [
        np.where(due, np.abs(past_forecasts.errors(each)) ** power, 0) @ fading for each in np.moveaxis(forecasts, 2, 0)
    ]
    excess = (np.stack(losses, axis=1) - (fused @ fading)[:, None]) / (fused @ fading + prior + 1e-300)[:, None]
    # Squares differ twice as much as sizes do.
    return rescaled(weights, np.exp(-rate * 2 / power * np.clip(excess, -1, WORST)))


def rescaled(weights: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """(origin, step, member): the weights times the (origin, member) factor, with the sum that they had."""
    # Negative weights cancel shared errors, and scaling them could bring the sum near zero. So they stay.
    positive = np.maximum(weights, 0)
    moved = positive * factor[:, None]
    return moved * (positive.sum(axis=-1) / moved.sum(axis=-1))[..., None] + (weights - positive)
