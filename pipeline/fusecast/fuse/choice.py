"""Choosing the operator and its shrinkage by blocked cross-validation."""

from itertools import pairwise

import numpy as np

from fusecast.fuse.combiner import Candidate, Combiner, OutOfFold
from fusecast.fuse.operators import ORDERS
from fusecast.regression.loss import error_power
from fusecast.sections.stages import Fuse

BLOCKS = 8
SHRINKAGES = [0.15, 0.003, 0.5]
# By which a gain must stand out, for weights of members and of ranks. The latter seldom hold up, and need every member.
STANDARD_ERRORS = (1.5, 3.0)
MOST_MEMBERS = 10
FEWEST_FOR_FALLBACK = 100  # origins; fewer cannot show a gain even where there is one


def choose(out_of_fold: OutOfFold, options: Fuse) -> tuple[Combiner, list[Candidate], dict[str, Combiner]]:
    """The choice, all that was tried, and each operator at its best."""
    out_of_fold, origins = out_of_fold.only(distinct_best(out_of_fold)), len(out_of_fold.truth)
    blocks, seen = time_blocks(origins), max(1, np.count_nonzero(~np.isnan(out_of_fold.truth)))
    candidates, losses, totals = [], [], {}
    for operator in [*ORDERS, "mean", "best"] if options.operator == "auto" else [options.operator]:
        tried = _candidates(operator, options)
        totals[operator], held_out = cross_validate(out_of_fold, tried, blocks)
        for candidate, loss in zip(tried, held_out, strict=True):
            losses.append(loss)
            candidate.error = float((losses[-1].sum() / seen) ** (1 / error_power(out_of_fold.metric)))
            candidates.append(candidate)
    best = {each.operator: each for each in sorted(candidates, key=lambda candidate: -candidate.error)}
    rivals = {operator: each.fitted(out_of_fold.names, totals[operator]) for operator, each in best.items()}

    # Of many candidates one wins by luck, so the first, which is the steadiest, yields only to a clear gain.
    bars = [STANDARD_ERRORS[ORDERS.get(each.operator, "fixed") != "fixed"] for each in candidates]
    index = int(np.argmax([sure_gain(losses[0], loss, bar) for loss, bar in zip(losses, bars, strict=True)]))
    chosen = candidates[index].fitted(out_of_fold.names, totals[candidates[index].operator])
    if options.operator == "auto" and "naive" in out_of_fold.names and origins >= FEWEST_FOR_FALLBACK:
        naive = out_of_fold.losses(out_of_fold.only(["naive"]).errors("wam")[..., 0])
        if sure_gain(by_block(naive, blocks), losses[index], 1.0) <= 0:
            chosen = Combiner.alone("naive", out_of_fold.truth.shape[1])
    if options.operator == "auto" and not chosen.is_ranked and len(chosen.members) > 1:
        chosen.adaptation_rate, chosen.power = options.follow, error_power(out_of_fold.metric)
    # A mean error is no bias of a median. Where the last value is the best forecast, a run of errors is chance.
    learns = options.operator == "auto" and not chosen.is_ranked and chosen.members != ["naive"]
    chosen.corrects_bias = options.correct_bias and learns and out_of_fold.metric == "rmse"
    return chosen, candidates, rivals


def time_blocks(origins: int) -> list[slice]:
    count = min(BLOCKS, origins)
    return [slice(*edges) for edges in pairwise(np.arange(count + 1) * origins // count)]


def cross_validate(
    out_of_fold: OutOfFold, candidates: list[Candidate], blocks: list[slice]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """For candidates of one operator: the moments of all blocks, and each one's loss in each block that it left out."""
    operator = candidates[0].operator
    errors = out_of_fold.errors(operator)
    moments = out_of_fold.moments(errors, operator, blocks)
    others = [np.delete(moments, index, axis=0).sum(axis=0) for index in range(len(blocks))] if blocks[1:] else moments
    losses = []
    for candidate in candidates:
        held_out = [errors[:, b] @ candidate.weights(m)[..., None] for b, m in zip(blocks, others, strict=True)]
        losses.append(by_block(out_of_fold.losses(np.hstack(held_out)[..., 0]), blocks))
    return moments.sum(axis=0), losses


def _candidates(operator: str, options: Fuse) -> list[Candidate]:
    if operator not in ORDERS:
        return [Candidate(operator=operator)]
    # Without shrinkage the user asks for the paper's formula, which has one set of weights.
    varies = ORDERS[operator] == "fixed" and options.shrinkage != 0
    return [
        Candidate(operator=operator, shrinkage=shrinkage, by_step=by_step)
        for by_step in ([True, False] if varies else [False])
        for shrinkage in (SHRINKAGES if options.shrinkage is None else [options.shrinkage])
    ]


def by_block(losses: np.ndarray, blocks: list[slice]) -> np.ndarray:
    return np.array([losses[:, block].sum() for block in blocks])


def sure_gain(reference: np.ndarray, loss: np.ndarray, errors: float) -> float:
    """The mean gain per block, less so many standard errors."""
    gain = reference - loss
    return float(gain.mean() - errors * gain.std(ddof=1) / np.sqrt(len(gain))) if len(gain) > 1 else 0.0


def distinct_best(out_of_fold: OutOfFold) -> list[str]:
    """The best members and `naive`, without any that only repeats an earlier one."""
    forecasts = out_of_fold.forecasts
    totals = [out_of_fold.losses(each).sum() for each in np.moveaxis(out_of_fold.errors("wam"), 2, 0)]
    distinct = [
        index
        for index in range(len(out_of_fold.names))
        if not any(np.array_equal(forecasts[..., index], forecasts[..., other]) for other in range(index))
    ]
    best = sorted(distinct, key=lambda index: totals[index])[:MOST_MEMBERS]
    return [out_of_fold.names[index] for index in distinct if index in best or out_of_fold.names[index] == "naive"]
