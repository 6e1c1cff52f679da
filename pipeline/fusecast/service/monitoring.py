"""The live error against the backtest's, and the input's age."""

from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pydantic import BaseModel

from fusecast.evaluate import Backtest
from fusecast.evaluate.metrics import interval_terms, level_figure
from fusecast.ingest import Grid, Timetable
from fusecast.service.scoring import by_level, enough_steps, exceeds, keyed, pooled, terms, total
from fusecast.settings.service import Monitor, Service

# A champion that has learned from so many windows since an alarm, and does as its backtest says, is as good as it gets.
WINDOWS_TO_SETTLE = 4


class Health(BaseModel):
    metric: str
    error: float
    expected: float  # the backtest's error for the same series and steps ahead
    coverage: dict[str, float]  # by level
    steps: int
    forecasts: int
    judged: bool  # whether there are steps enough for an alarm
    alarm: bool
    levels: dict[str, tuple[float, float]] = {}  # of a hierarchy: the error and the expected one

    @property
    def figures(self) -> dict[str, float]:
        errors = {f"live_{self.metric}": self.error, f"expected_{self.metric}": self.expected}
        coverage = {f"live_coverage_{level}": share for level, share in self.coverage.items()}
        errors |= {level_figure(f"live_{self.metric}", name): pair[0] for name, pair in self.levels.items()}
        return errors | coverage | {"live_steps": self.steps, "live_alarm": self.alarm}

    def __str__(self) -> str:
        errors = f"{self.metric.upper()} {self.error:.4g} against the backtest's {self.expected:.4g}"
        levels = ", ".join(f"{name} {error:.4g} against {usual:.4g}" for name, (error, usual) in self.levels.items())
        return f"{errors}, on {self.steps:,} steps" + (f" ({levels})" if levels else "")


class Episode(BaseModel):
    """From an alarm until its cause has gone: the live error is as low as it used to be, or is the new normal.

    A model trained just after a change has hardly seen it, and its own backtest is too bad to raise another alarm.
    """

    start: int  # a stamp
    metric: str
    usual: float  # the expected error before the alarm

    def is_mended(self, health: Health, rules: Monitor) -> bool:
        return health.error <= rules.error_ratio * self.usual

    def ending(self, health: Health, rules: Monitor) -> str:
        if health.metric != self.metric:
            return f"The alarm has ended, as the metric is another: {health}."
        errors = f"{health.metric.upper()} {health.error:.4g} against {self.usual:.4g} before"
        if self.is_mended(health, rules):
            return f"The alarm has ended, as the live error is back: {errors}."
        return f"The alarm has ended, as the data has become harder for good: {errors}, which is the new normal."


@dataclass(frozen=True)
class Progress:
    """How far the data and the champion have come."""

    grid: Grid
    newest: int  # a stamp
    learned_until: int  # a grid position
    horizon: int


def next_episode(episode: Episode | None, health: Health | None, progress: Progress, rules: Monitor) -> Episode | None:
    """Only a live error that is judged can end an episode, so a new champion inherits it."""
    if health is None or not health.judged:
        return episode
    if episode and episode.metric == health.metric and not episode.is_mended(health, rules):
        learned = progress.learned_until - position(progress.grid, episode.start)
        is_new_normal = not health.alarm and learned >= WINDOWS_TO_SETTLE * window(progress.horizon, rules)
        return None if is_new_normal else episode
    return Episode(start=progress.newest, metric=health.metric, usual=health.expected) if health.alarm else None


def window(horizon: int, rules: Monitor) -> int:
    """The steps over which the live error is taken."""
    return max(rules.window or max(7 * horizon, 28), rules.min_steps or 1)


def window_start(grid: Grid, newest: int, horizon: int, rules: Monitor) -> int:
    """The stamp from which forecasts count as recent."""
    return int(grid.stamps(np.array([position(grid, newest) - window(horizon, rules) + 1]), grid.phase)[0])


def position(grid: Grid, stamp: int) -> int:
    return int(grid.positions(grid.measure(np.array([stamp])), grid.phase)[0])


def assess(live: pd.DataFrame, backtest: Backtest, horizon: int, rules: Monitor) -> Health | None:
    """Near steps are scored first and are the easiest, so each live forecast is set against its like."""
    if live.empty:
        return None
    metric, past = backtest.verdict.metric, keyed(backtest.forecasts)
    usual = terms(past, metric, backtest).groupby([past["series"], past["step"]]).mean().rename("usual")
    live = live.assign(term=terms(live, metric, backtest)).join(usual, on=["series", "step"])
    live = live.dropna(subset=["term", "usual"])
    if live.empty:
        return None
    coverage = {}
    for level in (name.removeprefix("lower_") for name in live.columns if name.startswith("lower_")):
        if len(bounded := live.dropna(subset=f"lower_{level}")):
            coverage[level] = float(interval_terms(bounded, [float(level)])[f"coverage_{level}"].mean())
    error, expected, steps = total(live["term"], metric), total(live["usual"], metric), live["time"].nunique()
    errors, usuals = (by_level(live, live[name], metric, backtest) for name in ("term", "usual"))
    if errors:
        error, expected = pooled(errors), pooled(usuals)
    judged = steps >= steps_to_judge(horizon, rules)
    return Health(
        metric=metric,
        error=error,
        expected=expected,
        coverage=coverage,
        steps=steps,
        forecasts=len(live),
        judged=judged,
        levels={name: (errors[name], usuals[name]) for name in errors},
        alarm=judged and exceeds(error, rules.error_ratio * expected, live, metric),
    )


def steps_to_judge(horizon: int, rules: Monitor) -> int:
    """A short window must not silence the alarm, even where it has gaps."""
    steps = enough_steps(rules.min_steps, horizon)
    return steps if rules.min_steps or not rules.window else min(steps, (rules.window + 1) // 2)


def stale_after(grid: Grid, rules: Monitor) -> float:
    """In hours. Steps without dates have no length, and are given a day."""
    return rules.stale_hours or (24.0 if grid.seconds is None else max(3 * grid.seconds / 3600, 3.0))


def age(
    grid: Grid, newest: int, arrived: datetime, now: datetime, settings: Service, timetable: Timetable | None = None
) -> float:
    """Open hours since the newest value: by its stamp, or where there are no dates, since it was first seen."""
    if grid.seconds is None:
        return (now - arrived).total_seconds() / 3600
    stamp = grid.index(np.array([newest]))[0]
    clock = now.astimezone(stamp.tzinfo or ZoneInfo(settings.schedule.timezone))
    hours = (pd.Timestamp(clock if stamp.tzinfo else clock.replace(tzinfo=None)) - stamp).total_seconds() / 3600
    if timetable is not None:
        wall = np.array([stamp.tz_localize(None), clock.replace(tzinfo=None)], "M8[us]").view(np.int64)
        hours = min(hours, np.diff(timetable.open_time(wall))[0] / 3600e6)
    elif grid.weekdays_only and hours > 0:
        hours -= 24 * int(np.busday_count(stamp.date(), np.datetime64(clock.date()) + 1, weekmask="Sat Sun"))
    return max(hours, 0.0)


def duration(hours: float) -> str:
    if hours < 2:
        return f"{hours * 60:.0f} min"
    return f"{hours:.0f} hours" if hours < 72 else f"{hours / 24:,.0f} days"
