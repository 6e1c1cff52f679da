"""Learning the timetable: the steps of the week that have no values, week after week."""

import numpy as np

from fusecast.common.errors import InputError
from fusecast.ingest.grid.grid import Grid
from fusecast.ingest.grid.layout import Layout
from fusecast.ingest.grid.records import Records
from fusecast.ingest.grid.timetable import Timetable, as_flags, as_runs
from fusecast.ingest.log import Log, count
from fusecast.ingest.time.holidays import uncovered_years
from fusecast.ingest.time.zones import DAY, HOUR, MINUTE, to_wall
from fusecast.settings.reading import Reading

_WEEKS = 52  # older rows may follow another timetable
_CHANCE = 0.01 / 7  # the most that mere chance may explain an empty slot: one in a hundred for the week's days
_RELIABLE = 0.9  # the share of open slots with a value, from which rows are expected in each
_EXCEPTIONAL = 0.1  # the share of weeks in which a closed slot may be open, as some Sundays before Christmas are
_SHORTEST_BREAK = 4 * HOUR  # among sparse rows, a shorter break is only a quiet time
_MOST_CELLS = 20_000_000  # series times slots, up to which each series may have its own hours


def with_timetable(layout: Layout, records: Records, settings: Reading, log: Log) -> Layout:
    """The layout with the timetable that the records show, and on a grid of open steps if that was asked for."""
    options, grid = settings.ingest, layout.grid
    asked = "--closed-on" if options.closed_on else "--open-steps" if options.open_steps else None
    if asked and options.always_open:
        raise InputError(f"--always-open and {asked} contradict each other. Give one of them.")
    if grid.ruler in ("number", "month") or grid.step < MINUTE or DAY % grid.step:
        if asked:
            raise InputError(f"{asked} needs dates, and a step that divides a day, not {grid.label}. Leave it out.")
        return layout
    timetable = None if options.always_open else _learn(records, layout, tuple(options.closed_on))
    if timetable is None:
        if asked and not grid.weekdays_only:
            log.warn("No step of the week is always without rows, so --open-steps changes nothing. Leave it out.")
        return layout
    first, last = grid.index(np.array([records.stamps.min(), records.stamps.max()])).year
    for place in timetable.closed_on:
        if problem := uncovered_years(place, first, last):
            log.warn(f"{problem} Leave those years out, or drop --closed-on.")
    log.how["open"] = timetable.summary
    if options.open_steps:
        shared = timetable.model_copy(update={"own": {}})
        grid = grid.model_copy(update={"ruler": "open", "timetable": shared, "phase": timetable.lead})
    else:
        log.tell(
            f"Open {log.how['open']}. Closed steps get no forecast, but count towards the horizon. "
            "--open-steps counts only the open ones, and --always-open forecasts them all."
        )
    return layout.model_copy(update={"timetable": timetable, "grid": grid})


def with_reopenings(layout: Layout, records: Records, log: Log) -> Layout:
    """In a later history, a closed slot that had values in both of the last two weeks is open again."""
    timetable = layout.timetable
    if timetable is None or layout.grid.ruler == "open" or len(records.keys) * timetable.week > _MOST_CELLS:
        return layout
    series, slots = _measured_slots(records, layout, timetable)
    if not len(slots):
        return layout
    weeks, which = timetable.pattern(records.keys)
    hours = weeks[which] | _seen_lately(series, slots, len(records.keys), timetable.week)
    if not len(changed := np.flatnonzero((hours != weeks[which]).any(axis=1))):
        return layout
    log.tell(f"Steps that were closed in training now have values in {count(len(changed), 'series')}, and are open.")
    own = timetable.own | {records.keys.labels[index]: as_runs(hours[index]) for index in changed}
    return layout.model_copy(update={"timetable": timetable.model_copy(update={"own": own})})


def _learn(records: Records, layout: Layout, closed_on: tuple[str, ...]) -> Timetable | None:
    grid = layout.grid
    if not closed_on and records.spaced(grid.step) and not np.isnan(records.columns[layout.target]).any():
        return None
    timetable = _always_open(grid, records, closed_on)
    on_grid = as_flags(timetable.hours, timetable.week)
    series, slots = _measured_slots(records, layout, timetable)
    recent = slots > slots.max() - _WEEKS * timetable.week
    series, slots = series[recent], slots[recent]
    shared = slots.min() + np.flatnonzero(np.bincount(slots - slots.min()))
    hours, own = on_grid, {}
    # Rows that are all further apart than a step are coarser than the grid, not closed in between.
    if (np.diff(shared) == 1).any():
        closed, _ = _closed(np.zeros_like(shared), shared, 1, on_grid, layout)
        hours = on_grid & ~closed[0]
        if 1 < len(records.keys) <= _MOST_CELLS // timetable.week:
            closed, reliable = _closed(series, slots, len(records.keys), hours, layout)
            # An item that sells on a day or two of the week is slow rather than closed.
            open_days, shared_days = (
                each.reshape(len(each), 7, -1).any(axis=2) for each in (hours & ~closed, hours[None])
            )
            differs = reliable & closed.any(axis=1) & (open_days.sum(axis=1) >= shared_days.sum() / 2)
            own = {records.keys.labels[index]: as_runs(hours & ~closed[index]) for index in np.flatnonzero(differs)}
    if not closed_on and not own and (hours == on_grid).all():
        return None
    return timetable.model_copy(update={"hours": as_runs(hours), "own": own})


def _always_open(grid: Grid, records: Records, closed_on: tuple[str, ...]) -> Timetable:
    stamp = grid.stamps(grid.positions(grid.measure(records.stamps[-1:]), grid.phase), grid.phase)
    return Timetable(
        step=grid.step,
        phase=int(to_wall(stamp, grid.timezone)[0] % grid.step),
        lead=grid.lead,
        hours=((0, (5 if grid.weekdays_only else 7) * DAY // grid.step),),
        closed_on=closed_on,
    )


def _measured_slots(records: Records, layout: Layout, timetable: Timetable) -> tuple[np.ndarray, np.ndarray]:
    """The series and the slot of each value, once for all that share a slot."""
    measured = ~np.isnan(records.columns[layout.target])
    series = records.series[measured].astype(np.int64)
    slots = timetable.slots(to_wall(records.stamps[measured], layout.grid.timezone))
    first = np.ones(len(slots), bool)
    first[1:] = (slots[1:] != slots[:-1]) | (series[1:] != series[:-1])
    return series[first], slots[first]


def _closed(
    series: np.ndarray, slots: np.ndarray, size: int, candidates: np.ndarray, layout: Layout
) -> tuple[np.ndarray, np.ndarray]:
    """Which (series, slot of the week) are closed, and which series have a value in nearly every other slot.

    If a share p of the open slots has a value, an open one stays empty n times in a row with the chance (1 - p) ** n.
    """
    week = len(candidates)
    seen = np.bincount(series * week + slots % week, minlength=size * week).reshape(size, week) * candidates
    bounds = np.searchsorted(series, np.arange(size + 1))
    first, last = (slots.take(rows, mode="clip")[:, None] - np.arange(week) for rows in (bounds[:-1], bounds[1:] - 1))
    possible = (last // week - (first - 1) // week) * candidates * (np.diff(bounds) > 0)[:, None]

    def share(seen: np.ndarray, possible: np.ndarray, among: np.ndarray) -> np.ndarray:
        return (seen * among).sum(axis=1, keepdims=True) / ((possible * among).sum(axis=1, keepdims=True) + 1)

    def no_chance(rate: np.ndarray, times: np.ndarray) -> np.ndarray:
        return (times >= 2) & ((1 - np.minimum(rate, 1)) ** times < _CHANCE / size)

    rare = seen <= _EXCEPTIONAL * possible
    usual = share(seen, possible, ~rare)
    reliable = usual >= _RELIABLE
    closed = (seen == 0) & no_chance(share(seen, possible, seen > 0), possible)
    if not layout.events:  # in a log, a slot with few events is quiet but open
        closed |= reliable & rare & ~_seen_lately(series, slots, size, week) & no_chance(usual, possible - seen)
    if size == 1 and not reliable[0, 0]:
        breaks = as_runs(closed[0] | ~candidates)
        closed[0] = as_flags(tuple(run for run in breaks if np.ptp(run) * layout.grid.step >= _SHORTEST_BREAK), week)
    # The nights show after a few days, long before each has come round in several weeks.
    seen, possible = (each.reshape(size, 7, -1).sum(axis=1) for each in (seen, possible))
    closed |= np.tile((seen == 0) & no_chance(share(seen, possible, seen > 0), possible), 7)
    return closed & candidates, reliable[:, 0]


def _seen_lately(series: np.ndarray, slots: np.ndarray, size: int, week: int) -> np.ndarray:
    """Which (series, slot of the week) had a value in both of the last two weeks."""
    late = slots > slots.max() - 2 * week
    return np.bincount(series[late] * week + slots[late] % week, minlength=size * week).reshape(size, week) >= 2
