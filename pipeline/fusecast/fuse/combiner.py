"""Fitting an operator's weights, and choosing the operator by blocked cross-validation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from pydantic import BaseModel

from fusecast.fuse.operators import ANY_SIGN, ORDERS, ordered, precision, solve
from fusecast.settings.stages import Fuse
from fusecast.window.batch import Batch

BLOCKS = 8
SHRINKAGES = [0.06, 0.003, 0.5]
SMALLEST_WEIGHT = 0.02  # a member below it is not worth refitting and running
MOST_MEMBERS = 10


@dataclass(frozen=True)
class Evidence:
    """Out-of-sample forecasts, in order of time."""

    names: list[str]
    forecasts: np.ndarray  # (origin, step, member)
    truth: np.ndarray  # (origin, step), NaN where unknown
    scale: np.ndarray  # (origin,): errors are divided by it
    last: np.ndarray  # (origin,): the value at the origin
    earlier: np.ndarray  # (origin, member): their forecasts of it
    metric: str

    def only(self, names: list[str]) -> "Evidence":
        keep = [self.names.index(name) for name in names]
        return replace(self, names=names, forecasts=self.forecasts[..., keep], earlier=self.earlier[:, keep])

    def errors(self, operator: str) -> np.ndarray:
        """Of the ordered members; zero where the truth is unknown."""
        arranged = ordered(self.forecasts, operator, precision(self.last, self.earlier))
        return np.nan_to_num((arranged - self.truth[..., None]) / self.scale[:, None, None])

    def losses(self, errors: np.ndarray) -> np.ndarray:
        return errors**2 if self.metric == "rmse" else np.abs(errors)


class Combiner(BaseModel):
    operator: str
    shrinkage: float = 0.0
    members: list[str]
    weights: list[list[float]]  # (step, member), or (step, rank) for an ordered operator

    @property
    def needs_precision(self) -> bool:
        return ORDERS.get(self.operator) == "precision"

    def apply(self, forecasts: np.ndarray, last: np.ndarray, earlier: np.ndarray | None) -> np.ndarray:
        inducing = None if earlier is None else precision(last, earlier)
        arranged = ordered(forecasts, self.operator, inducing)
        # Weighing differences keeps equal forecasts exactly as they are.
        return arranged[..., 0] + ((arranged - arranged[..., :1]) * np.array(self.weights)).sum(axis=-1)

    def forecast(
        self, batch: Batch, forecasts: Mapping[str, np.ndarray], earlier: Mapping[str, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Its members' forecasts side by side, and their fusion."""
        members = np.stack([forecasts[name] for name in self.members], axis=-1)
        before = np.stack([earlier[name] for name in self.members], axis=-1) if self.needs_precision else None
        return members, np.maximum(self.apply(members, batch.history.last, before), batch.history.floor[:, None])


class Candidate(BaseModel):
    operator: str
    shrinkage: float = 0.0
    by_step: bool = False
    error: float = 0.0  # cross-validated


def fit_weights(errors: np.ndarray, candidate: Candidate, metric: str) -> np.ndarray:
    """(step, member) from (origin, step, member)."""
    _, steps, members = errors.shape
    if candidate.operator == "mean":
        return np.full((steps, members), 1 / members)
    if candidate.operator == "best":
        size = errors**2 if metric == "rmse" else np.abs(errors)
        return np.tile(np.eye(members)[size.sum(axis=(0, 1)).argmin()], (steps, 1))
    by_step = errors.transpose(1, 0, 2)
    weights = _from_moments(by_step.transpose(0, 2, 1) @ by_step, candidate)
    for _ in range(0 if metric == "rmse" else 2):
        # Reweighting by the last round's errors turns least squares into least absolute error.
        miss = np.abs(by_step @ weights[..., None])
        weighted = by_step / np.maximum(miss, 0.2 * miss.mean() or 1.0)
        weights = _from_moments(weighted.transpose(0, 2, 1) @ by_step, candidate)
    return weights


def _from_moments(moments: np.ndarray, candidate: Candidate) -> np.ndarray:
    steps, any_sign = len(moments), candidate.operator in ANY_SIGN
    if not candidate.by_step or steps == 1:
        return np.tile(solve(moments.sum(axis=0), any_sign, candidate.shrinkage), (steps, 1))
    # Weights are solved at a few steps, each with its neighbours, and interpolated between.
    position = np.sqrt(np.arange(steps))
    knots = np.linspace(0, position[-1], min(steps, 3))
    near = np.stack([np.interp(position, knots, row) for row in np.eye(len(knots))])
    return near.T @ np.stack([solve(np.tensordot(row, moments, 1), any_sign, candidate.shrinkage) for row in near])


def choose(evidence: Evidence, options: Fuse) -> tuple[Combiner, list[Candidate], dict[str, Combiner]]:
    """The choice, all that was tried, and each operator at its best."""
    evidence = evidence.only(_pool(evidence))
    operators = [*ORDERS, "mean", "best"] if options.operator == "auto" else [options.operator]
    shrinkages = SHRINKAGES if options.shrinkage is None else [options.shrinkage]
    blocks = np.array_split(np.arange(len(evidence.truth)), min(BLOCKS, len(evidence.truth)))
    candidates, losses = [], []
    for operator in operators:
        errors = evidence.errors(operator)
        steady = operator not in ("wam", "lf") or options.shrinkage == 0
        for by_step in [False] if steady else [True, False]:
            for shrinkage in shrinkages if operator in ORDERS else [0.0]:
                candidates.append(Candidate(operator=operator, shrinkage=shrinkage, by_step=by_step))
                losses.append(_cross_validate(errors, blocks, candidates[-1], evidence))
    seen = max(1, np.count_nonzero(~np.isnan(evidence.truth)))
    for candidate, loss in zip(candidates, losses, strict=True):
        candidate.error = float((loss.sum() / seen) ** (0.5 if evidence.metric == "rmse" else 1))

    # Of many candidates one wins by luck, so the first, which is the steadiest, yields only to a clear gain.
    gains = [_sure_gain(losses[0], loss, 1.5) for loss in losses]
    index = int(np.argmax(gains))
    ranked = sorted(candidates, key=lambda candidate: -candidate.error)
    rivals = {name: _fitted(evidence, best) for name, best in {c.operator: c for c in ranked}.items()}
    if options.operator == "auto" and "naive" in evidence.names:
        naive = evidence.losses(evidence.only(["naive"]).errors("wam"))
        if (
            _sure_gain(np.array([naive[block].sum() for block in blocks]), losses[index], 1.0) <= 0
            and len(evidence.truth) > 100
        ):
            return _fitted(evidence.only(["naive"]), Candidate(operator="best")), candidates, rivals
    return _fitted(evidence, candidates[index]), candidates, rivals


def _sure_gain(reference: np.ndarray, loss: np.ndarray, errors: float) -> float:
    """The mean gain per block, less so many standard errors."""
    gain = reference - loss
    return float(gain.mean() - errors * gain.std(ddof=1) / np.sqrt(len(gain))) if len(gain) > 1 else 0.0


def _cross_validate(
    errors: np.ndarray, blocks: list[np.ndarray], candidate: Candidate, evidence: Evidence
) -> np.ndarray:
    losses = []
    for block in blocks:
        rest = np.delete(errors, block, axis=0) if len(blocks) > 1 else errors
        weights = fit_weights(rest, candidate, evidence.metric)
        losses.append(evidence.losses(np.einsum("nkm,km->nk", errors[block], weights)).sum())
    return np.array(losses)


def _pool(evidence: Evidence) -> list[str]:
    """The best members and `naive`, without any that only repeats an earlier one."""
    forecasts = evidence.forecasts
    totals = evidence.losses(evidence.errors("wam")).sum(axis=(0, 1))
    distinct = [
        index
        for index in range(len(evidence.names))
        if not any(np.array_equal(forecasts[..., index], forecasts[..., other]) for other in range(index))
    ]
    best = sorted(distinct, key=lambda index: totals[index])[:MOST_MEMBERS]
    return [evidence.names[index] for index in distinct if index in best or evidence.names[index] == "naive"]


def _fitted(evidence: Evidence, candidate: Candidate) -> Combiner:
    weights = fit_weights(evidence.errors(candidate.operator), candidate, evidence.metric)
    if ORDERS.get(candidate.operator, "fixed") == "fixed" and candidate.operator != "mean":
        carrying = np.abs(weights).mean(axis=0) >= SMALLEST_WEIGHT
        evidence = evidence.only([name for name, keep in zip(evidence.names, carrying, strict=True) if keep])
        weights = fit_weights(evidence.errors(candidate.operator), candidate, evidence.metric)
    return Combiner(
        operator=candidate.operator, shrinkage=candidate.shrinkage, members=evidence.names, weights=weights.tolist()
    )
