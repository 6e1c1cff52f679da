"""The calibrator: the quantiles of the fused forecast's error, given the features x that were known at the origin.

Q(τ) = s(x) × (z(τ) + c(τ) · x)

s   the size, unit × exp(b · x), from a gamma regression of the absolute out-of-fold errors
z   the quantiles of error / s, as in normalised conformal prediction; each kind of series has its own.
    Members that bring quantiles are averaged in by their weights (Vincent's average).
c   linear quantile regressions (Koenker and Bassett 1978) at three τ, which correct z and make it lopsided
"""

from typing import Self

import numpy as np
from pydantic import BaseModel

from fusecast.common.distribution import PROBABILITIES, SCORES, Forecast, interpolate, normal_scores
from fusecast.features.kinds import INTERMITTENT, established
from fusecast.features.loss import Loss
from fusecast.fuse.dependence import Dependence
from fusecast.fuse.error_features import ErrorFeatures
from fusecast.fuse.stacker import Stacked
from fusecast.fuse.stacking import cycles_validated
from fusecast.fuse.table import ForecastTable

FEWEST_ORIGINS = 60  # for a regression
DEFAULT_GROWTH = 0.35  # with fewer, the size grows with this power of the step
PRIOR_ORIGINS = 30  # with so many, the errors' own quantiles and their prior count alike
REGRESSED = [0.1, 0.5, 0.9]
PENALTY = 0.015  # on the squares of c
PRIOR_CYCLES = 20  # of validation, with which that penalty is twice as heavy
TRUSTED_FROM = 12  # values of history, from which a member's own quantiles count in full
MOST_ROWS = 30_000  # of a regression
ALL_KINDS = ""


class Regression(BaseModel):
    slopes: list[list[float]]  # (feature, output)
    intercepts: list[float]
    low: list[float]  # each feature is held within the range that calibration saw, and half a unit around it
    high: list[float]

    @classmethod
    def on(cls, features: np.ndarray, slopes: np.ndarray, intercepts: np.ndarray) -> Self:
        low, high = features.min(axis=(0, 1), initial=0) - 0.5, features.max(axis=(0, 1), initial=0) + 0.5
        return cls(slopes=slopes.tolist(), intercepts=intercepts.tolist(), low=low.tolist(), high=high.tolist())

    def at(self, features: np.ndarray) -> np.ndarray:
        """(origin, step, output)"""
        return np.clip(features, self.low, self.high) @ np.array(self.slopes) + self.intercepts


class Calibrator(BaseModel):
    size: Regression  # b
    shapes: dict[str, list[float]] = {}  # z at PROBABILITIES, by kind
    correction: Regression | None = None  # c; none where validation was too short
    dependence: Dependence = Dependence()  # between the steps' errors
    slow_dependence: Dependence = Dependence(shares={"independent": 0.97, "wrong level": 0.03})  # of slow items

    @classmethod
    def of(cls, table: ForecastTable, stacked: Stacked, loss: Loss) -> Self:
        known, errors = ErrorFeatures(table, stacked), table.truth - stacked.point
        kinds, season = table.batch.kinds.names, table.batch.feature_set.season
        schedule = table.batch.panel.schedule
        has_issues = bool(schedule and schedule.issued)
        calibrator = cls(size=_gamma_regression(known.of_size, errors / known.unit / known.stretch, has_issues))
        size = calibrator._size(known)
        standardised, slow, usual = errors / size, kinds == INTERMITTENT, established(kinds)
        of_median = loss.metric != "rmse"
        # Steps that are never wanted would make the origins seem fewer than they are.
        measured = ~np.isnan(errors).all(axis=0)
        wanted = standardised[:, measured] if schedule and schedule.covers and measured.any() else standardised
        calibrator.shapes[ALL_KINDS] = _shape(wanted, of_median)
        for kind in sorted(set(kinds)) if len(set(kinds)) > 1 else []:
            calibrator.shapes[kind] = _shape(wanted[kinds == kind], of_median, calibrator.shapes[ALL_KINDS])
        if np.count_nonzero(usual & ~np.isnan(errors).all(axis=1)) >= FEWEST_ORIGINS:
            start = interpolate(calibrator._start(known, size), SCORES, normal_scores(REGRESSED))
            features, left = known.of_shape(size, start), standardised[..., None] - start
            weight = size / loss.scale[table.batch.history.series, None]
            penalty = PENALTY * (1 + PRIOR_CYCLES / cycles_validated(table))
            calibrator.correction = _quantile_regression(
                features[usual], left[usual], weight[usual], penalty, of_median
            )
        calibrator.dependence = Dependence.of(standardised if slow.all() else standardised[~slow], season)
        if slow.sum() >= FEWEST_ORIGINS:
            calibrator.slow_dependence = Dependence.of(standardised[slow], season)
        return calibrator

    def apply(self, table: ForecastTable, stacked: Stacked) -> Forecast:
        known, batch = ErrorFeatures(table, stacked), table.batch
        size = self._size(known)
        offsets = self._start(known, size)
        if self.correction:
            start = interpolate(offsets, SCORES, normal_scores(REGRESSED))
            moves = self.correction.at(known.of_shape(size, start))
            offsets = _moved(offsets, start, moves * established(batch.kinds.names)[:, None, None])
        return Forecast(
            stacked.point, offsets.astype(np.float32), size * ~batch.history.constant[:, None], holds_mean=0.0
        )

    def _start(self, known: ErrorFeatures, size: np.ndarray) -> np.ndarray:
        """(origin, step, probability): z, averaged with the quantiles that members bring."""
        table = known.table
        kinds, index = np.unique(table.batch.kinds.names, return_inverse=True)
        shapes = np.array([self.shapes.get(kind, self.shapes[ALL_KINDS]) for kind in kinds], np.float32)[index, None]
        shares = np.maximum(known.stacked.weights, 0)
        shares /= np.maximum(shares.sum(axis=-1, keepdims=True), 1)
        shares *= np.minimum(1, table.batch.history.age / TRUSTED_FROM)[:, None, None] ** 2
        averaged = np.broadcast_to(shapes, (*size.shape, len(SCORES)))
        for column, member in enumerate(table.members):
            if (own := table.forecast(member)).offsets is not None:
                averaged = averaged + shares[..., [column]] * (own.offsets_at(SCORES) / size[..., None] - shapes)
        return averaged

    def _size(self, known: ErrorFeatures) -> np.ndarray:
        """(origin, step)"""
        return known.unit * known.stretch * np.exp(self.size.at(known.of_size)[..., 0])


def _gamma_regression(features: np.ndarray, errors: np.ndarray, has_issues: bool) -> Regression:
    from sklearn.linear_model import GammaRegressor

    origins, horizon, count = features.shape
    known = np.flatnonzero(~np.isnan(errors.ravel()))
    if origins < FEWEST_ORIGINS or not np.any(errors.ravel()[known]):
        # The first feature is log(step) / log(horizon + 1).
        slopes = np.eye(count)[:, :1] * DEFAULT_GROWTH * np.log(horizon + 1)
        if has_issues:  # the last is then the logarithm of the issue's age, which takes half of the growth
            slopes[0], slopes[-1] = slopes[0] / 2, DEFAULT_GROWTH / 2
        return Regression.on(features, slopes, np.zeros(1))
    rows = np.random.default_rng(0).permutation(known)[: 2 * MOST_ROWS]
    size = np.abs(errors.ravel()[rows])
    # The regression cannot take a zero, and would chase one wild error.
    size = np.clip(size, 0.01 * size.mean(), max(np.quantile(size, 0.998), size.mean()))
    regression = GammaRegressor(alpha=1e-3 + 3 / origins, solver="newton-cholesky")
    regression.fit(features.reshape(-1, count)[rows], size)
    return Regression.on(features, regression.coef_[:, None], np.array([regression.intercept_]))


def _shape(errors: np.ndarray, of_median: bool, prior: list[float] | None = None) -> list[float]:
    """From (origin, step) errors, NaN where unknown. Few errors understate the tails, so they lean on a prior.

    Without one it is Student's t, widened for the doubt about its own scale.
    """
    from scipy.special import stdtrit

    known = errors[~np.isnan(errors)]
    origins, known = len(known) / errors.shape[1], known if len(known) else np.ones(1)
    student = stdtrit(max(3, origins / 2), PROBABILITIES) * np.sqrt(np.mean(known**2) * (1 + 2 / max(origins, 1)))
    share = origins / (origins + PRIOR_ORIGINS)
    # A bias in validation is as likely to go the other way next, so it widens the quantiles but does not move them.
    either_way = np.concatenate([known, known - 2 * (np.median(known) if of_median else known.mean())])
    return (share * np.quantile(either_way, PROBABILITIES) + (1 - share) * np.array(prior or student)).tolist()


def _quantile_regression(
    features: np.ndarray, left: np.ndarray, weight: np.ndarray, penalty: float, of_median: bool
) -> Regression:
    """For the (origin, step, quantile) errors `left` over. A point forecast that is the median stays the median.

    scikit-learn's quantile regression solves a linear programme, which would take minutes.
    """
    from scipy.optimize import minimize

    rows = np.random.default_rng(0).permutation(np.flatnonzero(~np.isnan(left[..., 0])))[:MOST_ROWS]
    design, left, weight = (each.reshape(weight.size, -1)[rows].astype(float) for each in (features, left, weight))
    weight = np.minimum(weight / (weight.mean() or 1.0), 5) / len(rows)
    # A feature that hardly varied is not magnified, or its chance slope would decide once it does vary.
    centre, spread = design.mean(axis=0), np.maximum(design.std(axis=0), 0.4)
    design, lean = np.column_stack([(design - centre) / spread, np.ones(len(rows))]), np.array(REGRESSED) - 0.5

    def objective(flat: np.ndarray) -> tuple[float, np.ndarray]:
        miss = left - design @ flat.reshape(-1, len(lean))
        rounded = np.sqrt(miss**2 + 0.01)  # the pinball loss without its kink
        gradient = 2 * penalty * flat - (design.T @ (weight * (miss / rounded / 2 + lean))).ravel()
        return (weight * (rounded / 2 + lean * miss)).sum() + penalty * flat @ flat, gradient

    start = np.zeros(design.shape[1] * len(lean))
    fitted = minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxiter": 25}).x.reshape(-1, len(lean))
    fitted *= [1, not of_median, 1]
    slopes = fitted[:-1] / spread[:, None]
    return Regression.on(features, slopes, fitted[-1] - centre @ slopes)


def _moved(offsets: np.ndarray, regressed: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """With the regressed quantiles moved. Those between them are stretched and the tails move along, so none cross."""
    stretch = np.clip(1 + np.diff(moves) / np.maximum(np.diff(regressed), 1e-6), 0.1, 5)
    inner = np.clip(offsets, regressed[..., :1], regressed[..., 2:]) - regressed[..., 1:2]
    return offsets + moves[..., 1:2] + inner * (stretch[..., (SCORES > 0).astype(int)] - 1)
