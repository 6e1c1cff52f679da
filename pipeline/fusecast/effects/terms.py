"""The terms of the regression. Each gives one column, and belongs to one part of an explanation."""

from collections import defaultdict
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, Field

from fusecast.clean.seasons import DAY, YEAR
from fusecast.effects import days as calendar
from fusecast.effects.moments import Moments

# What becomes of a term: members do not see "calendar" and "directed" ones, and may not see those of "covariates".
# They forecast the "season" and the "trend" by themselves, and "lead" needs a value from after its step.
Role = Literal["season", "trend", "calendar", "covariates", "directed", "lead"]
YEAR_DAYS = YEAR / DAY


class BaseTerm(BaseModel, frozen=True, defer_build=True):
    part: str  # in the user's words
    role: Role
    family: str  # terms of a family are equally likely to matter

    def column(self, at: Moments) -> np.ndarray:
        raise NotImplementedError


class Constant(BaseTerm, frozen=True):
    """Within a day each hour has a regression of its own, so this is the daily profile."""

    kind: Literal["constant"] = "constant"

    def column(self, at: Moments) -> np.ndarray:
        return np.ones(len(at.rows))


class Trend(BaseTerm, frozen=True):
    kind: Literal["trend"] = "trend"
    until: int
    steps: int

    def column(self, at: Moments) -> np.ndarray:
        return (at.position - self.until) / self.steps


class Phase(BaseTerm, frozen=True):
    """Of a season that is counted in steps."""

    kind: Literal["phase"] = "phase"
    season: int
    phase: int

    def column(self, at: Moments) -> np.ndarray:
        return (at.position % self.season == self.phase) - 1 / self.season


class Weekday(BaseTerm, frozen=True):
    kind: Literal["weekday"] = "weekday"
    days: tuple[int, ...]

    def column(self, at: Moments) -> np.ndarray:
        return at.mean(lambda days: np.isin(calendar.weekday(days), self.days)) - len(self.days) / 7


class Wave(BaseTerm, frozen=True):
    """A Fourier term."""

    kind: Literal["wave"] = "wave"
    days: float
    is_sine: bool

    def column(self, at: Moments) -> np.ndarray:
        return at.mean(lambda days: np.cos(2 * np.pi * days / self.days - self.is_sine * np.pi / 2))


class DayOfMonth(BaseTerm, frozen=True):
    kind: Literal["day"] = "day"
    day: int  # 0 is the last
    month: int | None = None  # for one date of the year
    before_weekend: bool = False

    def column(self, at: Moments) -> np.ndarray:
        return at.total(self._marks)

    def _marks(self, days: np.ndarray) -> np.ndarray:
        month, day = calendar.month_and_day(days)
        marks = (day == self.day if self.day else calendar.is_month_end(days)) & (month == (self.month or month))
        return calendar.on_or_before_weekend(marks, days) if self.before_weekend else marks


class WeekOfYear(BaseTerm, frozen=True):
    """The week whose stamp is nearest to the anniversary of a day."""

    kind: Literal["week"] = "week"
    day: int

    def column(self, at: Moments) -> np.ndarray:
        assert at.panel.clock is not None
        return 1.0 * ((at.panel.clock[at.rows] // DAY - self.day + 3.5) % YEAR_DAYS < 7)


class WorkingDays(BaseTerm, frozen=True):
    """The logarithm of their number in the step, against the usual number. Without a place, of all its days."""

    kind: Literal["working"] = "working"
    place: str | None
    usual: float

    def column(self, at: Moments) -> np.ndarray:
        place = self.place
        count = at.total(np.ones_like if place is None else lambda days: calendar.is_working_day(place, days))
        return np.log(np.maximum(count, 0.5) / self.usual)


class Holiday(BaseTerm, frozen=True):
    """The days from `first` to `last` after it that lie in the step. Without a name, any public holiday."""

    kind: Literal["holiday"] = "holiday"
    place: str
    name: str | None
    first: int = 0
    last: int = 0
    only_weekdays: bool = False
    observed: bool = True  # whether a day off in its place counts too

    def column(self, at: Moments) -> np.ndarray:
        return at.total(self._marks)

    def _marks(self, days: np.ndarray) -> np.ndarray:
        marks = calendar.near_holiday(self.place, self.name, self.first, self.last, days, self.observed)
        return marks & calendar.is_weekday(self.place, days) if self.only_weekdays else marks


class BridgeDay(BaseTerm, frozen=True):
    kind: Literal["bridge"] = "bridge"
    place: str

    def column(self, at: Moments) -> np.ndarray:
        return at.total(lambda days: calendar.is_bridge_day(self.place, days))


class Campaign(BaseTerm, frozen=True):
    """The share of the step that the user's events of one name cover, or the `seconds` before or after them."""

    kind: Literal["event"] = "event"
    seconds: int = 0

    def column(self, at: Moments) -> np.ndarray:
        periods = defaultdict(list)
        for event in at.panel.cleaning.events:
            if event.name == self.part:
                edge = event.stop if self.seconds > 0 else event.start
                period = sorted([edge, edge + self.seconds]) if self.seconds else [event.start, event.stop]
                periods[tuple(sorted(event.keys.items()))].append(period)
        share, (start, stop) = np.zeros(len(at.rows)), at.seconds
        for keys, own in periods.items():
            rows = at.of_series(at.panel.keys.matching(dict(keys)))
            edges = np.unique(own)
            starts, stops = np.sort(own, axis=0).T
            inside = np.searchsorted(starts, edges[:-1], "right") > np.searchsorted(stops, edges[:-1], "right")
            covered = np.append(0, np.cumsum(np.diff(edges) * inside))
            seconds = np.interp(stop[rows], edges, covered) - np.interp(start[rows], edges, covered)
            share[rows] = np.maximum(share[rows], seconds / (stop[rows] - start[rows]))
        return share


class Slope(BaseTerm, frozen=True):
    """A covariate's distance from its median, as far as it lies between `low` and `high`."""

    kind: Literal["slope"] = "slope"
    name: str
    low: float
    high: float
    lag: int = 0
    neighbour: int | None = None  # which of the series' neighbours has the value
    times: Weekday | Wave | None = None

    @property
    def is_response(self) -> bool:
        """Whether it is a piece of the response to the step's own value."""
        return self.lag == 0 and self.neighbour is None and self.times is None

    def column(self, at: Moments) -> np.ndarray:
        column = self.of_distance(at.distance(self.name, self.lag, self.neighbour))
        return column if self.times is None else column * self.times.column(at)

    def of_distance(self, distance: np.ndarray) -> np.ndarray:
        return np.clip(distance, self.low, self.high) - min(max(0.0, self.low), self.high)


class Category(BaseTerm, frozen=True):
    kind: Literal["category"] = "category"
    name: str
    number: int
    lag: int = 0

    def column(self, at: Moments) -> np.ndarray:
        return 1.0 * (at.given(self.name, self.lag) == self.number)


Term = Annotated[
    Constant
    | Trend
    | Phase
    | Weekday
    | Wave
    | DayOfMonth
    | WeekOfYear
    | WorkingDays
    | Holiday
    | BridgeDay
    | Campaign
    | Slope
    | Category,
    Field(discriminator="kind"),
]
