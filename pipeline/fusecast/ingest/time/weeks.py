"""Numbered weeks. Conventions differ in the day that a week starts on, and in which week is the first."""

from typing import NamedTuple

import numpy as np

from fusecast.common.errors import InputError
from fusecast.ingest.log import Log, quote
from fusecast.ingest.time.zones import DAY, NO_TIME, WEEK
from fusecast.ingest.values.spelling import Spelling
from fusecast.settings.reading import Weeks

_MONDAY, _SUNDAY = 0, 6
_THURSDAY = 3  # 1 January 1970


class Convention(NamedTuple):
    weekday: int
    """The day that a week starts on."""
    anchor: int
    """The day of the year that week 1 holds."""

    @property
    def splits(self) -> bool:
        """Whether the week of New Year has two numbers, one for its part in each year."""
        return self.anchor != 4


CONVENTIONS: dict[Weeks, Convention] = {
    "iso": Convention(_MONDAY, 4),
    "retail": Convention(_SUNDAY, 4),  # also the epidemiologists'
    "us": Convention(_SUNDAY, 1),  # a spreadsheet's WEEKNUM
    "us-monday": Convention(_MONDAY, 1),
    "first-sunday": Convention(_SUNDAY, 7),  # strftime's %U
    "first-monday": Convention(_MONDAY, 7),  # strftime's %W
}


def week_starts(
    name: str, years: np.ndarray, week: np.ndarray, spelling: Spelling, log: Log
) -> tuple[np.ndarray, Weeks]:
    """The stamps of these weeks, and their convention. `years` are the months in which their years begin."""
    chosen = spelling.weeks or "iso"
    days, lowest, highest = _weeks(years, week, CONVENTIONS[chosen])
    misfits = (week < lowest) | ((week > highest) & (week <= 54))
    if misfits.any() and spelling.periods:
        year = years[misfits][0].astype("M8[Y]")
        problem = f"{quote(name)} has week {week[misfits][0]:.0f} in the year that begins in {year}"
        fitting = [key for key, rule in CONVENTIONS.items() if not spelling.weeks and _fits(years, week, rule)]
        if not fitting:
            raise InputError(
                f"{problem}, which has none by --weeks {chosen}. Give --weeks with one of {', '.join(CONVENTIONS)}, "
                "and --fiscal-start if the year does not begin in January."
            )
        chosen = fitting[0]
        log.warn(f"{problem}, which has no such ISO week. Read the weeks as --weeks {chosen}; that flag names another.")
        days, lowest, highest = _weeks(years, week, CONVENTIONS[chosen])
    # Release 1 let a week 53 run over into the next year.
    valid = (week >= lowest) & (week <= np.maximum(highest, 53))
    return np.where(valid, days * DAY, NO_TIME), chosen


def mend_new_year(stamps: np.ndarray, log: Log) -> np.ndarray:
    """The week of New Year, where it is a year off: exports often join the calendar's year to ISO's week.

    Such rows stand in the file just where a week is missing between their neighbours.
    """
    firsts = np.flatnonzero(np.diff(stamps, prepend=0))
    runs = stamps[firsts].astype(np.float64)
    between = (runs[:-2] + runs[2:]) / 2
    astray = (np.abs(runs[2:] - runs[:-2]) == 2 * WEEK) & np.isin(np.abs(runs[1:-1] - between), [52 * WEEK, 53 * WEEK])
    if not astray.any():
        return stamps
    log.tell("Moved the week of New Year, which bore the wrong year's number, to its place between its neighbours.")
    mended = stamps[firsts]
    mended[1:-1][astray] = between[astray]
    return np.concatenate([stamps[: firsts[0]], mended.repeat(np.diff(firsts, append=len(stamps)))])


def _weeks(years: np.ndarray, week: np.ndarray, rule: Convention) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each week's first day, and the lowest and the highest number in its year."""
    begins, ends = (months.astype("M8[D]").view(np.int64) for months in (years, years + 12))
    first, following = (
        day - (day + _THURSDAY - rule.weekday) % 7 for day in (begins + rule.anchor - 1, ends + rule.anchor - 1)
    )
    days = first + 7 * (np.nan_to_num(week).astype(np.int64) - 1)
    if rule.splits:
        return days, (begins - first) // 7 + 1, (ends - 1 - first) // 7 + 1
    return days, np.ones_like(days), (following - first) // 7


def _fits(years: np.ndarray, week: np.ndarray, rule: Convention) -> bool:
    """Whether all weeks exist by this rule, and every year but the last runs to its last week."""
    _, lowest, highest = _weeks(years, week, rule)
    ended = set(years[week == highest].tolist()) >= set(years[years < years.max()].tolist())
    return ended and not ((week < lowest) | (week > highest)).any()
