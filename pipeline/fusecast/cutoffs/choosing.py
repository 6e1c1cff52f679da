"""From a count or a list of times to origins on the grid, each with its moment of issue."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusecast.common.errors import InputError, Note, some
from fusecast.cutoffs.actuals import Actuals
from fusecast.ingest import Table
from fusecast.ingest.grid.records import Records
from fusecast.ingest.grid.schedule import Schedule
from fusecast.ingest.log import count
from fusecast.ingest.scheduling import as_moment


@dataclass(frozen=True)
class Cutoff:
    position: int  # of the last value that was known
    time: Any
    label: str
    now: Any
    plan: Records | None  # the known covariates of the steps after it, with gaps where the history has no row


def choose(given: Any, actuals: Actuals, horizon: int) -> tuple[list[Cutoff], list[Note]]:
    """The earliest first."""
    table, grid = actuals.singles, actuals.singles.layout.grid
    schedule = table.layout.schedule or Schedule(horizon=horizon)
    if isinstance(given, bool | float | None):
        raise InputError(f"cutoffs is {given!r}. Give a count, such as 5, or a list of times.")
    if isinstance(given, int | np.integer):
        origins = _latest(int(given), actuals, schedule)
    else:
        times = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        origins = _at(times, actuals, schedule)
    moments, is_issue = schedule.moments(grid, origins)
    if not schedule.issue_at and (grid.bin_start is not None or grid.jittered or np.ptp(table.phases)):
        # Some rows of a step lie after its stamp, and the step is known only with the last of them.
        moments = grid.stamps(origins, grid.phase + grid.step - grid.lead) - 1 + schedule.delay
    stamps = grid.stamps(origins, grid.phase)
    cutoffs = [
        Cutoff(int(origin), time, grid.show(stamp), now, _plan(table, origin, schedule.horizon))
        for origin, stamp, time, now in zip(origins, stamps, grid.index(stamps), grid.index(moments), strict=True)
    ]
    odd = [cutoff.label for cutoff, usual in zip(cutoffs, is_issue, strict=True) if not usual]
    text = (
        f"No forecast of issue_at starts from {some(odd)}, so it is made as soon as that value arrives. "
        "A cut-off is the last time whose value was known: the moment of issue less the delay."
    )
    return cutoffs, [Note(text=text, warning=True)] * bool(odd)


def _at(times: list[Any], actuals: Actuals, schedule: Schedule) -> np.ndarray:
    if not times:
        raise InputError("cutoffs is empty. Give a count, such as 5, or a list of times.")
    grid, scored = actuals.table.layout.grid, np.unique(actuals.table.position[~np.isnan(actuals.values)])
    moments = np.array([as_moment(time, grid) for time in times])
    origins = Schedule().origin(grid, moments)
    first, last = schedule.wanted(grid, origins, schedule.moments(grid, origins)[0])
    found = np.searchsorted(scored, origins + last, "right") - np.searchsorted(scored, origins + first)
    start, end = map(grid.show, grid.stamps(scored[[0, -1]], grid.phase))
    for moment, origin, steps in zip(moments, origins, found, strict=True):
        if origin < scored[0]:
            problem = f"lies before the data, which starts at {start}. Give a later one"
        elif origin >= scored[-1]:
            problem = f"leaves nothing to score, as the data ends at {end}. Give an earlier one"
        elif not steps:
            problem = f"has no actual at any wanted step; the data ends at {end}. Give another"
        else:
            continue
        raise InputError(f"The cut-off {grid.show(moment)} {problem}.")
    return np.unique(origins)


def _latest(wanted: int, actuals: Actuals, schedule: Schedule) -> np.ndarray:
    """Moments of issue whose wanted steps all have an actual in some series, or are closed, and do not overlap."""
    if wanted < 1:
        raise InputError(f"cutoffs is {wanted}. Give a count of at least 1, or a list of times.")
    table, grid = actuals.table, actuals.table.layout.grid
    start = table.position.min()
    place = table.position - start
    scored = np.bincount(place, ~np.isnan(actuals.values)) > 0
    closed = (np.bincount(place) > 0) & (np.bincount(place, table.open_rows()) == 0)
    places = np.arange(len(scored))
    moments, is_issue = schedule.moments(grid, places + start)
    first, last = (places + steps for steps in schedule.wanted(grid, places + start, moments))
    chosen, limit = list[int](), len(scored)
    for at in np.flatnonzero(is_issue)[::-1]:
        steps = slice(first[at], last[at] + 1)
        if last[at] < limit and scored[steps].any() and (scored[steps] | closed[steps]).all():
            chosen.append(at)
            limit = first[at]
            if len(chosen) == wanted:
                return np.array(chosen[::-1]) + start
    raise InputError(
        f"The data has room for {count(len(chosen), 'cut-off')} whose wanted steps all have actuals and do not "
        f"overlap, not for {wanted:,}, and the first fit needs history too. Ask for fewer, or give them as times."
    )


def _plan(table: Table, origin: int, horizon: int) -> Records | None:
    layout = table.layout
    if not layout.known or (layout.schedule and layout.schedule.issued):
        return None
    series = np.repeat(np.arange(len(table.ids)), horizon)
    positions = np.tile(origin + 1 + np.arange(horizon), len(table.ids))
    rows, exists = table.row_at(series, positions)
    columns, categories = {}, {}
    for name, column in table.values[layout.known].take(rows).items():
        if name in layout.categorical:
            categories[name], column = column.cat.categories.tolist(), column.cat.codes.where(column.notna())
        columns[name] = np.where(exists, column.to_numpy(float), np.nan)
    return Records(table.keys, series, layout.grid.stamps(positions, table.phases[series]), columns, categories)
