"""What is worth seeing when runs stand side by side, in the terminal or in MLflow's table."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING

from fusecast.workspace import tracking
from fusecast.workspace.ledger import CHOSEN, spelled
from fusecast.workspace.runs import PIPELINE_RUNS
from fusecast.workspace.workspace import Workspace

if TYPE_CHECKING:
    from mlflow.entities import Run

MAIN_METRICS = ["rmse", "mae", "mase", "smape"]
VIEW = "fusecast"
METRICS_IN_VIEW = ["rmse", "mase"]  # more would push the settings off the screen
LEADING_COLUMNS = ["tags.`mlflow.runName`", "attributes.start_time"]
RUNS_IN_VIEW, SETTINGS_IN_VIEW = 100, 12
CHOICES_IN_VIEW = ["operator", "weights", "epsilon", "sizes", "columns"]


def finished_runs(workspace: Workspace, most: int) -> list["Run"]:
    """The newest pipeline runs that have a backtest, oldest first."""
    return tracking.client(workspace).search_runs(
        [tracking.experiment_id(workspace)],
        f"{PIPELINE_RUNS} AND attributes.status = 'FINISHED' AND metrics.rmse >= 0",
        max_results=most,
        order_by=["attributes.start_time DESC"],
    )[::-1]


def differing(runs: Sequence["Run"]) -> list[str]:
    keys = sorted({key for run in runs for key in run.data.params})
    return [key for key in keys if len({spelled(key, run.data.params.get(key, "")) for run in runs}) > 1]


def save_view(workspace: Workspace) -> str:
    """Stores the table's columns as one of MLflow's shared views, and returns the page that opens on it."""
    runs = finished_runs(workspace, RUNS_IN_VIEW)
    # The Dataset column shows the hash. A key that only some runs have is a new release's, and no choice of the user.
    settings = [key for key in differing(runs) if key != "data_hash" and not key.startswith(CHOSEN)]
    settings.sort(key=lambda key: not all(key in run.data.params for run in runs))
    metrics = dict.fromkeys([*(run.data.params["metric"] for run in runs[-1:]), *METRICS_IN_VIEW])
    columns = [
        *(f"metrics.`{name}`" for name in metrics),
        *(f"params.`{key}`" for key in settings[:SETTINGS_IN_VIEW]),
        *(f"params.`{CHOSEN}{key}`" for key in CHOICES_IN_VIEW),
        "attributes.`Dataset`",
    ]
    view = json.dumps(
        {"selectedColumns": columns, "columnOrder": [*LEADING_COLUMNS, *columns], "searchFilter": PIPELINE_RUNS}
    )
    experiment = tracking.experiment_id(workspace)
    tracking.client(workspace).set_experiment_tag(experiment, f"mlflow.sharedViewState.{VIEW}", view)
    return f"/#/experiments/{experiment}/runs?workflowType=machine_learning&viewStateShareKey={VIEW}"
