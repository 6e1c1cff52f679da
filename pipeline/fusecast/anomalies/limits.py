"""How far a reading may lie from its forecast.

A score is the error over the distance from the forecast to its interval's bound on that side, so 1 is on the bound.
Three are tested: a reading's own, the part of it that has passed a step later, and the part that lasts.
Errors have far heavier tails than any interval shows. The limit for a rate of false alarms α therefore extrapolates the
backtest's largest scores as a Pareto tail (Weissman 1978):

limit = u × (k / (n α)) ** γ

u   the k-th largest of n scores, with k = √n
γ   the mean logarithm of the larger ones over u (Hill 1975)
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from fusecast.clean import Cleaning
from fusecast.common.distribution import interval_probabilities
from fusecast.evaluate.frames import probability_of

SHIFT_STEPS = 5  # so many readings on one side of the forecast are a shift, and fewer a spike
# Each test's share of the false alarms: a jump, its passing part and its lasting part; and each kind of run.
# They may add up to more than one, since a large jump is mostly passing or lasting too.
JUMP_SHARES, RUN_SHARE = (0.35, 0.3, 0.45), 0.1
USUAL_LEVEL = 95.0
PRIOR_SCORES, PRIOR_FREEDOM = 100, 6  # with so many scores, their tail and Student's t of that freedom count alike
PRIOR_PARTS, LEAST_PARTS = (1, 1, 0.9), (1, 0.9, 0.6)  # the limit of each part of a jump, over that of all of it
CAPPED_SHARE = 0.1  # of the tail; real faults in the backtest would otherwise set the limit


def scores(
    actual: np.ndarray, mean: np.ndarray, lower: np.ndarray, upper: np.ndarray, move: np.ndarray, leeway: np.ndarray
) -> np.ndarray:
    """Signed. `move` is a large but usual change of the series, and `leeway` a least distance to the bounds."""
    width = np.fmax(np.where(actual > mean, upper - mean, mean - lower), leeway)
    # A slow item's interval may be the single number zero, and a sale is still no surprise.
    width = np.where((lower == 0) & (actual > mean), np.fmax(width, move), width)
    # A whole number stands for all that round to it.
    width = np.where((lower % 1 == 0) & (upper % 1 == 0), np.maximum(width, 1) + 0.5, width)
    return (actual - mean) / np.maximum(width, 1e-6 * np.abs(mean) + 1e-300)


def lasting_shares(errors: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """How much of the first error each along the last axis keeps: as an amount or as a factor, whichever is more."""
    with np.errstate(all="ignore"):
        amount = errors / errors[..., :1]
        factor = np.where((mean > 0) & (mean[..., :1] > 0), amount * mean[..., :1] / mean, amount)
    return np.clip(np.maximum(amount, factor), 0, 1)


def jumps(first: np.ndarray, errors: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """(origin, test) from the `first` step's scores, and the (origin, step) errors. NaN where a test must wait."""
    kept = lasting_shares(errors, mean)
    if kept.shape[1] == 1:
        kept = np.column_stack([kept, np.full(len(kept), np.nan)])
    return np.abs(first)[:, None] * np.column_stack([kept[:, 0], 1 - kept[:, 1], kept.min(axis=1)])


@dataclass(frozen=True)
class Limits:
    level: float  # of the interval that scores are measured in
    jumps: np.ndarray  # by test
    run: float  # the chance below which a run of equal readings is a fault

    @classmethod
    def of(cls, backtest: pd.DataFrame, cleaning: Cleaning, false_alarms: float) -> Self:
        """From the backtest's forecasts, of single series."""
        from scipy.special import ndtri, stdtrit

        levels = [float(name[6:]) for name in backtest if name.startswith("upper_") and probability_of(name)]
        level = min(levels, key=lambda each: abs(each - USUAL_LEVEL), default=USUAL_LEVEL)
        past = _past_jumps(backtest, cleaning, level) if levels else np.empty((0, len(JUMP_SHARES)))

        def student(rate: np.ndarray) -> np.ndarray:
            return stdtrit(PRIOR_FREEDOM, 1 - rate / 2) / stdtrit(PRIOR_FREEDOM, interval_probabilities(level)[1])

        rates = false_alarms * np.array(JUMP_SHARES)
        limits = list(map(_tail, past.T, rates, PRIOR_PARTS * student(rates)))
        # Counts tie, and then show no tail at all. None is taken to be lighter than the normal one.
        normal = ndtri(1 - rates / 2) / ndtri(interval_probabilities(level)[1])
        return cls(level, np.maximum(limits, LEAST_PARTS * normal), RUN_SHARE * false_alarms)


def _past_jumps(backtest: pd.DataFrame, cleaning: Cleaning, level: float) -> np.ndarray:
    """(origin, test) for the backtest's first steps."""
    rows = backtest[backtest["step"] < backtest["step"].min() + SHIFT_STEPS]
    labels = rows["series"].astype(str) if "series" in rows else pd.Series(str(None), rows.index)
    move = labels.map({label: scale.move for label, scale in cleaning.scales.items()}).astype(float)
    if not (move > 0).any():
        return np.empty((0, len(JUMP_SHARES)))
    names = ["actual", "forecast", f"lower_{level:g}", f"upper_{level:g}", "move"]
    wide = rows.assign(series=labels, move=move)[move > 0].pivot(
        index=["series", "origin"], columns="step", values=names
    )
    actual, mean, lower, upper, moves = (wide[name].to_numpy(float) for name in names)
    return jumps(scores(actual, mean, lower, upper, moves, np.zeros(1))[:, 0], actual - mean, mean)


def _tail(sizes: np.ndarray, rate: float, prior: float) -> float:
    sizes = np.sort(sizes[~np.isnan(sizes)])[::-1]
    count = int(np.ceil(np.sqrt(len(sizes))))
    if count >= len(sizes) or sizes[count] <= 0:
        return prior
    excess = np.log(sizes[:count] / sizes[count])
    index = np.minimum(excess, np.quantile(excess, 1 - CAPPED_SHARE)).mean() / (1 - CAPPED_SHARE)
    own, weight = sizes[count] * (count / len(sizes) / rate) ** index, len(sizes) / (len(sizes) + PRIOR_SCORES)
    return float(own**weight * prior ** (1 - weight))
