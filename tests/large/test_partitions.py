"""A forecast in partitions is the forecast in memory from the same model."""

import sqlite3

import numpy as np
import pandas as pd
import pytest

from fusecast import DataWarning, Forecaster, InputError
from fusecast.large.partitions import NUMBER
from fusecast.large.sample import stratified
from large.catalogue import DAYS, HISTORY, HORIZON, LARGE, PLAN, ROLES, STOCK, as_folder, assert_same, in_order

pytestmark = pytest.mark.filterwarnings("ignore::fusecast.DataWarning")
BOUNDS = ["lower_80", "upper_80", "lower_95", "upper_95"]


def test_the_model_learns_from_a_sample_and_forecasts_every_series(flat, folder):
    assert 5 < flat.backtest()["series"].nunique() < 16
    forecast = flat.predict(folder, PLAN, quantiles=[0.9])
    assert forecast["series"].nunique() == 80
    assert_same(forecast, flat.predict(HISTORY, PLAN, quantiles=[0.9]))


def test_totals_parts_and_orders_are_those_in_memory(flat, folder):
    assert_same(flat.totals(folder, PLAN, "W"), flat.totals(HISTORY, PLAN, "W"))
    assert_same(flat.explain(folder, PLAN), flat.explain(HISTORY, PLAN))
    orders = [flat.orders(each, STOCK, PLAN, lead_time=2, service_level=0.9) for each in (folder, HISTORY)]
    assert_same(*orders)
    assert orders[0]["order"].sum() > 0


def test_a_hierarchy_is_reconciled_across_partitions(summed, folder):
    ours, theirs = (in_order(summed.predict(each, PLAN)) for each in (folder, HISTORY))
    assert {"*/*"} <= set(summed.backtest()["series"]) and ours["series"].nunique() == 80 + 1 + 4 + 20
    assert_same(ours.drop(columns=BOUNDS), theirs.drop(columns=BOUNDS))
    single = ours["shop"].notna() & ours["item"].notna()
    assert_same(ours[single], theirs[single])
    total = ours[ours["series"] == "*/*"]
    np.testing.assert_allclose(
        total["forecast"], ours[single & (ours["step"] <= HORIZON)].groupby("step")["forecast"].sum()
    )
    # The sums' quantiles come from other draws.
    widths = [(each["upper_80"] - each["lower_80"])[~single].groupby(each["series"]).sum() for each in (ours, theirs)]
    np.testing.assert_allclose(*widths, rtol=0.05, atol=3)


def test_the_parts_and_totals_of_sums_add_up_too(summed, folder):
    assert_same(summed.explain(folder, PLAN), summed.explain(HISTORY, PLAN), 1e-4)
    ours, theirs = (in_order(summed.totals(each, PLAN)) for each in (folder, HISTORY))
    assert_same(ours.drop(columns=BOUNDS), theirs.drop(columns=BOUNDS))
    np.testing.assert_allclose(ours[BOUNDS], theirs[BOUNDS], rtol=0.05, atol=3)


def test_sums_with_stock_outs_are_scored_and_are_those_in_memory(tmp_path):
    table = HISTORY[["shop", "item", "day", "y"]].assign(stocked=np.random.default_rng(0).random(len(HISTORY)) > 0.1)
    options = {"available": "stocked", "hierarchy": [[]], "params": LARGE | {"train.models": ["ridge"]}}
    model = Forecaster("y", "day", 7, ["shop", "item"], verbose=False, **options)
    model.fit(folder := as_folder(table, tmp_path / "sales"))
    assert model.backtest().query("series == '*/*'")["actual"].notna().any()
    assert_same(*(model.predict(each)[["series", "time", "forecast"]] for each in (folder, table)))


def test_a_new_item_joins_its_sums(summed, folder):
    launch = pd.DataFrame({"shop": 1, "item": "new", "aisle": "x", "day": DAYS[-HORIZON:], "price": 2.5})
    forecast = summed.predict(folder, pd.concat([PLAN, launch])).set_index("series")
    assert set(forecast.index[forecast["no_history"]]) == {"1/new", "*/new"}
    np.testing.assert_allclose(forecast.loc["*/new", "forecast"], forecast.loc["1/new", "forecast"])
    singles = forecast.dropna(subset=["shop", "item"])["forecast"].sum()
    assert forecast.loc["*/*", "forecast"].sum() == pytest.approx(singles)


def test_the_report_shows_sums_and_single_series(summed, tmp_path):
    shown = set(summed._record.forecast["series"])
    assert "*/*" in shown and any("*" not in name for name in shown)
    page = summed.report(tmp_path / "report.html").read_text()
    assert "<span>80 series</span>" in page and "whose forecasts are not reconciled" in page and "– more" not in page


@pytest.mark.parametrize("kind", ["csv", "query", "folders", "zoned"])
def test_other_sources_are_partitioned_alike(flat, kind, tmp_path, monkeypatch, capsys):
    history, plan = HISTORY, PLAN
    if kind == "csv":
        monkeypatch.setattr("fusecast.large.sources.PEEK", 1000)
        history.to_csv(source := tmp_path / "sales.csv", index=False, sep=";", decimal=",")
    elif kind == "query":
        with sqlite3.connect(tmp_path / "sales.db") as database:
            history.to_sql("sales", database, index=False)
        monkeypatch.setenv("FUSECAST_DATABASE_URL", f"sqlite:///{tmp_path / 'sales.db'}")
        source = "SELECT * FROM sales;"
    elif kind == "folders":
        history.to_parquet(source := tmp_path / "sales", partition_cols=["shop"])
    else:
        history, plan = (each.assign(day=each["day"].dt.tz_localize("Asia/Tokyo")) for each in (HISTORY, PLAN))
        source = as_folder(history, tmp_path / "sales")
    forecast = in_order(flat.predict(source, plan))
    assert "80 series in 7 partitions" in capsys.readouterr().err
    figures = ["series", "time", "forecast", *BOUNDS]
    assert_same(forecast[figures], flat.predict(history, plan)[figures])


@pytest.mark.parametrize(("step", "cycle", "steps"), [("D", 7, 140), ("h", 24, 480)])
def test_a_series_outside_the_sample_has_a_season_of_its_own(step, cycle, steps, tmp_path):
    random = np.random.default_rng(2)
    shapes, times = np.exp(random.normal(0, 0.4, (50, cycle))), pd.date_range("2024-01-01", periods=steps, freq=step)
    values = 100 * shapes[:, np.arange(steps) % cycle] * np.exp(random.normal(0, 0.05, (50, steps)))
    table = pd.DataFrame({"id": np.arange(50).repeat(steps), "t": np.tile(times, 50), "y": values.ravel()})
    params = LARGE | {"ingest.rows_in_memory": 45 * steps, "train.models": ["ridge"]}
    model = Forecaster("y", "t", cycle, "id", params=params, verbose=False).fit(
        folder := as_folder(table, tmp_path / "s")
    )
    parts = model.explain(folder)
    assert_same(parts, model.explain(table), 1e-4)
    season = parts[parts["part"] == {"D": "day of the week", "h": "time of day"}[step]].pivot(
        index="series", columns="step", values="value"
    )
    agreement = [np.corrcoef(season.loc[each], shapes[each])[0, 1] for each in range(50)]
    assert model.backtest()["series"].nunique() < 12 and min(agreement) > 0.9


def test_only_the_history_that_the_model_reads_is_read(tmp_path):
    hours, random = np.arange(2000), np.random.default_rng(1)
    walks = [
        pd.DataFrame(
            {
                "id": each,
                "t": pd.Timestamp(2024, 1, 1) + pd.to_timedelta(hours, "D"),
                "y": random.normal(size=2000).cumsum(),
            }
        )
        for each in range(50)
    ]
    table = pd.concat([walks[0][:900], *walks[1:]])
    params = LARGE | {"ingest.rows_in_memory": 90_000, "train.models": ["ridge"], "clean.seasons": [7]}
    model = Forecaster("y", "t", 3, "id", params=params, verbose=False).fit(
        folder := as_folder(table, tmp_path / "walks")
    )
    assert model._model.history_length < 1000
    assert_same(model.predict(folder), model.predict(table))


def test_the_same_warning_of_several_partitions_stands_once(summed, folder):
    with pytest.warns(DataWarning) as told:
        summed.predict(folder, PLAN)
    (ended,) = [str(each.message) for each in told if "ended" in str(each.message)]
    assert "Likewise in" in ended


def test_what_needs_the_whole_table_is_named_and_gets_it(flat, folder, capsys):
    overrides = pd.DataFrame({"shop": [1], "item": "i1", "time": DAYS[-1], "forecast": 99, "reason": "fair"})
    assert 99 in flat.predict(folder, PLAN, overrides=overrides)["forecast"].to_numpy()
    assert "Without overrides it could be partitioned" in capsys.readouterr().err


def test_more_sums_than_memory_holds_are_refused_before_any_is_gathered(folder, capsys):
    with pytest.raises(InputError, match=r"has 21 sums.* 4,704 rows.*--rows-in-memory"):
        Forecaster(**ROLES, hierarchy=[[], ["item"]], params=LARGE | {"ingest.rows_in_memory": 4000}).fit(folder)
    assert "gather" not in capsys.readouterr().err


def test_a_missing_column_is_named(folder):
    with pytest.raises(InputError, match="'store'"):
        Forecaster("y", "day", 7, ["store", "item"], params=LARGE, verbose=False).fit(folder)


@pytest.mark.parametrize("seed", range(3))
def test_the_sample_has_each_kind_and_size_in_proportion(seed):
    random = np.random.default_rng(seed)
    series = pd.DataFrame({NUMBER: range(5000), "rows": 100, "measured": 100, "size": random.lognormal(0, 2, 5000)})
    series["zeros"] = np.where(random.random(5000) < 0.1, 0.8, 0.0)
    sample = series.iloc[stratified(series, 10_000, seed)]
    assert len(sample) == 100 and abs((sample["zeros"] > 0).mean() - (series["zeros"] > 0).mean()) <= 0.011
    assert abs((sample["size"] > series["size"].quantile(0.9)).mean() - 0.1) <= 0.021
