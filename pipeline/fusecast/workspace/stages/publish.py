"""The last stage: the run's results go to MLflow, and then to published/latest."""

import json
import shutil
from contextlib import nullcontext
from datetime import UTC, datetime
from pathlib import Path

from fusecast.common import atomic, outputs
from fusecast.common.errors import InputError
from fusecast.forecast import storage
from fusecast.ingest import Table, is_query
from fusecast.workspace import publication
from fusecast.workspace.digest import digest
from fusecast.workspace.graph import BACKTEST
from fusecast.workspace.inputs import extent
from fusecast.workspace.ledger import EXPERIMENT_TAG, Entry, Ledger
from fusecast.workspace.runs import RESULTS_TAG, Recorder
from fusecast.workspace.stages.outcome import note_outcome


def publish(ledger: Ledger) -> None:
    workspace, run = ledger.workspace, ledger.run
    names = publication.names(workspace)
    results = [workspace.model, *(workspace.reports / name for name in names)]
    if not all(path.exists() for path in results):
        raise InputError("There is nothing to publish yet. `dvc repro` runs the stages in their order.")
    storage.verify(workspace.model)
    table, data_hash = Table.load(workspace.output("ingest")), digest([workspace.output("ingest")])
    run.params["data_hash"] = run.tags["fusecast.data_hash"] = data_hash
    run.tags[RESULTS_TAG] = publication.checked_out(workspace)
    recorder = Recorder(workspace)
    recorder.close_earlier(ledger)
    # Results that a checkout restored already have their run.
    restored = not run.children and EXPERIMENT_TAG not in run.tags
    maker = recorder.maker_of(run.tags[RESULTS_TAG]) if restored else None
    with nullcontext() if maker else ledger.noting(Entry(name="publish", kind="stage")):
        facts = {
            "run_id": maker or _log(recorder, ledger, table, results),
            "experiment_id": recorder.experiment,
            "driver": run.tags["fusecast.driver"],
            "data_hash": data_hash,
            "rows": extent(table, workspace.output("ingest"))["rows"],
            "published": datetime.now(UTC).isoformat(timespec="seconds"),
        }
        # Until the note is written again, no dvc.lock can take the results of before for the published ones.
        publication.forget(workspace)
        if not workspace.is_temporary:
            with atomic.publishing(workspace.latest) as folder:
                shutil.copytree(workspace.model, folder / outputs.MODEL)
                for name in names:
                    shutil.copyfile(workspace.reports / name, folder / name)
                (folder / "run.json").write_text(json.dumps(facts, indent=1) + "\n")
        publication.note(workspace)
    if not maker:
        recorder.close(ledger, "FINISHED")


def _log(recorder: Recorder, ledger: Ledger, table: Table, results: list[Path]) -> str:
    workspace = ledger.workspace
    note_outcome(ledger.run, workspace.model)
    run_id = recorder.log(ledger)
    for path in [*results, workspace.reports / outputs.PLOTS, workspace.params]:
        recorder.attach(run_id, path)
    if workspace.settings().backtest.cutoffs:
        for path in sorted((workspace.reports / BACKTEST).glob("[!.]*")):
            recorder.attach(run_id, path)
    data = str(workspace.settings().data)
    name, size = "SQL query" if is_query(data) else Path(data).name or data, extent(table, workspace.output("ingest"))
    profile = {"num_rows": size["rows"], "series": size["series"]}
    recorder.attach_dataset(run_id, name, data, ledger.run.params["data_hash"], profile)
    return run_id
