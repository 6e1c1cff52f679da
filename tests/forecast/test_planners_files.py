"""A planner's files, from the fit to the forecast: the plan in the history's file, opening hours, absent rows."""

import numpy as np
import pandas as pd
import pytest

from fusecast import DataWarning, Forecaster, InputError
from synthetic import fitted, panel

DAYS = pd.date_range("2024-01-01", periods=147)  # Monday to Sunday
WEEK = 7


def offers(level, seed):
    """Twenty weeks of sales that an offer lifts by 30, and the plan of one more."""
    random = np.random.default_rng(seed)
    offer = random.integers(0, 2, len(DAYS))
    y = level + 30 * offer + random.normal(0, 1, len(DAYS))
    return pd.DataFrame({"time": DAYS, "offer": offer, "y": np.where(np.arange(len(DAYS)) < 140, y, np.nan)})


def calls(weeks=10):
    """Monday to Saturday from 09:00 to 16:00, ending at closing time on a Saturday."""
    hours = pd.date_range("2025-01-06", periods=168 * weeks, freq="h")
    hours = hours[(hours.day_of_week < 6) & (hours.hour >= 9) & (hours.hour <= 16)]
    return pd.DataFrame({"time": hours, "y": usual_calls(hours) + np.random.default_rng(0).normal(0, 1, len(hours))})


def usual_calls(times):
    return 50.0 - 5 * np.abs(pd.DatetimeIndex(times).hour.to_numpy() - 12)


def assert_adds_up(table, column, by):
    total = table["site"].isna()
    parts = table[~total].groupby(by)[column].sum()
    pd.testing.assert_series_equal(table[total].set_index(by)[column].sort_index(), parts, rtol=1e-5)


@pytest.fixture(scope="module")
def planned():
    frame = panel({"a": offers(100, 0), "b": offers(200, 1)})
    return frame, fitted(frame, WEEK, known=["offer"], hierarchy=[[]])


def test_the_plan_in_the_file_is_forecast(planned):
    frame, model = planned
    plan, forecast = frame[frame["y"].isna()], model.predict(frame)
    singles = forecast.dropna(subset="site")
    assert singles["time"].tolist() == plan["time"].tolist()
    # Ridge misses by up to 5 on so few days, depending on the noise. An offer that was not read would cost 30.
    np.testing.assert_allclose(singles["forecast"], plan["site"].map({"a": 100, "b": 200}) + 30 * plan["offer"], atol=6)
    assert_adds_up(forecast, "forecast", "time")
    pd.testing.assert_frame_equal(model._record.forecast, forecast)
    for history, future in ((frame.dropna(), plan), (frame, frame), (frame, plan)):
        pd.testing.assert_frame_equal(model.predict(history, future), forecast)


def test_a_future_table_after_the_empty_rows_keeps_its_start(planned):
    frame, model = planned
    later = pd.DataFrame({"time": pd.date_range(DAYS[-1], periods=WEEK + 1)[1:], "offer": 0})
    assert model.predict(frame, later)["time"].min() == later["time"][0]


def test_a_hole_in_the_plan_is_named(planned):
    frame, model = planned
    holed = frame[(frame["site"] == "a") | (frame["time"] != DAYS[-3])]
    with pytest.raises(InputError, match="no row for 2024-05-24 in series 'b'"):
        model.predict(holed)
    with pytest.warns(DataWarning, match="shows no forecast.*no row for 2024-05-24 in series 'b'"):
        fitted(holed, WEEK, known=["offer"])


@pytest.mark.parametrize("rows", [WEEK - 2, len(DAYS)], ids=["from its launch", "empty throughout"])
def test_an_item_that_only_the_plan_has_is_launched(planned, rows):
    frame = pd.concat([planned[0], offers(0, 2)[-rows:].assign(site="c", y=np.nan)])
    model = fitted(frame, WEEK, known=["offer"], hierarchy=[[]])
    forecast = model.predict(frame)
    new = forecast[forecast["no_history"]]
    assert set(new["site"]) == {"c"} and new["time"].tolist() == DAYS[-WEEK:].tolist()
    assert new["forecast"].iloc[-rows:].between(100, 230).all() and not new["upper_95"].iloc[:-rows].any()
    assert_adds_up(forecast, "forecast", "time")
    assert not [note.text for note in model._record.notes if "no measured value" in note.text]


@pytest.fixture(scope="module")
def opening():
    return calls(), fitted(calls(), 48)


def test_closed_steps_get_no_row_and_add_nothing(opening):
    frame, model = opening
    forecast, totals, paths = model.predict(frame), model.totals(frame), model.simulate(frame, paths=500)
    monday = pd.date_range("2025-03-17 09:00", periods=8, freq="h")
    assert forecast["time"].tolist() == monday.tolist() and forecast["step"].tolist() == list(range(41, 49))
    np.testing.assert_allclose(forecast["forecast"], usual_calls(monday), atol=2)
    assert totals[["time", "steps"]].to_numpy().tolist() == [[monday[0], 8]]
    assert totals["lower_95"][0] < usual_calls(monday).sum() < totals["upper_95"][0] < 1.1 * usual_calls(monday).sum()
    assert paths["value"].sum() / 500 == pytest.approx(totals["forecast"][0], rel=0.01)


def test_the_timetable_is_kept_and_shown(opening, tmp_path):
    frame, model = opening
    model.save(tmp_path / "model")
    loaded = Forecaster.load(tmp_path / "model")
    pd.testing.assert_frame_equal(loaded.predict(frame), model.predict(frame))
    page = loaded.report(tmp_path / "report.html").read_text()
    assert "open Mon to Sat 09:00 to 16:00" in page and "<dt>gaps</dt><dd>none" in page


def test_a_horizon_that_is_all_closed_gives_empty_tables(tmp_path):
    with pytest.warns(DataWarning, match="All is closed in the next 6 steps"):
        model = fitted(calls(), 6, params={"totals": "D", "paths": 3})
        assert [len(ask(calls())) for ask in (model.predict, model.totals, model.simulate)] == [0, 0, 0]
    assert "All is closed" in model.report(tmp_path / "report.html").read_text()


def test_open_steps_count_the_horizon_and_the_seasons():
    model = fitted(calls(), 16, params={"ingest.open_steps": True})
    forecast = model.predict(calls())
    assert forecast["time"].tolist() == calls(11)["time"][480:496].tolist()
    np.testing.assert_allclose(forecast["forecast"], usual_calls(forecast["time"]), atol=2)
    assert model._record.findings.seasons.detected[0] == 8


@pytest.mark.parametrize("absent", ["gap", "zero"])
def test_a_sum_counts_a_closed_shop_as_nothing(absent):
    """One shop closes on Sundays and one from Friday on, so the data ends three days later for the third."""
    shops = {name: offers(100, seed).dropna()[["time", "y"]] for seed, name in enumerate("abc")}
    shops = {name: shop.assign(y=100 + shop["y"] % 1) for name, shop in shops.items()}
    last_days = {"a": 6, "b": 5, "c": 3}
    frame = panel({name: shop[shop["time"].dt.day_of_week <= last_days[name]] for name, shop in shops.items()})
    params = {"ingest.absent": absent, "reconcile.method": "ols"}
    model = fitted(frame, WEEK, hierarchy=[[]], bounds=(50, None), params=params)
    forecast, backtest = model.predict(frame), model.backtest()
    assert forecast.groupby("site").size().to_dict() == {"a": 7, "b": 6, "c": 4}
    total = forecast[forecast["site"].isna()]
    np.testing.assert_allclose(total["forecast"], 100.5 * np.array([3, 3, 3, 3, 2, 2, 1]), rtol=0.03)
    assert_adds_up(forecast, "forecast", "time")
    assert_adds_up(model.simulate(frame, paths=3), "value", ["time", "path"])
    for column in ("forecast", "actual"):
        assert_adds_up(backtest, column, ["origin", "time"])
    assert (backtest["time"].dt.day_of_week <= backtest["site"].map(last_days).fillna(6)).all()
    assert not [note.text for note in model._record.notes if "ended" in note.text]


def test_a_plan_needs_only_the_open_steps():
    frame = offers(100, 0)[lambda rows: rows["time"].dt.day_of_week < 6]
    plan, forecast = frame[frame["y"].isna()], fitted(frame, WEEK, known=["offer"]).predict(frame)
    assert forecast["time"].tolist() == plan["time"].tolist()
    np.testing.assert_allclose(forecast["forecast"], 100 + 30 * plan["offer"], atol=3)


def test_absent_sales_head_the_report_and_one_flag_mends_them(tmp_path):
    random = np.random.default_rng(0)
    days = pd.date_range("2023-01-01", periods=600)
    sales = pd.DataFrame({"time": days, "y": random.integers(3, 8, 600)})[random.random(600) < 0.3]
    with pytest.warns(DataWarning, match="--absent zero"):
        page = fitted(sales, 14).report(tmp_path / "report.html").read_text()
    assert "--absent zero" in page.split('class="notice headline">')[1].split("</p>")[0]
    forecast = fitted(sales, 14, params={"ingest.absent": "zero"}).predict(sales)
    assert forecast["forecast"].mean() == pytest.approx(0.3 * 5, rel=0.25)


def test_the_incomplete_month_of_a_log_is_forecast_whole():
    days = pd.date_range("2021-01-01", "2025-06-30")
    log = pd.DataFrame({"time": days, "price": 2.0 + days.month % 2, "y": np.where(days < "2025-04-07", 10.0, np.nan)})
    with pytest.warns(DataWarning, match="Left out the last period, 2025-04-01"):
        model = fitted(log, 3, known=["price"], params={"step": "MS", "ingest.aggregate": "sum"})
        forecast = model.predict(log)
    assert forecast["time"].dt.month.tolist() == [4, 5, 6]
    np.testing.assert_allclose(forecast["forecast"], [300, 310, 300], rtol=0.05)


def test_years_without_known_holidays_get_a_warning():
    frame = offers(100, 0).dropna().assign(time=pd.date_range("1980-01-01", periods=140))
    with pytest.warns(DataWarning, match="holidays of DE are known from"):
        fitted(frame, holidays="DE")
