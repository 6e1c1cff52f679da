"""What users wrote and stored with release 2. The files in release_2/ were made by it, and are never remade.

workspace.tar.xz is a serving workspace after two retrains and their refreshes, without its reports and DVC's cache.
Its answers/ holds what release 2 published there once the data had become answers/newer.csv.
"""

import importlib
import io
import json
import os
import runpy
import shutil
import subprocess
import sys
import sysconfig

import mlflow
import pandas as pd
import pytest

from compatibility.pinned import RELEASE_2, assert_opens_whole, unpack
from fusecast import Forecaster, InputError
from fusecast.cli import main
from fusecast.compat.moved import MOVED
from fusecast.workspace.dvc_file import PACKAGE

OWN = ["SeasonalMedian", "SeasonalSpread", "Regression", "SmallNetwork", "SlowRegression"]


@pytest.fixture
def shop_members(monkeypatch):
    monkeypatch.syspath_prepend(RELEASE_2)
    yield [f"shop_members.{name}" for name in OWN]
    sys.modules.pop("shop_members", None)


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(unpack("workspace", tmp_path))
    return tmp_path


@pytest.fixture
def fusecast(workspace, capsys):
    def call(*words):
        assert main(words) == 0, capsys.readouterr()
        return capsys.readouterr()

    return call


def assert_same_table(given, expected, without=()):
    given, expected = (pd.read_csv(each).drop(columns=list(without)) for each in (given, expected))
    pd.testing.assert_frame_equal(given, expected, rtol=1e-4)


@pytest.mark.parametrize(
    "name",
    [
        "hierarchy",  # MinT and bounds, with slow counts, a young, an ended and a new item
        "hourly",  # the preset fast on newer data, where adaptive weights, the bias correction and the skew all act
        "opening_hours",  # two targets, closed hours, holidays, a clock change, an excluded period, iowa and mae
    ],
)
def test_its_saved_models_answer_as_they_did(name, tmp_path):
    assert_opens_whole(unpack(name, tmp_path))


def test_its_model_with_a_users_members_answers_as_it_did_if_they_are_trusted(shop_members, tmp_path):
    """Beside them it holds lstm and a scikit-learn regressor. One is costly, and so is blended in."""
    with pytest.raises(InputError, match="trust"):
        Forecaster.load(unpack("own_members", tmp_path) / "model")
    assert_opens_whole(tmp_path, trusted=shop_members)


def test_its_program_runs_and_its_members_learn_what_they_learned(shop_members, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(RELEASE_2 / "program.py"), run_name="__main__")
    scores = [pd.read_csv(folder / "scores.csv", index_col="model").T for folder in (tmp_path, RELEASE_2)]
    refitted = [pd.read_csv(folder / "refitted.csv") for folder in (tmp_path, RELEASE_2)]
    for given, expected in (scores, refitted):
        network = expected.filter(like="Network").columns
        pd.testing.assert_frame_equal(given.drop(columns=network), expected.drop(columns=network), rtol=1e-4)
        # Training compounds the rounding that differs between processors.
        pd.testing.assert_frame_equal(given[network], expected[network], rtol=5e-3)


def test_its_history_is_read_and_its_champion_refreshes_and_rolls_back(workspace, fusecast):
    answers, live = workspace / "answers", workspace / "published/live"
    assert_same_table(io.StringIO(fusecast("status", "--history").out), answers / "history.csv")
    shutil.copy(answers / "newer.csv", "load.csv")

    said = fusecast("refresh").err
    assert "Version 2 forecast from 2024-01-14 09:00:00" in said
    assert "RMSE 0.3483 against the backtest's 0.4111, on 8 steps" in said
    assert [line for line in said.splitlines() if "Warning" in line and "stale" not in line] == []
    for name in ("forecast.csv", "totals.csv", "paths.csv"):
        assert_same_table(live / name, answers / name)
    assert "by version 2, from data up to 2024-01-14 09:00" in (live / "report.html").read_text(encoding="utf-8")
    history = io.StringIO(fusecast("status", "--history").out)
    assert_same_table(history, answers / "refreshed_history.csv", without=["issued"])

    assert "it is the first model" in fusecast("status", "--versions").out
    assert "Version 1 is the champion" in fusecast("rollback").out
    assert_same_table(live / "forecast.csv", answers / "rolled_back.csv")


def test_its_served_model_answers_as_it_did(workspace, fusecast, monkeypatch):
    fusecast("status", "--versions")  # which mends the store's paths after a move
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{workspace}/mlruns/mlflow.db")
    served, newer = mlflow.pyfunc.load_model("models:/fusecast@champion"), pd.read_csv("answers/newer.csv")
    for name, params in {"forecast": {}, "totals": {"totals": "horizon"}, "paths": {"paths": 3}}.items():
        answer = served.predict(newer, params).to_csv(index=False)
        assert_same_table(io.StringIO(answer), f"answers/{name}.csv", without=["time"])


def test_its_champion_meets_a_challenger_from_its_own_stages(workspace, joined):
    shutil.copy("answers/newer.csv", "load.csv")
    written = {name: (workspace / name).read_bytes() for name in ("params.yaml", "dvc.yaml")}
    subprocess.run(["git", "init", "--quiet"], check=True)
    # Not under capsys: there, Prefect's set-up of logging makes TensorFlow's log handler close pytest's stream.
    assert main(["retrain"]) == 0
    assert json.loads((workspace / "published/live/live.json").read_text())["version"] == 3
    assert {name: (workspace / name).read_bytes() for name in written} == written
    retrained, before = pd.read_csv("published/live/forecast.csv"), pd.read_csv("answers/forecast.csv")
    assert retrained.forecast.to_numpy() == pytest.approx(before.forecast, abs=0.75)


def test_dvc_alone_runs_its_dvc_yaml_though_the_modules_that_it_names_have_moved(workspace):
    subprocess.run(["git", "init", "--quiet"], check=True)
    (workspace / ".fusecast/code").unlink(missing_ok=True)
    (workspace / ".fusecast/code").symlink_to(PACKAGE)  # as an upgrade in place leaves it
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    done = subprocess.run(["dvc", "repro", "ingest"], env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0 and "Running stage 'ingest'" in done.stdout, done.stdout + done.stderr


@pytest.mark.parametrize("former", [*MOVED, "sections.section", "regression.loss"])
def test_a_former_import_gives_todays_module(former):
    module = importlib.import_module(f"fusecast.{former}")
    assert module is sys.modules[module.__name__] and module.__name__ != f"fusecast.{former}"
