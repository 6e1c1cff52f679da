"""A refresh: read the data, forecast with the champion, and score the earlier forecasts."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta

import pandas as pd

from fusecast.common import outputs
from fusecast.common.errors import InputError, some
from fusecast.evaluate.frames import QuantileColumns
from fusecast.forecast import storage
from fusecast.forecast.model import Learned, Map, Model
from fusecast.forecast.outlook import Outlook
from fusecast.forecast.overrides import overridden
from fusecast.forecast.record import Record
from fusecast.ingest import NoForecast, Table, conform
from fusecast.ingest.export import Rows
from fusecast.orders import planned_orders
from fusecast.service import champion, live, live_report, outbox, override_record, timing
from fusecast.service.champion import Champion
from fusecast.service.history import figure_columns, own_column, subject
from fusecast.service.journal import history, noting_failure
from fusecast.service.live import Live
from fusecast.service.monitoring import Progress, assess, next_episode, position, steps_to_judge, window_start
from fusecast.service.promotion import consider, follow
from fusecast.service.registry import connect
from fusecast.service.scoring import actuals
from fusecast.service.watch import Watch, left_out_warning
from fusecast.settings import Settings
from fusecast.workspace.faults import Fault, explain
from fusecast.workspace.workspace import Workspace, source_state

IN_DATABASE = [outputs.FORECAST, outputs.TOTALS, outputs.ORDERS]

log = logging.getLogger("fusecast")


def refresh(
    workspace: Workspace, force: bool = False, now: datetime | None = None, spread: Map = map, as_of: str | None = None
) -> str | None:
    """Publish a forecast from the newest data. Returns the reason for a retrain, if one is due.

    `spread` runs the batches of series, perhaps on a cluster. `now` is the clock's time, which a model with a schedule
    forecasts as of. `as_of` is a moment as the user wrote it, which replaces the clock for any model.
    """
    with workspace.lock(), noting_failure(workspace, "refresh"), _delivering(workspace):
        settings, now, warnings = workspace.settings(), now or datetime.now(UTC), list[str]()
        if (serving := _serving(workspace, warnings)) is None:
            return "there is no model yet"
        tracked = not warnings
        (model, record), located = _champion(workspace, settings), workspace.located(settings)
        future = workspace.source(settings.future) if settings.future else None
        learned, zone = model.learned, settings.schedule.timezone
        if as_of:
            now = timing.as_clock(as_of, learned.layout.grid, zone) or now
        table = _read(workspace, learned, future, as_of or timing.on_the_clock(learned.layout, now, zone))
        with storage.using(champion.folder(workspace)):
            watch = Watch.over(workspace, model, record, table, settings, spread)
            outlook, notes = model.outlook(watch.to_forecast, future, spread)
        planned, unused = overridden(outlook, located.overrides or None)
        tables = _tables(planned, settings)
        orders, remarks = planned_orders(planned, located)
        if orders is not None:
            tables[outputs.ORDERS] = orders
        tables[outputs.ANOMALIES] = watch.frame
        warnings += [note.text for note in [*table.notes, *notes, *unused, *remarks] if note.warning]

        about, grid, wanted = subject(table.layout), table.layout.grid, timing.wanted_steps(learned)
        delay = learned.layout.schedule.delay if learned.layout.schedule else 0
        # Of the data as it came: a hierarchy gives an ended series zeros, which would hide a file that is cut short.
        ends, before = _ends(table), _before(workspace, about, settings)
        if before and not force:
            if as_of:
                before.refuse_earlier(now)
            before.refuse_shrunken(ends, None if table.now is None else table.now - delay)
            if gone := before.ends.keys() - ends.keys():
                warnings.append(f"Series {some(sorted(gone))}: no longer in the data, so no forecast.")

        past, newest = history(workspace), max(ends.values())
        if not (early := timing.awaits_issue(learned.layout, table.now)):
            override_record.keep(past, about, planned)
        start = window_start(grid, newest, timing.steps_per_issue(learned), settings.monitor)
        watch.keep(workspace)
        suspects = watch.suspects(min(start, before.newest) if before else start)
        warnings += filter(None, [left_out_warning(suspects)])
        summed = model.with_sums(table)
        demand = actuals(summed if watch.to_score is table else model.with_sums(watch.to_score), in_stock=True)
        past.score(about, demand, start)
        scored = timing.like_the_backtest(past.scored(about, serving.fingerprint, start), learned, zone)
        health = assess(scored, record.backtest, wanted, settings.monitor)
        progress = Progress(grid, newest, learned.until, timing.steps_per_issue(learned))
        state = Live(
            version=serving.version,
            issued=now,
            origin=str(outlook.table.times(outlook.series, outlook.origins).max()),
            health=health,
            episode=next_episode(before.episode if before else None, health, progress, settings.monitor),
            overrides=override_record.score(past, about, demand),
            anomalies=suspects,
            warnings=warnings,
            subject=about,
            source=live.source_digest(settings),
            grid=grid,
            timetable=table.layout.timetable,
            delay=timedelta(microseconds=delay),
            ends=ends,
            arrived=before.arrived if before and before.newest == newest else now,
        )
        label = outbox.Label(
            subject=about,
            origin=state.origin,
            version=serving.version,
            fingerprint=serving.fingerprint,
            issued=now,
            early=early,
        )
        report = live_report.renewed(record, summed, planned, tables, settings, state)
        _publish(workspace, state, tables, report, label, _issued(planned, settings, learned.settings))

        text = f"Version {serving.version} forecast from {state.origin}."
        past.note("refresh", text)
        log.info("%s", text)
        if state.health:
            log.info("Live error: %s.", state.health)
        stale = state.staleness(now, settings)
        for warning in filter(None, [*state.warnings, stale]):
            log.warning("Warning: %s", warning)
        if before and before.episode and not state.episode and health:
            log.info("%s", text := before.episode.ending(health, settings.monitor))
            past.note("alarm", text)
        if tracked:
            _track(workspace, state, settings, stale is not None)
        return _alarm(workspace, state, wanted, settings)


def check_input(workspace: Workspace) -> None:
    """Before a retrain, which must learn neither a half-written file nor a fault that no refresh has seen."""
    if (serving := champion.current(workspace)) is None:
        return
    if not champion.is_whole(champion.folder(workspace), serving.fingerprint):
        return
    learned = champion.checked(champion.folder(workspace))
    if before := _before(workspace, subject(learned.layout), settings := workspace.settings()):
        future = (
            workspace.source(settings.future) if learned.settings.issued and settings.future else NoForecast.NO_FORECAST
        )
        try:
            table = _read(workspace, learned, future)
        except InputError:
            return  # the data may have changed its form, which is for the pipeline to judge
        before.refuse_shrunken(_ends(table))
        if settings.anomalies.hold_back:
            with (
                suppress(InputError),
                storage.using(champion.folder(workspace)),
            ):  # a retrain replaces an unusable model
                Watch.over(workspace, *_champion(workspace, settings), table, settings).keep(workspace)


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


def _publish(
    workspace: Workspace,
    state: Live,
    tables: dict[str, Rows],
    report: Record,
    label: outbox.Label,
    for_history: pd.DataFrame,
) -> None:
    """Swap the live files, and then add the issue to the history and the outbox."""
    wanted = IN_DATABASE if workspace.settings().publish.table else []
    if last := live.current(workspace):
        state.unpublished = last.unpublished  # until the database has been tried again
    with live.publishing(workspace, tables, state) as draft:
        if warning := live_report.write(report, draft):
            state.warnings.append(warning)
        outbox.pack(draft, label, for_history, {name: tables[name] for name in wanted if name in tables})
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


def _read(
    workspace: Workspace,
    learned: Learned,
    future: str | NoForecast | None = NoForecast.NO_FORECAST,
    now: datetime | str | None = None,
) -> Table:
    """All of it, so that forecasts from before a long pause meet their actuals too."""
    source = workspace.source(workspace.settings().data)
    sources = [source, future] if isinstance(future, str) and learned.settings.issued else [source]
    before = [source_state(each) for each in sources]
    try:
        return conform(source, learned.layout, learned.settings, future=future, now=now)
    except InputError:
        if [source_state(each) for each in sources] != before:
            raise BlockingIOError("The data is being written. Run again when that is done.") from None
        raise


def _tables(outlook: Outlook, settings: Settings) -> dict[str, Rows]:
    """By today's params.yaml, since other quantiles, totals or paths need no other model."""
    columns = QuantileColumns.of(settings)
    tables = {outputs.FORECAST: outlook.by_step(columns), outputs.PARTS: outlook.parts()}
    if settings.totals:
        tables[outputs.TOTALS] = outlook.totals(settings.totals, columns, settings.to_date)
    if settings.paths:
        tables[outputs.PATHS] = outlook.paths_in_pieces(settings.paths)
    return tables


def _issued(outlook: Outlook, settings: Settings, trained: Settings) -> pd.DataFrame:
    """For the history: the published rows with their origins, and the model's own figures where they are overridden.

    The quantile loss needs the columns that the backtest scored.
    """
    columns = QuantileColumns.of(settings)
    if trained.metric == "quantile":
        columns = QuantileColumns([*columns.levels, *trained.fuse.levels], [*columns.quantiles, *trained.quantiles])
    rows = outlook.by_step(columns)
    figures = figure_columns(rows)
    rows = rows.filter(["series", "time", "step", *figures]).assign(origin=outlook.row_origins)
    if outlook.statistical is None:
        return rows
    own = outlook.statistical.by_step(columns)
    return rows.assign(**{own_column(name): own[name].where(own[name] != rows[name]) for name in figures})


def _ends(table: Table) -> dict[str, int]:
    return {str(name): int(end) for name, end in actuals(table).groupby("series")["time"].max().items()}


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
