"""The two scheduled flows. Each holds the workspace from start to end, so runs never overlap."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.logging.handlers import APILogHandler
from prefect.states import Completed, Failed

from fusecast.common.progress import progress
from fusecast.service.alert_store import Kind, bundled
from fusecast.service.journal import noting_failure
from fusecast.service.refresh import refresh
from fusecast.service.retrain import retrain
from fusecast.service.status import gather
from fusecast.settings.service import Schedule
from fusecast.workspace.faults import explain
from fusecast.workspace.workspace import Workspace
from fusecast_flows.alerts import reported
from fusecast_flows.lifetime import end_with_scheduler
from fusecast_flows.pipeline import run_pipeline
from fusecast_flows.stage import spread_batches

log = logging.getLogger("fusecast")
Result = TypeVar("Result")
PASSING = (ConnectionError, TimeoutError, BlockingIOError)
OF_OTHER_RUNS = (Kind.FAILURE, Kind.MISSED_RUN)


@flow(name="refresh", persist_result=False)
def refresh_flow(workspace: str) -> State | None:
    """Forecast from the newest data with the champion, score earlier forecasts, and retrain if that is due."""

    def work(place: Workspace) -> None:
        if reason := _retried("refresh", place, lambda: refresh(place, spread=partial(spread_batches, place))):
            _retrain(place, reason)

    return _attend("refresh", Workspace(workspace), work)


@flow(name="retrain", persist_result=False)
def retrain_flow(workspace: str) -> State | None:
    """Run what changed in the pipeline, register the model, and make it the champion unless it is worse."""
    return _attend("retrain", Workspace(workspace), lambda place: _retrain(place, "it was scheduled"))


def _retrain(workspace: Workspace, reason: str) -> None:
    # A second attempt is cheap: finished stages are not run again.
    pipeline, spread = partial(run_pipeline, str(workspace.root)), partial(spread_batches, workspace)
    _retried("retrain", workspace, lambda: retrain(workspace, pipeline, reason, spread=spread))


def _retried(name: str, workspace: Workspace, step: Callable[[], Result]) -> Result:
    with reported(workspace, name):  # around all attempts: only the last one's failure is told
        with noting_failure(workspace, name):
            rules = workspace.settings().schedule
        return _task(name, rules, step)()


def _task(name: str, rules: Schedule, step: Callable[[], Result]) -> Callable[[], Result]:
    @task(
        name=name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=rules.retries,
        retry_delay_seconds=[rules.retry_seconds * 2**attempt for attempt in range(max(rules.retries, 1))],
        retry_condition_fn=_is_passing,
    )
    def attempt() -> Result:
        return step()

    return attempt


def _is_passing(task: Any, run: Any, state: State) -> bool:
    if passing := isinstance(state.data, PASSING):
        log.warning("Warning: %s", explain(state.data))
    return passing


def _attend(name: str, workspace: Workspace, work: Callable[[Workspace], None]) -> State | None:
    """A foreseen fault fails the run with its one message. The deployment admits one run, so at most one waits here."""
    end_with_scheduler()
    with dated_progress(), _logged_to_prefect():
        try:
            workspace.written()  # else a mistyped path would be created for the lock
            with workspace.lock(wait=math.inf):
                with _shortfalls() as lacking:
                    work(workspace)
                return _outcome(workspace, lacking)
        except Exception as error:
            if (message := explain(error)) is None:
                log.exception("The %s failed.", name)
                raise
            log.error("The %s failed: %s", name, message)
            return Failed(message=message)


def _outcome(workspace: Workspace, lacking: list[str]) -> State | None:
    """A run that published in spite of something counts as completed, but under a name of its own."""
    status = gather(workspace)
    holding = (each for each in status.conditions if not each.over and each.kind not in OF_OTHER_RUNS)
    reasons = [message.text for message in bundled(holding, "started", status.at)] + lacking
    return Completed(name="Degraded", message="\n".join(reasons)) if reasons else None


@contextmanager
def _shortfalls() -> Iterator[list[str]]:
    """Collects the warnings that are marked as degrading a run, and leave no trace in the workspace."""
    found: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        if getattr(record, "degrades", False):
            found.append(record.getMessage().removeprefix("Warning: "))
        return True

    log.addFilter(collect)
    try:
        yield found
    finally:
        log.removeFilter(collect)


@contextmanager
def dated_progress() -> Iterator[None]:
    """A log that is read days later needs the time of day, not the seconds since the start."""
    with progress():
        for handler in log.handlers:
            handler.setFormatter(logging.Formatter("%(asctime)s  %(message)s", "%Y-%m-%d %H:%M:%S"))
        yield


@contextmanager
def _logged_to_prefect() -> Iterator[None]:
    handler = APILogHandler()
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
