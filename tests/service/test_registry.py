import shutil

import numpy as np
import pandas as pd
import pytest

from fusecast import InputError
from fusecast.cli import main
from fusecast.service import champion
from fusecast.service.journal import history
from fusecast.service.promotion import rollback
from fusecast.service.registry import Registry
from service.plant import START, TIMES, rmse

WORSE, AS_BEFORE = {"train.models": ["naive"]}, {"train.models": ["ridge"]}
LENIENT = {"registry.tolerance": 100}


def assert_passed_over(plant, said, metric="rmse"):
    """Version 2 is on record with both errors: in the decision, the history and MLflow."""
    assert said.startswith("Version 2 is the champion") and said.endswith("registry.tolerance was passed over.")
    assert all(f"{plant.metrics(2)[f'{side}_{metric}']:.4g}" in said for side in ("challenger", "champion"))
    assert history(plant.workspace).last("decision").text == said
    tags = plant.mlflow.get_model_version("fusecast", 2).tags
    assert tags["tolerance"] == "passed over" and tags["reason"] in said


def test_the_first_refresh_registers_the_pipelines_model(plant):
    assert plant.serving == (1, 1, 1)
    tags = plant.mlflow.get_model_version("fusecast", 1).tags
    assert (tags["decision"], tags["reason"]) == ("promoted", "it is the first model")


def test_the_contest_is_held_only_on_data_newer_than_the_champion(plant):
    old, fitted = plant.model, []
    plant.arrive(30)
    plant.retrain(lambda: fitted.append(plant.fit()))

    backtest = fitted[0].backtest()
    assert backtest["time"].min() < TIMES[START], "the test span must reach into what the champion learned from"
    unseen = backtest[backtest["time"] >= TIMES[START]]
    theirs = []
    for origin, rows in unseen.groupby("origin"):
        forecast = old.predict(plant.frame[plant.frame["time"] <= origin])
        theirs.append(rows[["series", "time", "actual"]].merge(forecast).assign(origin=origin))
    theirs = np.concatenate([each[["actual", "forecast"]] for each in theirs])
    logged = plant.metrics(2)
    assert (logged["compared_steps"], logged["compared_forecasts"]) == (30, len(unseen))
    assert logged["challenger_rmse"] == pytest.approx(rmse(unseen["actual"], unseen["forecast"]))
    assert logged["champion_rmse"] == pytest.approx(rmse(*theirs.T), rel=1e-4)


def test_a_stale_champion_loses_to_a_model_that_knows_the_new_regime(plant):
    later = plant.data["time"] >= TIMES[START]
    plant.data.loc[later, "y"] += 15 * np.sin(2 * np.pi * (np.arange(later.sum()) // 2) / 7)
    plant.arrive(800)
    assert "Version 2 is the champion" in plant.retrain()
    assert plant.serving == (2, 2, 2)
    assert plant.metrics(2)["challenger_rmse"] < 0.5 * plant.metrics(2)["champion_rmse"]


@pytest.mark.parametrize(("steps", "basis"), [(0, "held out from both"), (3, "held out from both"), (40, "newer than")])
def test_a_worse_model_is_registered_but_not_promoted(plant, steps, basis):
    before = plant.model.backtest()
    plant.set(WORSE)
    plant.arrive(steps)
    said = plant.retrain()
    assert "Version 2 was not promoted" in said
    assert basis in said
    assert plant.serving == (1, 1, 1)
    assert plant.mlflow.get_model_version("fusecast", 2).tags["decision"] == "rejected"
    if not steps:  # the champion is judged by its twin, not by its fit to data that it has seen
        assert plant.metrics(2)["champion_rmse"] == pytest.approx(rmse(before["actual"], before["forecast"]))


@pytest.mark.parametrize(
    ("change", "reason"),
    [({"horizon": 3}, "horizon changed"), ({"step": "2h"}, "step changed"), ({"bounds": [0, 90]}, "range of the")],
)
def test_another_question_needs_no_contest(plant, change, reason):
    plant.set(WORSE | change)
    said = plant.retrain()
    assert reason in said
    assert plant.serving == (2, 2, 2)
    assert_passed_over(plant, said, "rmse" if "step" not in change else "backtest_rmse")


def test_a_lasting_change_wins_whatever_the_errors_but_on_record(plant):
    def fit_that_finds_a_change():
        model = plant.fit()
        learned = model._model.learned
        learned.feature_set = learned.feature_set.model_copy(update={"change": (learned.until - 20, 2.0)})
        model.save(plant.workspace.latest.resolve() / "model")

    plant.set(WORSE)
    plant.arrive(30)
    said = plant.retrain(fit_that_finds_a_change)
    assert "behaviour changed" in said and "beyond the tolerance" in said
    assert_passed_over(plant, said)


def test_a_win_with_nothing_held_out_from_both_is_on_record(plant):
    plant.data["y"] *= 2
    plant.arrive(0)
    said = plant.retrain()
    assert "no data is held out" in said
    assert_passed_over(plant, said, "backtest_rmse")


def test_a_promotion_that_a_refresh_completes_is_on_record_once(plant, monkeypatch):
    def killed(*_):
        raise KeyboardInterrupt

    plant.set(WORSE | {"horizon": 3})
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("fusecast.service.promotion._install", killed)
        plant.retrain()
    plant.refresh()
    assert_passed_over(plant, said := history(plant.workspace).last("decision").text)
    assert plant.retrain(lambda: None) == said
    with history(plant.workspace).transaction() as db:
        assert db.execute("SELECT count(*) FROM events WHERE text = ?", [said]).fetchone() == (1,)


def test_a_champion_that_cannot_read_the_data_gives_way(plant):
    plant.frame.rename(columns={"time": "stamp"}).to_csv(plant.file, index=False)
    plant.set(WORSE | {"time": "stamp"})
    said = plant.retrain()
    assert "cannot read the data" in said
    assert_passed_over(plant, said)
    assert plant.serving == (2, 2, 2)


def test_an_unchanged_pipeline_registers_nothing(plant):
    assert "no new model" in plant.retrain(lambda: None)
    assert len(Registry(plant.workspace).versions()) == 1


def test_promotion_can_be_left_to_a_person(plant):
    plant.set({"registry.promote": False, "seed": 1} | LENIENT)
    assert "registry.promote is off" in plant.retrain()
    assert plant.serving == (1, 1, 1)
    assert main(["rollback", "--to", "2"]) == 0
    assert plant.mlflow.get_model_version("fusecast", 2).tags["tolerance"] == "met"
    assert "passed over" not in history(plant.workspace).last("decision").text
    assert plant.serving == (2, 2, 2)


def test_a_rollback_restores_the_forecast_and_holds_until_there_is_a_new_model(plant, capsys):
    first = plant.forecast
    with pytest.raises(InputError, match="replaced no other"):
        rollback(plant.workspace)
    plant.set(WORSE | LENIENT)
    plant.retrain()
    assert not plant.forecast.equals(first)

    assert main(["rollback"]) == 0
    assert plant.serving == (1, 1, 1)
    assert plant.forecast.equals(first)
    assert "version 1 stays" in plant.retrain(lambda: None)
    assert main(["rollback", "--to", "9"]) == 2

    plant.set(AS_BEFORE)
    plant.arrive(24)
    plant.retrain()
    assert plant.serving == (3, 3, 3)
    assert "Version 1 is the champion" in rollback(plant.workspace), "not the withdrawn version 2"
    capsys.readouterr()
    main(["status", "--versions"])
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    assert [(row[0], row[3]) for row in rows] == [("3", "withdrawn"), ("2", "withdrawn"), ("1", "champion")]


def test_an_alias_moved_in_mlflow_is_followed(plant):
    plant.set(WORSE)
    plant.retrain()
    plant.mlflow.set_registered_model_alias("fusecast", "champion", "2")
    plant.refresh()
    assert_passed_over(plant, history(plant.workspace).last("decision").text)
    assert plant.serving == (2, 2, 2)


@pytest.mark.parametrize("step", ["fusecast.service.promotion.decide", "fusecast.service.champion.install"])
def test_a_promotion_that_was_cut_off_is_completed(plant, monkeypatch, step):
    def killed(*_):
        raise KeyboardInterrupt

    plant.set(WORSE | LENIENT)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(step, killed)
        plant.retrain()
    assert champion.current(plant.workspace).version == 1
    assert "Version 2 is the champion: RMSE" in plant.retrain(lambda: None)
    assert plant.serving == (2, 2, 2)
    assert "Version 1 is the champion" in rollback(plant.workspace)


def test_a_lost_store_learns_of_the_serving_model(plant):
    before = plant.forecast
    plant.set({"registry.name": "fresh"})
    shutil.rmtree(plant.workspace.latest.resolve())
    plant.refresh()
    assert int(plant.mlflow.get_model_version_by_alias("fresh", "champion").version) == 1
    assert plant.forecast.equals(before)


def test_another_workspaces_model_is_not_taken_over(plant):
    shutil.rmtree(plant.workspace.published)
    plant.set({"target": "price"})
    with pytest.raises(InputError, match="another workspace's"):
        plant.refresh()


@pytest.mark.parametrize(("experiment", "name"), [("/Users/x/load", "Users-x-load"), ("a:b 'c' \"d\"", "a-b 'c' -d-")])
def test_any_experiment_gets_a_champion(plant, experiment, name):
    plant.set({"tracking.experiment": experiment})
    plant.refresh()
    assert plant.live.warnings == []
    assert int(plant.mlflow.get_model_version_by_alias(name, "champion").version) == 1
    assert len(Registry(plant.workspace).versions()) == 1


def test_under_the_quantile_loss_the_champion_is_asked_for_the_challengers_quantiles(plant):
    old, fitted = plant.model, []
    plant.set({"metric": "quantile", "quantiles": [0.3], "totals": "horizon", "paths": 3} | LENIENT)
    plant.arrive(30)
    plant.retrain(lambda: fitted.append(plant.fit()))
    logged = plant.metrics(2)
    assert logged["compared_steps"] == 30
    assert logged["champion_quantile"] == pytest.approx(logged["challenger_quantile"], rel=0.5)
    assert "q0.3" not in old.predict(plant.frame)
    for name, expected in {"forecast": fitted[0].predict, "totals": fitted[0].totals}.items():
        published = pd.read_csv(plant.workspace.published / "live" / f"{name}.csv")
        assert published["q0.3"].to_numpy() == pytest.approx(expected(plant.frame)["q0.3"].to_numpy())
    assert len(pd.read_csv(plant.workspace.published / "live" / "paths.csv")) == 2 * 6 * 3
