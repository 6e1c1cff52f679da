import sqlite3
from contextlib import closing

import numpy as np
import pytest
import yaml

from fusecast import InputError
from fusecast.models import ridge
from fusecast.sample import Sampler
from fusecast.train import most_examples
from fusecast.workspace import dvc_file, params_file, scaffold
from fusecast.workspace.dvc_repo import opened
from fusecast.workspace.stages.stored import Stored

TRAINING = {"train@ridge", "train@xgboost", "train_unlisted"}
FROM_FUSE = {"fuse", "reconcile", "evaluate", "forecast"}


def test_dvc_gives_the_forecast_of_the_forecaster(finished):
    finished.assert_forecast_as_in_memory()
    assert "seasonal_naive" in finished.output_of_repro


def test_later_stages_find_ridge_fitted(project, monkeypatch):
    stored, settings = Stored(project, project.settings()), project.settings()
    split, examples = stored.cleaned.split, stored.plain_examples()
    spans = [Sampler().training(examples, at, settings, most_examples(at, split, settings)) for at, _ in split.blocks]
    fresh = [ridge.fit_linear(examples, span, settings.metric) for span in spans]
    monkeypatch.delattr(ridge, "NormalEquations")
    for span, expected in zip(spans, fresh, strict=True):
        found = ridge.fit_linear(stored.examples, span, settings.metric)
        np.testing.assert_allclose(found.on_origin, expected.on_origin, atol=1e-4)


def test_a_second_repro_runs_nothing_and_plots_draw(project):
    assert project.repro() == []
    project.call("dvc", "plots", "show")
    page = (project.root / "dvc_plots" / "index.html").read_text()
    assert all(title in page for title in ("error by step", "error by model", "worst series", "first series"))


def test_the_flow_writes_the_lock_file_that_dvc_wrote(project):
    lock = project.root / "dvc.lock"
    by_dvc = lock.read_text()
    with opened(project) as pipeline:
        pipeline.begin("fuse", project.settings())
        pipeline.commit("fuse")
    assert lock.read_text() == by_dvc
    with opened(project) as pipeline:
        lock.unlink()
        for name in yaml.safe_load(by_dvc)["stages"]:
            pipeline.begin(name, project.settings())
            pipeline.commit(name)
    assert lock.read_text() == by_dvc


def test_a_new_model_or_a_models_own_setting_trains_only_that_model(project):
    project.change({"train.models": ["ridge", "xgboost", "theta"], "train.xgboost.rounds": 30})
    assert project.repro("plan") == ["plan"]
    assert project.stale() == {"train@theta", "train@xgboost", *FROM_FUSE}
    assert project.runs("pipeline")[-1].info.status == "FINISHED"


@pytest.mark.parametrize(
    ("change", "stale"),
    [
        ({"cluster.address": "tcp://127.0.0.1:8786", "tracking.experiment": "x", "schedule.retries": 1}, set()),
        ({"window.bins": 5}, {"window", "forecast"}),
        ({"forecast.refit": False}, {"forecast"}),
    ],
)
def test_settings_touch_only_the_stages_that_read_them(project, change, stale):
    project.change(change)
    assert project.stale() == stale


def test_new_data_is_noticed(project):
    with (project.root / "load.csv").open("a") as data:
        data.write("2024-01-17 16:00:00,north,9.5,0.1\n")
    assert project.stale() == {"ingest"}


@pytest.mark.parametrize(
    ("file", "stale"),
    [
        ("fuse/operators.py", FROM_FUSE),
        ("version.py", {"ingest", "clean", "select", "plan"}),
        ("cli/ui.py", set()),
    ],
)
def test_changed_code_of_an_installed_package_is_noticed(project, installed, file, stale):
    path = installed / "fusecast" / file
    before = path.read_text()
    try:
        path.write_text(before + "# changed\n")
        assert project.stale() == stale
    finally:
        path.write_text(before)


def test_the_plan_passes_a_change_of_shared_code_on(project, installed):
    path = installed / "fusecast" / "features" / "blocks.py"
    before = path.read_text()
    try:
        path.write_text(before + "# changed\n")
        project.repro("plan")
        assert project.stale() == {"window", "sample", *TRAINING, *FROM_FUSE}
    finally:
        path.write_text(before)


def test_a_query_is_read_every_time_and_its_address_stays_secret(project, frame, tmp_path, monkeypatch):
    database = tmp_path / "secret-name.db"
    monkeypatch.setenv("FUSECAST_DATABASE_URL", f"sqlite:///{database}")
    project.environment = project.environment | {"FUSECAST_DATABASE_URL": f"sqlite:///{database}"}
    with closing(sqlite3.connect(database)) as connection:
        frame.to_sql("load", connection, index=False)
    project.change({"data": "SELECT * FROM load"})
    project.fusecast("init")
    assert project.repro("clean") == ["ingest", "clean"]
    assert project.stale() & {"ingest", "clean"} == {"ingest"}
    with closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("INSERT INTO load VALUES ('2024-01-17 16:00:00', 'north', 9.5, 0.1)")
    project.fusecast("stage", "ingest")
    assert "clean" in project.stale()
    written = [project.mlruns / "mlflow.db", project.root / "dvc.lock", project.graph, project.params]
    assert not any(b"secret-name" in path.read_bytes() for path in written)


@pytest.mark.parametrize(
    ("data", "watched"),
    [("load.csv", "${data}"), ("exports/2024-*.csv", "exports"), ("*.csv", None), ("data", None), ("SELECT 1", None)],
)
def test_what_dvc_watches(project, data, watched):
    project.change({"data": data})
    assert dvc_file.watched(project, project.settings(), "data") == watched


def test_dvc_adds_the_keys_that_an_older_params_yaml_lacks(project):
    text = project.params.read_text()
    project.params.write_text(text.replace("\nquantiles: []", "").replace("\nmissing: []", ""))
    (project.root / dvc_file.PREPARED).unlink()  # as after an upgrade that brings a new dvc.yaml
    assert project.repro("ingest") == ["prepare"]
    assert project.params.read_text().endswith("deciles.\nquantiles: []\n")
    assert project.stale() == set()


def test_a_setting_that_an_older_dvc_yaml_does_not_watch_is_refused(project):
    project.graph.write_text(project.graph.read_text().replace("      - totals\n", ""))
    params_file.require_watched(project, project.settings())
    project.change({"totals": "horizon"})
    with pytest.raises(InputError, match=r"sets totals.*`fusecast init`"):
        params_file.require_watched(project, project.settings())


def test_dates_get_the_quotes_that_dvc_needs(project):
    text = project.params.read_text()
    assert 'such as "2024-01-01"' in text
    project.params.write_text(text.replace("  start: null", "  start: 2024-01-01  # mine"))
    with pytest.raises(TypeError, match="date"):
        project.stale()
    scaffold.repair(project)
    assert project.params.read_text() == text.replace("  start: null", '  start: "2024-01-01"  # mine')
    assert "ingest" in project.stale()


def test_a_clone_gets_the_results_from_a_remote(project, tmp_path):
    project.call("dvc", "remote", "add", "--default", "store", str(tmp_path / "store"))
    project.call("dvc", "push")
    for command in (["add", "."], ["commit", "-m", "First run"], ["clone", ".", tmp_path / "clone"]):
        project.git(*command)
    clone = type(project)(tmp_path / "clone", project.environment)
    clone.fusecast("init")
    clone.call("dvc", "pull")
    assert clone.stale() == {"publish"}, "nothing is published on this machine yet"
    assert (clone.reports / "forecast.csv").read_text() == (project.reports / "forecast.csv").read_text()


def test_the_backtest_is_a_stage_only_while_it_is_asked_for(project):
    before = project.graph.read_text()
    with pytest.raises(InputError, match=r"Add it to ingest\.ignore"):
        project.change({"backtest.against": "wind"})
    project.change({"backtest.cutoffs": 1})
    dvc_file.prepare(project, project.settings())
    assert project.stale() == {"backtest", "publish"}
    project.fusecast("stage", "backtest")
    logged = [run for run in project.runs("stage") if run.info.run_name == "backtest"]
    assert {"rmse", "bias", "coverage_80", "gain/seasonal_naive"} <= logged[0].data.metrics.keys()
    assert (project.reports / "backtest" / "backtest.html").exists()
    project.change({"backtest.cutoffs": 0})
    dvc_file.prepare(project, project.settings())
    assert project.graph.read_text() == before
