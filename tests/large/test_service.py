"""A workspace whose table counts as larger than memory: its stages, its refreshes and a retrain."""

import re
import shutil
import sqlite3
from datetime import UTC

import numpy as np
import pandas as pd
import pytest

from conftest import Project
from fusecast import Forecaster
from fusecast.service import archive, live
from fusecast.service.journal import history
from fusecast.service.refresh import refresh
from fusecast.service.retrain import retrain
from fusecast.settings import parse
from fusecast.workspace import scaffold
from fusecast.workspace.graph import OPTIONAL, PUBLISH, STAGES
from fusecast.workspace.held_back import HeldBack
from fusecast.workspace.inputs import WHOLE
from large.catalogue import DAYS, HISTORY, HORIZON, LARGE, PLAN, ROLES, STOCK, assert_written

pytestmark = pytest.mark.filterwarnings("ignore::fusecast.DataWarning")
ALL_PRICES = pd.concat([HISTORY.drop(columns="y"), PLAN])
FIRST, LAST = len(DAYS) - HORIZON - 7, len(DAYS) - HORIZON  # days of data
SETTINGS = ROLES | LARGE | {"data": "sales.parquet", "future": "plan.parquet", "hierarchy": [[], ["shop"]]}
SETTINGS |= {"orders": {"stock": "stock.csv", "service_level": 0.9}, "anomalies.hold_back": True}
SETTINGS |= {"train.models": ["ridge"], "monitor.min_steps": 5}


def arrive(shop, days, sales=HISTORY):
    (known := sales[sales["day"] < DAYS[days]]).to_parquet(shop.root / "sales.parquet")
    (plan := ALL_PRICES[ALL_PRICES["day"].isin(DAYS[days : days + HORIZON])]).to_parquet(shop.root / "plan.parquet")
    return known, plan


def run_stages(shop, *names):
    every = ["plan", *(name for name in STAGES if name not in ("plan", *OPTIONAL)), "orders", PUBLISH]
    for name in names or every:
        shop.fusecast("stage", "train@ridge" if name == "train" else name)


def clock(days):
    return DAYS[days].to_pydatetime().replace(tzinfo=UTC)


@pytest.fixture(scope="module")
def trained(tmp_path_factory, environment):
    (shop := Project(tmp_path_factory.mktemp("shop"), environment)).root.mkdir(exist_ok=True)
    STOCK[STOCK["shop"] < 4].to_csv(shop.root / "stock.csv", index=False)
    arrive(shop, FIRST)
    scaffold.create(shop, parse(SETTINGS))
    run_stages(shop)
    refresh(shop, now=clock(FIRST))
    return shop


@pytest.fixture
def shop(trained, tmp_path):
    shutil.copytree(trained.root, tmp_path / "shop", symlinks=True)
    return Project(tmp_path / "shop", trained.environment)


def test_the_stages_learn_from_a_sample_and_forecast_and_order_for_all(shop):
    known, plan = arrive(shop, FIRST)
    model = Forecaster.load(shop.model)
    assert "*/*" in set(model.backtest()["series"]) and model.backtest()["series"].nunique() < 20
    assert_written(shop.latest / "forecast.csv", model.predict(known, plan), ["forecast"])
    orders = model.orders(known, shop.root / "stock.csv", plan, service_level=0.9)
    assert_written(shop.latest / "orders.csv", orders, ["order"])
    assert shop.last_run()["rows"] == len(known)


def test_dvc_sees_a_change_in_any_series_but_not_in_the_order_of_rows(shop):
    def stored(sales):
        arrive(shop, FIRST, sales)
        run_stages(shop, "ingest")
        return {path.name: path.read_bytes() for path in shop.output("ingest").iterdir()}

    before = stored(HISTORY)
    assert stored(HISTORY[::-1]) == before
    other = (HISTORY["shop"] == 1) & (HISTORY["item"] == "i1") & (HISTORY["day"] == DAYS[3])
    assert stored(HISTORY.assign(price=HISTORY["price"].mask(other, 9.0)))[WHOLE] != before[WHOLE]


def test_what_needs_the_whole_table_reads_it_in_the_forecast_stage(shop):
    shop.change({"paths": 2})
    run_stages(shop, "forecast")
    assert pd.read_csv(shop.reports / "paths.csv")["series"].nunique() == 80 + 1 + 4


def test_a_refresh_holds_back_scores_and_publishes_as_one_in_memory(shop, tmp_path, monkeypatch):
    largest = HISTORY[HISTORY["shop"] < 4].groupby(["shop", "item"])["y"].mean().idxmax()
    is_spike = (HISTORY["shop"] == largest[0]) & (HISTORY["item"] == largest[1]) & (HISTORY["day"] == DAYS[LAST - 3])
    arrive(shop, LAST, HISTORY.assign(y=HISTORY["y"].mask(is_spike, 50 * HISTORY["y"])))
    whole = Project(shutil.copytree(shop.root, tmp_path / "whole", symlinks=True), shop.environment)
    whole.change({"ingest.rows_in_memory": 10**6})
    monkeypatch.setenv("FUSECAST_OUTPUT_URL", f"sqlite:///{tmp_path / 'plans.db'}")
    shop.change({"publish.table": "plan"})
    for each in (shop, shop, whole):
        refresh(each, now=clock(LAST))

    ours, theirs = live.current(shop), live.current(whole)
    assert f"{largest[0]}/{largest[1]}" in [each.series for each in ours.anomalies if each.held_back]
    assert HeldBack.read(shop.root) == HeldBack.read(whole.root)
    assert (ours.ends, ours.origin) == (theirs.ends, theirs.origin)
    assert ours.health.judged and ours.health.levels.keys() == {"total", "shop", "shop/item"}
    assert ours.health.error == pytest.approx(theirs.health.error)
    expected = pd.read_csv(live.forecast_path(whole), parse_dates=["time"])
    assert_written(live.forecast_path(shop), expected, ["forecast"])
    assert f"{largest[0]}/{largest[1]}" in live.forecast_path(shop).with_name("report.html").read_text().replace(
        "\\u002f", "/"
    )

    first, second = map(pd.read_parquet, archive.issues(shop))  # the repeated refresh added none
    assert (first["origin"].max(), second["origin"].max()) == (DAYS[FIRST - 1], DAYS[LAST - 1])
    np.testing.assert_allclose(second["forecast"].sum(), expected["forecast"].sum(), rtol=1e-5)
    assert set(history(shop).read()["series"]) < set(second["series"])
    with sqlite3.connect(tmp_path / "plans.db") as database:
        assert database.execute("SELECT count(*) FROM plan").fetchone() == (len(expected),)


def test_a_refresh_does_without_a_cluster_that_is_away_and_refuses_a_file_cut_short(shop, closed_port):
    shop.change({"cluster.address": f"tcp://127.0.0.1:{closed_port}"})
    assert shop.fusecast("refresh").stderr.count("made without the cluster") == 1
    arrive(shop, FIRST - 2)
    assert "If it is still being written" in shop.fusecast("refresh", code=2).stderr


def test_a_retrained_model_meets_the_champion_on_its_sample(shop):
    arrive(shop, LAST)
    decision = retrain(shop, lambda: run_stages(shop), now=clock(LAST))
    assert re.search(r"RMSE [\d.]+ against the champion's [\d.]+, on \d+ steps", decision)
    assert len(archive.issues(shop)) == 2
