"""What users wrote and stored with release 1. The files in release_1/ were made by it, and are never remade.

workspace.tar.xz is a serving workspace after `fusecast retrain` and `fusecast refresh`, without its reports and DVC's
cache. refreshed.csv is what release 1 forecast there once the rows of arrivals.csv had come.
"""

import runpy
import shutil
import subprocess
import tarfile
from pathlib import Path

import pandas as pd
import pytest
import yaml

from fusecast import Forecaster
from fusecast.cli import main
from fusecast.workspace.workspace import Workspace

RELEASE = Path(__file__).with_name("release_1")


@pytest.fixture
def workspace(tmp_path):
    with tarfile.open(RELEASE / "workspace.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    shutil.copy(RELEASE / "params.yaml", tmp_path)
    with (tmp_path / "load.csv").open("a") as data:
        data.writelines((RELEASE / "arrivals.csv").read_text().splitlines(keepends=True)[1:])
    return tmp_path


@pytest.fixture
def fusecast(workspace, monkeypatch, capsys, joined):
    monkeypatch.chdir(workspace)

    def call(command):
        assert main([command]) == 0, capsys.readouterr()
        return "".join(capsys.readouterr())

    return call


def test_its_program_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(RELEASE / "program.py"), run_name="__main__")
    assert len(pd.read_csv("forecast.csv")) == 14


def test_its_champion_refreshes_and_then_meets_a_challenger_from_its_own_stages(workspace, fusecast):
    said = fusecast("refresh")
    assert "Version 1 forecast from 2024-01-13 23:00:00" in said
    assert "RMSE 0.5202 against the backtest's 0.333" in said  # so the history of forecasts was read too
    assert (workspace / "published/live/report.html").exists()
    live = pd.read_csv(workspace / "published/live/forecast.csv")
    pd.testing.assert_frame_equal(live, pd.read_csv(RELEASE / "refreshed.csv"), rtol=1e-5)

    written = {name: (workspace / name).read_bytes() for name in ("params.yaml", "dvc.yaml")}
    subprocess.run(["git", "init", "--quiet", workspace], check=True)
    assert "Version 2 " in fusecast("retrain")
    assert {name: (workspace / name).read_bytes() for name in written} == written
    retrained = Forecaster.load(workspace / "published/latest/model").predict(workspace / "load.csv")
    assert retrained.forecast.to_numpy() == pytest.approx(live.forecast, abs=0.5)

    settings = Workspace(workspace).settings()
    fusecast("init")
    assert {name: (workspace / f"{name}.old").read_bytes() for name in written} == written
    assert Workspace(workspace).settings() == settings
    assert {"prepare", "reconcile"} < yaml.safe_load((workspace / "dvc.yaml").read_text())["stages"].keys()


def test_its_params_mean_what_they_meant():
    params = yaml.safe_load((RELEASE / "params.yaml").read_text())
    frame = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=60, freq="h"), "site": "a", "load": range(60)})
    model = Forecaster("load", params=params, verbose=False).fit(frame)
    assert set(model.leaderboard().model) == {"fused", "ridge", "naive", "seasonal_naive"}
    assert list(model.predict(frame)) == list(pd.read_csv(RELEASE / "refreshed.csv"))
