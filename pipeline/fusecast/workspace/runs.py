"""Ledgers as MLflow runs: a parent per pipeline run, with its stages, members and trials below it."""

import getpass
import json
import logging
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param, Run, RunTag, ViewType

from fusecast.common.errors import some
from fusecast.workspace import tracking
from fusecast.workspace.ledger import CHOSEN, EXPERIMENT_TAG, Entry, Ledger, Status, spelled
from fusecast.workspace.mlflow_faults import Refused, explained
from fusecast.workspace.workspace import Workspace

log = logging.getLogger("fusecast")
PIPELINE_RUNS = "tags.`fusecast.kind` = 'pipeline'"
NUMBER_TAG, RESULTS_TAG = "fusecast.number", "fusecast.results"
NOT_IN_A_KEY = re.compile(r"[^\w./ :-]")  # MLflow refuses the name of a metric or a parameter that holds these
CHANGES_IN_NAME, LONGEST_VALUE, DIGEST_LENGTH = 2, 30, 8


class Recorder:
    """Safe to kill and repeat: a run is found again by its tags, and counts as logged once it is closed."""

    def __init__(self, workspace: Workspace, experiment: str | None = None) -> None:
        with explained():
            self.client = tracking.client(workspace)
            self.experiment = tracking.experiment_id(workspace, experiment)

    def close_earlier(self, ledger: Ledger) -> None:
        for other in ledger.earlier():
            stages = [stage.status for stage in other.run.children]
            # A run that was asked for some stages only has no last stage to close it.
            whole = "fusecast.targets" in other.run.tags and set(stages) == {"FINISHED"}
            try:
                self.close(other, "FINISHED" if whole else "FAILED" if "FAILED" in stages else "KILLED")
            except Refused as refusal:
                other.set_aside(str(refusal))
                with suppress(Refused), explained():
                    for run in list(self._search(other.run.tags["fusecast.key"])):
                        if run.info.status == "RUNNING":
                            self.client.set_terminated(run.info.run_id, "FAILED")

    def close(self, ledger: Ledger, status: Status) -> None:
        ledger.run.close(status)
        self.log(ledger)
        ledger.path.unlink(missing_ok=True)

    def log(self, ledger: Ledger) -> str:
        """Brings MLflow up to date with the ledger, and returns the parent run's id."""
        key = ledger.run.tags["fusecast.key"]
        with explained():
            found = {run.data.tags["fusecast.place"]: run for run in self._search(key)}
            return self._log(ledger.run, "run", {"fusecast.key": key}, found)

    def attach(self, run_id: str, path: Path) -> None:
        with explained():
            self.client.log_artifact(run_id, str(path))

    def attach_dataset(self, run_id: str, name: str, source: str, data_hash: str, profile: dict[str, int]) -> None:
        where = json.dumps({"uri": source})
        dataset = Dataset(name, data_hash[:DIGEST_LENGTH], "local", where, profile=json.dumps(profile))
        with explained():
            self.client.log_inputs(run_id, [DatasetInput(dataset, [InputTag("mlflow.data.context", "training")])])

    def maker_of(self, results: str) -> str | None:
        """The finished run whose results have this digest."""
        with explained():
            run = self._newest(f"tags.`{RESULTS_TAG}` = '{results}' AND attributes.status = 'FINISHED'")
        return run.info.run_id if run else None

    def _newest(self, condition: str) -> Run | None:
        order = ["attributes.start_time DESC"]
        return next(iter(self.client.search_runs([self.experiment], condition, max_results=1, order_by=order)), None)

    def _title(self, entry: Entry) -> tuple[str, int]:
        """DVC's name for an experiment. Else a running number, and the settings that differ from the run before."""
        before = self._newest(PIPELINE_RUNS)
        number = int(before.data.tags.get(NUMBER_TAG, 0)) + 1 if before else 1
        earlier = before.data.params if before else {}
        changes = [
            f"{key}={value[:LONGEST_VALUE]}"
            for key, value in entry.params.items()
            if key != "data_hash" and not key.startswith(CHOSEN) and spelled(key, earlier.get(key, value)) != value
        ]
        return entry.tags.get(EXPERIMENT_TAG) or f"#{number} {some(changes, CHANGES_IN_NAME) or entry.name}", number

    def _search(self, key: str) -> Iterator[Run]:
        token = None
        while True:
            page = self.client.search_runs(
                [self.experiment], f"tags.`fusecast.key` = '{key}'", ViewType.ALL, page_token=token
            )
            yield from page
            if not (token := page.token):
                return

    def _log(self, entry: Entry, place: str, inherited: dict[str, str], found: dict[str, Run]) -> str:
        tags = inherited | entry.tags | {"fusecast.kind": entry.kind, "fusecast.place": place}
        if (run := found.get(place)) is None:
            name, source = entry.name, {"mlflow.source.name": "fusecast", "mlflow.user": _user()}
            if entry.kind == "pipeline":
                name, number = self._title(entry)
                source[NUMBER_TAG] = str(number)
            run = self.client.create_run(self.experiment, int(1000 * entry.started), tags | source, name)
        run_id = run.info.run_id
        if run.info.status != "RUNNING" or run.info.lifecycle_stage == "deleted":
            return run_id
        self._fill(run, entry, tags)
        for index, child in enumerate(entry.children):
            self._log(child, f"{place}/{index}", inherited | {"mlflow.parentRunId": run_id}, found)
        if entry.ended is not None:
            self.client.set_terminated(run_id, entry.status, int(1000 * entry.ended))
        return run_id

    def _fill(self, run: Run, entry: Entry, tags: dict[str, str]) -> None:
        named = {NOT_IN_A_KEY.sub("_", key): value for key, value in entry.params.items()}
        params = [Param(key, value) for key, value in named.items() if key not in run.data.params]
        labels = [RunTag(key, value) for key, value in tags.items() if run.data.tags.get(key) != value]
        metrics = [
            Metric(NOT_IN_A_KEY.sub("_", key), value, int(1000 * entry.started), step)
            for key, values in entry.metrics.items()
            for step, value in values.items()
        ]
        # The client splits these into as many requests as the server needs.
        self.client.log_batch(run.info.run_id, metrics, params, labels)


def _user() -> str:
    with suppress(KeyError, OSError):  # a container's user may have no name
        return getpass.getuser()
    return str(os.getuid())
