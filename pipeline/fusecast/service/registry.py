"""The workspace's registered model in MLflow. Each version has a run for its files, challenge and live error."""

import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from mlflow.entities import Metric
from mlflow.entities.model_registry import ModelVersion
from mlflow.exceptions import MlflowException

from fusecast.common.errors import InputError
from fusecast.forecast.storage import load_record
from fusecast.service import pyfunc
from fusecast.service.challenge import Decision
from fusecast.service.champion import ALIAS, checked, fingerprint, registered_name, target_of
from fusecast.workspace import tracking
from fusecast.workspace.mlflow_faults import PASSING, explained
from fusecast.workspace.workspace import Workspace

ABSENT = "RESOURCE_DOES_NOT_EXIST"


@contextmanager
def connect(workspace: Workspace) -> Iterator["Registry"]:
    with explained():
        yield Registry(workspace)


class Registry:
    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self.client = workspace, tracking.client(workspace)
        self.name = registered_name(workspace.settings())

    def versions(self, most: int = 100) -> list[ModelVersion]:
        """Newest first."""
        if self._aliases() is None:
            return []
        quoted = f'"{self.name}"' if "'" in self.name else f"'{self.name}'"
        return list(self.client.search_model_versions(f"name = {quoted}", most, ["version_number DESC"]))

    def version(self, number: int | str) -> ModelVersion:
        try:
            return self.client.get_model_version(self.name, str(number))
        except MlflowException as error:
            if error.error_code != ABSENT:
                raise
        raise InputError(f"The model {self.name!r} has no version {number}. `fusecast status --versions` lists them.")

    def champion(self) -> ModelVersion | None:
        number = (self._aliases() or {}).get(ALIAS)
        return None if number is None else self.version(number)

    def register(self, model: Path, parent: str | None = None) -> ModelVersion:
        """`parent` is the pipeline run that made the model."""
        learned = checked(model)
        if self._aliases() is None:
            self.client.create_registered_model(self.name, description=f"Forecasts of {learned.settings.target_label}.")
        tags = {"mlflow.parentRunId": parent} if parent and self._has_run(parent) else {}
        run = self.client.create_run(tracking.experiment_id(self.workspace), tags=tags, run_name="register").info
        # Closed at once, so that a kill leaves no run open. MLflow lets a closed run be added to.
        self.client.set_terminated(run.run_id)
        with tempfile.TemporaryDirectory() as scratch:
            pyfunc.save(model, learned, load_record(model), Path(scratch, "pyfunc"))
            self.client.log_artifacts(run.run_id, str(Path(scratch, "pyfunc")), "pyfunc")
        tags = {"fingerprint": fingerprint(model), "target": target_of(learned)}
        version = self.client.create_model_version(self.name, f"{run.artifact_uri}/pyfunc", run.run_id, tags)
        self.client.update_run(run.run_id, name=f"version {version.version}")
        return version

    def crown(self, version: ModelVersion) -> None:
        self.client.set_registered_model_alias(self.name, ALIAS, str(version.version))

    def tag(self, version: ModelVersion, key: str, value: object) -> None:
        self.client.set_model_version_tag(self.name, str(version.version), key, str(value))

    def record(self, version: ModelVersion, decision: Decision) -> None:
        """The tag `decision` comes last: it marks the version as dealt with."""
        verdict = "promoted" if decision.promoted else "rejected"
        self.log(version, decision.figures)
        self.client.set_tag(str(version.run_id), "decision", f"{verdict}: {decision.reason}")
        self.tag(version, "reason", decision.reason)
        self.tag(version, "decision", verdict)

    def log(self, version: ModelVersion, figures: Mapping[str, float], step: int = 0) -> None:
        now = time.time_ns() // 10**6
        self.client.log_batch(
            str(version.run_id), [Metric(key, float(value), now, step) for key, value in figures.items()]
        )

    @contextmanager
    def fetched(self, version: ModelVersion) -> Iterator[Path]:
        """A checked copy of the version's saved model."""
        with tempfile.TemporaryDirectory() as scratch:
            try:
                folder = Path(self.client.download_artifacts(str(version.run_id), f"pyfunc/{pyfunc.SAVED}", scratch))
                checked(folder)
            except (InputError, FileNotFoundError, MlflowException) as error:
                if isinstance(error, MlflowException) and error.error_code in PASSING:
                    raise
                raise InputError(
                    f"The files of version {version.version} in MLflow are missing or damaged. "
                    "Choose another with `fusecast rollback --to VERSION`, or run `fusecast retrain`."
                ) from None
            yield folder

    def _aliases(self) -> dict[str, str] | None:
        """None while nothing is registered under the name."""
        try:
            return self.client.get_registered_model(self.name).aliases
        except MlflowException as error:
            if error.error_code != ABSENT:
                raise
            return None

    def _has_run(self, run_id: str) -> bool:
        try:
            return self.client.get_run(run_id).info.lifecycle_stage == "active"
        except MlflowException as error:
            if error.error_code != ABSENT:
                raise
            return False
