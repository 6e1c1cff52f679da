"""The six linear fusion operators: three orders of the members, with weights of one sign or of any."""

import numpy as np

ORDERS = {"wam": "fixed", "lf": "fixed", "owa": "forecast", "olf": "forecast", "iowa": "precision", "iolf": "precision"}
ANY_SIGN = {"lf", "olf", "iolf"}


def precision(actual: np.ndarray, forecasts: np.ndarray) -> np.ndarray:
    """The inducing vector, (origin, member). Where the actual is zero it ranks by absolute error."""
    miss = np.abs(forecasts - actual[:, None])
    size = np.abs(actual)[:, None]
    return np.where(size > 0, np.maximum(0, 1 - miss / np.where(size > 0, size, 1)), -miss)


def ordered(forecasts: np.ndarray, operator: str, inducing: np.ndarray | None = None) -> np.ndarray:
    """Put (origin, step, member) in the operator's order. Members tied in `inducing` are replaced by their mean."""
    order = ORDERS.get(operator, "fixed")
    if order == "fixed":
        return forecasts
    if order == "forecast":
        return np.sort(forecasts, axis=-1)[..., ::-1]
    assert inducing is not None
    ranked = -np.sort(-inducing, axis=1)
    holds_rank = inducing[:, :, None] == ranked[:, None, :]
    return forecasts @ (holds_rank / holds_rank.sum(axis=1, keepdims=True))


def solve(
    moments: np.ndarray, any_sign: bool, shrinkage: np.ndarray | float = 0.0, prior: np.ndarray | None = None
) -> np.ndarray:
    """The weights w, summing to 1, that minimise wᵀMw + σ² Σ shrinkage × (w − prior)².

    σ² is the least of the members' mean squared errors. The prior is equal weights, unless one is given.
    """
    count, diagonal = len(moments), np.diag(moments)
    if diagonal.min() <= 0:
        return (diagonal <= 0) / np.count_nonzero(diagonal <= 0)
    # Since the weights sum to 1, w − prior is this matrix times w, and the penalty can join M.
    departure = np.eye(count) - (1 / count if prior is None else prior[:, None])
    moments = moments + diagonal.min() * (departure.T * shrinkage) @ departure
    # Members may differ in error by orders of magnitude, so the solve is done on unit-diagonal M.
    scale = np.sqrt(np.diag(moments))
    matrix = moments / np.outer(scale, scale) + 1e-11 * np.eye(count)
    if any_sign:
        weights = np.linalg.solve(matrix, 1 / scale) / scale
    else:
        from scipy.optimize import nnls

        # Over v ≥ 0, the minimum of vᵀMv − 2·1ᵀv points the same way as the constrained optimum.
        lower = np.linalg.cholesky(matrix)
        weights = nnls(lower.T, np.linalg.solve(lower, scale.min() / scale), maxiter=100 * count)[0] / scale
    return weights / weights.sum()
