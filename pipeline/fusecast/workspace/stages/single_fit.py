"""A fit that was made in memory, by `Forecaster` or `fusecast forecast`, as an MLflow run like a pipeline's."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fusecast.common import outputs
from fusecast.common.errors import Note
from fusecast.forecast import storage
from fusecast.forecast.model import Model
from fusecast.forecast.record import Record
from fusecast.report.results import writing_results
from fusecast.workspace import tracking
from fusecast.workspace.faults import explain
from fusecast.workspace.ledger import Entry, Ledger
from fusecast.workspace.mlflow_faults import without_secrets
from fusecast.workspace.stages.outcome import note_outcome

log = logging.getLogger("fusecast")


def log_fit(model: Model, record: Record, driver: str, started: float | None = None) -> str:
    """Returns the run's id. It takes no lock and leaves other runs' ledgers alone, so a pipeline may be running."""
    tracking.check_server()
    from fusecast.workspace.runs import Recorder

    workspace, settings = tracking.nearest_workspace(), record.findings.settings
    experiment = settings.tracking.experiment
    recorder = Recorder(workspace, None if experiment == tracking.DEFAULT_EXPERIMENT else experiment)
    ledger = Ledger.open(workspace, settings, driver)
    ledger.run.started = started or ledger.run.started
    ledger.run.children += _searches(record)
    with tempfile.TemporaryDirectory() as scratch:
        with writing_results(record, Path(scratch), emptied=()):
            storage.save(model, record, Path(scratch, outputs.MODEL))
        note_outcome(ledger.run, Path(scratch, outputs.MODEL))
        try:
            run_id = recorder.log(ledger)
            for path in Path(scratch).iterdir():
                recorder.attach(run_id, path)
        except Exception:
            with suppress(Exception):  # MLflow itself may be what failed
                recorder.close(ledger, "FAILED")
            raise
    recorder.close(ledger, "FINISHED")
    return run_id


def try_to_log_fit(model: Model, record: Record, driver: str, started: float, fix: str) -> list[Note]:
    """No failure of the logging may cost the fit, so it comes back as a warning that ends with `fix`."""
    try:
        log.info("logged to MLflow as run %s", log_fit(model, record, driver, started))
    except Exception as error:  # a store of any kind may lie behind the address, each with errors of its own
        log.debug("logging failed", exc_info=True)
        reason = explain(error) or f"{type(error).__name__}: {without_secrets(str(error))}."
        return [Note(text=f"The fit is whole, but it was not logged. {reason} {fix}", warning=True)]
    return []


def _searches(record: Record) -> Iterator[Entry]:
    """The window and the members, each with its trials, under the names of their stages."""
    window = Entry(name="window", kind="stage")
    if study := record.findings.windowing.partition.study:
        window.add_study(study)
    window.close("FINISHED")
    yield window
    for training in record.findings.trainings:
        member = Entry(name=f"train@{training.name}", kind="member")
        member.add_training(training)
        member.close("FINISHED")
        yield member
