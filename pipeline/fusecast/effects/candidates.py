"""The terms that are worth trying on a panel, and how much evidence each family of them needs."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fusecast.clean.seasons import DAY, calendar_cycles
from fusecast.effects import days as calendar
from fusecast.effects import terms
from fusecast.effects.covariates import Reading
from fusecast.effects.moments import Moments
from fusecast.effects.terms import YEAR_DAYS, Role, Term

TIME_OF_DAY, DAY_OF_WEEK, TIME_OF_YEAR = "time of day", "day of the week", "time of year"
TREND, DAY_OF_MONTH, WORKING_DAYS, PEAK = "trend", "day of the month", "working days", "yearly peak"
ANY_HOLIDAY = "public holidays"
# The log odds against a term before the data is seen: low for what the user named, high for one date among many.
# The terms of a season have none, and enter together.
ODDS = {
    **{"covariate": 0.3, "event": 0.3, "any holiday": 1.0, "neighbour": 2.0, "holiday": 2.5, "working days": 2.5},
    **{"trend": 3.0, "curve": 3.0, "nearby step": 3.0, "near an event": 3.0, "interaction": 4.5},
    **{"near a holiday": 5.0, "day of the month": 5.5, "peak": 6.5},
}
SPECIAL_DAYS = ("holiday", "any holiday", "near a holiday", "event", "near an event", "peak")  # of these families
LONGEST_PHASES = 60  # a longer season is too many terms
FEWEST_YEARS, YEARLY_WAVES = 1.4, 4  # for a smooth yearly season
MOST_NAMES = 40  # with more holidays, only the nearest days around each are tried
# The days around a holiday, as (first, last), for steps of at most a day and for longer ones.
AROUND_DAYS = [(-1, -1), (1, 1), (-3, -2), (2, 3), (-7, -1), (1, 7), (-14, -8)]
AROUND_STEPS = [(-7, -7), (7, 7), (-7, -1), (1, 7), (-14, -1), (-14, -14)]


def candidates(at: Moments, until: int, by_hour: bool) -> list[Term]:
    """For the rows that the regression learns from."""
    first = int(at.position.min())
    found: list[Term] = [terms.Trend(part=TREND, role="trend", family="trend", until=until, steps=until - first)]
    found += _seasons(at, by_hour)
    if (step := at.panel.grid.seconds) is not None:
        found += _calendar(at, step / DAY) if by_hour or step >= DAY else []
        found += _holidays(at, step / DAY, by_hour)
        found += _events(at, step)
    for reading in at.setting.readings.values():
        found += _covariate(at, reading, found)
    return found


def _seasons(at: Moments, by_hour: bool) -> Iterator[Term]:
    panel, step = at.panel, at.panel.grid.seconds
    cycles = calendar_cycles(panel.grid)
    if step is not None and (by_hour or step == DAY):
        yield from (terms.Weekday(part=DAY_OF_WEEK, role="season", family="week", days=(day,)) for day in range(7))
    if step is not None and step < 28 * DAY and np.ptp(at.seconds[0]) > FEWEST_YEARS * YEAR_DAYS * DAY:
        wave = partial(terms.Wave, part=TIME_OF_YEAR, role="season")
        for count in range(1, YEARLY_WAVES + 1):
            yield from (wave(family=f"year {count}", days=YEAR_DAYS / count, is_sine=sine) for sine in (False, True))
    in_steps = {season for season in panel.cleaning.seasons.detected if season not in cycles and not by_hour}
    in_steps |= {season for season, name in cycles.items() if name == "year" and (step or 0) >= 28 * DAY}
    for season in sorted(each for each in in_steps if each <= LONGEST_PHASES):
        part = TIME_OF_YEAR if season in cycles else f"season of {season} steps"
        phase = partial(terms.Phase, part=part, role="season", family=part, season=season)
        yield from (phase(phase=each) for each in range(season))


def _calendar(at: Moments, step_days: float) -> Iterator[Term]:
    if step_days < 28 and np.ptp(at.seconds[0]) > 100 * DAY:
        day = partial(terms.DayOfMonth, part=DAY_OF_MONTH, role="calendar", family="day of the month")
        wave = partial(terms.Wave, part=DAY_OF_MONTH, role="calendar", family="day of the month")
        yield from (day(day=each) for each in (range(31) if step_days <= 1 else (0, 1, 15, 25)))
        yield from (day(day=each, before_weekend=True) for each in (0, 1, 15, 25) if step_days <= 1)
        yield from (wave(days=YEAR_DAYS / 12, is_sine=sine) for sine in (False, True))
    if 1 < step_days < 100:
        working = partial(terms.WorkingDays, part=WORKING_DAYS, role="calendar", family="working days")
        places = at.panel.cleaning.holidays
        for place in [*places, *([calendar.NO_PLACE, None] if step_days > 13 else [])]:
            usual = np.exp(working(place=place, usual=1).column(at).mean())
            yield working(place=place, usual=usual, part=WORKING_DAYS if place is not None else "days in the step")


def _holidays(at: Moments, step_days: float, by_hour: bool) -> Iterator[Term]:
    if step_days > 100 or (step_days < 1 and not by_hour):
        return
    places, daily = at.panel.cleaning.holidays, step_days <= 1
    names = [
        (place, name)
        for place in places or [calendar.NO_PLACE]
        for name, days in sorted(calendar.holidays_around(place, at.days).items(), key=lambda each: each[0] or "")
        if name and np.isin(days, at.days).any() and (step_days < 28 or _moves(days))
    ]
    around = (AROUND_DAYS if daily else AROUND_STEPS)[: 2 if len(names) > MOST_NAMES else None]
    for place in places:
        public = partial(terms.Holiday, part=ANY_HOLIDAY, role="calendar", place=place, name=None)
        yield from (public(family="any holiday", only_weekdays=each) for each in (False, True) if step_days < 28)
        yield from (public(family="holiday", first=first, last=last) for first, last in around[:2] if step_days < 28)
        if daily:
            yield terms.BridgeDay(part="bridge day", role="calendar", family="holiday", place=place)
    for place, name in names:
        # An office closes on the day off that makes up for a holiday on a weekend. A feast keeps to its date.
        named = partial(terms.Holiday, part=name, role="calendar", place=place, name=name, observed=False)
        with_days_off, dates = (calendar.holidays_around(place, at.days, each)[name] for each in (True, False))
        family = "holiday" if places else "near a holiday"
        yield named(family=family, observed=daily)
        if np.isin(np.setdiff1d(with_days_off, dates), at.days).any():
            yield named(family=family, observed=not daily)
        if daily and places:
            yield named(family="near a holiday", only_weekdays=True, observed=True)
        yield from (named(family="near a holiday", first=first, last=last) for first, last in around)
        if daily and name == calendar.EASTER:
            yield from (named(family="near a holiday", first=first, last=last) for first, last in [(-2, -2), (-2, 1)])


def _moves(days: np.ndarray) -> bool:
    """Between months. One that does not is part of a monthly series' season."""
    month, day = calendar.month_and_day(days)
    return len(set(month)) > 1 and np.ptp((day + 10) % 31) > 8


def _events(at: Moments, step: float) -> Iterator[Term]:
    reaches = [int(step), int(2 * step)] if step > DAY else [DAY, 7 * DAY]
    for name in sorted({event.name for event in at.panel.cleaning.events}):
        yield terms.Campaign(part=name, role="calendar", family="event")
        for seconds in [*reaches, *(-each for each in reaches)]:
            yield terms.Campaign(part=name, role="calendar", family="near an event", seconds=seconds)


def _covariate(at: Moments, reading: Reading, others: list[Term]) -> list[Term]:
    name = reading.name
    role: Role = "directed" if reading.direction else "covariates"
    if reading.categories is not None:
        category = partial(terms.Category, part=name, role=role, name=name)
        numbers = [number for number in range(len(reading.categories)) if number != reading.medians[-1]]
        return [
            category(family="nearby step" if lag else "covariate", number=number, lag=lag)
            for number in numbers
            for lag in (0, 1)
        ]
    slope = partial(terms.Slope, part=name, role=role, name=name, low=reading.low, high=reading.high)
    found: list[Term] = [slope(family="covariate")]
    found += [
        slope(family="curve", low=knot) if knot >= 0 else slope(family="curve", high=knot) for knot in reading.knots
    ]
    day = round(at.panel.grid.steps_per_day or 0)
    found += [slope(family="nearby step", lag=lag) for lag in sorted({1, 2, max(day, 1)})]
    if not reading.direction:
        # With issues, the history holds no value of the next step that was known in time.
        found += [slope(family="nearby step", lag=-1, role="lead")] * (at.panel.vintages is None)
        seasons = [each for each in others if isinstance(each, terms.Weekday | terms.Wave)]
        with_calendar = [each for each in seasons if each.family in ("week", "year 1")]
        with_calendar += [each.model_copy(update={"days": (5, 6)}) for each in seasons[:1] if each.family == "week"]
        found += [slope(family="interaction", times=each) for each in with_calendar]
    return found
