"""Orders from one small fit."""

import numpy as np
import pandas as pd
import pytest

from fusecast import Forecaster
from fusecast.cli.entry import main
from fusecast.common.errors import DataWarning, InputError
from fusecast.cutoffs import orders as replay
from fusecast.orders import demand
from fusecast.settings import parse
from fusecast.workspace import dvc_file
from fusecast.workspace.workspace import Workspace
from fusecast.workspace.yaml_text import read_yaml

WEEKS = pd.date_range("2023-01-02", periods=70, freq="7D")
SALES = pd.DataFrame(
    {
        "item": np.repeat([1, 2, 3], len(WEEKS)),
        "week": np.tile(WEEKS, 3),
        "units": np.random.default_rng(0).poisson(np.repeat([40, 10, 0.5], len(WEEKS))),
    }
)
STOCK = pd.DataFrame({"item": [1, 2, 3], "on_hand": 0})
COSTS = {"holding_cost": 0.2, "shortage_cost": 1}


@pytest.fixture(scope="module")
def model():
    params = {"window.trials": 0, "evaluate.origins": 50}
    return Forecaster("units", "week", 3, "item", models=["ets"], params=params, verbose=False).fit(SALES)


def test_an_empty_shelf_orders_the_forecasts_quantile(model):
    orders, forecast = model.orders(SALES, STOCK, service_level=0.9), model.predict(SALES, quantiles=[0.9])
    assert list(orders) == ["series", "item", "order", "expected_demand", "safety_stock", "stockout_risk"]
    assert orders["order"].tolist() == forecast.loc[forecast["step"] == 1, "q0.9"].tolist()
    assert orders["order"].dtype == np.int64
    assert (orders["stockout_risk"] <= 0.1).all()


def test_any_distribution_gives_like_orders(model, monkeypatch):
    stock = STOCK.assign(on_hand=[90, 15, 1])
    direct = model.orders(SALES, stock, lead_time=2, **COSTS)
    monkeypatch.setattr(demand, "Joint", None)  # as for a model of an older format
    assert model.orders(SALES, stock, lead_time=2, **COSTS)["order"].tolist() == pytest.approx(direct["order"], abs=1)


def test_columns_replace_the_arguments_item_by_item(model):
    stock = STOCK.assign(service_level=[0.99, None, None], review=[None, 3, None], minimum=[None, None, 500], due_9=1)
    orders = model.orders(SALES, stock[::-1], **COSTS)["order"].tolist()
    assert orders[2] == model.orders(SALES, STOCK, service_level=0.99)["order"][0]
    assert orders[1] == model.orders(SALES, STOCK, review=3, **COSTS)["order"][1]
    assert orders[0] == 0


def test_series_that_one_side_lacks_are_named(model):
    with pytest.warns(DataWarning) as caught:
        orders = model.orders(SALES, STOCK.assign(item=[1, 2, 9]), **COSTS)
    assert orders.loc[2, ["item", "order"]].tolist() == [9, 0]
    assert {"Series 9", "Series 3"} <= {str(each.message).partition(":")[0] for each in caught}


@pytest.mark.parametrize(
    ("columns", "arguments", "message"),
    [
        ({}, {"lead_time": 3, **COSTS}, "need a horizon of 4"),
        ({"lead_time": [0, 5, 0]}, COSTS, "row 2 of the stock table need a horizon of 6"),
        ({}, {}, "Row 1 .* nothing to decide"),
        ({}, {"service_level": 95}, "service_level = 95"),
        ({}, {"service_level": 0.9, **COSTS}, "one or the other"),
        ({"holding_cost": [None, 1, None]}, {"service_level": 0.9}, "Row 2 .* no shortage_cost"),
        ({"holding_cost": 1, "service_level": 0.9}, {}, "Row 1 .* both"),
        ({"on_hand": [1, None, 1]}, COSTS, "Row 2 .* no on_hand"),
        ({"due_2": [0, 0, -1]}, COSTS, "Row 3 .* -1 as its due_2"),
        ({"item": [1, 2, 1]}, COSTS, "Row 3 .* as row 1"),
        ({"item": [7, 8, 9]}, COSTS, "Write the keys alike"),
        ({"leadtme": 1}, COSTS, "Did you mean"),
    ],
)
def test_bad_terms_are_refused(model, columns, arguments, message):
    with pytest.raises(InputError, match=message):
        model.orders(SALES, STOCK.assign(**columns), **arguments)


def test_a_replay_sees_only_the_past(model, monkeypatch):
    fitted_at = []
    monkeypatch.setattr(replay, "_fitted", lambda *given: fitted_at.append(given[-1].time) or model._model)
    figures = model.backtest_orders(SALES, 4, lead_time=1, **COSTS).set_index("policy")
    assert fitted_at == [WEEKS[-6]]
    assert (figures["demand"] == SALES.loc[SALES["week"] >= WEEKS[-4], "units"].sum()).all()
    assert figures.loc["fusecast", "cost"] < figures.loc["cover", "cost"]
    surge = SALES.assign(units=SALES["units"] + 1000 * (SALES["week"] == WEEKS[-1]))
    by_series = model.backtest_orders(surge, 1, service_level=0.9, by_series=True)
    assert (by_series["lost"] > 900).tolist() == [True] * 6
    with pytest.raises(InputError, match="Replay fewer"):
        model.backtest_orders(SALES, 70, **COSTS)


def test_the_command(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model.save("model")
    SALES.to_csv("sales.csv", index=False)
    STOCK.to_csv("stock.csv", index=False)
    command = ["orders", "model", "sales.csv", "--lead-time", "1", "--service-level", "0.9", "--out"]
    assert main([*command, "out.csv", "--stock", "stock.csv"]) == 0
    expected = model.orders(SALES, STOCK, lead_time=1, service_level=0.9)
    assert pd.read_csv("out.csv")["order"].tolist() == expected["order"].tolist()
    assert main([*command, "out.csv"]) == main([*command, "stock.csv", "--stock", "stock.csv"]) == 2
    monkeypatch.setattr(replay, "_fitted", lambda *given: model._model)
    assert main([*command, "out.csv", "--replay", "2"]) == 0
    assert pd.read_csv("out.csv")["policy"].tolist() == ["fusecast", "cover"]


def test_the_stage_follows_the_stock_setting(tmp_path):
    def stages(**given):
        settings = parse({"target": "units", "data": "sales.csv", "overrides": "overrides.csv"}, given)
        return read_yaml(dvc_file.render(Workspace(tmp_path), settings), "dvc.yaml")["stages"]

    assert "orders" not in stages()
    found = stages(orders={"stock": "stock.csv"}, backtest={"cutoffs": 2})
    assert {"model", "${orders.stock}", "${overrides}"} <= set(found["orders"]["deps"])
    assert {"reports/orders.csv", "reports/backtest"} <= set(found["publish"]["deps"])
    assert "${overrides}" in found["forecast"]["deps"]
    assert stages(orders={"stock": "SELECT * FROM stock"})["orders"]["always_changed"]
