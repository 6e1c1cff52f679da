"""When forecasts are issued, what is known by then, and which steps they are wanted for."""

import numpy as np
from pydantic import BaseModel

from fusecast.ingest.grid.grid import Grid
from fusecast.ingest.time.zones import DAY, MONDAY, SECOND, WEEK, from_wall, to_wall
from fusecast.settings.timing import Period

ISSUED = "(issued)"  # the column of records that holds each one's moment of issue
ALWAYS_KNOWN = -(2**53)  # that of a row without one; a float holds it exactly
NOT_ISSUED = np.iinfo(np.int64).max
LONGEST = {"next_day": DAY, "next_week": WEEK, "next_month": 31 * DAY}


class Schedule(BaseModel, frozen=True, defer_build=True):
    """Moments are stamps, and lengths of time are in microseconds."""

    delay: int = 0
    """Of the target."""
    later: dict[str, int] = {}
    """The past covariates that arrive later still, by so many steps."""
    issue_at: list[tuple[int | None, int]] = []
    """Each a weekday or None, and the seconds since midnight."""
    covers: Period | tuple[int, int] | None = None
    horizon: int = 1
    issued: str | None = None
    """The future table's column that says when each row became known."""
    usual_gap: int | None = None
    """Between two of those issues."""

    def origin(self, grid: Grid, now: np.ndarray) -> np.ndarray:
        """The last grid position whose value is known at each moment."""
        return _first_from(grid, now - self.delay + 1) - 1

    def moments(self, grid: Grid, origins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """When the forecast from each of these grid positions is issued; and whether `issue_at` has such a moment.

        Without one, it is the moment at which the origin's value arrives.
        """
        arrival, following = (grid.stamps(origins + step, grid.phase) + self.delay for step in (0, 1))
        if not self.issue_at:
            return arrival, np.ones(len(origins), bool)
        wall, first = to_wall(arrival, grid.timezone), np.full(len(origins), NOT_ISSUED)
        for weekday, seconds in self.issue_at:
            cycle, offset = (DAY, 0) if weekday is None else (WEEK, MONDAY + weekday * DAY)
            moment = from_wall(wall + (offset + seconds * SECOND - wall) % cycle, grid.timezone)
            first = np.minimum(first, np.where(moment >= arrival, moment, NOT_ISSUED))
        return np.where(first < following, first, arrival), first < following

    def wanted(self, grid: Grid, origins: np.ndarray, now: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last wanted step after each of these grid positions, for a forecast issued at `now`."""
        if not isinstance(self.covers, str):
            first, last = self.covers or (1, self.horizon)
            return np.full(len(origins), first), np.full(len(origins), last)
        wall = to_wall(now, grid.timezone)
        if self.covers == "next_month":
            month = wall.view("M8[us]").astype("M8[M]")
            edges = [(month + ahead).astype("M8[us]").view(np.int64) for ahead in (1, 2)]
        else:
            length = LONGEST[self.covers]
            edges = [wall - (wall - MONDAY) % length + ahead * length for ahead in (1, 2)]
        start, stop = (_first_from(grid, from_wall(edge, grid.timezone)) - origins for edge in edges)
        return np.maximum(start, 1), stop - 1

    def scored(self, grid: Grid, start: int, end: int) -> np.ndarray:
        """The origins of the forecasts that are issued, and have a wanted step, from grid position `start` to `end`."""
        origins = np.arange(start - 1, end - 1)
        now, is_issue = self.moments(grid, origins)
        first, last = self.wanted(grid, origins, now)
        return origins[is_issue & (first <= last) & (origins + first < end)]


def _first_from(grid: Grid, moments: np.ndarray) -> np.ndarray:
    """The first grid position whose stamp is not before each moment, also where the grid skips some time."""
    marks = grid.measure(moments)
    if grid.weekdays_only:  # that ruler lays a weekend over the Monday and Tuesday after it
        marks = marks - np.maximum((to_wall(moments, grid.timezone) - MONDAY) % WEEK - 5 * DAY, 0)
    near = (marks - grid.phase) // grid.step
    around = near[:, None] + np.arange(-3, 4)
    return near - 3 + (grid.stamps(around.ravel(), grid.phase).reshape(around.shape) < moments[:, None]).sum(axis=1)
