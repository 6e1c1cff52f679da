"""Choosing the feature set: one change at a time, each kept only if validation clearly favours it."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import BaseModel

from fusecast.clean import Panel, Split
from fusecast.clean.seasons import DAY, YEAR
from fusecast.common.errors import Note
from fusecast.common.runtime import Runtime
from fusecast.effects import RowEffects
from fusecast.effects.rows import REMOVED
from fusecast.features.blocks import UNIT_FIELDS
from fusecast.features.feature_set import FeatureSet
from fusecast.features.loss import SCALED_BY_CHANGE
from fusecast.select import Selection
from fusecast.settings.stages import StageSettings
from fusecast.window.partition_search import Partitioning, sizes_of, starting_params, tune
from fusecast.window.validator import Scored, Validator

MOST_SEASONS, LONGEST_CONTEXT = 28, 10_000  # how far back seasons are averaged, in seasons and in steps
FEWEST_ANALOGUES = 7  # seasons to choose among
MOST_COLUMN_TRIALS = 8
USUAL_LAGS = 360  # longer ones must earn their cost
MARGIN = 0.003
LAG_COST = 1e-5  # the share of the error that a lag must save to be worth its time
Change = tuple[str, Any]


class Choice(BaseModel):
    change: str
    error: float
    kept: bool


class Windowing(BaseModel):
    feature_set: FeatureSet
    partition: Partitioning
    choices: list[Choice] = []
    notes: list[Note] = []


def search(
    panel: Panel,
    split: Split,
    selection: Selection,
    settings: StageSettings,
    runtime: Runtime,
    effects: RowEffects | None = None,
    has_own_members: bool = False,
) -> Windowing:
    """A user's members read the target with its effects in it, and get a search of their own on that."""
    first = first_feature_set(panel, split, selection, settings)
    if not (has_own_members and (panel.given or (effects and effects.total(REMOVED["all"]) is not None))):
        return _search(first, panel, split, selection, settings, runtime, effects)
    windowing = _search(first, panel, split, selection, settings, runtime.share(0.5), effects)
    plain = _search(first.but(effects="none"), panel, split, selection, settings, replace(runtime, journal=None), None)
    windowing.feature_set = windowing.feature_set.but(unadjusted=plain.feature_set)
    return windowing


def _search(
    feature_set: FeatureSet,
    panel: Panel,
    split: Split,
    selection: Selection,
    settings: StageSettings,
    runtime: Runtime,
    effects: RowEffects | None,
) -> Windowing:
    validator = Validator.of(panel, split, feature_set, settings, effects=effects)
    if len(validator.train) < 8 or not len(validator.validation):
        untuned = Partitioning(
            kind=settings.window.partition, sizes=feature_set.sizes, aggregates=feature_set.aggregates
        )
        return Windowing(
            feature_set=feature_set, partition=untuned, notes=[Note(text="Too few examples to tune the window.")]
        )

    feature_set, choices = _improve(
        validator, feature_set, [*_changes(feature_set, panel, selection, settings)], runtime.share(0.75)
    )
    partitioning = tune(validator, feature_set, _longest(selection), settings, runtime)
    feature_set = feature_set.but(sizes=partitioning.sizes, aggregates=partitioning.aggregates)
    if runtime.left:
        # More examples bear a lighter penalty.
        more = min(settings.train.examples, 25_000)
        _, feature_set = Validator.of(panel, split, feature_set, settings, more, effects)(feature_set)
    return Windowing(feature_set=feature_set, partition=partitioning, choices=choices, notes=runtime.take_notes())


def _improve(
    validator: Validator, feature_set: FeatureSet, changes: list[Change], runtime: Runtime
) -> tuple[FeatureSet, list[Choice]]:
    """Most changes are declined, so two are scored at once, and the second again if the first is kept."""
    lowest, feature_set = validator(feature_set)
    choices, margin = [Choice(change="starting point", error=lowest, kept=True)], MARGIN + 1 / len(validator.validation)

    def judged(candidate: FeatureSet, now: FeatureSet, to_beat: float) -> tuple[Scored, bool]:
        # Lags take most of the time of every later fit and forecast, so fewer win a near tie.
        dropped = len(now.lags) - len(candidate.lags)
        bar = to_beat * (1 + LAG_COST * dropped if dropped > 0 else 1 - margin)
        # One input more or less hardly moves the best penalty, so a loser is not tried with others.
        same_penalty = all(getattr(candidate, name) == getattr(now, name) for name in ("lags", "effects", *UNIT_FIELDS))
        scored = validator(candidate, hopeless=to_beat if same_penalty else np.inf)
        return scored, scored[0] < bar

    with ThreadPoolExecutor(2) as pool:
        while changes and not runtime.out_of_time("the choice of transform, anchor and inputs"):
            candidates = [feature_set.but(**change(feature_set)) for _, change in changes[:2]]
            for job in [each != feature_set and pool.submit(judged, each, feature_set, lowest) for each in candidates]:
                label, _ = changes.pop(0)
                if not job:
                    continue
                (error, candidate), kept = job.result()
                choices.append(Choice(change=label, error=error, kept=kept))
                if kept:
                    lowest, feature_set = error, candidate
                    break
    return feature_set, choices


def _longest(selection: Selection) -> int:
    """The kept lags bound the window."""
    return int(np.clip(max(selection.lags) + 1, 2, USUAL_LAGS))


def first_feature_set(panel: Panel, split: Split, selection: Selection, settings: StageSettings) -> FeatureSet:
    options, seasons, step = settings.window, panel.cleaning.seasons, panel.grid.seconds
    lengths = (
        np.minimum(panel.position[panel.ends], split.test - 1) - panel.position[np.minimum(panel.starts, panel.ends)]
    )
    length = float(np.quantile(lengths, 0.75))
    depths = {}
    for season in seasons.candidates:
        most = MOST_SEASONS if season == seasons.candidates[0] else 7
        depths[season] = int(np.clip(min(length / 3, LONGEST_CONTEXT) // season, 1, most))
    calendar: list[Any] = []
    if step is not None:
        elapsed = length * (panel.grid.mean_seconds or step)
        periods = {"day": (DAY, 4), "week": (7 * DAY, 6), "year": (YEAR, 1.4)}
        calendar = [name for name, (period, times) in periods.items() if 1.5 * step < period <= elapsed / times]
    params = starting_params(options, _longest(selection))
    return FeatureSet(
        sizes=sizes_of(options, params),
        aggregates=params["aggregates"].split("+"),
        owa_weights=options.owa_weights,
        lags=[lag for lag in selection.lags if lag < USUAL_LAGS],
        columns=selection.kept,
        linear_columns=list(selection.delays) if settings.select.enabled else selection.kept,
        delays=selection.delays,
        seasons=depths,
        season=seasons.shortest,
        analogues=depth if (depth := depths.get(seasons.shortest, 0)) >= FEWEST_ANALOGUES else 0,
        recent=max(24, panel.horizon, min(7 * seasons.shortest, max(2 * seasons.shortest, 1000))),
        calendar=calendar,
        equal_series=settings.metric in SCALED_BY_CHANGE,
        transform="none" if options.transform == "auto" else options.transform,
        follows_decline=True,
        # The effect of a covariate that comes in issues differs by origin, so one adjusted target cannot serve.
        effects="calendar" if panel.vintages else "all",
        anchor="last" if options.anchor == "auto" else options.anchor,
        penalty=0.004 if length > 500 else 0.25,
    )


def _changes(first: FeatureSet, panel: Panel, selection: Selection, settings: StageSettings) -> Iterator[Change]:
    """The likeliest gains first, each as a function from the best feature set so far to the fields it would change."""
    options = settings.window

    def setting(**fields: object) -> Any:
        return lambda _: fields

    if options.anchor == "auto" and first.season > 1:
        yield "forecast the change from last season", setting(anchor="season")
    if settings.select.enabled:
        near = max(24, 2 * first.season)
        yield f"only the newest {near} lags", setting(lags=[lag for lag in first.lags if lag < near])
        yield "only the newest 4 lags", setting(lags=first.lags[:4])
    yield "scale by recent volatility", setting(volatility=True)
    if options.transform == "auto" and not panel.negative.any():
        yield "square root of the target", setting(transform="sqrt")
        yield "logarithm of the target", setting(transform="log")
    if first.effects != "none" and any(
        each.role == "known" and not each.direction for each in panel.cleaning.covariates
    ):
        yield "the known covariates' effect as an input, not taken out", setting(effects="calendar")
        yield "the known covariates of the steps before and after", setting(nearby=True)
    yield "no pull towards the series' mean", setting(level=False)
    yield "no search for earlier seasons like this one", setting(analogues=0)
    for cycle in reversed(first.calendar):
        yield (
            f"no calendar for the {cycle}",
            lambda now, cycle=cycle: {"calendar": [c for c in now.calendar if c != cycle]},
        )
    for season in reversed(first.seasons):
        yield (
            f"no season of {season} steps",
            lambda now, season=season: {"seasons": {s: d for s, d in now.seasons.items() if s != season}},
        )
    if settings.select.enabled:
        kept = sorted((column for column in selection.columns if column.kept), key=lambda column: -column.relevance)
        for column in kept[:MOST_COLUMN_TRIALS]:
            yield (
                f"{column.name} {'out of' if column.delays else 'in'} ridge",
                lambda now, name=column.name: {"linear_columns": _toggled(now.linear_columns, name)},
            )
        # Columns may help only together, as a difference of two that each repeat the target. Selection cannot see it.
        informative = [column.name for column in selection.columns if column.relevance > 0 or column.kept]
        if len(informative) > 1:
            yield "every informative column in ridge", setting(columns=informative, linear_columns=informative)
    yield "every kept lag", lambda now: {"lags": selection.lags} if now.lags == first.lags else {}


def _toggled(names: list[str], name: str) -> list[str]:
    return [each for each in names if each != name] if name in names else [*names, name]
