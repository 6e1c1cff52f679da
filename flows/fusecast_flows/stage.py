"""One stage in a process of its own. It is a Prefect task run if an API is configured, and a plain call otherwise."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from fusecast.common.errors import InputError
from fusecast.settings import Settings
from fusecast.workspace import dvc_file
from fusecast.workspace.faults import Fault, warn_of_lost_cluster
from fusecast.workspace.stages.runner import check_name, run_alone
from fusecast.workspace.stages.work import Workers
from fusecast.workspace.workspace import Workspace
from fusecast_flows.api import configured, prefect_api

SPREAD = ("window", "sample", "train", "forecast", "backtest")  # the stages whose work comes in pieces


@contextmanager
def workers_for(settings: Settings, api: str | None, needed: bool = True) -> Iterator[Workers]:
    if not (needed and settings.cluster.address):
        yield Workers()
        return
    try:
        from fusecast_flows.cluster import connect
    except ModuleNotFoundError as error:
        raise InputError(
            f"cluster.address is set, but {error.name} is missing. "
            "Run `pip install '.[cluster]'` in Fusecast's clone, or empty the address."
        ) from None
    with connect(settings.cluster, api) as cluster:
        yield cluster


def spread_batches(workspace: Workspace, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """A refresh's `map`. It connects only when it is called, and a forecast does not fail for want of a cluster."""
    items, settings = list(items), workspace.settings()
    if settings.cluster.address:
        try:
            with workers_for(settings, None) as workers:
                return list(workers.map(function, items))
        except (OSError, Fault) as error:
            warn_of_lost_cluster(error)
    return list(map(function, items))


def run_one(name: str, workspace: Workspace) -> None:
    settings = workspace.settings()
    if name == dvc_file.PREPARE:
        with workspace.lock():
            dvc_file.prepare(workspace, settings)
        return
    check_name(name, settings)
    api = configured()
    with workers_for(settings, api, name.startswith(SPREAD)) as workers:
        work = partial(run_alone, name, workspace, settings, workers)
        if api is None:
            work()
            return
        from fusecast_flows.tasks import local_task

        with prefect_api():
            local_task(name, work)()
