"""`fusecast schedule`: serve a workspace's deployments until stopped, through any outage of the server."""

import asyncio
import io
import logging
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import cast
from uuid import UUID

import httpx
from filelock import FileLock, Timeout
from prefect import get_client
from prefect.deployments.runner import RunnerDeployment
from prefect.runner import Runner
from prefect.settings import PREFECT_API_URL, temporary_settings

from fusecast.common.errors import InputError
from fusecast.service.attendance import note_schedule
from fusecast.workspace.faults import Busy, Fault
from fusecast.workspace.sockets import require_server
from fusecast.workspace.workspace import Workspace
from fusecast_flows import alerts, deployments, lifetime
from fusecast_flows.server import Server
from fusecast_flows.service import dated_progress
from fusecast_flows.watch import watching

log = logging.getLogger("fusecast")
POLL_SECONDS = 5
WHILE_LOST = "The last forecast stays, and the schedules go on once it is back."


def serve(workspace: Workspace, port: int | None = None) -> None:
    wanted, rules = deployments.build(workspace), workspace.settings().schedule
    if url := PREFECT_API_URL.value():
        _require_api()
    with _alone(workspace), dated_progress(), _stoppable(), ExitStack() as stack:
        server = None
        if not url:
            log.info("Starting a Prefect server.")
            server = Server(workspace.state / "scheduler", port)
            server.ensure()
            url = server.url
            stack.enter_context(temporary_settings({PREFECT_API_URL: url}))
        for deployment in wanted:
            deployments.refuse_namesake(deployment)
        note_schedule(workspace, rules, shown := _shown(url))
        stack.enter_context(alerts.watched(workspace))
        runner = _prepared(wanted)
        while True:
            crons = (f"{kind} {getattr(rules, kind) or 'on request'}" for kind in deployments.FLOWS)
            log.info("Serving at %s: %s; %s. Ctrl-C stops it.", shown, "; ".join(crons), rules.timezone)
            try:
                # The runner prints a traceback whenever a few polls in a row have failed.
                with watching(url, WHILE_LOST) as lost, redirect_stdout(io.StringIO()):
                    asyncio.run(_run_until(lost, runner, workspace, server))
            except Exception:
                log.debug("The runner ended", exc_info=True)
            if runner.stopping:
                return
            if not lost.is_set():
                log.warning("Warning: The Prefect server does not answer. %s", WHILE_LOST)
            runner = _recovered(wanted, server)


def deploy(workspace: Workspace, pool: str) -> list[str]:
    if not PREFECT_API_URL.value():
        raise InputError("A work pool lives on a Prefect server. Set PREFECT_API_URL to its address.")
    with _alone(workspace):
        _require_api()
        names = deployments.deploy(workspace, pool)
        note_schedule(workspace, workspace.settings().schedule, _shown(PREFECT_API_URL.value()), pool)
        return names


def _shown(url: str) -> str:
    return str(httpx.URL(url).copy_with(userinfo=b"")).removesuffix("/api")


async def _run_until(lost: threading.Event, runner: Runner, workspace: Workspace, server: Server | None) -> None:
    """Ends the runner once the server is lost, but lets a run that holds the workspace finish first."""
    serving = asyncio.create_task(runner.start())
    while not serving.done() and (not lost.is_set() or _is_busy(workspace)):
        if lost.is_set() and server:
            with suppress(Fault):  # tried again until it works
                await asyncio.to_thread(server.ensure)
        await asyncio.wait([serving], timeout=1)
    runner.pause_on_shutdown = False  # there is nobody to tell
    serving.cancel()
    with suppress(asyncio.CancelledError):
        await serving


def _is_busy(workspace: Workspace) -> bool:
    try:
        with workspace.lock():
            return False
    except Busy:
        return True


def _prepared(wanted: list[RunnerDeployment]) -> Runner:
    """The runner has no limit: missed runs then fall due together, and all but one are cancelled."""
    runner = Runner(name="fusecast", query_seconds=POLL_SECONDS, prefetch_seconds=0, limit=None)
    ids = [cast(UUID, runner.add_deployment(deployment)) for deployment in wanted]
    for each, deployment in zip(ids, wanted, strict=True):
        deployments.clear_unfinished(each)
        deployments.activate(each, deployment)
    with get_client(sync_client=True) as client:
        client.create_flow_run_from_deployment(ids[0])  # one refresh makes up for all that were missed
    return runner


def _require_api() -> None:
    require_server(PREFECT_API_URL.value(), "Prefect server", "PREFECT_API_URL")
    try:
        with get_client(sync_client=True) as client:
            client.read_deployments(limit=1)
    except (httpx.HTTPError, RuntimeError, ValueError) as error:
        why = f"status {error.response.status_code}" if isinstance(error, httpx.HTTPStatusError) else "no answer"
        raise ConnectionError(
            f"PREFECT_API_URL does not lead to a working Prefect API ({why}). It ends in /api; check its key too."
        ) from None


def _recovered(wanted: list[RunnerDeployment], server: Server | None) -> Runner:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    while True:
        time.sleep(POLL_SECONDS)
        with suppress(OSError, RuntimeError, httpx.HTTPError):
            if server:
                server.ensure()
            _require_api()
            return _prepared(wanted)


@contextmanager
def _alone(workspace: Workspace) -> Iterator[None]:
    workspace.state.mkdir(exist_ok=True)
    lock = FileLock(workspace.state / "scheduler.lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise Busy(f"`fusecast schedule` is already serving {workspace.root}. Stop that one first.") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _stoppable() -> Iterator[None]:
    """Ctrl-C, SIGTERM and a closed terminal all end the children before this process ends."""
    os.environ[lifetime.SCHEDULER] = str(os.getpid())
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # until the runner sets its own
    under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    for other in [signal.SIGINT] if under_nohup else [signal.SIGINT, signal.SIGHUP]:
        signal.signal(other, lambda *_: signal.raise_signal(signal.SIGTERM))
    # Ctrl-C reaches the whole process group, and a run that is still importing would answer it with a traceback.
    # Children inherit this mask, so only the thread below hears it.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    threading.Thread(target=_forward_interrupts, name="interrupts", daemon=True).start()
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        lifetime.end_children()
    log.info("Stopped.")


def _forward_interrupts() -> None:
    while signal.sigwait([signal.SIGINT]):
        os.kill(os.getpid(), signal.SIGTERM)
