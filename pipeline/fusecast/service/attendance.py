"""What was scheduled, which run is under way, and so which run is overdue. All of it outlives its process."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

import psutil
from cronsim import CronSim, CronSimError
from pydantic import BaseModel, ValidationError

from fusecast.common.atomic import write_text
from fusecast.settings.service import Schedule
from fusecast.workspace.locking import identity, lives
from fusecast.workspace.workspace import Workspace

SCHEDULER, RUN = "scheduler.json", "run-under-way.json"
# How long after its time a run is overdue. A run that is under way by then gets longer, as do those waiting for it.
GRACE = timedelta(minutes=15)
GRACE_UNDER_WAY = {"refresh": timedelta(hours=1), "retrain": timedelta(hours=6)}
# Prefect takes these names for crons, and cronsim does not.
NAMED_CRONS = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}
Noted = TypeVar("Noted", bound=BaseModel)


class Scheduler(BaseModel):
    """What `fusecast schedule` says of itself."""

    process: str  # empty for a work pool
    server: str
    schedule: Schedule
    pool: str | None = None
    since: datetime | None = None  # when these crons were first served; earlier releases did not note it

    @property
    def serves(self) -> bool:
        """Only the server knows whether a pool has workers."""
        return self.pool is not None or lives(self.process)


class Run(BaseModel):
    kind: str
    started: datetime
    host: str
    process: str

    @property
    def killed(self) -> bool:
        """The processes of another machine cannot be seen from here."""
        return self.host == socket.gethostname() and not lives(self.process)


def scheduled(workspace: Workspace) -> Scheduler | None:
    """The last scheduler, whether or not it still runs."""
    path = workspace.state / SCHEDULER
    if (noted := _read(path, Scheduler)) and noted.since is None:
        noted.since = datetime.fromtimestamp(path.stat().st_mtime, UTC)
    return noted


def note_schedule(workspace: Workspace, rules: Schedule, server: str, pool: str | None = None) -> None:
    """A restart with the same crons keeps their start, or a scheduler that keeps crashing would never be late."""
    before, crons = scheduled(workspace), {"refresh", "retrain", "timezone"}
    since: datetime | None = datetime.now(UTC)
    if before and before.schedule.model_dump(include=crons) == rules.model_dump(include=crons):
        since = before.since
    process = "" if pool else identity(psutil.Process())
    note = Scheduler(process=process, server=server, schedule=rules, pool=pool, since=since)
    write_text(workspace.state / SCHEDULER, note.model_dump_json())


def unfinished(workspace: Workspace) -> Run | None:
    """The run that is under way, or was when it was killed."""
    return _read(workspace.state / RUN, Run)


@contextmanager
def under_way(workspace: Workspace, kind: str) -> Iterator[None]:
    """Hold the workspace's lock. A full disk is for the run itself to report."""
    process = identity(psutil.Process())
    run = Run(kind=kind, started=datetime.now(UTC), host=socket.gethostname(), process=process)
    with suppress(OSError):
        write_text(workspace.state / RUN, run.model_dump_json())
    try:
        yield
    finally:
        with suppress(OSError):
            (workspace.state / RUN).unlink()


def overdue(noted: Scheduler, kind: str, last: datetime | None, run: Run | None, now: datetime) -> datetime | None:
    """When a run of this kind fell due, if none has ended since and the grace is over. `last` is the last one's end."""
    if not (cron := getattr(noted.schedule, kind)):
        return None
    due = next_due(cron, noted.schedule.timezone, max(filter(None, [noted.since, last]), default=now))
    if due is None:
        return None
    working = run and not run.killed and run.started <= due + GRACE
    return due if now > due + (GRACE_UNDER_WAY[run.kind] if run and working else GRACE) else None


def next_due(cron: str, timezone: str, after: datetime) -> datetime | None:
    """In UTC; None for a cron that cannot be followed. As in Prefect, a time that comes twice counts once."""
    fields, zone = NAMED_CRONS.get(cron.strip().lower(), cron).split(), ZoneInfo(timezone)
    seconds_first = " ".join(fields[5:] + fields[:5])  # Prefect has them last
    try:
        # From an hour earlier, since a time that the clock skips is run an hour later.
        times = CronSim(seconds_first, (after - timedelta(hours=1)).astimezone(zone).replace(tzinfo=None, fold=0))
    except CronSimError:
        return None
    instants = (wall.replace(tzinfo=zone).astimezone(UTC) for wall in times)
    return next((instant for instant in instants if instant > after), None)


def _read(path: Path, model: type[Noted]) -> Noted | None:
    try:
        return model.model_validate_json(path.read_bytes())
    except (FileNotFoundError, ValidationError):
        return None
