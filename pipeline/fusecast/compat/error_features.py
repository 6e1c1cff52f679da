"""What the error model of formats 1 and 2 reads at an origin."""

from dataclasses import replace

import numpy as np

from fusecast.clean.seasons import DAY
from fusecast.features.batch import Batch
from fusecast.features.feature_set import FeatureSet
from fusecast.features.history import History, spaced
from fusecast.features.past_forecasts import PastForecasts
from fusecast.window.ridge_solver import Linear

REMEMBERED_HORIZONS, SHORTEST_MEMORY, LONGEST_MEMORY = 14, 100, 5000
SEASONS_COMPARED, SEASONS_FOR_SKEW = 5, 14
ROUGHNESS_STEPS, ROUGHNESS_WEIGHT = 8, 0.7
LATEST, RECENT, RECENT_MOVES = 1 / 30, 1 / 6, 1 / 8  # of the long run, over which a mean's weights fade by e
RATIO_FLOOR, UNIT_FLOOR = 0.05, 1e-3

Features = dict[str, np.ndarray]  # each can be broadcast to (origin, step)


def memory(horizon: int) -> int:
    """The steps over which recent errors are measured."""
    return int(np.clip(REMEMBERED_HORIZONS * horizon, SHORTEST_MEMORY, max(LONGEST_MEMORY, 2 * horizon)))


def reference_forecasts(batch: Batch) -> PastForecasts:
    """The forecasts that it redoes."""
    return PastForecasts.of(batch, memory(batch.panel.horizon))


def reference_errors(batch: Batch, reference: Linear) -> np.ndarray:
    """(origin, lag): its absolute error there; NaN where it has none."""
    past = reference_forecasts(batch)
    linear = replace(batch, past=batch.past.only(batch.feature_set.linear_columns))
    forecasts = [each.restore(reference.predict(each)) for each in linear.chunks(past.origins)]
    return np.abs(past.errors(np.concatenate([np.empty((0, batch.panel.horizon)), *forecasts])))


def context_length(feature_set: FeatureSet, horizon: int) -> int:
    """The steps of history that the intervals read."""
    own = memory(horizon) + horizon + max(feature_set.context_length, (SEASONS_COMPARED + 1) * feature_set.season)
    return max(own, SEASONS_FOR_SKEW * feature_set.season)


def error_features(
    batch: Batch, disagreement: np.ndarray, fused: np.ndarray, reference: Linear | None
) -> tuple[Features, np.ndarray]:
    """The features by name, and the (origin,) unit. Without a reference ridge, a naive forecast's errors serve."""
    history, season, horizon = batch.history, batch.feature_set.season, batch.panel.horizon
    recent = _Recent(history, memory(horizon))
    moves = recent.changes(1)
    if reference is None:
        errors = recent.changes(season if season > 1 else (horizon + 1) // 2)
    else:
        errors = reference_errors(batch, reference)
    unit, usual_move = recent.mean(errors, 1, history.spread), recent.mean(moves, 1, history.spread)

    # Each is set against its own long-run size. A ratio that drifted with the time of year would undo the unit.
    second_differences = np.diff(history.at(np.arange(ROUGHNESS_STEPS)), 2, axis=1)
    at_origin = {
        "roughness": np.abs(second_differences).mean(axis=1) / usual_move,
        "latest errors": recent.mean(errors, LATEST, unit) / unit,
        "recent errors": recent.mean(errors, RECENT, unit) / unit,
        "recent moves": recent.mean(moves, RECENT_MOVES, usual_move) / usual_move,
    }
    step = np.log(batch.steps) / np.log(horizon + 1)
    features = {"step": step, "step squared": step**2}
    features |= {name: np.log(ratio + RATIO_FLOOR)[:, None] for name, ratio in at_origin.items()}
    # What the last few values say wears off along the horizon.
    features |= {f"{name} by step": features[name] * step for name in ("roughness", "latest errors")}
    features |= _at_each_step(history, disagreement, fused, unit)
    features |= _time_of_day(batch)
    return features, unit


class _Recent:
    """The values before each origin, and means over them that favour the newest."""

    def __init__(self, history: History, length: int) -> None:
        self.history, self.lags, self.long_run = history, spaced(length), length / 2
        self.values = history.at(self.lags)

    def changes(self, lead: int) -> np.ndarray:
        """(origin, lag): the absolute change over `lead` steps; NaN where that reaches before the series' start."""
        real = self.lags + lead <= self.history.age[:, None]
        return np.where(real, np.abs(self.values - self.history.at(self.lags + lead)), np.nan)

    def mean(self, sizes: np.ndarray, fading: float, otherwise: np.ndarray) -> np.ndarray:
        weights = np.exp(-self.lags / (fading * self.long_run)) * ~np.isnan(sizes) + 1e-300
        mean = (np.nan_to_num(sizes) * weights).sum(axis=1) / weights.sum(axis=1)
        return np.where(np.isnan(sizes).all(axis=1), otherwise, mean) + UNIT_FLOOR * self.history.spread


def _at_each_step(history: History, disagreement: np.ndarray, fused: np.ndarray, unit: np.ndarray) -> Features:
    """Sizes in the target's units, each against the unit plus its own mean over the horizon."""
    season = history.feature_set.season
    same_phase = np.stack([history.at(history.seasons_back(season) + season * n) for n in range(SEASONS_COMPARED)])
    sizes = {
        "unrest at this phase": np.abs(np.diff(same_phase, axis=0)).mean(axis=0),
        "members' disagreement": disagreement,
        "distance from the last value": np.abs(fused - history.last[:, None]),
        "distance from last season": np.abs(fused - same_phase[0]),
        "distance from the recent low": np.abs(fused - history.low[:, None]),
    }
    return {
        name: np.log(size / (size.mean(axis=1, keepdims=True) + unit[:, None]) + RATIO_FLOOR)
        for name, size in sizes.items()
    }


def _time_of_day(batch: Batch) -> Features:
    if batch.panel.clock is None or "day" not in batch.feature_set.calendar:
        return {}
    angle = 2 * np.pi * (batch.panel.clock[batch.origins[:, None] + batch.steps] % DAY) / DAY
    return {f"{wave.__name__} of {times} a day": wave(times * angle) for times in (1, 2) for wave in (np.sin, np.cos)}


def step_units(batch: Batch, unit: np.ndarray) -> np.ndarray:
    """(origin, step): the unit, leaning on the series' roughness at the first steps.

    The recent error is a mean over all steps, which the far ones dominate. Weather that turns harder to foresee a day
    ahead is no harder an hour ahead; the size of the second differences tells that.
    """
    history = batch.history
    recent = _Recent(history, memory(batch.panel.horizon))
    bends = np.abs(recent.values - 2 * history.at(recent.lags + 1) + history.at(recent.lags + 2))
    roughness = recent.mean(np.where(recent.lags + 2 <= history.age[:, None], bends, np.nan), 1, unit)
    nearness = 1 - np.log(batch.steps) / np.log(batch.panel.horizon + 1)
    return unit[:, None] * (roughness / unit + RATIO_FLOOR)[:, None] ** (ROUGHNESS_WEIGHT * nearness)
