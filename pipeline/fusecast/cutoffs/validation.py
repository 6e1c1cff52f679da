"""Running the cut-offs, and setting their forecasts beside the actuals."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError, Note, some
from fusecast.cutoffs.actuals import Actuals, hiding
from fusecast.cutoffs.bar import progress_bar
from fusecast.cutoffs.choosing import Cutoff, choose
from fusecast.cutoffs.finished import Finished
from fusecast.cutoffs.replay import Replay, Replayed
from fusecast.cutoffs.snapshot import Snapshot
from fusecast.ingest import Layout
from fusecast.ingest.log import quote
from fusecast.settings import Settings

# Runs a function on each item, and yields the item's index with the result as soon as that is there.
Spread = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[tuple[int, Any]]]


@dataclass(frozen=True)
class Validation:
    forecasts: pd.DataFrame
    against: list[str]  # their columns in `forecasts`
    levels: np.ndarray  # of the hierarchy, for each row of `forecasts`
    is_sum: np.ndarray
    layout: Layout
    settings: Settings
    refit: bool
    notes: list[Note]


def one_by_one(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
    return enumerate(map(function, items))


def cross_validate(
    source: Any,
    settings: Settings,
    cutoffs: Any,
    future: Any = None,
    against: str | Sequence[str] | None = None,
    refit: bool = True,
    *,
    spread: Spread = one_by_one,
    keep_in: Path | None = None,
    shown: bool = True,
) -> Validation:
    """Finished cut-offs wait for the others in `keep_in`, or else in the user's cache."""
    # Only issues say what a future table held at a cut-off. Without them, the history's later rows serve.
    issues = future if settings.issued else None
    history, issues, events = (Snapshot.of(each, settings.ingest) for each in (source, issues, settings.events))
    source = source if history.files else history.held  # messages then name the user's own files
    settings, names = hiding(source, settings, [against] if isinstance(against, str) else list(against or []))
    actuals = Actuals.read(source, settings, names)
    if np.isnan(actuals.values).all():
        raise InputError("The data holds no value to score. Exclude less.")
    chosen, notes = choose(cutoffs, actuals, settings.horizon)
    replay = Replay(history, issues, events, settings)
    finished = Finished(keep_in, replay, None if refit else chosen[0])
    done = {cutoff.position: found for cutoff in chosen if (found := finished.get(cutoff))}
    waiting = [cutoff for cutoff in chosen if cutoff.position not in done]
    with progress_bar(len(chosen), len(done), shown) as advance:
        if waiting and not refit:
            replay = replay.fitted_at(chosen[0])
        for index, replayed in spread(replay, waiting):
            done[waiting[index].position] = replayed
            finished.put(waiting[index], replayed)
            advance(waiting[index].label)
    results = [done[cutoff.position] for cutoff in chosen]
    forecasts, columns, rows = _scored(chosen, results, actuals)
    notes += _warnings(chosen, results)
    for name in columns:
        if lacking := int(forecasts[name].isna().sum()):
            text = f"{quote(name)} has no value for {lacking:,} of {len(rows):,} forecasts. It is compared on the rest."
            notes.append(Note(text=text, warning=True))
    finished.clear()
    keys, series, layout = actuals.table.keys, actuals.table.row_series()[rows], actuals.table.layout
    return Validation(forecasts, columns, keys.levels[series], keys.is_sum[series], layout, settings, refit, notes)


def _scored(
    cutoffs: list[Cutoff], results: list[Replayed], actuals: Actuals
) -> tuple[pd.DataFrame, list[str], np.ndarray]:
    """The forecasts that have an actual, the names of the user's columns among them, and their rows of `actuals`."""
    frame = pd.concat([forecasts for forecasts, _ in results], ignore_index=True)
    times = pd.Index([cutoff.time for cutoff in cutoffs]).repeat([len(forecasts) for forecasts, _ in results])
    frame = frame.rename(columns={"cutoff": _unused("cutoff", frame)})
    frame.insert(frame.columns.get_loc("origin"), "cutoff", times.astype(frame["time"].dtype))
    rows = actuals.rows(frame)
    frame, rows = frame[rows >= 0].reset_index(drop=True), rows[rows >= 0]
    if not len(rows):
        raise InputError("No series that was known at a cut-off has an actual after it. Give other cut-offs.")
    frame.insert(frame.columns.get_loc("forecast"), "actual", actuals.values[rows])
    names = []
    for name, values in actuals.against.items():
        names.append(_unused(name, frame))
        frame[names[-1]] = values[rows]
    return frame, names, rows


def _unused(name: str, frame: pd.DataFrame) -> str:
    while name in frame:
        name += "_"
    return name


def _warnings(cutoffs: list[Cutoff], results: list[Replayed]) -> list[Note]:
    """Each once, with the cut-offs that gave it."""
    where: dict[str, list[str]] = {}
    for cutoff, (_, warnings) in zip(cutoffs, results, strict=True):
        for text in warnings:
            where.setdefault(text, []).append(cutoff.label)
    return [
        Note(text=text if len(labels) == len(cutoffs) else f"At {some(labels, 3)}: {text}", warning=True)
        for text, labels in where.items()
    ]
