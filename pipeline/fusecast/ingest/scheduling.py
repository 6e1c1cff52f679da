"""The schedule that the settings describe, and a table as it was known at one moment."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError, suggest
from fusecast.ingest.grid.grid import Grid
from fusecast.ingest.grid.layout import Layout
from fusecast.ingest.grid.placing import place
from fusecast.ingest.grid.records import Records
from fusecast.ingest.grid.schedule import LONGEST, Schedule
from fusecast.ingest.grid.table import Table
from fusecast.ingest.limits import check_horizon
from fusecast.ingest.log import Log, count, quote
from fusecast.ingest.time.zones import DAY, SECOND, from_wall
from fusecast.ingest.values.names import lookup
from fusecast.settings.reading import Reading
from fusecast.settings.timing import clock_time, duration

AnySettings = TypeVar("AnySettings", bound=Reading)
TRIED_DAYS = 800  # of issues, among which the longest reach of `covers` is found: every kind of month and clock change
TRIED_FROM = np.datetime64("2023-01-01", "us").astype(np.int64)


def with_schedule(layout: Layout, settings: Reading) -> Layout:
    if not (settings.issued or settings.issue_at or settings.delay or settings.covers):
        return layout
    grid, covers = layout.grid, settings.covers
    if grid.seconds is None and (settings.issued or settings.issue_at or settings.delay or isinstance(covers, str)):
        raise InputError(
            "issued, issue_at, delay and a period in covers need dates, but time is given as step numbers. "
            "Date the table with --start and --step."
        )
    if settings.issued and not layout.known:
        raise InputError("--issued dates the issues of known covariates, but there are none. Name them with --known.")
    if isinstance(covers, str) and (grid.seconds or 0) * SECOND > LONGEST[covers]:
        raise InputError(f"covers {covers} is shorter than a step of {grid.label}. Give a longer period, or steps.")
    delay, later = _delays(layout, settings)
    times = [clock_time(each) for each in settings.issue_at]
    schedule = Schedule(delay=delay, later=later, issue_at=times, covers=covers, issued=settings.issued)
    horizon = _horizon(schedule, grid, settings)
    check_horizon(horizon, settings.ingest)
    return layout.model_copy(update={"schedule": schedule.model_copy(update={"horizon": horizon})})


def scheduled(settings: AnySettings, layout: Layout) -> AnySettings:
    """With the horizon that `covers` needs."""
    return settings.model_copy(update={"horizon": layout.schedule.horizon}) if layout.schedule else settings


def _delays(layout: Layout, settings: Reading) -> tuple[int, dict[str, int]]:
    """A column that is not named arrives with the target. One that arrives sooner is read only as far as it."""
    given = settings.delay if isinstance(settings.delay, dict) else {layout.target: settings.delay or "0"}
    targets, lengths = [layout.target, *layout.targets], {}
    for written, length in given.items():
        if (name := lookup(written, names := [*targets, *layout.past])) is None:
            raise InputError(
                f"delay names {written!r}, which is no target or past covariate. {suggest(written, names)}"
            )
        lengths[name] = duration(length) // pd.Timedelta(microseconds=1)
    delay, step = max(lengths.get(name, 0) for name in targets), int((layout.grid.seconds or 1) * SECOND)
    return delay, {name: -((delay - own) // step) for name, own in lengths.items() if own > delay}


def _horizon(schedule: Schedule, grid: Grid, settings: Reading) -> int:
    # A horizon of 1 is the default, which params.yaml holds even where nobody gave one.
    given = settings.horizon if settings.horizon > 1 or schedule.covers is None else None
    needed = enough = schedule.covers[1] if isinstance(schedule.covers, tuple) else 1
    if isinstance(schedule.covers, str):
        first, last = schedule.origin(grid, TRIED_FROM + np.array([0, TRIED_DAYS * DAY]))
        origins = np.arange(first, last + 1)
        moments, is_issue = schedule.moments(grid, origins)
        # A forecast may also be asked for at any other moment, until the next value arrives.
        latest = grid.stamps(origins + 1, grid.phase) + schedule.delay - 1
        needed = int(schedule.wanted(grid, origins[is_issue], moments[is_issue])[1].max())
        enough = int(schedule.wanted(grid, origins, latest)[1].max())
    if given and given < needed:
        raise InputError(
            f"covers reaches {count(needed, 'step')} beyond the last known value, but the horizon is {given}. "
            f"Leave the horizon out, or make it at least {needed}."
        )
    return given or enough


def as_moment(now: Any, grid: Grid) -> int:
    """A time without a zone is in the data's zone."""
    try:
        if grid.seconds is None:
            return int(now)
        moment = pd.NaT if isinstance(now, int | float) else pd.Timestamp(now)
        wall = moment.tz_localize(None).as_unit("us").asm8.view(np.int64)
    except (ValueError, TypeError, AttributeError):
        example = "a step number" if grid.seconds is None else "a time, such as 2024-01-31T10:00"
        raise InputError(f"{quote(now)} is no moment. Write {example}.") from None
    if moment.tz is not None and grid.timezone:
        return int(moment.as_unit("us").asm8.view(np.int64))
    return int(from_wall(np.array([wall]), grid.timezone)[0])


def known_at(records: Records, layout: Layout, now: Any) -> tuple[Records, Records | None, int]:
    """The rows whose values have arrived, the known covariates of the later ones, and the moment."""
    grid, schedule = layout.grid, layout.schedule or Schedule()
    measured = records.stamps[~np.isnan(records.columns[layout.target])]
    if not len(measured):
        raise InputError(f"Column {quote(layout.target)} holds no value to forecast from. Give some history.")
    moment = int(measured.max()) + schedule.delay if now is None else as_moment(now, grid)
    past = records.stamps <= moment - schedule.delay
    if measured.min() > moment - schedule.delay or np.ptp(measured) < schedule.delay:
        late = f", with the delay of {pd.Timedelta(microseconds=schedule.delay)}," if schedule.delay else ""
        problem = f"No value was known at {grid.show(moment)}" if now is not None else "Too few values are known"
        raise InputError(
            f"{problem}{late} as the history runs from {grid.show(measured.min())} to {grid.show(measured.max())}. "
            f"Bring more history, or check {'--delay' if now is None else '--now and --delay'}."
        )
    plan = None
    if layout.known and not schedule.issued and not past.all():
        plan = records.keep(~past).only(layout.known)
    # A series that has only rows without a target is a launch. One whose values lie ahead is not known yet.
    valued = np.logical_or.reduceat(~np.isnan(records.columns[layout.target]), records.starts[:-1])
    if plan is None or valued.all():
        return records.keep(past), plan, moment
    kept = past | ~valued[records.series]
    origin = grid.stamps(schedule.origin(grid, np.array([moment])), grid.phase)
    records = records.keep(kept)
    return records.cut(past[kept], origin.repeat(len(records.keys)), layout.static), plan, moment


def placed_at(
    history: Records, plan: Records | None, moment: int, layout: Layout, settings: Reading, log: Log, tail: int | None
) -> Table:
    """With each past covariate that arrives late moved to the step by which it has arrived."""
    later = layout.schedule.later if layout.schedule else {}
    table = place(history, layout, settings.ingest, log, tail and tail + max(later.values(), default=0))
    by_series = table.values.groupby(table.row_series())
    values = table.values.assign(**{name: by_series[name].shift(steps) for name, steps in later.items()})
    return replace(table, values=values, plan=plan, now=moment)
