"""The flow behind `fusecast run`: the stages that DVC calls stale, as tasks in one process."""

import json
import logging
from functools import partial
from typing import Any

from prefect import flow, runtime
from prefect.artifacts import create_table_artifact
from prefect.futures import wait

from fusecast.service import champion
from fusecast.settings import Settings
from fusecast.workspace import dvc_file, params_file, publication, tracking
from fusecast.workspace.dvc_repo import Pipeline, opened
from fusecast.workspace.graph import PUBLISH, is_stage
from fusecast.workspace.ledger import Ledger
from fusecast.workspace.runs import Recorder
from fusecast.workspace.stages.runner import closing_on_failure, run_stage
from fusecast.workspace.stages.work import Workers
from fusecast.workspace.workspace import Workspace
from fusecast_flows.api import configured
from fusecast_flows.stage import workers_for
from fusecast_flows.tasks import local_task

log = logging.getLogger("fusecast")


@flow(name="fusecast-pipeline", persist_result=False)
def run_pipeline(workspace_path: str) -> list[str]:
    """Bring the workspace up to date. Returns the stages that ran; "publish" is among them if there is a new result."""
    workspace = Workspace(workspace_path)
    with workspace.lock():
        settings = workspace.settings()
        tracking.check_server()
        dvc_file.prepare(workspace, settings)
        params_file.require_watched(workspace, settings)
        ledger = Ledger.open(workspace, settings, "prefect")
        ledger.run.tags["prefect.flow_run"] = str(runtime.flow_run.id)
        with opened(workspace) as pipeline, workers_for(settings, configured()) as workers, closing_on_failure(ledger):
            ran = _reproduce(pipeline, settings, ledger, workers)
        _show_leaderboard(workspace)
    return ran


def _reproduce(pipeline: Pipeline, settings: Settings, ledger: Ledger, workers: Workers) -> list[str]:
    """Only this thread touches DVC. The stages of one generation need nothing from each other."""
    workspace, ran = ledger.workspace, list[str]()
    recorder = Recorder(workspace)
    recorder.close_earlier(ledger)
    if outdated := champion.is_outdated(workspace, workspace.model):
        log.info("The installed libraries cannot load the last model, so every stage runs again.")

    def task(name: str) -> Any:
        own = partial(run_stage, name, settings, ledger, workers)
        return local_task(name, own if is_stage(name) else partial(pipeline.run_command, name))

    for generation in pipeline.generations():
        unpublished = [PUBLISH] if PUBLISH in generation and not publication.is_current(workspace) else []
        stale = [
            name for name in generation if pipeline.is_stale(name, outdated and is_stage(name)) or name in unpublished
        ]
        if dvc_file.PREPARE in stale:  # its work was done before DVC was opened
            stale.remove(dvc_file.PREPARE)
            pipeline.commit(dvc_file.PREPARE)
        together = [name for name in stale if name.startswith("train") and is_stage(name) and workers.at_once > 1]
        for name in together:
            pipeline.begin(name, settings)
        futures = {name: task(name).submit() for name in together}
        wait(list(futures.values()))
        for name in stale:
            if name in futures:
                futures[name].result()
            else:
                pipeline.begin(name, settings)
                task(name)()
            pipeline.commit(name)
            if ledger.path.exists():
                recorder.log(ledger)
        ran += stale
    return ran


def _show_leaderboard(workspace: Workspace) -> None:
    scores = json.loads((workspace.latest / "metrics.json").read_bytes())
    names = list(scores["fused"])
    rows = [{"model": model} | {name: values.get(name) for name in names} for model, values in scores.items()]
    create_table_artifact(rows, key="leaderboard", description="Errors on the test span, best first")
