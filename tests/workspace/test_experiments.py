"""DVC's experiments, and what is published and registered around them."""

import json
import os
import sys
from pathlib import Path

import pytest

from fusecast import Forecaster, InputError
from fusecast.cli import main
from fusecast.ingest import source_files
from fusecast.service import champion
from fusecast.service.refresh import refresh
from fusecast.settings import parse
from fusecast.workspace import checkout, publication
from fusecast.workspace.workspace import Workspace


def test_an_experiment_reruns_nothing_before_fuse_and_going_back_publishes_the_earlier_model(
    project, monkeypatch, capsys
):
    first = project.last_run()["run_id"]
    project.git("add", ".")
    project.git("commit", "-m", "First run")
    output = project.call("dvc", "exp", "run", "--name", "plain", "-S", "fuse.operator=mean").stdout
    ran = [line.split("'")[1] for line in output.splitlines() if line.startswith("Running stage")]
    assert ran == ["fuse", "reconcile", "evaluate", "forecast", "publish"]

    change = json.loads(project.call("dvc", "metrics", "diff", "--json").stdout)["reports/metrics.json"]
    assert change["fused.rmse"]["diff"] > 0  # the plain mean includes the naive model
    assert "ridge.rmse" not in change
    assert [run.data.params["fuse.operator"] for run in project.runs("pipeline")] == ["auto", "mean"]
    before, after = (run.data.params for run in project.runs("pipeline"))
    for cached in ("winner.epsilon", "winner.sizes", "winner.selected"):
        assert after[cached] == before[cached]
    assert after["winner.weights"].count("25%") == 4
    trees = Forecaster.load(project.model)._model.members["xgboost"]
    assert int(after["winner.xgboost.max_depth"]) == trees.chosen["params"]["max_depth"]
    assert int(after["winner.xgboost.rounds"]) == trees.chosen["rounds"]
    monkeypatch.chdir(project.root)
    assert main(["compare"]) == 0
    table = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert (table[1][1], table[1][-1]) == ("#1", "plain")
    assert ["fuse.operator", "auto", "mean"] in table
    assert ["rmse", *(f"{change['fused.rmse'][side]:#.4g}" for side in ("old", "new"))] in table
    assert "horizon" not in [row[0] for row in table]

    project.git("reset", "--hard")
    project.call("dvc", "checkout")
    assert refresh(project) == "there is no model yet", "the abandoned model must not be adopted"
    assert not publication.is_current(project)
    assert project.repro() == ["publish"]
    assert (project.last_run()["run_id"], len(project.runs("pipeline"))) == (first, 2)
    assert project.git("status", "--short") == ""
    refresh(project)
    assert champion.checked(champion.folder(project)).settings.fuse.operator == "auto"


def test_a_queued_sweep_runs_on_untracked_data_and_publishes_nothing(project):
    project.git("add", "--", ".", ":!load.csv")
    project.git("commit", "-m", "First run")
    before, data = project.results(), (project.root / "load.csv").read_bytes()
    project.call("dvc", "exp", "run", "--queue", "--name", "sweep", "-S", "forecast.refit=true,false")
    # DVC starts its worker from the PATH, and waits for ever if it is not there.
    activated = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    project.call("dvc", "exp", "run", "--run-all", env=activated)
    runs = {run.info.run_name: run for run in project.runs("pipeline")[1:]}
    assert {name: (run.data.params["forecast.refit"], run.info.status) for name, run in runs.items()} == {
        "sweep-1": ("True", "FINISHED"),
        "sweep-2": ("False", "FINISHED"),
    }
    assert project.results() == before
    [reference] = project.git("for-each-ref", "--format=%(refname)", "refs/exps/*/*/sweep-2").split()
    assert "load.csv" not in project.git("ls-tree", "--name-only", reference)

    project.call("dvc", "exp", "apply", "sweep-2")
    assert project.stale() == {"publish"}
    assert not champion.checked(project.model).settings.forecast.refit
    assert (project.root / "load.csv").read_bytes() == data


@pytest.mark.parametrize("written", ["exports/[0-9].csv", "exports", "../beside/1.csv", "../../../../../far.csv"])
def test_a_temporary_checkout_finds_data_by_a_relative_path(tmp_path, written):
    home = Workspace(tmp_path / "a/b/c/d/home")
    temporary = Workspace(home.root / ".dvc/tmp/exps/standalone/tmp1")
    (temporary.root / ".git").mkdir(parents=True)
    for name in ("exports/1.csv", "../beside/1.csv", "../../../../../far.csv"):
        (home.root / name).parent.mkdir(exist_ok=True)
        (home.root / name).write_text("rows")
    settings = parse({"target": "y", "data": written})
    if "far" in written:
        with pytest.raises(InputError, match="as an absolute path"):
            checkout.bring_inputs(temporary, settings)
        return
    checkout.bring_inputs(temporary, settings)
    assert [path.read_text() for path in source_files(temporary.source(written))] == ["rows"]
