"""The service at a glance. It is read from the workspace's own files: no server is asked, and no lock is taken."""

import json
from collections.abc import Iterator
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from pydantic import BaseModel

from fusecast.common.errors import some
from fusecast.service import alert_store, attendance, champion, live
from fusecast.service.alert_store import Condition, Kind
from fusecast.service.attendance import Run, Scheduler
from fusecast.service.champion import Champion
from fusecast.service.history import Event
from fusecast.service.journal import history, killing
from fusecast.service.live import Live
from fusecast.service.monitoring import Health, age, duration, stale_after
from fusecast.service.override_record import ValueAdded
from fusecast.service.suspects import Suspect, largest_first
from fusecast.settings import Settings
from fusecast.workspace.workspace import Workspace

MOST_ANOMALIES = 5  # that are described
WITHOUT_REGISTRY = "goes on serving."  # how a refresh's warning ends when it could not ask MLflow
IF_REAL = "If what is held back is real, run `fusecast accept SERIES`."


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
    anomalies: list[Suspect] = []
    conditions: list[Condition] = []  # what alerts tell of

    def flag(self, kind: Kind, text: str, key: str = "") -> None:
        self.problems.append(text)
        self.conditions.append(Condition(kind=kind, key=key, text=text))


def gather(workspace: Workspace, now: datetime | None = None) -> Status:
    settings, now = workspace.settings(), now or datetime.now(UTC)
    last = {kind: history(workspace).last(kind) for kind in ("refresh", "retrain", "decision")}
    serving, state = champion.current(workspace), live.current(workspace)
    events = {kind: event for kind, event in last.items() if event}
    noted, run = attendance.scheduled(workspace), attendance.unfinished(workspace)
    if run and run.killed and (killed := killing(run, last[run.kind])):
        events[run.kind] = killed
    status = Status(at=now, champion=serving, events=events, scheduler=noted if noted and noted.serves else None)
    for kind, event in events.items():
        if not event.ok:
            status.flag(Kind.FAILURE, f"The last {kind} failed: {event.text}", kind)
    if noted:
        _missed_runs(status, noted, run, settings)
    if store := alert_store.read(workspace):
        status.remarks += [
            queue.complaint(name) for name, queue in store.queues.items() if queue.fault and queue.waiting
        ]
    if serving and not champion.is_whole(champion.folder(workspace), serving.fingerprint):
        status.flag(
            Kind.DAMAGED_CHAMPION, "The copy of the champion is damaged. `fusecast refresh` restores it from MLflow."
        )
    if state is None:
        status.problems.append("No forecast has been issued. Run `fusecast refresh` or `fusecast schedule`.")
        return status

    status.forecast, status.version = str(live.forecast_path(workspace)), state.version
    status.origin, status.issued, status.health = state.origin, state.issued, state.health
    status.input_age_hours, status.overrides = state.age(now, settings), state.overrides
    for warning in state.warnings:
        if warning.endswith(WITHOUT_REGISTRY):
            status.flag(Kind.REGISTRY_DOWN, warning)
        else:
            status.remarks.append(warning)
    if stale := state.staleness(now, settings):
        status.problems.append(stale)
    status.conditions += _stale_series(state, settings)
    if state.high_error:
        status.flag(Kind.HIGH_ERROR, state.high_error)
    if state.unpublished:
        status.flag(Kind.UNPUBLISHED, state.unpublished)
    _anomalies(status, state.anomalies)
    if status.scheduler and status.scheduler.schedule != settings.schedule:
        status.remarks.append("The section schedule in params.yaml has changed. Restart `fusecast schedule`.")
    made, decided = workspace.latest / "run.json", [each.at for each in (last["retrain"], last["decision"]) if each]
    if decided and made.exists() and made.stat().st_mtime > max(decided).timestamp() + 1:  # dated to the second
        status.remarks.append("The pipeline has run since the last retrain. `fusecast retrain` lets its model compete.")
    if made.exists() and not champion.has_current_settings(workspace, workspace.latest / "model"):
        status.remarks.append("published/latest is not the model of params.yaml. `fusecast retrain` renews it.")
    return status


def _missed_runs(status: Status, noted: Scheduler, run: Run | None, settings: Settings) -> None:
    if noted.pool:
        fix = f"Check that the work pool {noted.pool!r} has a worker."
    elif noted.serves:
        fix = "Look at the scheduler's log, and for a run that hangs."
    else:
        fix = "`fusecast schedule` is not running. Start it, or empty schedule.{} in params.yaml."
    for kind in ("refresh", "retrain"):
        if not noted.serves and not getattr(settings.schedule, kind):
            continue
        last = status.events.get(kind)
        if due := attendance.overdue(noted, kind, last.at if last else None, run, status.at):
            when = f"{due.astimezone(ZoneInfo(noted.schedule.timezone)):%Y-%m-%d %H:%M %Z}"
            text = f"The {kind} of {when} is overdue. {fix.replace('{}', kind)} `fusecast {kind}` makes up for it."
            status.flag(Kind.MISSED_RUN, text, kind)


def _stale_series(state: Live, settings: Settings) -> Iterator[Condition]:
    """As of the last refresh. The input was not read since, so only a missed run could be told of that time."""
    if not state.staleness(state.issued, settings):
        return
    limit, due = stale_after(state.grid, settings.monitor), state.issued - state.delay
    ages = {end: age(state.grid, end, state.arrived, due, settings, state.timetable) for end in {*state.ends.values()}}
    stopped = {end: state.grid.show(end) for end, hours in ages.items() if hours > limit}
    for name, end in state.ends.items():
        if end in stopped:
            what = f"The input of series {name!r}" if name else "The input"
            text = f"{what} has nothing after {stopped[end]}. Check what feeds it."
            yield Condition(kind=Kind.STALE_INPUT, key=name, series=name, text=text)


def _anomalies(status: Status, suspects: list[Suspect]) -> None:
    status.anomalies = largest_first(suspects)
    for each in status.anomalies:
        key, text = json.dumps([each.series, each.start]), f"{each} {IF_REAL}" if each.held_back else str(each)
        status.conditions.append(
            Condition(kind=Kind.ANOMALY, key=key, series=each.series, text=text, over=not each.ongoing)
        )
    if ongoing := dict.fromkeys(each.series for each in status.anomalies if each.ongoing):
        where = f" of series {some(map(repr, ongoing))}" if any(ongoing) else ""
        status.problems.append(f"The latest readings{where} are suspect. Check what feeds them.")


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
        ) + (f", by the work pool {running.pool}" if running.pool else "")
    yield from (f"{key:<13}  {value}" for key, value in facts.items())
    if found := status.anomalies:
        count = f"{len(found):,}, of which {sum(each.ongoing for each in found):,} ongoing"
        yield from ("", f"Anomalies ({count})", *(f"  - {each}" for each in found[:MOST_ANOMALIES]))
        if len(found) > MOST_ANOMALIES:
            yield f"  And {len(found) - MOST_ANOMALIES:,} more, which --json lists."
        if any(each.held_back for each in found):
            yield f"  {IF_REAL}"
    for title, texts in (("Problems", status.problems), ("Remarks", status.remarks)):
        if texts:
            yield from ("", title, *(f"  - {text}" for text in texts))
    if not status.problems:
        yield from ("", "Found nothing else wrong." if status.anomalies else "Found nothing wrong.")
