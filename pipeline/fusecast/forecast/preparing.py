"""A table made ready to forecast from: with its new series, its plan and its sums, and without a wild last value."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fusecast.clean import Panel, build
from fusecast.clean.cleaning import with_unseen_series
from fusecast.clean.demand import as_demand
from fusecast.clean.lifecycle import with_lives
from fusecast.clean.spikes import without_last_spikes
from fusecast.clean.status import NEVER, endings, has_ended, largest_first, last_measured
from fusecast.clean.sums import extended, future_with_sums, to_the_last_step, with_sums
from fusecast.common.errors import Note, some
from fusecast.forecast.learned import Learned
from fusecast.ingest import Table, read_future, with_new_series
from fusecast.ingest.future import NotKnownYet
from fusecast.ingest.issues import with_issues
from fusecast.settings import Settings


@dataclass(frozen=True)
class Prepared:
    table: Table
    known: pd.DataFrame  # the single series' covariates ahead
    panel: Panel
    issued_from: Panel  # the same; but a model that learned from a sample knows the sums as ordinary series
    new: np.ndarray  # the series without history
    notes: list[Note]


def prepare(
    learned: Learned, table: Table, future: Any, context: int, strict: bool = False, whole: bool = True
) -> Prepared:
    """`strict` checks the life cycle against the data. A table that is not the `whole` hierarchy gets no sums."""
    settings, established, horizon = learned.settings, len(table.ids), learned.settings.horizon
    if settings.hierarchy and not whole:
        table = replace(table, keys=replace(table.keys, in_hierarchy=True))
    launches, table = np.flatnonzero(table.launches), with_new_series(table, future, settings)
    table = with_lives(as_demand(table), to_forecast=True, strict=strict)
    cleaning = with_unseen_series(learned.cleaning, table, settings, context) if learned.sample_of else learned.cleaning
    table, spike_notes = without_last_spikes(table, cleaning)
    new, ended = np.append(launches, np.arange(established, len(table.ids))), []
    if table.launched_at is not None and table.retired_at is not None:  # a series with a donor has a history
        planned = np.flatnonzero((table.launched_at > table.origin) & (last_measured(table) == -NEVER))
        new = np.setdiff1d(np.union1d(new, planned), list(table.donors))
    if table.now is not None:
        table = up_to_now(table, settings)
    if settings.hierarchy:
        ended_from = endings(table, settings.clean.late_for)
        ended = largest_first(table, ended_from < NEVER)
        table = extended(replace(table, ended_from=ended_from), ended_from == NEVER)
    known = read_future(future, table, horizon, settings)
    if settings.hierarchy:
        late_for = settings.clean.late_for
        table = with_sums(table, settings.hierarchy, late_for) if whole else to_the_last_step(table, late_for)
    table.check_steps_ahead(horizon)
    ahead = future_with_sums(known, table.keys, horizon)
    panel = issued_from = build(table, cleaning, horizon, ahead)
    if learned.sample_of and table.keys.has_sums:
        gathered, ahead = _as_gathered(table, ahead, horizon)
        issued_from = build(gathered, with_unseen_series(cleaning, gathered, settings, context), horizon, ahead)
    empty = np.setdiff1d(np.flatnonzero((panel.starts > panel.ends)[:established]), new)
    return Prepared(table, known, panel, issued_from, new, _notes(table, empty, ended, new) + spike_notes)


def up_to_now(table: Table, settings: Settings) -> Table:
    """With empty rows up to the last step that can be known, for the series that have not ended."""
    schedule, grid = table.layout.schedule, table.layout.grid
    assert table.now is not None
    last = schedule.wanted(grid, np.array([table.origin]), np.array([table.now]))[1][0] if schedule else 0
    if last > settings.horizon:
        raise NotKnownYet(
            f"At {grid.show(table.now)}, covers reaches {last} steps beyond the last known value, but the model "
            f"forecasts {settings.horizon}. Give a --now at its time of issue, or train with a longer --horizon."
        )
    table = extended(table, ~has_ended(table, settings.clean.late_for), table.origin)
    return table if table.issues is None else with_issues(table, table.issues)


def _as_gathered(table: Table, ahead: pd.DataFrame, horizon: int) -> tuple[Table, pd.DataFrame]:
    """With the sums as a pass over partitions gives them. Categories cannot be added up, so they have none."""

    def without_categories(frame: pd.DataFrame, of_sums: np.ndarray) -> pd.DataFrame:
        return frame.assign(**{name: frame[name].mask(of_sums) for name in table.layout.categorical if name in frame})

    values = without_categories(table.values, table.keys.is_sum[table.row_series()])
    gathered = replace(table, keys=table.keys.as_gathered(), values=values)
    return gathered, without_categories(ahead, table.keys.is_sum.repeat(horizon))


def _notes(table: Table, empty: np.ndarray, ended: list, new: np.ndarray) -> list[Note]:
    notes = []
    if len(empty):
        names = some(table.ids[index] for index in empty)
        notes.append(Note(text=f"Series {names}: no measured value, so no forecast.", warning=True))
    if ended:
        fix = "If they are only late, give them empty rows up to the last step, or raise clean.late_for."
        notes.append(Note(text=f"Series {some(ended)}: ended, so they add zero to the sums. {fix}", warning=True))
    if len(new):
        names = some(table.ids[index] for index in new)
        text = f"Series {names}: no history, so forecast from like series, and marked in the column no_history."
        notes.append(Note(text=text))
    return notes
