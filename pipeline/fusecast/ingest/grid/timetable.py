"""A weekly timetable: which steps are open.

The wall clock is cut into *slots* of one step each, numbered from the first Monday of 1970.
"""

from functools import lru_cache
from itertools import groupby

import numpy as np
from pydantic import BaseModel

from fusecast.common.errors import some
from fusecast.common.keys import SeriesKeys
from fusecast.ingest.time.holidays import holiday_days
from fusecast.ingest.time.zones import DAY, MINUTE, MONDAY, WEEK

Runs = tuple[tuple[int, int], ...]

_DAY_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
# The same years whatever the data's span, so that a date's position does not depend on the table.
_HOLIDAY_YEARS = (1900, 2100)


class Timetable(BaseModel, frozen=True, defer_build=True):
    step: int
    phase: int
    """Where within a step of the wall clock the stamps lie."""
    lead: int
    """How far before its stamp a slot begins."""
    hours: Runs
    """The open slots of a week, as ranges."""
    own: dict[str, Runs] = {}
    """The hours of the series that differ, by their ids."""
    closed_on: tuple[str, ...] = ()
    """The countries, regions or exchanges whose holidays are closed."""

    @property
    def week(self) -> int:
        """The slots in a week."""
        return WEEK // self.step

    @property
    def label(self) -> str:
        """As a shop would write it, by the stamps of the first and the last open step."""
        parts = []
        for hours, days in groupby(range(7), key=self._hours_on):
            first, *others = (_DAY_NAMES[day] for day in days)
            if hours is not None:
                parts.append(f"{first}{f' to {others[-1]}' if others else ''} {hours}".strip())
        holidays = f", but not on the holidays of {some(self.closed_on)}" if self.closed_on else ""
        return "; ".join(parts) + holidays

    @property
    def summary(self) -> str:
        return self.label + (f"; other hours in {len(self.own):,} series" if self.own else "")

    def slots(self, wall: np.ndarray) -> np.ndarray:
        return (wall - self._origin) // self.step

    def pattern(self, keys: SeriesKeys) -> tuple[np.ndarray, np.ndarray]:
        """The distinct weeks as (week, slot) flags, and which of them each of these series has.

        A sum is open whenever one of its series is.
        """
        if self.own and keys.has_sums:
            weeks, singles = self.pattern(keys.take(np.flatnonzero(~keys.is_sum)))
            holds = keys.summing_matrix @ (singles[:, None] == np.arange(len(weeks))).astype(float)
            return np.vstack([weeks, holds @ weeks > 0]), np.append(singles, len(weeks) + np.arange(len(holds)))
        index = {self.hours: 0}
        which = [index.setdefault(self.own.get(label, self.hours), len(index)) for label in keys.labels]
        return np.array([as_flags(runs, self.week) for runs in index]), np.array(which, np.int64)

    def is_open(self, wall: np.ndarray) -> np.ndarray:
        """By the hours that all series share."""
        slots = self.slots(wall)
        return as_flags(self.hours, self.week)[slots % self.week] & ~self.on_holiday(slots)

    def on_holiday(self, slots: np.ndarray) -> np.ndarray:
        return np.isin(slots // (self.week // 7), _holidays(self.closed_on))

    def open_time(self, wall: np.ndarray) -> np.ndarray:
        """The open time that has passed by each moment. It stands still while all is closed."""
        slots, within = np.divmod(wall - self._origin, self.step)
        days = _holidays(self.closed_on)
        lost = self._lost(days)[np.searchsorted(days, slots // (self.week // 7))]
        return (self._open_before(slots) - lost) * self.step + within

    def wall_time(self, marks: np.ndarray) -> np.ndarray:
        """The inverse of `open_time`."""
        ranks, within = np.divmod(marks, self.step)
        days = _holidays(self.closed_on)
        lost = self._lost(days)
        ranks = ranks + lost[np.searchsorted(self._open_before(days * (self.week // 7)) - lost[:-1], ranks, "right")]
        opened = np.flatnonzero(as_flags(self.hours, self.week))
        weeks, rank = np.divmod(ranks, len(opened))
        return (weeks * self.week + opened[rank]) * self.step + within + self._origin

    @property
    def _origin(self) -> int:
        return MONDAY + self.phase - self.lead

    def _open_before(self, slots: np.ndarray) -> np.ndarray:
        """How many slots before each are open, holidays aside."""
        before = np.concatenate([[0], np.cumsum(as_flags(self.hours, self.week))])
        return slots // self.week * before[-1] + before[slots % self.week]

    def _lost(self, days: np.ndarray) -> np.ndarray:
        """The open slots that the first 0, 1, 2, ... of these holidays take away."""
        per_day = as_flags(self.hours, self.week).reshape(7, -1).sum(axis=1)
        return np.concatenate([[0], np.cumsum(per_day[days % 7])])

    def _hours_on(self, day: int) -> str | None:
        flags = as_flags(self.hours, self.week).reshape(7, -1)[day]
        if flags.all() or not flags.any():
            return "" if flags.any() else None
        spans = [dict.fromkeys(map(self._clock, (start, stop - 1))) for start, stop in as_runs(flags)]
        return some((" to ".join(span) for span in spans), 4)

    def _clock(self, slot: int) -> str:
        hours, minutes = divmod((slot * self.step + self.phase) // MINUTE, 60)
        return f"{hours:02}:{minutes:02}"


def as_flags(runs: Runs, size: int) -> np.ndarray:
    flags = np.zeros(size, bool)
    for start, stop in runs:
        flags[start:stop] = True
    return flags


def as_runs(flags: np.ndarray) -> Runs:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return tuple(zip(edges[::2], edges[1::2], strict=True))


@lru_cache(maxsize=8)
def _holidays(places: tuple[str, ...]) -> np.ndarray:
    """In days since the Monday of slot 0."""
    days = [holiday_days(place, *_HOLIDAY_YEARS) for place in places]
    return np.unique(np.concatenate([np.empty(0, np.int64), *days])) - MONDAY // DAY
