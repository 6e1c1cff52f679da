"""A model's schedule in service: the moment of a refresh, and which forecasts are judged."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from fusecast.forecast.model import Learned
from fusecast.ingest import Grid, Layout
from fusecast.ingest.scheduling import as_moment
from fusecast.ingest.time.zones import DAY, SECOND, WEEK

# A refresh within this time after a moment of issue stands for it, so that an hourly cron meets each one.
GRACE = 3600 * SECOND


def on_the_clock(layout: Layout, now: datetime, zone: str) -> datetime | None:
    """The moment as of which a model with a schedule reads. Stamps without a zone are in `zone`."""
    return now.astimezone(ZoneInfo(zone)) if layout.schedule and layout.grid.seconds else None


def as_clock(written: str, grid: Grid, zone: str) -> datetime | None:
    """What the clock shows at a moment that the user wrote. A step number is no time."""
    if grid.seconds is None:
        return None
    stamp = grid.index(np.array([as_moment(written, grid)]))[0].to_pydatetime()
    return (stamp if stamp.tzinfo else stamp.replace(tzinfo=ZoneInfo(zone))).astimezone(UTC)


def wanted_steps(learned: Learned) -> int:
    """How many steps a forecast gives."""
    schedule, grid, origins = learned.layout.schedule, learned.layout.grid, np.array([learned.until])
    if schedule is None:
        return learned.settings.horizon
    first, last = schedule.wanted(grid, origins, schedule.moments(grid, origins)[0])
    return int(last[0] - first[0] + 1)


def steps_per_issue(learned: Learned) -> int:
    """The horizon, or the steps after which the times of issue repeat if those are more."""
    schedule, seconds = learned.layout.schedule, learned.layout.grid.seconds
    if not (schedule and schedule.issue_at and seconds):
        return learned.settings.horizon
    cycle = DAY if any(weekday is None for weekday, _ in schedule.issue_at) else WEEK
    return max(learned.settings.horizon, int(cycle / SECOND / seconds))


def awaits_issue(layout: Layout, now: int | None) -> bool:
    """Whether the origin's moment of issue is still to come."""
    if not (layout.schedule and layout.schedule.issue_at) or now is None:
        return False
    moments, _ = layout.schedule.moments(layout.grid, layout.schedule.origin(layout.grid, np.array([now])))
    return bool(now < moments[0])


def like_the_backtest(scored: pd.DataFrame, learned: Learned, zone: str) -> pd.DataFrame:
    """Of the history's rows, those of a moment of issue, and from a model that knew nothing later.

    An origin counts once. Its last issue does, which has the corrected data; but with times of issue its first, since
    a later one knew more than the backtest did.
    """
    schedule, grid, forecast = learned.layout.schedule, learned.layout.grid, ["series", "origin", "time"]
    if schedule is None or scored.empty:
        return scored.drop_duplicates(forecast, keep="last")
    origins = grid.positions(grid.measure(scored["origin"].to_numpy(np.int64)), grid.phase)
    judged = origins >= learned.until - 1
    if schedule.issue_at:
        on_time = {each: _follows_issue(learned.layout, each, zone) for each in scored["issued"].unique()}
        judged &= scored["issued"].map(on_time).to_numpy(bool)
    return scored[judged].drop_duplicates(forecast, keep="first" if schedule.issue_at else "last")


def _follows_issue(layout: Layout, issued: str, zone: str) -> bool:
    assert layout.schedule is not None
    now = as_moment(on_the_clock(layout, datetime.fromisoformat(issued), zone), layout.grid)
    first, own = layout.schedule.origin(layout.grid, np.array([now - GRACE, now]))
    origins = np.arange(first, own + 1)
    moments, is_issue = layout.schedule.moments(layout.grid, origins)
    return bool((is_issue & (moments <= now) & ((origins == own) | (now - moments < GRACE))).any())
