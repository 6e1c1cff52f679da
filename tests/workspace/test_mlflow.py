import json
import shutil
import signal
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import psutil
import pytest
from alembic import command
from mlflow.exceptions import MlflowException
from mlflow.store.db.utils import _get_alembic_config, _verify_schema
from playwright.sync_api import sync_playwright
from sqlalchemy import create_engine

from fusecast import DataWarning, Forecaster
from fusecast.cli import main
from fusecast.workspace import local_store, tracking
from fusecast.workspace.faults import Fault
from fusecast.workspace.ledger import Entry, Ledger
from fusecast.workspace.runs import Recorder
from synthetic import cycle
from synthetic import fitted as quick_fit


def children(runs, parent):
    return {run.info.run_name: run for run in runs if run.data.tags.get("mlflow.parentRunId") == parent.info.run_id}


def test_one_parent_holds_the_run_with_stages_and_trials_below(finished):
    runs, [parent] = finished.runs(), finished.runs("pipeline")
    assert {run.info.status for run in runs} == {"FINISHED"}
    assert parent.info.run_id == json.loads((finished.latest / "run.json").read_text())["run_id"]
    assert parent.data.params["window.trials"] == "3"
    assert len(parent.data.params["data_hash"]) == 64
    commit = finished.git("rev-parse", "HEAD").strip()
    assert parent.data.tags["mlflow.source.git.commit"] == commit
    scores = json.loads((finished.reports / "metrics.json").read_text())
    assert parent.data.metrics["rmse"] == scores["fused"]["rmse"]
    assert parent.data.metrics["naive/mae"] == scores["naive"]["mae"]

    [used] = tracking.client(finished).get_run(parent.info.run_id).inputs.dataset_inputs
    assert (used.dataset.name, used.dataset.digest) == ("load.csv", parent.data.params["data_hash"][:8])

    stages = children(runs, parent)
    assert {"ingest", "clean", "select", "window", "sample", "train@ridge", "fuse", "evaluate"} < set(stages)
    assert len(children(runs, stages["window"])) == 3
    assert set(children(runs, stages["train_unlisted"])) == {"train@naive", "train@seasonal_naive"}


def choices(run):
    return {key.removeprefix("winner."): value for key, value in run.data.params.items() if key.startswith("winner.")}


def test_the_parent_says_what_was_chosen_and_the_best_trials_are_marked(finished):
    runs, [parent] = finished.runs(), finished.runs("pipeline")
    chosen, stages = choices(parent), children(runs, parent)
    assert parent.data.params["window.epsilon"] == "auto"
    for stage in ("train@xgboost", "window"):
        trials = children(runs, stages[stage]).values()
        [best] = [run for run in trials if "fusecast.best" in run.data.tags]
        errors = [run.data.metrics["validation_error"] for run in trials if run.data.tags["fusecast.trial"] != "pruned"]
        assert len(trials) > 1 and best.data.metrics["validation_error"] == min(errors)
        assert best.info.run_name.endswith("(best)")
    assert float(chosen["epsilon"]) == pytest.approx(float(best.data.params["epsilon"]), rel=1e-3)
    served = json.loads((finished.model / "model.json").read_text())["feature_set"]
    assert [int(size) for size in chosen["sizes"].split(",")] == served["sizes"]
    assert chosen["columns"] == (", ".join(served["columns"]) or "none")
    assert set(chosen["members"].split(", ")) == {path.name for path in (finished.model / "members").iterdir()}
    assert chosen["operator"] in repr(Forecaster.load(finished.model))
    weights = [value for key, value in parent.data.metrics.items() if key.startswith("weight/")]
    assert sum(weights) == pytest.approx(1) and len(weights) == chosen["weights"].count("%")


def test_a_tracked_fit_stands_beside_the_pipelines_run_and_says_the_same(project, monkeypatch, tmp_path):
    monkeypatch.chdir(project.root / "reports")
    running = pending(project)
    model = Forecaster("load", params=project.settings().model_dump(), verbose=False, track=True)
    model.fit(project.root / "load.csv")
    piped, fitted = project.runs("pipeline")
    assert (fitted.info.status, fitted.data.tags["fusecast.driver"]) == ("FINISHED", "python")
    assert fitted.data.params | {"data_hash": piped.data.params["data_hash"]} == piped.data.params
    assert fitted.data.metrics == pytest.approx(piped.data.metrics)
    best = tracking.client(project).search_runs([piped.info.experiment_id], "tags.fusecast.best = 'true'")
    assert sorted(Counter(run.data.tags["fusecast.key"] for run in best).values()) == [2, 2]
    folder = Path(tracking.client(project).download_artifacts(fitted.info.run_id, "", str(tmp_path)))
    assert Forecaster.load(folder / "model").horizon == 4 and (folder / "report.html").is_file()
    assert running.path.exists(), "a pipeline that is still running must not be closed"


def test_a_lost_server_does_not_lose_the_fit_which_is_logged_later(project, monkeypatch, closed_port):
    monkeypatch.chdir(project.root)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:hunter2@127.0.0.1:{closed_port}")
    with pytest.warns(DataWarning, match=r"not logged.*cannot be reached.*log_run") as said:
        model = quick_fit(cycle(200), params={"tracking.experiment": "notebook"}, metric="mae", track=True)
    assert "hunter2" not in str(said[0].message)
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    store = tracking.client(project)
    run = store.get_run(model.log_run())
    assert next(iter(run.data.metrics.items())) == ("mae", model.leaderboard().set_index("model").mae["fused"])
    assert store.get_experiment(run.info.experiment_id).name == "notebook"


@pytest.mark.parametrize("address", ["", "sqlite:///mlruns/mlflow.db"])
def test_a_moved_workspace_finds_its_artifacts(project, tmp_path, monkeypatch, address):
    monkeypatch.chdir(project.root)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", address)
    [parent] = project.runs("pipeline")
    assert parent.info.artifact_uri.startswith(project.mlruns.as_uri())
    folder = Path(tracking.client(project).download_artifacts(parent.info.run_id, "", str(tmp_path)))
    assert (folder / "plots" / "by_step.csv").is_file()
    assert Forecaster.load(folder / "model").horizon == 4


def test_model_versions_move_too(project, tmp_path):
    store, [parent] = tracking.client(project), project.runs("pipeline")
    logged = store.create_logged_model(parent.info.experiment_id)
    store.create_registered_model("load")
    store.create_model_version("load", f"{parent.info.artifact_uri}/model")
    moved = type(project)(project.root.rename(tmp_path / "again"), {})
    store = tracking.client(moved)
    assert store.get_logged_model(logged.model_id).artifact_location.startswith(moved.mlruns.as_uri())
    assert store.get_model_version_download_uri("load", "1").startswith(moved.mlruns.as_uri())


def test_logging_a_ledger_again_adds_nothing(project):
    ledger, recorder = Ledger.open(project, project.settings(), "stage"), Recorder(project)
    before = len(project.runs())
    with ledger.noting(Entry(name="clean", kind="stage")):
        first = recorder.log(ledger)
    assert recorder.log(ledger) == first
    recorder.close(ledger, "FINISHED")
    assert [run.info.status for run in project.runs()[before:]] == ["FINISHED", "FINISHED"]


def pending(project, **entry):
    ledger = Ledger.open(project, project.settings(), "stage")
    with ledger.noting(Entry(name="clean", kind="stage", **entry)):
        return ledger


def test_a_run_is_named_after_what_changed(project):
    project.change({"fuse.operator": "owa"})
    Recorder(project).close(pending(project, params={"size (m²)": "1"}), "FINISHED")
    assert project.runs("pipeline")[-1].info.run_name == "#2 fuse.operator=owa"


def test_a_record_that_mlflow_refuses_is_set_aside(project, caplog):
    refused, unreadable = pending(project, params={"../up": "1"}), project.ledgers / "cut.json"
    unreadable.write_text("{")
    Recorder(project).close_earlier(Ledger.open(project, project.settings(), "stage"))
    assert {path.name for path in (project.state / "refused").iterdir()} == {refused.path.name, "cut.json"}
    assert refused.path.name in caplog.text
    assert "../up" in caplog.text, "MLflow's own reason"
    assert "RUNNING" not in {run.info.status for run in project.runs()}


def test_a_store_of_an_earlier_mlflow_is_backed_up_and_migrated(project):
    database = project.mlruns / "mlflow.db"
    config, runs = _get_alembic_config(""), len(project.runs())
    engine = create_engine(local_store.address(database))
    with engine.begin() as connection:
        config.attributes["connection"] = connection
        command.downgrade(config, "-1")
    with pytest.raises(MlflowException, match="out-of-date"):
        _verify_schema(engine)
    assert len(project.runs()) == runs
    _verify_schema(engine)
    [backup] = project.mlruns.glob("*.backup")
    with local_store.connect(backup) as connection:
        assert connection.execute("SELECT count(*) FROM runs").fetchone() == (runs,)

    with local_store.connect(database) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = 'future'")
    with pytest.raises(Fault, match="newer MLflow"):
        project.runs()


@pytest.mark.parametrize("body", [b"Who are you?", b'{"error_code": "UNAUTHENTICATED", "message": "Who are you?"}'])
def test_a_refused_login_gets_mlflows_reason_and_no_password(project, monkeypatch, capsys, body):
    class Guard(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(401)
            self.end_headers()
            self.wfile.write(body)

    monkeypatch.chdir(project.root)
    with HTTPServer(("127.0.0.1", 0), Guard) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:hunter2@127.0.0.1:{server.server_port}")
        try:
            assert main(["compare"]) == 1
        finally:
            server.shutdown()
    said = capsys.readouterr().err
    assert "Who are you?" in said
    assert "MLFLOW_TRACKING_PASSWORD" in said
    assert "hunter2" not in said


@pytest.fixture
def served(project):
    project.change({"fuse.operator": "owa"})
    other = pending(project)
    other.run.measure({"rmse": 1234.5, "bias": 1, "naive/rmse": 2})
    Recorder(project).close(other, "FINISHED")
    server = project.start("fusecast", "ui", "--no-browser")
    address = server.stdout.readline().strip()
    family = psutil.Process(server.pid).children(recursive=True)
    yield address
    server.send_signal(signal.SIGTERM)
    server.communicate()
    _, alive = psutil.wait_procs(family, 30)
    assert not [process for process in alive if process.status() != psutil.STATUS_ZOMBIE]


def test_the_ui_opens_on_the_runs_and_can_stand_in_for_a_remote_server(project, served, monkeypatch):
    if browser := shutil.which("chromium"):
        with sync_playwright() as playwright:
            chromium = playwright.chromium.launch(executable_path=browser, args=["--disable-background-networking"])
            page = chromium.new_page(viewport={"width": 1800, "height": 900})
            page.goto(served)
            page.get_by_role("gridcell", name="1234.5").wait_for(timeout=120_000)
            page.get_by_role("gridcell", name="load.csv").wait_for()
            assert {"rmse", "mase", "fuse.operator", "winner.weights"} <= set(
                page.get_by_role("grid").first.inner_text().split()
            )
            assert "workflowType=machine_learning" in page.url
            runs = project.runs("pipeline")
            ids, experiment = json.dumps([run.info.run_id for run in runs]), runs[0].info.experiment_id
            page.goto(f'{served.partition("/#")[0]}/#/compare-runs?runs={ids}&experiments=["{experiment}"]')
            page.locator(".axis-title").first.wait_for(timeout=120_000)
            assert page.locator(".axis-title").all_text_contents()[-1] == "rmse"
    served, parent = served.partition("/#")[0], project.runs("pipeline")[0]
    url = f"{served}/get-artifact?run_uuid={parent.info.run_id}&path=metrics.json"
    assert build_opener(ProxyHandler({})).open(url).read() == (project.reports / "metrics.json").read_bytes()
    with monkeypatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", served)
        project.fusecast("stage", "plan")
    assert [run.data.tags["fusecast.driver"] for run in project.runs("pipeline")] == ["dvc", "stage", "stage"]
