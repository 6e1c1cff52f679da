"""Weights for short histories and for kinds of series, each shrunk towards what would serve without evidence."""

import numpy as np

from fusecast.clean import Panel
from fusecast.features.kinds import INTERMITTENT, YOUNG
from fusecast.fuse.choice import by_block, cross_validate, distinct_best, sure_gain, time_blocks
from fusecast.fuse.combiner import Candidate, Combiner, OutOfFold
from fusecast.regression.loss import error_power

# What a kind of series gets unless validation shows better. These members need no training examples.
SPECIALISTS = {YOUNG: "ets", INTERMITTENT: "intermittent"}
PRIOR_CYCLES = 2.0  # validation over so many cycles earns the fitted weights half of the say
# A gain over the prior up to the first share may be the luck of one span. From the second on, the weights stand.
LUCKY_GAIN, CLEAR_GAIN = 0.03, 0.15
NEARLY_ALL = 0.9
FEWEST_ORIGINS = 40  # for a kind's own weights
STANDARD_ERRORS = 1.5
LIGHT_SHRINKAGE = 0.003
# Members that learn across series, and whose errors differ most from those of `ets`.
POOLED_MEMBERS = ("xgboost", "lstm")
CYCLES_FOR_POOLED = 3  # of history; with less they have too few examples of each part of the season


def prior_weights(panel: Panel, until: int, names: list[str], cycles_tested: float) -> Combiner | None:
    """What would serve without any validation: `ets`, which shares with the pooled members where history allows."""
    if "ets" not in names:
        untested_season = panel.cleaning.seasons.detected and cycles_tested < 0.5
        return Combiner.alone("seasonal_naive", panel.horizon) if untested_season else None
    has_values = panel.starts <= panel.ends
    first, last = (panel.position[rows[has_values]] for rows in (panel.starts, panel.ends))
    history = np.median(np.minimum(last + 1, until) - first)
    pooled = [name for name in POOLED_MEMBERS if name in names]
    if not pooled or history < CYCLES_FOR_POOLED * max(panel.cleaning.seasons.main, panel.horizon):
        return Combiner.alone("ets", panel.horizon)
    weights = [0.5, *[0.5 / len(pooled)] * len(pooled)]
    return Combiner(operator="wam", members=["ets", *pooled], weights=[weights] * panel.horizon)


def confidence(out_of_fold: OutOfFold, combiner: Combiner, prior: Combiner, cycles: float, seasonal: bool) -> float:
    """The say of the fitted weights against the `prior`, after validation over so many `cycles`.

    Many series do not make up for little time: they all share the same few months, and the members that were scored
    had seen less of the season than those that will serve. A large and sure gain does, as known covariates give.
    """
    blocks = time_blocks(len(out_of_fold.truth))
    own, rivals = (by_block(out_of_fold.losses_of(each), blocks) for each in (combiner, prior))
    gain = _gain(
        out_of_fold, rivals.mean() - min(sure_gain(rivals, own, STANDARD_ERRORS), rivals.mean()), rivals.mean()
    )
    # A gain in a few months says little of the other months of a season.
    by_gain = min(1, (gain - LUCKY_GAIN) / (CLEAR_GAIN - LUCKY_GAIN)) * (min(1, cycles) if seasonal else 1)
    share = max(cycles / (cycles + PRIOR_CYCLES), by_gain)
    return 1.0 if share >= NEARLY_ALL else share


def for_kind(kind: str, out_of_fold: OutOfFold, panels: Combiner) -> Combiner:
    """The specialist or the panel's weights, moved towards the kind's own if these do surely better at its origins."""
    specialist = SPECIALISTS.get(kind, "")
    prior = Combiner.alone(specialist, len(panels.weights)) if specialist in out_of_fold.names else panels
    if len(out_of_fold.truth) < FEWEST_ORIGINS or prior.is_ranked:
        return prior
    pool, blocks = out_of_fold.only(distinct_best(out_of_fold)), time_blocks(len(out_of_fold.truth))
    # A slow item's error is nearly all chance, so the usual shrinkage would give every member the same weight.
    candidate = Candidate(operator="wam", shrinkage=LIGHT_SHRINKAGE)
    moments, (own,) = cross_validate(pool, [candidate], blocks)
    priors = by_block(out_of_fold.losses_of(prior), blocks)
    if sure_gain(priors, own, STANDARD_ERRORS) <= 0:
        return prior
    share = min(1.0, 0.5 + _gain(out_of_fold, own.sum(), priors.sum()) / CLEAR_GAIN)
    return candidate.fitted(pool.names, moments).mixed(prior, share)


def _gain(out_of_fold: OutOfFold, loss: float, rivals: float) -> float:
    """As a share of the rival's error."""
    return 1 - (loss / rivals) ** (1 / error_power(out_of_fold.metric)) if rivals else 0.0
