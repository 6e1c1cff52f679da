"""Alerts around each run and between runs, also as Prefect events. Prefect is imported only to send one."""

import contextvars
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from fusecast.service import alerts, attendance, journal
from fusecast.service.alert_store import Condition, Kind, Message
from fusecast.workspace.faults import explain
from fusecast.workspace.workspace import Workspace
from fusecast_flows import api

WATCH_SECONDS, PATIENCE = 30.0, 10.0
MOST_RELATED = 50  # a server refuses an event with over 100 related resources


def tell(workspace: Workspace, failure: Condition | None = None, watching: bool = False, retry: bool = True) -> None:
    """Events go only to a server that is in use anyway: nobody has automations on a temporary one."""
    channels = {"Prefect": partial(_emit, workspace)} if api.address() else {}
    alerts.tell(workspace, channels, failure, watching, retry)


@contextmanager
def reported(workspace: Workspace, kind: str) -> Iterator[None]:
    """Around a refresh or a retrain, with the workspace's lock held."""
    journal.note_killed_run(workspace)
    tell(workspace, retry=False)  # what a killed run left untold, before this one covers it up
    try:
        with attendance.under_way(workspace, kind):
            yield
    except Exception as error:
        text = f"The last {kind} failed: {explain(error) or repr(error)}"
        tell(workspace, Condition(kind=Kind.FAILURE, key=kind, text=text))
        raise
    tell(workspace)


@contextmanager
def watched(workspace: Workspace) -> Iterator[None]:
    """Meanwhile a thread looks for runs that were missed or killed, and sends what is still waiting."""
    ended = threading.Event()

    def watch() -> None:
        while not ended.wait(WATCH_SECONDS):
            tell(workspace, watching=True)

    # Prefect keeps the server's address in the context.
    threading.Thread(target=contextvars.copy_context().run, args=[watch], name="alerts", daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def _emit(workspace: Workspace, message: Message) -> str | None:
    """Prefect's `emit_event` only queues an event, and would not say whether the server took it."""
    try:
        api.configured()
    except ConnectionError:
        return "the server cannot be reached"

    import httpx
    from prefect import get_client
    from prefect.events import Event

    name, series = alerts.name_of(workspace), message.series[:MOST_RELATED]
    event = Event.model_validate(
        {
            "id": message.id,
            "event": f"fusecast.{message.kind}.{message.phase}",
            "resource": {"prefect.resource.id": f"fusecast.workspace.{name}", "prefect.resource.name": name},
            "related": [
                {"prefect.resource.id": f"fusecast.series.{each}", "prefect.resource.role": "series"} for each in series
            ],
            "payload": {"title": message.title(name), "text": message.text}
            | message.model_dump(mode="json", include={"at", "count", "series"}),
        }
    )
    try:
        with get_client(sync_client=True, httpx_settings={"timeout": PATIENCE}) as client:
            client.request("POST", "/events", json=[event.model_dump(mode="json")]).raise_for_status()
    except httpx.HTTPStatusError as error:
        return f"the server answered with status {error.response.status_code}"
    except httpx.HTTPError:
        return "the server did not answer"
    return None
