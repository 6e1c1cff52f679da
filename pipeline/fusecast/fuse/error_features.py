"""What is known at the origin about the error to come.

Errors are measured in a unit: the recent mean absolute error of a naive forecast. So when a series turns twice as
hard its intervals double, even if calibration never saw such a change. Each feature is the logarithm of a ratio, or a
distance in expected errors, so none depends on the series' size. All are measured with the effects taken out, or a
planned peak would look like a forecast that is bound to fall back.
"""

from functools import cached_property

import numpy as np

from fusecast.effects.rows import REMOVED
from fusecast.features.history import spaced
from fusecast.fuse.stacker import Stacked
from fusecast.fuse.table import ForecastTable

SEASONS_COMPARED = 14  # whose values at the target's phase are read
RATIO_FLOOR = 0.05  # keeps a ratio that happens to be zero from promising no error at all
STRETCHES = (0.2, 5.0)  # within which the unit follows a multiplicative effect
FEWEST_CHANGES = 4  # for a unit of its own; a younger series leans on its spread, which it borrows from like ones

Features = dict[str, np.ndarray]  # each can be broadcast to (origin, step)


def memory(horizon: int) -> int:
    """The steps over which the unit is measured."""
    return int(np.clip(14 * horizon, 100, max(5000, 2 * horizon)))


def context_length(season: int, horizon: int) -> int:
    """The steps of history that the intervals read."""
    return max(memory(horizon) + max(season, horizon), SEASONS_COMPARED * season)


class ErrorFeatures:
    def __init__(self, table: ForecastTable, stacked: Stacked) -> None:
        batch, removal = table.batch, table.batch.feature_set.effects
        self.table, self.stacked, self.history = table, stacked, batch.adjusted(removal).history
        self.point, self.points, self.stretch, self.effect = stacked.point, table.points, 1.0, np.zeros(batch.shape)
        if batch.effects and (effect := batch.effect_ahead(REMOVED[removal])) is not None:
            self.point = batch.effects.put_back(self.point, -effect)
            self.points = batch.effects.put_back(self.points, -effect[..., None])
            self.effect = effect if batch.effects.multiplicative else effect / self.history.spread[:, None]
            self.stretch = np.clip(np.exp(effect), *STRETCHES) if batch.effects.multiplicative else 1.0
        horizon, season = table.batch.panel.horizon, table.batch.feature_set.season
        self.step = np.log(table.batch.steps) / np.log(horizon + 1)
        self.lags, self.long_run = spaced(memory(horizon)), memory(horizon) / 2
        self.naive_errors = self._changes(season if season > 1 else (horizon + 1) // 2)
        self.unit = self._mean(self.naive_errors, 1, self.history.spread[:, None])  # (origin, 1)

    @cached_property
    def of_size(self) -> np.ndarray:
        """(origin, step, feature)"""
        groups = {"step": self.step, "step squared": self.step**2, "effect": self.effect, "its size": abs(self.effect)}
        groups |= self._calm_of_the_series() | self._members_record() | self._at_each_step() | self._age_of_the_issue()
        features = np.empty((*self.table.batch.shape, len(groups)))
        for index, each in enumerate(groups.values()):
            features[..., index] = each
        return features

    def of_shape(self, size: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Those of the size, the quantiles to `start` from, and where the forecast lies among the series' values.

        A load that is forecast close to its base can only surprise upwards, and smog at its peak mostly clears.
        """
        history = self.history
        recent, same_phase = np.sort(history.at(spaced(history.feature_set.recent)))[:, None], np.sort(self._seasons)
        levels = [each[..., int(share * each.shape[-1])] for each in (recent, same_phase) for share in (0.1, 0.5, 0.9)]
        levels += [history.last[:, None], history.centre[:, None]]
        distances = np.stack([(each - self.point) * self.stretch / size for each in levels], axis=-1)
        distances = np.arcsinh(np.clip(distances, -15, 15) / 2)
        parts = [self.of_size, start, distances, np.abs(distances), distances * self.step[..., None]]
        return np.concatenate(parts, axis=-1, dtype=np.float32)

    def _calm_of_the_series(self) -> Features:
        """Each measure is set against its own long-run size. A ratio that drifted over the year would undo the unit."""
        moves = self._changes(1)
        usual_move = self._mean(moves, 1, self.history.spread[:, None])
        bends = np.abs(np.diff(self.history.at(np.arange(8)), 2)).mean(axis=1, keepdims=True)
        ratios = {
            "roughness": bends / usual_move,
            "latest errors": self._mean(self.naive_errors, 1 / 30, self.unit) / self.unit,
            "recent errors": self._mean(self.naive_errors, 1 / 6, self.unit) / self.unit,
            "recent moves": self._mean(moves, 1 / 8, usual_move) / usual_move,
        }
        features = {name: np.log(ratio + RATIO_FLOOR) for name, ratio in ratios.items()}
        # What the last few values say wears off along the horizon.
        return features | {f"{name} by step": features[name] * self.step for name in ("roughness", "latest errors")}

    def _members_record(self) -> Features:
        """How the members have erred since their fit, by their weights, and counted as far as there is a record."""
        errors, horizons = self.table.column("recent_error"), self.table.column("recent_horizons").max(axis=1)
        weights = np.maximum(self.stacked.weights.mean(axis=1), 0) * np.isfinite(errors)
        error = (np.nan_to_num(errors) * weights).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-9)
        known = (horizons / (horizons + 1))[:, None]
        return {"record": known * np.log(error[:, None] / self.unit + RATIO_FLOOR), "has a record": known}

    def _age_of_the_issue(self) -> Features:
        """The logarithm of the steps from the issue of the known covariates to the target."""
        panel = self.history.panel
        if not (panel.schedule and panel.schedule.issued):
            return {}
        lead = np.append(0, panel.vintages.lead if panel.vintages else [])
        cells = np.maximum(self.history.known_cells(self.table.batch.steps) - len(panel.y) + 1, 0)
        return {"age of the issue": np.log1p(lead[cells])}

    def _at_each_step(self) -> Features:
        """Sizes in the target's units, each against the unit plus its own mean over the horizon."""
        point, used = self.point, self.stacked.weights != 0
        departures = np.where(used, self.points - point[..., None], 0)
        sizes = {
            "change between seasons": np.abs(np.diff(self._seasons[..., :5])).mean(axis=-1),
            "members' disagreement": np.sqrt((departures**2).sum(axis=-1) / np.maximum(used.sum(axis=-1), 1)),
            "distance from the last value": np.abs(point - self.history.last[:, None]),
            "distance from last season": np.abs(point - self._seasons[..., 0]),
            "distance from the recent low": np.abs(point - self.history.low[:, None]),
        }
        return {
            name: np.log(size / (size.mean(axis=1, keepdims=True) + self.unit) + RATIO_FLOOR)
            for name, size in sizes.items()
        }

    @cached_property
    def _seasons(self) -> np.ndarray:
        """(origin, step, season): the values at each step's phase in the latest seasons, the newest first."""
        season = self.history.feature_set.season
        lags = self.history.seasons_back(season)[0, :, None] + season * np.arange(SEASONS_COMPARED)
        return self.history.at(lags.ravel()).reshape(-1, *lags.shape)

    def _changes(self, lead: int) -> np.ndarray:
        """(origin, lag): the absolute change over `lead` steps; NaN where that reaches before the series' start."""
        real = self.lags + lead <= self.history.age[:, None]
        return np.where(real, np.abs(self.history.at(self.lags) - self.history.at(self.lags + lead)), np.nan)

    def _mean(self, sizes: np.ndarray, fading: float, prior: np.ndarray) -> np.ndarray:
        """(origin, 1), with weights that fade by e over this share of the long run."""
        known, weights = ~np.isnan(sizes), np.exp(-self.lags / (fading * self.long_run))[:, None]
        mean = np.where(known, sizes, 0) @ weights / (known @ weights + 1e-300)
        own = np.minimum(1, known.sum(axis=1, keepdims=True) / FEWEST_CHANGES)
        return own * mean + (1 - own) * prior + 1e-3 * self.history.spread[:, None]
