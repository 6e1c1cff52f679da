"""The last good forecast at a stable path, and what is known about it."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path

from pydantic import BaseModel, ValidationError

from fusecast.common import atomic
from fusecast.common.errors import InputError, some
from fusecast.ingest import Grid, Timetable
from fusecast.ingest.export import Rows
from fusecast.report.table_files import write_table
from fusecast.service.monitoring import Episode, Health, age, duration, stale_after
from fusecast.service.override_record import ValueAdded
from fusecast.service.suspects import Suspect
from fusecast.settings import Settings
from fusecast.workspace.workspace import Workspace

STATE = "live.json"


class Live(BaseModel):
    version: int
    issued: datetime
    origin: str
    health: Health | None
    episode: Episode | None = None
    overrides: ValueAdded | None = None
    anomalies: list[Suspect] = []  # those that go on, or ended lately
    warnings: list[str]
    unpublished: str | None = None  # why an issue has not reached the database of `publish.table` yet
    subject: str
    source: str  # a digest of the setting `data`
    grid: Grid
    timetable: Timetable | None = None
    delay: timedelta = timedelta(0)  # with which values are due
    ends: dict[str, int]  # the stamp of each series' newest value
    arrived: datetime  # when the newest of them was first read

    @property
    def newest(self) -> int:
        return max(self.ends.values())

    @property
    def high_error(self) -> str | None:
        """Why the alarm is raised. A retrain does not clear it: the new model must first show a lower error."""
        health, episode = self.health, self.episode
        if health and health.alarm:
            return f"The live error is high: {health}."
        if episode is None:
            return None
        since = f"The live error has been high since {self.grid.show(episode.start)}"
        if health is None or not health.judged:
            return f"{since}. Too few forecasts of version {self.version} have been scored to show that it is back."
        return f"{since}: {health.metric.upper()} {health.error:.4g} against {episode.usual:.4g} before the alarm."

    def age(self, now: datetime, settings: Settings) -> float:
        return age(self.grid, self.newest, self.arrived, now, settings, self.timetable)

    def staleness(self, now: datetime, settings: Settings) -> str | None:
        """A warning, if the input as a whole or some of its series have stopped."""
        limit, due = stale_after(self.grid, settings.monitor), now - self.delay
        if self.age(due, settings) > limit:
            when, hours = self.grid.show(self.newest), self.age(now, settings)
            return f"The input is stale: its newest value, of {when}, is {duration(hours)} old. Check what feeds it."
        ends = set(self.ends.values())
        late = {end for end in ends if age(self.grid, end, self.arrived, due, settings, self.timetable) > limit}
        if stopped := [name for name, end in self.ends.items() if end in late]:
            return f"The input of series {some(stopped)} is stale: nothing new for over {duration(limit)}."
        return None

    def refuse_earlier(self, now: datetime) -> None:
        if now < self.issued:
            raise InputError(
                f"The published forecast was issued at {self.issued:%Y-%m-%d %H:%M %Z}, after --now. To look back, "
                "use `fusecast predict --now`. To publish the earlier forecast all the same, add --force."
            )

    def refuse_shrunken(self, ends: dict[str, int], read_until: int | None = None) -> None:
        """A file caught while it is written anew reads as a shorter history, and would give an older forecast.

        Values after `read_until` were left out on purpose, as when the delay has been made longer.
        """
        shrunken = [name for name, end in ends.items() if end < self.ends.get(name, end)]
        shrunken = [name for name in shrunken if read_until is None or self.ends[name] <= read_until]
        if not shrunken:
            return
        name = shrunken[0]
        raise InputError(
            f"The data{f' of series {name!r}' if name else ''} now ends at {self.grid.show(ends[name])}, but reached "
            f"{self.grid.show(self.ends[name])} before. If it is still being written, wait; the last forecast stays. "
            "If rows were removed on purpose, run `fusecast refresh --force`."
        )


def source_digest(settings: Settings) -> str:
    return hashlib.sha256(str(settings.data).encode()).hexdigest()[:16]


def forecast_path(workspace: Workspace) -> Path:
    return workspace.published / "live" / "forecast.csv"


def current(workspace: Workspace) -> Live | None:
    try:
        return Live.model_validate_json(forecast_path(workspace).with_name(STATE).read_bytes())
    except (FileNotFoundError, ValidationError):
        return None


@contextmanager
def publishing(workspace: Workspace, tables: Mapping[str, Rows], live: Live) -> Iterator[Path]:
    """Yields the draft, for further files. `tables` holds the forecast and its other views, by file name."""
    with atomic.publishing(forecast_path(workspace).parent) as draft:
        for name, table in tables.items():
            write_table(table, draft / name)
        yield draft
        (draft / STATE).write_text(live.model_dump_json(indent=1), encoding="utf-8")


def note_delivery(workspace: Workspace, unpublished: str | None) -> None:
    """The database is written after the live files, so how that went is added to them."""
    if (state := current(workspace)) is None or not (state.unpublished or unpublished):
        return
    warnings = [each for each in state.warnings if each != state.unpublished] + ([unpublished] if unpublished else [])
    state = state.model_copy(update={"warnings": warnings, "unpublished": unpublished})
    atomic.write_text(forecast_path(workspace).with_name(STATE), state.model_dump_json(indent=1))
