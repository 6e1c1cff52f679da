"""Telling someone: compare what holds now with the open alerts, and send what has started or ended.

A change is stored before it is sent, and a message is struck off after its channel has taken it. So a kill loses
nothing, and at worst repeats the one message that was on its way.
"""

import logging
import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from functools import partial

from filelock import FileLock, Timeout

from fusecast.service import alert_store, attendance, champion, receivers
from fusecast.service.alert_store import Alert, AlertStore, Condition, Kind, Message, bundled
from fusecast.service.status import Status, gather
from fusecast.workspace.faults import explain
from fusecast.workspace.workspace import Workspace

log = logging.getLogger("fusecast")
Channel = Callable[[Message], str | None]  # returns what went wrong
ADDRESS = f"{receivers.VARIABLE} no. "
SENDING_SECONDS = 30  # after which a channel's backlog is left for the next time
LOCK_SECONDS = 180


def tell(
    workspace: Workspace,
    others: Mapping[str, Channel],
    failure: Condition | None = None,
    watching: bool = False,
    retry: bool = True,
    now: datetime | None = None,
) -> None:
    """Send to the addresses and to the `others`. Whatever goes wrong here fails no run.

    `failure` is that of the run just ended. `watching` is for a look from outside any run. Without `retry`, a channel
    that failed last time is left alone unless there is news.
    """
    channels = {f"{ADDRESS}{n}": partial(_push, workspace, url) for n, url in enumerate(receivers.addresses(), 1)}
    everyone: dict[str, Channel] = {**others, **channels}
    try:
        workspace.state.mkdir(exist_ok=True)
        with FileLock(workspace.state / "alerts.lock", timeout=LOCK_SECONDS):
            now, stored, serving = now or datetime.now(UTC), alert_store.read(workspace), champion.current(workspace)
            store = (
                stored.model_copy(deep=True) if stored else AlertStore(champion=serving.version if serving else None)
            )
            store.expire(now)
            if channels:  # a shell without the variable leaves the messages for a process that has it
                store.queues = {name: q for name, q in store.queues.items() if name in channels or ADDRESS not in name}
            for name in everyone:
                store.join(name, now)
            store.post(news := _news(workspace, store, failure, watching, now))
            if store != stored:
                alert_store.write(workspace, store)
            for name, channel in everyone.items():
                if retry or news or not store.queues[name].fault:
                    _deliver(workspace, store, name, channel, warn_again=not watching)
    except Exception as error:
        reason = "Another process is sending them." if isinstance(error, Timeout) else explain(error) or repr(error)
        log.warning("Warning: The alerts are left for the next run. %s", reason)
        if failure and not isinstance(error, Timeout):
            # Above all a full disk. Better told after each run than not at all.
            for channel in everyone.values():
                _attempt(channel, bundled([failure], "started", datetime.now(UTC))[0])


def _news(
    workspace: Workspace, store: AlertStore, failure: Condition | None, watching: bool, now: datetime
) -> list[Message]:
    """Brings the open alerts up to date."""
    try:
        status = gather(workspace, now)
    except Exception as error:
        # With a wrong setting or a damaged history nothing is known to have ended, and no refresh can succeed.
        if watching and (reason := explain(error)):
            failure = Condition(kind=Kind.FAILURE, key="refresh", text=f"No refresh can run: {reason}")
        return _compare(store, [failure] if failure else [], lambda _: False, now)

    if watching and (run := attendance.unfinished(workspace)) and not run.killed:
        # The run tells its own outcome. An attempt that it is about to repeat is no failure yet.
        missed = [each for each in status.conditions if each.kind == Kind.MISSED_RUN]
        return _compare(store, missed, lambda _: False, now)

    def has_ended(alert: Alert) -> bool:
        """A failure may be missing from the history, so only a later success ends it."""
        if alert.condition.kind != Kind.FAILURE:
            return True
        last = status.events.get(alert.condition.key)
        return last is not None and last.ok and last.at >= alert.since.replace(microsecond=0)

    conditions = list(status.conditions)
    # A retrain ends with a refresh, whose failure the history has under its own kind.
    if failure and not any(not event.ok and failure.text.endswith(event.text) for event in status.events.values()):
        conditions.append(failure)
    return _change_of_champion(store, status) + _compare(store, conditions, has_ended, now)


def _compare(
    store: AlertStore, holding: list[Condition], has_ended: Callable[[Alert], bool], now: datetime
) -> list[Message]:
    listed = {each.name: each for each in holding}
    gone = [name for name, alert in store.open.items() if name not in listed and has_ended(alert)]
    started, ended = list[Condition](), [store.open.pop(name).condition for name in gone]
    for name, condition in listed.items():
        if name not in store.open and not (condition.over and name in store.closed):
            store.open[name] = Alert(condition=condition, since=now)
            started.append(condition)
        if condition.over:
            store.closed[name] = now.replace(hour=0, minute=0, second=0, microsecond=0)  # spares a write at each look
            if store.open.pop(name, None):
                ended.append(condition)
    return bundled(started, "started", now) + bundled(ended, "ended", now)


def _change_of_champion(store: AlertStore, status: Status) -> list[Message]:
    """By the copy that serves, so that an alias moved in MLflow counts, and a promotion that a kill cut short."""
    serving, before, decision = status.champion, store.champion, status.events.get("decision")
    if serving is None or serving.version == before:
        return []
    store.champion = serving.version
    text = f"Version {serving.version} is the champion"
    if decision and decision.text.startswith(text) and decision.at >= serving.since.replace(microsecond=0):
        text = decision.text
    else:
        text += f", in place of version {before}." if before else "."
    kind = Kind.ROLLBACK if before and serving.version < before else Kind.PROMOTION
    return bundled([Condition(kind=kind, text=text)], "happened", status.at)


def _deliver(workspace: Workspace, store: AlertStore, name: str, channel: Channel, warn_again: bool) -> None:
    """In order: nothing passes a message that was not taken."""
    queue, deadline = store.queues[name], time.monotonic() + SENDING_SECONDS
    while queue.waiting and time.monotonic() < deadline:
        before, queue.fault = queue.fault, _attempt(channel, queue.waiting[0])
        if not queue.fault:
            del queue.waiting[0]
        alert_store.write(workspace, store)
        if queue.fault:
            if warn_again or queue.fault != before:
                log.warning("Warning: %s", queue.complaint(name))
            return


def _attempt(channel: Channel, message: Message) -> str | None:
    try:
        return channel(message)
    except Exception as error:
        return type(error).__name__  # its text may hold an address


def _push(workspace: Workspace, address: str, message: Message) -> str | None:
    started = "failure" if message.kind in (Kind.FAILURE, Kind.MISSED_RUN) else "warning"
    mood = {"started": started, "ended": "success", "happened": "info"}[message.phase]
    body = f"{message.text}\n\nSeen at {message.at:%Y-%m-%d %H:%M} UTC. Message {message.id}."
    return receivers.send(address, message.title(name_of(workspace)), body, mood)


def name_of(workspace: Workspace) -> str:
    """As its deployments are named. It is known even while params.yaml is wrong."""
    noted = attendance.scheduled(workspace)
    return (noted and noted.schedule.name) or workspace.root.name
