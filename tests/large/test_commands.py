"""The commands on a table that counts as larger than memory."""

import sqlite3

import pandas as pd
import pytest

from fusecast import Forecaster
from fusecast.cli import main
from fusecast.large import forecasting
from large.catalogue import HISTORY, LARGE, PLAN, STOCK, as_folder, assert_same, assert_written

pytestmark = pytest.mark.filterwarnings("ignore::fusecast.DataWarning")
ROLES = ["--target", "y", "--series", "shop", "--series", "item", "--known", "price", "--static", "aisle"]
TRAINING = [*ROLES, "--horizon", "7", *(f"--set={key}={value}" for key, value in LARGE.items())]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PLAN.to_csv("plan.csv", index=False)
    STOCK.to_csv("stock.csv", index=False)


def run(*words):
    return main([*map(str, words), "--future", "plan.csv"])


def failing_at(monkeypatch, failing):
    """Lists the partitions that are forecast."""
    forecast, done = forecasting.Job.forecast, []

    def noting(job, folder, partition):
        if partition == failing:
            raise KeyboardInterrupt
        done.append(partition)
        forecast(job, folder, partition)

    monkeypatch.setattr(forecasting.Job, "forecast", noting)
    return done


def test_forecast_goes_on_after_an_interruption_and_writes_all_results(folder, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("FUSECAST_OUTPUT_URL", "sqlite:///plans.db")
    words = ["forecast", folder, *TRAINING, "--totals", "W", "--table", "plan", "--out", "result"]
    words += ["--set=orders.stock=stock.csv", "--set=orders.service_level=0.9"]
    with monkeypatch.context() as patch:
        failing_at(patch, 4)
        assert run(*words) != 0
    assert [path.name[0] for path in (tmp_path / "result").iterdir()] == ["."]
    capsys.readouterr()
    done = failing_at(monkeypatch, None)
    assert run(*words) == 0
    assert done == [4, 5, 6] and "train ridge" not in capsys.readouterr().err

    names = {"forecast.csv", "totals.csv", "orders.csv", "report.html", "model"}
    assert {path.name for path in (tmp_path / "result").iterdir()} == names
    model = Forecaster.load("result/model")
    assert_written("result/forecast.csv", expected := model.predict(HISTORY, PLAN))
    assert_written("result/totals.csv", model.totals(HISTORY, PLAN, "W"))
    assert_written("result/orders.csv", model.orders(HISTORY, STOCK, PLAN, service_level=0.9), ["order"])
    with sqlite3.connect("plans.db") as database:
        issues = dict(database.execute("SELECT result, row_count FROM plan_issues"))
        assert database.execute("SELECT count(*), sum(forecast) FROM plan").fetchone() == pytest.approx(
            (len(expected), expected["forecast"].sum())
        )
    assert (issues["forecast"], issues["orders"]) == (len(expected), len(STOCK))


def test_a_fault_in_the_stock_costs_no_training(folder, tmp_path, capsys):
    STOCK.drop(columns="item").to_csv("stock.csv", index=False)
    assert run("forecast", folder, *TRAINING, "--set=orders.stock=stock.csv", "--set=orders.service_level=0.9") == 2
    assert "The stock table needs the columns shop, item" in capsys.readouterr().err
    assert [path.name for path in (tmp_path / "forecast").iterdir()] == ["unfinished-model"]


def test_a_plan_that_is_too_short_is_refused_before_the_training(folder, capsys):
    PLAN[PLAN["day"] < PLAN["day"].max()].to_csv("plan.csv", index=False)
    assert run("forecast", folder, *TRAINING) == 2
    told = capsys.readouterr().err
    assert "price" in told.splitlines()[-1] and "train ridge" not in told


@pytest.mark.parametrize("name", ["out.parquet", "out.json.gz", "out.xlsx"])
def test_predict_writes_one_file_in_the_format_of_its_name(saved, summed, folder, tmp_path, name):
    assert run("predict", saved / "summed", folder, "--out", name) == 0
    read = {"parquet": pd.read_parquet, "gz": pd.read_json, "xlsx": pd.read_excel}[name.rpartition(".")[2]]
    written, expected = read(name), summed.predict(HISTORY, PLAN)
    assert list(written) == list(expected)
    by_series = [each.groupby("series")["forecast"].sum() for each in (written, expected)]
    pd.testing.assert_series_equal(*by_series, rtol=1e-5, atol=1e-3)
    assert {path.name for path in tmp_path.iterdir()} == {name, "plan.csv", "stock.csv"}


def test_explain_and_orders_print_what_they_give_in_memory(saved, flat, folder, tmp_path, capsys):
    assert run("explain", saved / "flat", folder) == 0
    (tmp_path / "printed.csv").write_text(capsys.readouterr().out)
    assert_written("printed.csv", flat.explain(HISTORY, PLAN), ["value"])
    assert run("orders", saved / "flat", folder, "--stock", "stock.csv", "--service-level", 0.9, "--out", "o.csv") == 0
    assert_written("o.csv", flat.orders(HISTORY, STOCK, PLAN, service_level=0.9), ["order", "stockout_risk"])


def test_the_same_issue_is_published_once(saved, folder, monkeypatch, capsys):
    monkeypatch.setenv("FUSECAST_OUTPUT_URL", "sqlite:///plans.db")
    assert [run("predict", saved / "flat", folder, "--table", "plan") for _ in range(2)] == [0, 0]
    assert "no row was added" in capsys.readouterr().err
    with sqlite3.connect("plans.db") as database:
        assert database.execute("SELECT count(*), count(DISTINCT series) FROM plan").fetchone() == (80 * 7, 80)


def test_changed_data_is_not_resumed(saved, flat, tmp_path, monkeypatch):
    words = ["predict", saved / "flat", sales := as_folder(HISTORY, tmp_path / "sales", 1), "--out", "out.parquet"]
    with monkeypatch.context() as patch:
        failing_at(patch, 2)
        assert run(*words) != 0
    (doubled := HISTORY.assign(y=2 * HISTORY["y"])).to_parquet(sales / "0.parquet")
    assert run(*words) == 0
    assert_same(
        *(
            each[["series", "step", "forecast"]].sort_values("step")
            for each in (pd.read_parquet("out.parquet"), flat.predict(doubled, PLAN))
        )
    )


def test_inspect_describes_the_sample(folder, capsys):
    assert run("inspect", folder, *ROLES, "--horizon", 7, "--rows-in-memory", 7000) == 0
    assert "of the 80 series" in capsys.readouterr().out
