"""`fusecast run`: the workspace's pipeline as a Prefect flow."""

import json
from argparse import Namespace, _SubParsersAction
from collections.abc import Collection
from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING

from fusecast.cli.flags import add_command
from fusecast.cli.terminal import print_leaderboard, say
from fusecast.workspace.short_lived import rare_collections

if TYPE_CHECKING:
    from fusecast.workspace.workspace import Workspace


def register(subparsers: _SubParsersAction) -> None:
    parser = add_command(
        subparsers,
        "run",
        "run the workspace's pipeline as a Prefect flow",
        "Runs the stages that DVC calls stale, and records them in dvc.lock. Reports to PREFECT_API_URL if it is set.",
        "cd meters && fusecast run",
    )
    parser.set_defaults(handler=run)


@rare_collections()
def run(_: Namespace) -> None:
    from fusecast.ingest import source_files
    from fusecast.workspace.workspace import Workspace

    workspace = Workspace.find()
    with workspace.lock():
        # Faults that are cheap to find should not wait for Prefect to start.
        source_files(workspace.source(workspace.settings().data))
        say("Starting Prefect")
        if "publish" not in run_flow(workspace):
            say("Everything is up to date.")
        show_result(workspace)


def run_flow(workspace: "Workspace") -> list[str]:
    """Returns the stages that ran."""
    from fusecast.workspace import tracking
    from fusecast.workspace.mlflow_faults import explained
    from fusecast_flows.api import prefect_api

    def load() -> None:
        """Takes about as long as the start of Prefect's server, so the two are done side by side."""
        import_module("fusecast_flows.pipeline")
        import_module("fusecast.workspace.stages.steps")
        with explained():
            tracking.experiment_id(workspace)  # makes MLflow's store on the first run
        if not workspace.model.exists():  # every member will be trained
            _load_libraries(workspace.settings().members())

    tracking.check_server()
    with prefect_api(meanwhile=load):
        from fusecast_flows.pipeline import run_pipeline

        return run_pipeline(str(workspace.root))


def _load_libraries(members: Collection[str]) -> None:
    """The slowest imports of a default run. If one fails, the stage that needs it says why."""
    from fusecast.common.lazy import import_without_spinning
    from fusecast.models.networks import backend

    with suppress(Exception):
        import_without_spinning("sklearn.linear_model")
        import_module("optuna")
        if "lstm" in members:
            _ = backend.keras.Model


def show_result(workspace: "Workspace") -> None:
    print_leaderboard(json.loads((workspace.reports / "metrics.json").read_bytes()))
    if workspace.is_temporary:
        say("Nothing is published. `dvc exp apply` brings these results into the workspace.")
    else:
        say(f"The forecast and the report are in {workspace.reports}")
