"""Ridge regression for all steps at once: a strong member, and the cheap model that compares feature sets.

Each step k has a regression of its own, on the features X that are known at the origin and shared by all steps, and
on the few features Zₖ that describe its target time:

    minimise |yₖ − X aₖ − Zₖ bₖ|² + λ (|aₖ|² + |bₖ|²)

With A = XᵀX + λI, Cₖ = XᵀZₖ and Dₖ = ZₖᵀZₖ + λI, the normal equations are

    A aₖ + Cₖ bₖ = Xᵀyₖ
    Cₖᵀ aₖ + Dₖ bₖ = Zₖᵀyₖ

Eliminating aₖ leaves a small system in the Schur complement Sₖ = Dₖ − Cₖᵀ A⁻¹ Cₖ, so the large A is inverted once:

    bₖ = Sₖ⁻¹ (Zₖᵀyₖ − Cₖᵀ A⁻¹ Xᵀyₖ)
    aₖ = A⁻¹ Xᵀyₖ − A⁻¹ Cₖ bₖ

In the subscripts of `einsum`, n is the origin, k the step, p a column of X, and q or r a column of Zₖ.
"""

from dataclasses import dataclass

import numpy as np

from fusecast.features.batch import Batch
from fusecast.features.threads import product

# Where Huber's loss turns from squared to linear, in mean absolute errors.
HUBER = {"rmse": 6.0, "mae": 0.5, "mase": 0.5, "quantile": 0.5}
# A loss that is nearly absolute clips most residuals, so it needs more passes to settle.
SQUARED_PASSES, ABSOLUTE_PASSES = 4, 12
FIRST_PASS_WIDENING = 10  # the first pass starts from zero, so it clips only wild targets
LONGEST_UPDATE = 1.8  # times the residual; at 2 the passes would stop converging
ROUNDING_NOISE = 1e-10  # a feature with a smaller mean square is not scaled up


@dataclass(frozen=True)
class Linear:
    on_origin: np.ndarray  # a, as (feature, step); the last feature is the intercept
    on_step: np.ndarray  # b, as (step, feature)

    def predict(self, batch: Batch) -> np.ndarray:
        """In relative units, for the steps that it was fitted on."""
        slopes, intercept = self.on_origin[:-1], self.on_origin[-1]
        return _fitted(batch.origin_features, batch.step_features, slopes, self.on_step) + intercept

    def predict_some(self, batch: Batch) -> np.ndarray:
        """For a batch with steps of its own, from a fit on all steps."""
        steps = np.broadcast_to(batch.steps - 1, batch.shape)
        shared = np.take_along_axis(batch.origin_features @ self.on_origin[:-1] + self.on_origin[-1], steps, axis=1)
        return shared + np.einsum("nkq,nkq->nk", batch.step_features, self.on_step[steps])


def _fitted(x: np.ndarray, z: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """X aₖ + Zₖ bₖ, as (origin, step)."""
    return x @ a + np.einsum("nkq,kq->nk", z, b)


class NormalEquations:
    """The products of the features, which serve every penalty."""

    def __init__(self, batch: Batch) -> None:
        origins, self.steps = batch.shape
        # Multiplying each row by the root of its weight turns weighted least squares into ordinary ones.
        self.root_weight = np.sqrt(batch.weight / origins)[:, None]
        self.measured, self.target = ~np.isnan(batch.target), np.nan_to_num(batch.target)
        self.x = np.empty((origins, batch.origin_features.shape[1] + 1), np.float32)
        np.multiply(batch.origin_features, self.root_weight, out=self.x[:, :-1])
        self.x[:, -1:] = self.root_weight
        self.z = batch.step_features * self.root_weight[..., None]
        # Features are scaled but not centred, so that a heavy penalty leaves the anchor, with no drift.
        self.x_scale = _scale(np.einsum("np,np->p", self.x, self.x)) / np.append(batch.prior_scale, np.float32(1))
        self.z_scale = _scale(np.einsum("nkq,nkq->kq", self.z, self.z))
        self.x /= self.x_scale
        self.z /= self.z_scale
        self.xx = product(self.x, self.x)
        self.xz = product(self.x, self.z.reshape(origins, -1))
        z_by_step = np.ascontiguousarray(self.z.transpose(1, 0, 2))
        self.zz = (z_by_step.transpose(0, 2, 1) @ z_by_step).astype(float)

    def solve(self, penalty: float, metric: str) -> Linear:
        """Each pass solves the equations for the last fit plus its clipped residuals, which leads to Huber's loss.

        A missing target has no residual, so it pulls in no direction. The inverses serve every pass.
        """
        shared, per_step = len(self.xx), self.zz.shape[1]
        a_inverse = np.linalg.inv(self.xx + penalty * np.eye(shared))
        c = self.xz.reshape(shared, self.steps, per_step)
        a_inverse_c = (a_inverse @ self.xz).reshape(c.shape)
        schur = self.zz - c.transpose(1, 2, 0) @ a_inverse_c.transpose(1, 0, 2) + penalty * np.eye(per_step)
        schur_inverse = np.linalg.inv(schur)
        fitted = np.zeros_like(self.target)
        passes = SQUARED_PASSES if metric == "rmse" else ABSOLUTE_PASSES
        for done in range(passes):
            y = self._working_target(fitted, HUBER[metric], first=not done)
            without_z = a_inverse @ product(self.x, y)
            left_for_z = np.einsum("nkq,nk->kq", self.z, y) - np.einsum("pkq,pk->kq", c, without_z)
            b = np.einsum("kqr,kr->kq", schur_inverse, left_for_z)
            a = (without_z - np.einsum("pkq,kq->pk", a_inverse_c, b)).astype(np.float32)
            b = b.astype(np.float32)
            if done + 1 < passes:
                fitted = _fitted(self.x, self.z, a, b) / self.root_weight
        return Linear(a / self.x_scale[:, None], b / self.z_scale)

    def _working_target(self, fitted: np.ndarray, huber: float, first: bool) -> np.ndarray:
        count = np.maximum(self.measured.sum(axis=0), 1)
        residual = (self.target - fitted) * self.measured
        bound = huber * (np.abs(residual).sum(axis=0) / count).astype(np.float32)
        if first:
            bound = FIRST_PASS_WIDENING * bound
        # Missing targets hold the fit where it was, so the measured ones pull harder to make up for them.
        pull = np.minimum((len(self.measured) / count).astype(np.float32), LONGEST_UPDATE)
        return (fitted + np.clip(residual, -bound, bound) * pull) * self.root_weight


def _scale(mean_square: np.ndarray) -> np.ndarray:
    return np.where(mean_square > ROUNDING_NOISE, np.sqrt(mean_square), np.float32(1))
