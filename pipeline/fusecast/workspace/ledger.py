"""What a pipeline run has done so far, noted in a file until MLflow has it.

Importing MLflow costs seconds, which `dvc repro` would pay in every stage. The file also outlives a kill or a lost
server, so the next run can log and close what this one could not.
"""

import logging
import math
import os
import subprocess
import threading
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import BaseModel, Field

from fusecast.common import atomic
from fusecast.models.instances import STORED
from fusecast.settings import Settings
from fusecast.version import __version__
from fusecast.workspace.graph import MODELLING
from fusecast.workspace.workspace import Workspace

if TYPE_CHECKING:
    from fusecast.common.tuning import Study
    from fusecast.train import Training

log = logging.getLogger("fusecast")
EXPERIMENT_TAG, BEST_TAG = "dvc.experiment", "fusecast.best"
# Begins the parameters that a run found, as against those that it was given. It sorts after every setting, because
# MLflow's comparison page plots the first three parameters that differ, and those should be what the user changed.
CHOSEN = "winner."
# Settings that are searched for when they are empty.
SEARCHED = {"window.epsilon", "window.base", "window.length", "window.aggregates", "fuse.shrinkage"}
LONGEST_PARAMETER = 6000  # MLflow's limit
Status = Literal["RUNNING", "FINISHED", "FAILED", "KILLED"]


class Entry(BaseModel):
    """One MLflow run to be."""

    name: str
    kind: Literal["pipeline", "stage", "member", "trial"]
    status: Status = "RUNNING"
    started: float = Field(default_factory=time.time)
    ended: float | None = None
    params: dict[str, str] = {}
    tags: dict[str, str] = {}
    metrics: dict[str, dict[int, float]] = {}  # by step
    children: list["Entry"] = []

    def measure(self, values: Mapping[str, float | None], step: int = 0) -> None:
        for name, value in values.items():
            if value is not None and math.isfinite(value):
                self.metrics.setdefault(name, {})[step] = float(value)

    def add_training(self, training: "Training") -> None:
        self.params["model"] = training.name
        self.measure({"validation_error": training.validation_error, "seconds": training.seconds})
        if training.left_out:
            self.tags["fusecast.left_out"] = training.left_out
        for study in training.studies:
            self.add_study(study)

    def add_study(self, study: "Study") -> None:
        best = study.best
        for number, trial in enumerate(study.trials):
            entry = Entry(name=f"{study.name} trial {number}", kind="trial", params=flat(trial.params))
            entry.tags["fusecast.trial"] = trial.state
            if trial is best:
                entry.name += " (best)"
                entry.tags[BEST_TAG] = "true"
            entry.measure({"validation_error": trial.value})
            for step, value in trial.curve.items():
                entry.measure({"learning_curve": value}, step)
            entry.close("FINISHED")
            self.children.append(entry)

    def close(self, status: Status) -> None:
        """Also closes the children that are still open."""
        for child in self.children:
            child.close(status)
        if self.status == "RUNNING":
            last = max([self.started, *(child.ended or 0 for child in self.children)])
            self.status, self.ended = status, last if status == "KILLED" else time.time()


class Ledger:
    def __init__(self, workspace: Workspace, name: str, run: Entry) -> None:
        self.workspace, self.run = workspace, run
        self.path = workspace.ledgers / f"{name}.json"
        self._writing = threading.Lock()

    @classmethod
    def open(cls, workspace: Workspace, settings: Settings, driver: str, name: str | None = None) -> Self:
        """The stages of one `dvc repro` find their common ledger by `name`."""
        tags = {"fusecast.key": uuid.uuid4().hex, "fusecast.driver": driver, "fusecast.version": __version__}
        if experiment := os.environ.get("DVC_EXP_NAME"):
            tags[EXPERIMENT_TAG] = experiment
        title = f"{settings.target_label} {time.strftime('%Y-%m-%d %H:%M')}"
        run = Entry(name=title, kind="pipeline", params=flat(settings.model_dump(include=set(MODELLING))), tags=tags)
        ledger = cls(workspace, name or tags["fusecast.key"], run)
        if ledger.path.exists():
            ledger.run = Entry.model_validate_json(ledger.path.read_bytes())
        else:
            run.tags |= _git_tags(workspace)
        return ledger

    def earlier(self) -> Iterator["Ledger"]:
        """Those that other runs left. Whoever holds the workspace's lock knows that these runs are over."""
        for path in sorted(set(self.workspace.ledgers.glob("[!.]*.json")) - {self.path}):
            other = Ledger(self.workspace, path.stem, Entry(name=path.stem, kind="pipeline"))
            with suppress(ValueError):
                other.run = Entry.model_validate_json(path.read_bytes())
            if "fusecast.key" in other.run.tags:
                yield other
            else:
                other.set_aside("It cannot be read.")

    def set_aside(self, reason: str) -> None:
        """A record that can never be logged must not stand in the way of later runs."""
        kept = self.workspace.state / "refused" / self.path.name
        kept.parent.mkdir(exist_ok=True)
        self.path.replace(kept)
        log.warning(
            "Warning: The record of an earlier run is set aside as %s. %s To try it again, move it back to %s.",
            *(kept, reason, self.workspace.ledgers),
        )

    @contextmanager
    def noting(self, entry: Entry) -> Iterator[None]:
        """A kill leaves the entry open in the file."""
        self.run.children.append(entry)
        self.save()
        try:
            yield
        except BaseException as error:
            entry.tags["fusecast.error"] = f"{type(error).__name__}: {error}"[:2000]
            entry.close("FAILED" if isinstance(error, Exception) else "KILLED")
            with suppress(OSError):
                self.save()
            raise
        entry.close("FINISHED")
        self.save()

    def save(self) -> None:
        with self._writing:
            if self.run.children:
                atomic.write_text(self.path, self.run.model_dump_json())
            else:
                self.path.unlink(missing_ok=True)


def flat(values: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Dotted keys and text, as MLflow holds parameters."""
    flattened: dict[str, str] = {}
    for key, value in values.items():
        name = prefix + key
        if isinstance(value, Mapping):
            flattened |= flat(value, f"{name}.")
        elif key != STORED:  # an estimator's bytes, whose description stands beside them
            flattened[name] = spelled(name, str(value)[:LONGEST_PARAMETER])
    return flattened


def spelled(key: str, value: str) -> str:
    """A setting that is left to the search reads `auto`. Runs of earlier releases hold it as it was written."""
    return "auto" if key in SEARCHED and value in ("None", "[]") else value


def _git_tags(workspace: Workspace) -> dict[str, str]:
    if baseline := os.environ.get("DVC_EXP_BASELINE_REV"):
        return {"mlflow.source.git.commit": baseline}
    try:
        command = ["git", "rev-parse", "HEAD"]
        commit = subprocess.run(command, cwd=workspace.root, capture_output=True, text=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return {}
    return {"mlflow.source.git.commit": commit.strip()}
