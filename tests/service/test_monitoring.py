import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from fusecast.cli import main
from fusecast.ingest import Grid
from fusecast.service.journal import history
from fusecast.service.monitoring import Episode, Health, Progress, age, next_episode
from fusecast.service.status import describe, gather
from fusecast.settings import parse
from service.plant import HORIZON, START, TIMES, rmse

HOUR = 3_600_000_000


def run(plant, refreshes, steps=HORIZON):
    reasons = []
    for _ in range(refreshes):
        plant.arrive(steps)
        reasons.append(plant.refresh())
    return reasons


def add_noise(plant):
    later = plant.data["time"] >= TIMES[START]
    plant.data.loc[later, "y"] += np.random.default_rng(0).normal(0, 8, later.sum())


def test_a_refresh_publishes_the_champions_forecast_and_keeps_it_once(plant):
    plant.arrive(5)
    plant.refresh()
    plant.refresh()
    expected = plant.model.predict(plant.frame)
    assert plant.forecast["forecast"].to_numpy() == pytest.approx(expected["forecast"].to_numpy())
    assert plant.forecast["time"].min() == TIMES[START + 5]
    assert set(plant.forecast["series"]) == {"north", "'=south"}
    history = plant.history
    assert history.groupby("origin").size().to_dict() == {TIMES[START - 1]: 12, TIMES[START + 4]: 12}
    assert set(history["version"]) == {1}
    assert history["upper_95"].to_numpy()[12:] == pytest.approx(expected["upper_95"].to_numpy())


def test_live_error_and_coverage_are_those_of_the_issued_forecasts(plant):
    assert run(plant, 4) == [None] * 4
    truth = plant.frame.rename(columns={"site": "series"})
    scored = plant.history.merge(truth, on=["series", "time"])
    assert len(scored) == 48
    assert scored["actual"].to_numpy() == pytest.approx(scored["y"].to_numpy())
    logged, backtest = plant.metrics(1), plant.model.backtest()
    assert logged["live_rmse"] == pytest.approx(rmse(scored["y"], scored["forecast"]))
    assert logged["live_coverage_80"] == pytest.approx(
        scored["y"].between(scored["lower_80"], scored["upper_80"]).mean()
    )
    assert logged["expected_rmse"] == pytest.approx(rmse(backtest["actual"], backtest["forecast"]), rel=0.02)


def test_first_steps_are_set_against_the_backtests_first_steps(plant):
    run(plant, 1, steps=1)
    first = plant.model.backtest().query("step == 1")
    assert plant.live.health.expected == pytest.approx(rmse(first["actual"], first["forecast"]), rel=0.01)
    assert not plant.live.health.judged


def test_a_corrected_actual_is_scored_again(plant):
    run(plant, 1)
    plant.data.loc[plant.data["time"] == TIMES[START], "y"] = 7.0
    run(plant, 1, steps=0)
    assert plant.history.set_index("time").loc[TIMES[START], "actual"].tolist() == [7.0, 7.0]


def test_a_correction_is_a_new_issue_and_its_origin_is_judged_once(plant):
    good, published = plant.data.copy(), []
    plant.data.loc[(plant.data["time"] == TIMES[START]) & (plant.data["site"] == "north"), "y"] += 30
    for steps in (1, 0):
        run(plant, 1, steps)
        published += plant.forecast.query("series == 'north'")["forecast"].tolist()
        plant.data = good
    kept = plant.history.query("series == 'north' and origin == @TIMES[@START]")
    assert kept["forecast"].tolist() == pytest.approx(published)
    assert published[0] != pytest.approx(published[HORIZON])
    run(plant, 1)
    scored = plant.history.dropna(subset="actual").drop_duplicates(["series", "origin", "time"], keep="last")
    assert plant.live.health.forecasts == len(scored) == 2 * 2 * HORIZON
    assert plant.live.health.error == pytest.approx(rmse(scored["actual"], scored["forecast"]))


def test_a_high_error_calls_for_a_retrain_but_not_at_every_refresh(plant):
    add_noise(plant)
    early, enough = run(plant, 2)
    assert early is None
    assert "live error is high" in enough
    plant.retrain(lambda: None)
    paused, again = run(plant, 2)
    assert paused is None
    assert "live error is high" in again
    plant.set({"monitor.retrain": False})
    assert plant.refresh() is None
    assert plant.live.high_error in gather(plant.workspace, plant.now).problems


def test_an_alarm_outlasts_a_promotion_until_the_error_is_back(plant):
    calm = plant.data.copy()
    add_noise(plant)
    assert plant.live.high_error is None
    run(plant, 2)
    assert plant.live.high_error.startswith("The live error is high: RMSE")
    plant.set({"registry.tolerance": 100})
    plant.retrain()
    assert (plant.live.version, plant.live.health) == (2, None)
    assert "Too few forecasts of version 2" in plant.live.high_error
    plant.data = calm
    run(plant, 1)
    assert plant.history.groupby("origin")["version"].agg(set).tolist() == [{1}, {1}, {1, 2}, {2}]
    assert plant.live.high_error
    plant.set({"monitor.window": 12})
    run(plant, 2)
    assert plant.live.high_error is None
    assert "the live error is back" in history(plant.workspace).last("alarm").text


@pytest.mark.parametrize(
    ("learned", "error", "expected", "ends"),
    [(4 * 42, 8, 8, True), (4 * 42 - 1, 8, 8, False), (1000, 8, 2, False), (0, 1.4, 8, True)],
    ids=["harder for good", "too soon to say", "worse than its own backtest", "back"],
)
def test_when_the_cause_of_an_alarm_has_gone(learned, error, expected, ends):
    episode, rules = Episode(start=100, metric="rmse", usual=1), parse({"target": "y"}).monitor
    judged = {"coverage": {}, "steps": 42, "forecasts": 42, "judged": True, "alarm": error > 1.5 * expected}
    health = Health(metric="rmse", error=error, expected=expected, **judged)
    progress = Progress(Grid(ruler="number", step=1), 2000, 100 + learned, HORIZON)
    assert next_episode(episode, health, progress, rules) == (None if ends else episode)


def test_retrains_go_on_at_growing_pauses_until_the_error_is_back(plant):
    add_noise(plant)
    run(plant, 2)
    run(plant, 1, steps=120)
    plant.set({"registry.tolerance": 100})
    plant.retrain()
    assert run(plant, 2) == [None, None]
    assert not plant.live.health.alarm, "the new backtest holds the noise"
    assert "before the alarm" in plant.live.high_error
    plant.set({"monitor.window": 200})
    assert "not back at" in run(plant, 1, steps=60)[0]
    plant.set({"monitor.error_ratio": 50})
    assert run(plant, 1) == [None]
    assert plant.live.episode is None


def test_stale_input_is_reported(plant, caplog):
    assert gather(plant.workspace, plant.now).problems == []
    later = plant.now + timedelta(hours=10)
    plant.refresh(now=later)
    assert "is 10 hours old" in caplog.text
    assert "is 10 hours old" in gather(plant.workspace, later).problems[0]
    assert plant.metrics(1)["input_age_hours"] == pytest.approx(10 + 5 / 60)


def test_one_stopped_series_is_named(plant):
    plant.data = plant.data[(plant.data["site"] != "north") | (plant.data["time"] < TIMES[START])]
    run(plant, 1, steps=8)
    assert gather(plant.workspace, plant.now).problems[0].startswith("The input of series north is stale")


@pytest.mark.parametrize(
    ("grid", "newest", "zone", "hours"),
    [
        ({"ruler": "elapsed", "timezone": "America/New_York"}, "2024-01-08 06:00-05:00", "UTC", 1),
        ({"ruler": "elapsed"}, "2024-01-08 11:00", "Europe/Oslo", 2),
        ({"ruler": "weekday"}, "2024-01-05 12:00", "UTC", 24),
        ({"ruler": "number"}, None, "UTC", 5),
    ],
)
def test_age_follows_the_zone_and_skips_weekends(grid, newest, zone, hours):
    monday = datetime(2024, 1, 8, 12, tzinfo=UTC)
    stamp = pd.Timestamp(newest).value // 1000 if newest else 17
    settings = parse({"target": "y", "schedule.timezone": zone})
    assert age(Grid(step=HOUR, **grid), stamp, monday - timedelta(hours=5), monday, settings) == hours


def test_status_shows_it_all(plant, capsys):
    run(plant, 2)
    text = "\n".join(describe(gather(plant.workspace, plant.now)))
    for part in ("version 1 of fusecast", f"from {TIMES[START + 11]}", "on 12 steps", "80% interval", "nothing wrong"):
        assert part in text
    assert main(["status", "--json", "--check"]) == 1, "by the real clock the data is stale"
    assert json.loads(capsys.readouterr().out)["health"]["forecasts"] == 24
    assert main(["status", "--history"]) == 0
    assert capsys.readouterr().out.splitlines()[1].startswith("'=south,2024-01-25T23:00:00,2024-01-26T00:00:00,1,")
