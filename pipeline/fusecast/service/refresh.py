"""A refresh: read the data, forecast with the champion, and score the earlier forecasts."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime, timedelta

from fusecast.common import outputs
from fusecast.common.errors import InputError, some
from fusecast.forecast import storage
from fusecast.forecast.model import Learned, Map, Model
from fusecast.forecast.record import Record
from fusecast.ingest import NoForecast
from fusecast.large.runs import OF_THE_TRAINING
from fusecast.report.table_files import write_table
from fusecast.service import archive, champion, live, live_report, outbox, override_record, timing
from fusecast.service.champion import Champion
from fusecast.service.history import subject
from fusecast.service.issue import Issue, read_data
from fusecast.service.journal import history, noting_failure
from fusecast.service.large_issue import Survey, large_issue, partitions
from fusecast.service.live import Live
from fusecast.service.monitoring import Progress, assess, next_episode, position, steps_to_judge, window_start
from fusecast.service.promotion import consider, follow
from fusecast.service.registry import connect
from fusecast.service.scoring import last_stamps
from fusecast.service.watch import Watch, left_out_warning
from fusecast.settings import Settings
from fusecast.workspace.faults import Fault, explain
from fusecast.workspace.workspace import Workspace

IN_DATABASE = [outputs.FORECAST, outputs.TOTALS, outputs.ORDERS]

log = logging.getLogger("fusecast")


def refresh(
    workspace: Workspace, force: bool = False, now: datetime | None = None, spread: Map = map, as_of: str | None = None
) -> str | None:
    """Publish a forecast from the newest data. Returns the reason for a retrain, if one is due.

    `spread` runs the batches of series, perhaps on a cluster. `now` is the clock's time, which a model with a schedule
    forecasts as of. `as_of` is a moment as the user wrote it, which replaces the clock for any model.
    """
    with workspace.lock(), noting_failure(workspace, "refresh"), _delivering(workspace), ExitStack() as partitions_last:
        settings, now, warnings = workspace.settings(), now or datetime.now(UTC), list[str]()
        if (serving := _serving(workspace, warnings)) is None:
            return "there is no model yet"
        tracked, (model, record) = not warnings, _champion(workspace, settings)
        learned, zone = model.learned, settings.schedule.timezone
        if as_of:
            now = timing.as_clock(as_of, learned.layout.grid, zone) or now
        moment = as_of or timing.on_the_clock(learned.layout, now, zone)
        before = _before(workspace, subject(learned.layout), settings)
        with storage.using(champion.folder(workspace)):
            run = partitions_last.enter_context(partitions(workspace, model, settings, now=moment))
            if run:
                issue = large_issue(workspace, run, model, record)
            else:
                issue = Issue.of(workspace, model, record, settings, moment, spread)
        warnings += [note.text for note in issue.notes if note.warning]
        if before and not force:
            if as_of:
                before.refuse_earlier(now)
            before.refuse_shrunken(issue.ends, None if issue.now is None else issue.now - _delay(learned))
            if gone := before.ends.keys() - issue.ends.keys():
                warnings.append(f"Series {some(sorted(gone))}: no longer in the data, so no forecast.")
        state = _judged(workspace, issue, (model, record), serving, before, now, warnings)
        label = outbox.Label(
            subject=state.subject,
            origin=state.origin,
            version=serving.version,
            fingerprint=serving.fingerprint,
            issued=now,
            early=timing.awaits_issue(learned.layout, issue.now),
        )
        _publish(workspace, state, issue, label)

        past, text = history(workspace), f"Version {serving.version} forecast from {state.origin}."
        past.note("refresh", text)
        log.info("%s", text)
        if state.health:
            log.info("Live error: %s.", state.health)
        stale = state.staleness(now, settings)
        for warning in filter(None, [*state.warnings, stale]):
            log.warning("Warning: %s", warning)
        if before and before.episode and not state.episode and state.health:
            log.info("%s", text := before.episode.ending(state.health, settings.monitor))
            past.note("alarm", text)
        if tracked:
            _track(workspace, state, settings, stale is not None)
        return _alarm(workspace, state, timing.wanted_steps(learned), settings)


def _judged(
    workspace: Workspace,
    issue: Issue,
    fitted: tuple[Model, Record],
    serving: Champion,
    before: Live | None,
    now: datetime,
    warnings: list[str],
) -> Live:
    """Stores what the issue's data shows of the series and of the earlier forecasts, and gives the verdict on both."""
    (model, record), settings, past = fitted, workspace.settings(), history(workspace)
    learned, layout, newest = model.learned, model.learned.layout, max(issue.ends.values())
    about, grid = subject(layout), layout.grid
    if issue.outlook and not timing.awaits_issue(layout, issue.now):
        override_record.keep(past, about, issue.outlook)
    start = window_start(grid, newest, timing.steps_per_issue(learned), settings.monitor)
    issue.sightings.keep(workspace)
    suspects = issue.sightings.suspects(min(start, before.newest) if before else start)
    past.score(about, issue.demand, start)
    scored = timing.like_the_backtest(
        past.scored(about, serving.fingerprint, start), learned, settings.schedule.timezone
    )
    health = assess(scored, record.backtest, timing.wanted_steps(learned), settings.monitor)
    progress = Progress(grid, newest, learned.until, timing.steps_per_issue(learned))
    return Live(
        version=serving.version,
        issued=now,
        origin=issue.origin,
        health=health,
        episode=next_episode(before.episode if before else None, health, progress, settings.monitor),
        overrides=override_record.score(past, about, issue.demand),
        anomalies=suspects,
        warnings=[*warnings, *filter(None, [left_out_warning(suspects)])],
        subject=about,
        source=live.source_digest(settings),
        grid=grid,
        timetable=issue.sightings.layout.timetable,
        delay=timedelta(microseconds=_delay(learned)),
        ends=issue.ends,
        arrived=before.arrived if before and before.newest == newest else now,
    )


def _delay(learned: Learned) -> int:
    return learned.layout.schedule.delay if learned.layout.schedule else 0


def check_input(workspace: Workspace) -> None:
    """Before a retrain, which must learn neither a half-written file nor a fault that no refresh has seen."""
    if (serving := champion.current(workspace)) is None:
        return
    if not champion.is_whole(champion.folder(workspace), serving.fingerprint):
        return
    learned = champion.checked(champion.folder(workspace))
    if (before := _before(workspace, subject(learned.layout), settings := workspace.settings())) is None:
        return
    if survey := _survey(workspace, settings) if learned.sample_of else None:
        before.refuse_shrunken(survey.ends)
        survey.sightings.keep(workspace)
        return
    issues = workspace.source(settings.future) if learned.settings.issued and settings.future else None
    try:
        table = read_data(workspace, learned, issues or NoForecast.NO_FORECAST)
    except InputError:
        return  # the data may have changed its form, which is for the pipeline to judge
    before.refuse_shrunken(last_stamps(table))
    if settings.anomalies.hold_back:
        with suppress(InputError), storage.using(champion.folder(workspace)):  # a retrain replaces an unusable model
            Watch.over(workspace, *_champion(workspace, settings), table, settings).sightings.keep(workspace)


def _survey(workspace: Workspace, settings: Settings) -> Survey | None:
    """None for a table that is read whole, and where the champion cannot judge the data."""
    with suppress(InputError), storage.using(champion.folder(workspace)):
        model, record = _champion(workspace, settings)
        with partitions(workspace, model, settings, **OF_THE_TRAINING) as run:
            return Survey.of(workspace, run, model, record, frozenset()) if run else None
    return None


def _champion(workspace: Workspace, settings: Settings) -> tuple[Model, Record]:
    """With today's events and life cycle."""
    (model, record), located = champion.load(workspace, champion.folder(workspace)), workspace.located(settings)
    return model.with_tables(located.events, located.lifecycle), record


@contextmanager
def _delivering(workspace: Workspace) -> Iterator[None]:
    """Around a refresh. What earlier ones left for the database goes there even if today's input is bad."""

    def deliver() -> None:
        unpublished = outbox.deliver(workspace, workspace.settings().publish.table)
        live.note_delivery(workspace, unpublished)
        if unpublished:
            log.warning("Warning: %s", unpublished)

    outbox.collect(workspace)  # after a kill
    try:
        yield
    except Exception:
        with suppress(OSError, InputError):  # which must not hide the first fault
            deliver()
        raise
    deliver()


def _publish(workspace: Workspace, state: Live, issue: Issue, label: outbox.Label) -> None:
    """Swap the live files, and then add the issue to the history and the outbox."""
    wanted = IN_DATABASE if workspace.settings().publish.table else []
    if last := live.current(workspace):
        state.unpublished = last.unpublished  # until the database has been tried again
    with live.publishing(workspace, issue.tables, state) as draft:
        if warning := live_report.write(issue.report, state, draft):
            state.warnings.append(warning)
        if issue.for_archive is not None:
            write_table(issue.for_archive, draft / archive.WAITING)
        outbox.pack(
            draft, label, issue.for_history, {name: issue.tables[name] for name in wanted if name in issue.tables}
        )
    outbox.collect(workspace)


def _serving(workspace: Workspace, warnings: list[str]) -> Champion | None:
    try:
        with connect(workspace) as registry:
            serving = follow(registry)
    except (OSError, Fault, InputError) as error:
        serving = champion.current(workspace)
        if serving is None or not champion.is_whole(champion.folder(workspace), serving.fingerprint):
            raise
        warnings.append(f"{explain(error)} Version {serving.version} goes on serving.")
    if serving is None and champion.has_current_settings(workspace, workspace.latest / "model"):
        log.info("%s", consider(workspace))
        return champion.current(workspace)
    return serving


def _before(workspace: Workspace, about: str, settings: Settings) -> Live | None:
    """The last refresh, if it read the same thing from the same place."""
    last = live.current(workspace)
    return last if last and (last.subject, last.source) == (about, live.source_digest(settings)) else None


def _track(workspace: Workspace, state: Live, settings: Settings, stale: bool) -> None:
    """The step is the newest value's place on the grid, so that the chart runs along the data's time."""
    figures = {"input_age_hours": state.age(state.issued, settings), "input_stale": float(stale)}
    figures |= state.health.figures if state.health else {}
    step = max(position(state.grid, state.newest), 0)
    try:
        with connect(workspace) as registry:
            registry.log(registry.version(state.version), figures, step)
    except (OSError, Fault, InputError) as error:
        log.warning("Warning: The live error is in the history, but not in MLflow. %s", explain(error))


def _alarm(workspace: Workspace, state: Live, horizon: int, settings: Settings) -> str | None:
    health, episode = state.health, state.episode
    if health is None or not health.judged or episode is None:
        return None
    # Without a pause, a challenger that loses would be trained again at every refresh.
    newest, pause = position(state.grid, state.newest), steps_to_judge(horizon, settings.monitor)
    reason = f"the live error is high: {health}"
    if not health.alarm:
        # The data may have become harder for good, so the pauses grow with the episode.
        pause = max(pause, (newest - position(state.grid, episode.start)) // 3)
        reason = f"the live error, {health.error:.4g}, is not back at the {episode.usual:.4g} of before the alarm"
    last = history(workspace).last("retrain")
    rested = last is None or last.stamp is None or not 0 <= newest - position(state.grid, last.stamp) < pause
    if settings.monitor.retrain and rested:
        return reason
    if health.alarm:
        held = "The last retrain is too recent for another." if settings.monitor.retrain else "monitor.retrain is off."
        log.warning("Warning: The live error is high. %s", held)
    return None
