"""Out-of-fold forecasts of a member that is too slow for every origin."""

import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from fusecast.common.distribution import SCORES, Forecast
from fusecast.common.runtime import Runtime
from fusecast.features.batch import Batch
from fusecast.features.examples import Examples, Span, moments_of
from fusecast.models.member import Member, Unsuitable
from fusecast.train.issuing import baseline_of, issue

TEST_SHARE = 0.4  # of the origins that it can afford
GROUP = 100  # neighbouring series that are forecast together in validation
FEWEST_AT_ONCE = 4  # origins between two looks at the clock
GOLDEN = (5**0.5 - 1) / 2


def sampled_forecasts(
    member: Member, examples: Examples, spans: list[Span], runtime: Runtime
) -> tuple[list[Forecast], float]:
    """For each span, with NaN at the origins that were not sampled; and the seconds that one origin took."""
    most = member.affordable_origins(examples.at(spans[-1]))
    shares = [(1 - TEST_SHARE) / (len(spans) - 1)] * (len(spans) - 1) + [TEST_SHARE]
    queues = [
        [(index, rows) for rows in _portions(examples, span, int(share * most), whole=span is spans[-1])]
        for index, (span, share) in enumerate(zip(spans, shares, strict=True))
    ]
    shapes = [(len(span), examples.panel.horizon) for span in spans]
    means = [np.full(shape, np.nan) for shape in shapes]
    offsets: list[np.ndarray | None] = [None] * len(spans)
    started, done, pace = time.time(), 0, 0.0
    # The spans take turns, the test span first, so that each has its part whenever the time runs out.
    for index, rows in filter(None, (each for turn in zip_longest(*reversed(queues)) for each in turn)):
        last_forecast = len(examples.panel.ids)
        if runtime.out_of_time(f"the validation of {member.name}", pace * (len(rows) + last_forecast * bool(done))):
            break
        forecast = issue(member, examples.at(replace(spans[index], origins=spans[index].origins[rows])))
        means[index][rows] = forecast.mean
        if forecast.offsets is not None:
            own = offsets[index]
            offsets[index] = own = np.zeros((*shapes[index], len(SCORES)), np.float32) if own is None else own
            own[rows] = forecast.offsets_at(SCORES)
        done += len(rows)
        pace = (time.time() - started) / done
    if not done:
        raise Unsuitable("the time limit left no time for it")
    return [Forecast(*parts) for parts in zip(means, offsets, strict=True)], pace


def sampled_baseline(member: Member, batch: Batch, forecast: Forecast) -> Forecast:
    """At the usual covariates, from the origins at which it has a `forecast`."""
    mean, rows = forecast.mean.copy(), np.flatnonzero(~np.isnan(forecast.mean[:, 0]))
    if len(rows):
        mean[rows] = issue(member, baseline_of(replace(batch, origins=batch.origins[rows]))).mean
    return replace(forecast, mean=mean)


def affordable(member: Member, examples: Examples, span: Span, wanted: np.ndarray | None) -> Span:
    """As much of the span as a backtest would take, among the `wanted` grid positions."""
    if wanted is not None:
        span = replace(span, origins=span.origins[np.isin(examples.panel.position[span.origins], wanted)])
    if not len(span):
        return span
    portions = _portions(examples, span, member.affordable_origins(examples.at(span)), whole=True)
    return replace(span, origins=span.origins[np.sort(np.concatenate(list(portions)))])


def _portions(examples: Examples, span: Span, most: int, whole: bool) -> Iterator[np.ndarray]:
    """About `most` rows of the span, in an order whose every beginning is spread over its time and its series.

    The backtest scores every series and reconciles them, so it takes `whole` moments.
    """
    moments = moments_of(examples.panel, span.origins) if len(span) else []
    groups = [part for rows in moments for part in np.array_split(rows, 1 if whole else -(-len(rows) // GROUP))]
    portion, taken = np.empty(0, int), 0
    # The multiples of the golden ratio fall evenly between 0 and 1, and follow no season. The first moment leads,
    # as it has the most steps to score.
    places = (np.arange(3 * len(groups)) * GOLDEN % 1 * len(groups)).astype(int)
    for index in dict.fromkeys(places.tolist()):
        if taken and taken + len(groups[index]) / 2 > most:
            break
        portion, taken = np.append(portion, groups[index]), taken + len(groups[index])
        if len(portion) >= FEWEST_AT_ONCE:
            yield np.sort(portion)
            portion = portion[:0]
    if len(portion):
        yield np.sort(portion)
