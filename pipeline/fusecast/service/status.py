"""The service at a glance. It is read from the workspace's own files: no server is asked, and no lock is taken."""

from collections.abc import Iterator
from datetime import UTC, datetime

from pydantic import BaseModel, ValidationError

from fusecast.service import champion, live
from fusecast.service.champion import Champion
from fusecast.service.history import Event
from fusecast.service.journal import history
from fusecast.service.monitoring import Health, duration
from fusecast.service.override_record import ValueAdded
from fusecast.settings.service import Schedule
from fusecast.workspace.locking import lives
from fusecast.workspace.workspace import Workspace

SCHEDULER = "scheduler.json"


class Scheduler(BaseModel):
    """What a running `fusecast schedule` says of itself."""

    process: str
    server: str
    schedule: Schedule


class Status(BaseModel):
    at: datetime
    champion: Champion | None
    forecast: str | None = None  # the file
    version: int | None = None  # of the model that issued it
    origin: str | None = None
    issued: datetime | None = None
    input_age_hours: float | None = None
    health: Health | None = None
    overrides: ValueAdded | None = None
    events: dict[str, Event]  # the last refresh, retrain and decision
    scheduler: Scheduler | None
    problems: list[str] = []
    remarks: list[str] = []


def gather(workspace: Workspace, now: datetime | None = None) -> Status:
    settings, now = workspace.settings(), now or datetime.now(UTC)
    last = {kind: history(workspace).last(kind) for kind in ("refresh", "retrain", "decision")}
    serving, state = champion.current(workspace), live.current(workspace)
    events = {kind: event for kind, event in last.items() if event}
    status = Status(at=now, champion=serving, events=events, scheduler=scheduler(workspace))
    status.problems += [f"The last {kind} failed: {event.text}" for kind, event in events.items() if not event.ok]
    if serving and not champion.is_whole(champion.folder(workspace), serving.fingerprint):
        status.problems.append("The copy of the champion is damaged. `fusecast refresh` restores it from MLflow.")
    if state is None:
        status.problems.append("No forecast has been issued. Run `fusecast refresh` or `fusecast schedule`.")
        return status

    status.forecast, status.version = str(live.forecast_path(workspace)), state.version
    status.origin, status.issued, status.health = state.origin, state.issued, state.health
    status.input_age_hours, status.remarks = state.age(now, settings), list(state.warnings)
    status.overrides = state.overrides
    if stale := state.staleness(now, settings):
        status.problems.append(stale)
    if state.health and state.health.alarm:
        status.problems.append(f"The live error is over {settings.monitor.error_ratio:g} times the backtest's.")
    if status.scheduler and status.scheduler.schedule != settings.schedule:
        status.remarks.append("The section schedule in params.yaml has changed. Restart `fusecast schedule`.")
    made, decided = workspace.latest / "run.json", [each.at for each in (last["retrain"], last["decision"]) if each]
    if decided and made.exists() and made.stat().st_mtime > max(decided).timestamp() + 1:  # dated to the second
        status.remarks.append("The pipeline has run since the last retrain. `fusecast retrain` lets its model compete.")
    if made.exists() and not champion.has_current_settings(workspace, workspace.latest / "model"):
        status.remarks.append("published/latest is not the model of params.yaml. `fusecast retrain` renews it.")
    return status


def scheduler(workspace: Workspace) -> Scheduler | None:
    try:
        noted = Scheduler.model_validate_json((workspace.state / SCHEDULER).read_bytes())
        return noted if lives(noted.process) else None
    except (FileNotFoundError, ValidationError):
        return None


def describe(status: Status) -> Iterator[str]:
    def ago(moment: datetime) -> str:
        return f"{duration(max((status.at - moment).total_seconds(), 0) / 3600)} ago"

    facts = {"champion": "none"}
    if serving := status.champion:
        facts["champion"] = f"version {serving.version} of {serving.name}, put in place {ago(serving.since)}"
    if decision := status.events.get("decision"):
        facts["last decision"] = decision.text
    if status.issued and status.input_age_hours is not None:
        facts["forecast"] = f"from {status.origin}, by version {status.version}, issued {ago(status.issued)}"
        facts["file"] = str(status.forecast)
        facts["input"] = f"the newest value read is {duration(status.input_age_hours)} old"
        facts["live error"] = "no forecast of this version has met its actual yet"
    if health := status.health:
        facts["live error"] = f"{health}{'' if health.judged else ' (too few to judge)'}"
        held = (f"{share:.0%} within the {level}% interval" for level, share in health.coverage.items())
        facts["coverage"] = ", ".join(held)
    if added := status.overrides:
        facts["overrides"] = added.overrides.verdict("they", "the model")
        if added.model:
            facts["last year"] = added.model.verdict("on those steps, the model", "last year's values")
    for kind in ("refresh", "retrain"):
        event = status.events.get(kind)
        facts[f"last {kind}"] = f"{'' if event.ok else 'failed '}{ago(event.at)}" if event else "never"
    facts["schedule"] = "`fusecast schedule` is not running here"
    if running := status.scheduler:
        crons = running.schedule
        facts["schedule"] = (
            f"refresh {crons.refresh or 'on request'}; retrain {crons.retrain or 'on request'}; "
            f"{crons.timezone}; at {running.server}"
        )
    yield from (f"{key:<13}  {value}" for key, value in facts.items())
    for title, texts in (("Problems", status.problems), ("Remarks", status.remarks)):
        if texts:
            yield from ("", title, *(f"  - {text}" for text in texts))
    if not status.problems:
        yield from ("", "Found nothing wrong.")
