import numpy as np
import pandas as pd
import pytest

from fusecast import Forecaster
from fusecast.cli import main
from fusecast.service import champion
from fusecast.service.status import gather
from fusecast.workspace.held_back import HeldBack
from fusecast.workspace.workspace import Workspace
from service.plant import DATA, START, TIMES


def spoil(plant, site, first, stop, change):
    rows = (plant.data["site"] == site) & plant.data["time"].between(TIMES[first], TIMES[stop - 1])
    plant.data.loc[rows, "y"] = change(plant.data.loc[rows, "y"])


def north(forecast):
    return forecast.query("series == 'north'")["forecast"].to_numpy()


def sound_forecast(plant):
    return north(plant.model.predict(DATA[DATA["time"] < TIMES[plant.steps]]))


def test_a_dead_meter_is_named_and_held_back_until_it_recovers(plant):
    plant.set({"anomalies.hold_back": True})
    spoil(plant, "north", START + 2, START + 30, lambda y: 0.0)
    for steps in (3, 20):
        plant.arrive(steps)
        assert plant.refresh() is None
        (suspect,) = plant.live.anomalies
        assert (suspect.series, suspect.kind, suspect.ongoing, suspect.held_back) == ("north", "dead", True, True)
        np.testing.assert_allclose(north(plant.forecast), sound_forecast(plant), rtol=0.15)
    (warning,) = plant.live.warnings
    assert "leaves out" in warning and "`fusecast accept north`" in warning
    assert any("north" in problem for problem in gather(plant.workspace, plant.now).problems)
    assert 'id="anomalies"' in (plant.workspace.published / "live" / "report.html").read_text()
    assert plant.history["actual"].min() > 0

    plant.arrive(12)
    plant.refresh()
    listed = pd.read_csv(plant.workspace.published / "live" / "anomalies.csv", parse_dates=["start", "end"])
    assert listed[["start", "end", "held_back"]].to_numpy().tolist() == [[TIMES[START + 2], TIMES[START + 29], True]]
    assert not gather(plant.workspace, plant.now).problems


def test_an_upgraded_workspace_names_a_fault_but_forecasts_from_it(plant):
    spoil(plant, "north", START, START + 10, lambda y: 0.0)
    plant.arrive(10)
    plant.refresh()
    assert [(each.kind, each.held_back) for each in plant.live.anomalies] == [("dead", False)]
    np.testing.assert_allclose(north(plant.forecast), north(plant.model.predict(plant.frame)))
    assert not (plant.workspace.root / "held_back.json").exists()


def test_a_surge_enters_the_forecast_once_accepted_or_once_it_has_lasted(plant, capsys):
    plant.set({"anomalies.hold_back": True, "anomalies.normal_after": 12})
    for site in ("north", "=south"):
        spoil(plant, site, START + 1, START + 100, lambda y: 2 * y)
    plant.arrive(7)
    plant.refresh()
    assert [(each.kind, each.held_back) for each in plant.live.anomalies] == [("shift", True)] * 2
    assert main(["accept"]) == main(["accept", "nort"]) == 2 and "Did you mean 'north'" in capsys.readouterr().err
    assert main(["accept", "north"]) == 0
    plant.refresh()
    np.testing.assert_allclose(north(plant.forecast), north(plant.model.predict(plant.frame)))
    assert [label for label, _, _ in HeldBack.read(plant.workspace.root).periods] == ["=south"]
    for steps in (6, 30, 30):
        plant.arrive(steps)
        plant.refresh()
        assert not HeldBack.read(plant.workspace.root).periods
    assert len(pd.read_csv(plant.workspace.published / "live" / "anomalies.csv")) == 2


@pytest.mark.filterwarnings("ignore::fusecast.DataWarning")
def test_a_new_workspace_retrains_without_a_fault_that_no_refresh_saw(tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    monkeypatch.chdir(tmp_path)
    DATA[DATA["time"] < TIMES[START]].to_csv("load.csv", index=False)
    flags = "--data load.csv --target y --series site --horizon 6 --models ridge --set window.trials=0"
    assert main(["init", ".", *flags.split()]) == 0
    assert Workspace(tmp_path).settings().anomalies.hold_back
    assert main(["retrain"]) == 0
    later = DATA[DATA["time"] < TIMES[START + 100]]
    dead = (later["site"] == "north") & (later["time"] >= TIMES[START + 20])
    later.assign(y=later["y"].mask(dead, 0.0)).to_csv("load.csv", index=False)
    assert main(["retrain"]) == 0

    trained = Forecaster.load(tmp_path / "published" / "latest" / "model")
    assert "Left out 80 suspect readings" in " ".join(note.text for note in trained._record.notes)
    assert trained.backtest()["actual"].min() > 0
    status = gather(Workspace(tmp_path))
    assert [(each.kind, each.ongoing) for each in status.anomalies] == [("dead", True)]
    assert north(pd.read_csv(tmp_path / "published" / "live" / "forecast.csv")).min() > 0.5 * later["y"].min()

    capsys.readouterr()
    assert main(["anomalies", str(champion.folder(Workspace(tmp_path))), "load.csv"]) == 0
    assert ",dead," in capsys.readouterr().out
