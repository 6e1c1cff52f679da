"""Running one stage, whichever driver asks."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

from fusecast.common.errors import InputError, suggest
from fusecast.common.runtime import one_blas_thread
from fusecast.settings import Settings, parse
from fusecast.workspace import dvc_file, dvc_lock, params_file, tracking
from fusecast.workspace.digest import digest
from fusecast.workspace.graph import BACKTEST, MODELLING, ORDERS, PUBLISH, STAGES, is_stage
from fusecast.workspace.ledger import Entry, Ledger, Status, flat
from fusecast.workspace.locking import dvc_process, identity
from fusecast.workspace.stages.work import Work, Workers
from fusecast.workspace.workspace import Workspace

log = logging.getLogger("fusecast")
# The others are in `steps`. Each is imported when it runs, with its libraries.
ELSEWHERE = {"plan": "plan:plan", "train": "members:train_listed", "train_unlisted": "members:train_unlisted"}
ELSEWHERE |= {BACKTEST: "backtest:backtest", ORDERS: "orders:orders"}
# Before the first that works on the table, and before the only one that a change of paths or totals reruns.
CHECKING = ("clean", "forecast")


def check_name(name: str, settings: Settings) -> None:
    if not is_stage(name):
        names = [*STAGES.keys() - {"train"}, PUBLISH, *(f"train@{model}" for model in settings.train.models)]
        raise InputError(f"There is no stage {name!r}. {suggest(name, sorted(names))}")


def run_stage(name: str, settings: Settings, ledger: Ledger, workers: Workers) -> None:
    """The caller holds the workspace's lock."""
    log.info("%s", name)
    ledger.workspace.expose_modules()
    if name == PUBLISH:
        import_module("fusecast.workspace.stages.publish").publish(ledger)
        return
    # The model stores its settings, and must not differ by those that only steer the service.
    own = {key.partition(".")[0] for key in STAGES[name.partition("@")[0]].params}
    modelling = parse(settings.model_dump(include={*MODELLING, *own}))
    entry = Entry(name=name, kind="member" if "@" in name else "stage")
    with ledger.noting(entry), one_blas_thread():
        work = Work(name, ledger.workspace, modelling, entry, workers)
        entry.params = flat(work.params)
        module, _, function = ELSEWHERE.get(work.stage, f"steps:{work.stage}").partition(":")
        if work.stage in CHECKING:
            _check_limits(work)
        work.begin()
        getattr(import_module(f"fusecast.workspace.stages.{module}"), function)(work)
        work.end()
    if name == "ingest" and _nothing_new(ledger.workspace, settings):
        ledger.run.children.remove(entry)
        ledger.save()


def _check_limits(work: Work) -> None:
    """It changes no result, so the stages need not list the settings that it reads."""
    from fusecast.forecast.limits import check_limits

    future = work.workspace.source(work.settings.future) if work.settings.future else None
    check_limits(work.stored.ingested, future, work.settings)


def _nothing_new(workspace: Workspace, settings: Settings) -> bool:
    """A query is read at every run. One that gave the published data again is not a run worth logging."""
    published = workspace.last_run().get("data_hash")
    return dvc_file.always_read(workspace, settings) and published == digest([workspace.output("ingest")])


@contextmanager
def closing_on_failure(ledger: Ledger) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # If MLflow is what failed, the ledger waits for the next run.
        with suppress(Exception):
            close(ledger, "FAILED" if isinstance(error, Exception) else "KILLED")
        raise


def close(ledger: Ledger, status: Status) -> None:
    if ledger.path.exists():
        recorder = import_module("fusecast.workspace.runs").Recorder(ledger.workspace)
        recorder.close_earlier(ledger)
        recorder.close(ledger, status)


def run_alone(name: str, workspace: Workspace, settings: Settings, workers: Workers) -> None:
    """As a process of its own: one of those that `dvc repro` starts, or a pipeline run of a single stage."""
    dvc = dvc_process()
    with workspace.lock():
        tracking.check_server()
        dvc_file.prepare(workspace, settings)
        params_file.require_watched(workspace, settings)
        if dvc:
            dvc_lock.keep_copy(workspace)
        ledger = Ledger.open(workspace, settings, "dvc" if dvc else "stage", identity(dvc) if dvc else None)
        words = [word.removeprefix("dvc.yaml:") for word in dvc.cmdline()] if dvc else [name]
        if targets := [word for word in words if is_stage(word) or word == "train"]:
            ledger.run.tags["fusecast.targets"] = " ".join(targets)
        with closing_on_failure(ledger):
            run_stage(name, settings, ledger, workers)
        if targets == [name] and "--downstream" not in words:
            close(ledger, "FINISHED")
