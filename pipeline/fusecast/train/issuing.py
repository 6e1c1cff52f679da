"""Where and how members forecast: one way for the backtest and for `predict`."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from fusecast.clean import Panel, Split
from fusecast.common.distribution import SCORES, Forecast
from fusecast.common.errors import InputError, Note, some
from fusecast.features.batch import Batch
from fusecast.features.examples import Examples, Span
from fusecast.features.history import ReadsTheFuture
from fusecast.models.member import Member, Unsuitable
from fusecast.settings import Settings

log = logging.getLogger("fusecast")
FOLD_EXAMPLES, FOLD_SHARE = 16_000, 0.4  # a fold gets so many, or this share of `train.examples` if that is more
LONG_HISTORY = 2000  # steps before the validation span
EXAMPLES_PER_SECOND, FEWEST_EXAMPLES = 400, 4000  # under a time limit
MOST_FAILED_CALLS = 200  # for one batch; beyond them the fault is the member's, not that of some series


def backtest_spans(examples: Examples, split: Split, settings: Settings) -> list[Span]:
    """The origins of each validation fold, then of the test span."""
    most = max(settings.evaluate.origins, 2 * len(examples.panel.ids))
    return [
        examples.remembered(("scored", *each, most), partial(examples.scored, *each, most)) for each in split.blocks
    ]


def last_fit_before(start: int, member: Member, split: Split) -> int:
    """The cut of the fit that forecasts the span from `start`. One more fold adds little to a long history."""
    is_long = split.validation - split.first >= LONG_HISTORY
    return split.validation if member.serves_all_folds and is_long and start < split.test else start


def most_examples(until: int, split: Split, settings: Settings) -> int:
    """For a fit of the backtest, on the grid positions before `until`.

    The members of a fold are only compared, so fewer serve. In little time, several members on few examples each do
    better than one on all.
    """
    most = settings.train.examples
    if until < split.test:
        most = min(most, max(FOLD_EXAMPLES, int(FOLD_SHARE * most)))
    if settings.time_limit:
        most = min(most, max(FEWEST_EXAMPLES, int(EXAMPLES_PER_SECOND * settings.time_limit)))
    return most


def issue(member: Member, batch: Batch) -> Forecast:
    """A member's forecast within the series' bounds, and NaN at the origins where it fails."""
    history, removal = batch.history, member.removal(batch.feature_set)
    forecast = batch.put_back(_isolating_failures(member, batch.adjusted(removal), [MOST_FAILED_CALLS]), removal)
    mean, scale = forecast.mean, np.broadcast_to(forecast.scale, batch.shape)
    if (failed := ~np.isfinite(mean + scale).all(axis=1)).any():
        member.failed_series.update(batch.panel.keys.labels[series] for series in history.series[failed])
        mean, scale = np.where(failed[:, None], np.nan, mean), np.where(failed[:, None], 0.0, scale)
    mean = np.where(history.constant[:, None], history.last[:, None], mean)
    offsets = None if forecast.offsets is None else np.nan_to_num(forecast.offsets, posinf=0, neginf=0)
    return Forecast(np.clip(mean, *history.bounds), offsets, 1.0 if offsets is None else scale)


def _isolating_failures(member: Member, batch: Batch, calls_left: list[int]) -> Forecast:
    """After an error the series are halved until the one that causes it stands alone. That one gets NaN."""
    try:
        forecast = member.forecast(batch)
    except (InputError, OSError, Unsuitable, ReadsTheFuture, MemoryError):
        raise
    except Exception:
        calls_left[0] -= 1
        if calls_left[0] < 0 or len(batch.panel.ids) == 1:
            raise
        series = np.unique(batch.history.series)
        if len(series) == 1:
            log.debug("%s failed on series %s", member.name, batch.panel.ids[series[0]], exc_info=True)
            return Forecast(np.full(batch.shape, np.nan))
        halves = np.split(batch.origins, [np.searchsorted(batch.history.series, series[len(series) // 2])])
        parts = [_isolating_failures(member, replace(batch, origins=half), calls_left) for half in halves]
        return joined_forecasts(parts)
    if forecast.mean.shape != batch.shape:
        raise Unsuitable(f"its forecast has the shape {forecast.mean.shape}, not (origins, steps) = {batch.shape}")
    return forecast


def joined_forecasts(parts: list[Forecast]) -> Forecast:
    """A part without origins, or of nothing but failures, has no quantiles even where the member brings some."""
    if any(part.offsets is not None for part in parts):
        none = np.zeros((1, 1, len(SCORES)), np.float32)
        parts = [part if part.offsets is not None else replace(part, offsets=none) for part in parts]
    return Forecast.joined([part for part in parts if len(part.mean)] or parts)


def failure_notes(member: Member) -> list[Note]:
    """On the series that it has failed on since the last call."""
    failed, member.failed_series = sorted(member.failed_series), set()
    text = (
        f"{member.name} failed on series {some(failed)}, where its weight goes to the other models. "
        "Check those series' values, or leave that model out."
    )
    return [Note(text=text, warning=True)] * bool(failed)


def issue_at(members: Mapping[str, Member], like: Batch, *groups: np.ndarray) -> list[dict[str, Forecast]]:
    """For each group of origins, each member's forecasts. An origin in several groups is forecast once."""
    origins = np.unique(np.concatenate(groups))
    parts: dict[str, list[Forecast]] = {name: [] for name in members}
    for batch in like.chunks(origins):
        for name, member in members.items():
            parts[name].append(issue(member, batch))
    empty = Forecast(np.empty((0, like.panel.horizon)))
    forecasts = {name: joined_forecasts(each or [empty]) for name, each in parts.items()}
    return [{name: each.take(np.searchsorted(origins, group)) for name, each in forecasts.items()} for group in groups]


def step_before(batch: Batch) -> np.ndarray:
    return np.maximum(batch.origins - 1, batch.history.first)


def needs_baseline(panel: Panel) -> bool:
    """A hierarchy is reconciled at its usual covariates, so that one series' plan does not move the others."""
    return panel.keys.has_sums and bool(panel.given) and panel.cleaning.effects != "off"


def baseline_of(batch: Batch) -> Batch:
    return batch if batch.effects is None else batch.at_usual()
