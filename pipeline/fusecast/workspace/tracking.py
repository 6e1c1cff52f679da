"""The workspace's MLflow store: SQLite in mlruns/, or wherever MLFLOW_TRACKING_URI points."""

import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote

from fusecast.common.errors import InputError
from fusecast.settings.drivers import Tracking
from fusecast.workspace import local_store
from fusecast.workspace.sockets import require_server
from fusecast.workspace.workspace import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient

ADDRESS, REGISTRY_ADDRESS = "MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI"
SQLITE = "sqlite:///"
DEFAULT_EXPERIMENT = Tracking().experiment


def nearest_workspace() -> Workspace:
    """The one that we are in. Outside any, the current folder stands in for it, and holds mlruns/."""
    with suppress(InputError):
        if "target" in (workspace := Workspace.find()).written():  # other DVC projects have a params.yaml too
            return workspace
    return Workspace(Path.cwd())


def check_server() -> None:
    """Cheap enough for every stage: MLflow is not imported."""
    if os.environ.get(ADDRESS, "").startswith(("http://", "https://")):
        require_server(os.environ[ADDRESS], "MLflow server", ADDRESS)


def is_own(workspace: Workspace, address: str) -> bool:
    """Whether `address` is empty or leads to the workspace's own database, by whatever path."""
    if not address.startswith(SQLITE):
        return not address
    path, own = unquote(address.removeprefix(SQLITE)), (workspace.mlruns / local_store.DATABASE).resolve()
    # A relative path was meant from the workspace's root, also if DVC has since gone to a temporary checkout.
    return any((start / path).resolve() == own for start in (Path.cwd(), workspace.home))


def uri(workspace: Workspace) -> str:
    """The address of a store that is ready for use."""
    if is_own(workspace, given := os.environ.get(ADDRESS, "")):
        return local_store.ready(workspace.mlruns)
    check_server()
    return given


def client(workspace: Workspace) -> "MlflowClient":
    address = uri(workspace)
    from mlflow import MlflowClient

    registry = os.environ.get(REGISTRY_ADDRESS)
    if registry and is_own(workspace, registry):
        registry = local_store.ready(workspace.mlruns)
    return MlflowClient(address, registry or address)


def experiment_name(workspace: Workspace) -> str:
    is_bare = not workspace.params.exists() or "target" not in workspace.written()
    return DEFAULT_EXPERIMENT if is_bare else workspace.settings().tracking.experiment


def experiment_id(workspace: Workspace, name: str | None = None) -> str:
    """Of that experiment, or else of the workspace's `tracking.experiment`. It is created or restored if need be."""
    from mlflow.exceptions import MlflowException

    store, name = client(workspace), name or experiment_name(workspace)
    if (experiment := store.get_experiment_by_name(name)) is None:
        # A server chooses the place itself; a bare database would take the current folder.
        served = store.tracking_uri.startswith(("http", "databricks"))
        kind = {"mlflow.experimentKind": "custom_model_development"}  # opens on runs rather than on traces
        try:
            return store.create_experiment(name, None if served else local_store.artifacts(workspace.mlruns), kind)
        except MlflowException:
            if (experiment := store.get_experiment_by_name(name)) is None:  # else a parallel experiment made it
                raise
    if experiment.lifecycle_stage == "deleted":
        store.restore_experiment(experiment.experiment_id)
    return experiment.experiment_id
