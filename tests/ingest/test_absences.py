"""Steps without rows: zeros, closed hours, and the incomplete ends of a log."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from fusecast.clean.holidays import holiday_notes
from fusecast.common.errors import InputError
from fusecast.ingest import Layout, conform, read_future

HOURS = pd.date_range("2025-01-06", "2025-03-16 23:00", freq="h")
OFFICE = HOURS[(HOURS.day_of_week < 5) & (HOURS.hour >= 8) & (HOURS.hour <= 16)]
DAYS = pd.date_range("2023-01-02", "2024-12-29")
SHOP = DAYS[DAYS.day_of_week < 6]


def rows(times, y=1.0, **columns):
    return pd.DataFrame({"time": times, "y": y} | columns)


def forecast_times(table, horizon, series=0):
    series, positions = np.full(horizon, series), table.last_positions[series] + 1 + np.arange(horizon)
    return table.times(series, positions)[table.is_open(series, positions)].tolist()


def headlines(table):
    return " ".join(note.text for note in table.notes if note.headline and note.warning)


def sparse_sales(seed=0):
    random = np.random.default_rng(seed)
    sold = random.integers(1, 9, len(DAYS)) * (random.random(len(DAYS)) < 0.3)
    sold[[0, -1]] = 4
    return rows(DAYS, sold)


def test_absent_sales_get_a_headline_and_one_flag_fills_them(table, settings):
    full = sparse_sales()
    sales = full[full["y"] > 0]
    assert "--absent zero" in headlines(table(sales))
    assert not [note for note in table(sales, absent="gap").notes if note.warning]
    filled = table(sales, absent="zero")
    assert_array_equal(filled.values["y"], full["y"])
    assert_array_equal(conform(sales, filled.layout, settings(), tail=30).values["y"], full["y"][-30:])


@pytest.mark.parametrize("change", [lambda y: y - 1, lambda y: y - 5.5, lambda y: y * np.pi])
def test_gaps_among_zeros_or_measurements_get_no_headline(table, change):
    sales = sparse_sales().query("y > 0")
    assert not headlines(table(sales.assign(y=change(sales["y"]))))


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        ("t,item,y\n1,a,1\n3,a,2\n4,a,3\n2,b,5\n", "long"),
        ("t,a,b\n1,1,\n2,,5\n3,2,\n4,3,\n", "wide"),
        ("item,1,2,3,4,5\na,1,,2,3,\nb,,5,,,\n", "rows"),
    ],
)
def test_zeros_run_from_each_item_s_first_sale_to_the_end(table, text, layout):
    assert table(text, series="item", layout=layout, absent="zero").values["y"].tolist() == [1, 0, 2, 3, 5, 0, 0]


def test_opening_hours_are_learned_and_the_horizon_keeps_its_span(table, warned):
    found = table(rows(OFFICE[:-9]), horizon=24)
    assert found.how["open"] == "Mon to Fri 08:00 to 16:00"
    assert forecast_times(found, 24) == OFFICE[-9:].tolist()
    assert not warned(found)
    assert forecast_times(table(rows(OFFICE[:-9]), always_open=True), 24)[0] == pd.Timestamp("2025-03-13 17:00")


def test_a_closed_horizon_is_named(table, warned):
    assert "--open-steps" in warned(table(rows(SHOP), horizon=1))


def test_special_sundays_do_not_open_all_others(table):
    found = table(rows(SHOP.union(pd.to_datetime(["2024-06-02", "2024-12-22"]))))
    assert found.how["open"] == "Mon to Sat"
    assert found.values["y"].count() == len(SHOP) + 2


def test_each_series_may_have_its_own_days_and_closed_steps_need_no_covariates(table, settings):
    given = {"series": "shop", "known": ["price"]}
    found = table(pd.concat([rows(DAYS[:-8], shop="a", price=1), rows(SHOP[:-6], shop="b", price=1)]), **given)
    assert [len(forecast_times(found, 7, series)) for series in range(2)] == [7, 6]
    future = pd.concat([rows(DAYS[-8:], shop="a", price=2), rows(SHOP[-6:], shop="b", price=3)])
    assert_array_equal(read_future(future, found, 2, settings(**given))["price"], [2, 2, np.nan, 3])


def test_a_later_history_keeps_the_timetable_until_it_shows_another(table, settings):
    layout = Layout.model_validate_json(table(rows(SHOP[:100])).layout.model_dump_json())
    assert len(forecast_times(conform(rows(SHOP[-4:]), layout, settings()), 7)) == 6
    assert len(forecast_times(conform(rows(DAYS[-15:]), layout, settings()), 7)) == 7


@pytest.mark.parametrize("seed", range(12))
def test_random_gaps_close_nothing(table, seed):
    random = np.random.default_rng(seed)
    times = (HOURS, DAYS)[seed % 2][: random.integers(60, 700)]
    kept = times[random.random(len(times)) < random.uniform(0.1, 0.95)]
    assert table(rows(kept), step=("h", "D")[seed % 2]).layout.timetable is None


@pytest.mark.parametrize("seed", range(8))
def test_a_grid_of_open_steps_runs_through_any_timetable(table, settings, seed):
    random = np.random.default_rng(seed)
    times = pd.date_range("2025-02-17 00:30", periods=168 * 8, freq="h", tz=[None, "Europe/Oslo"][seed % 2])
    opens = random.integers(4, 12, 7)
    closes = np.where(random.random(7) < 0.8, opens + random.integers(2, 12, 7), 0)
    times = times[(times.hour >= opens[times.day_of_week]) & (times.hour < closes[times.day_of_week])]
    found = table(rows(times[:-60]), open_steps=True)
    assert found.tidy()["time"].tolist() == times[:-60].tolist()
    assert forecast_times(found, 60) == times[-60:].tolist()
    assert found.layout.grid.steps_per_week == np.maximum(closes - opens, 0).sum()
    layout = Layout.model_validate_json(found.layout.model_dump_json())
    assert conform(rows(times), layout, settings()).values["y"].notna().all()


def test_an_exchange_s_holidays_are_closed_or_skipped(table):
    days = pd.bdate_range("2024-11-04", "2024-12-23").drop("2024-11-28")
    expected = list(pd.to_datetime(["2024-12-24", "2024-12-26", "2024-12-27"]))
    assert forecast_times(table(rows(days), closed_on="NYSE"), 4) == expected
    skipping = table(rows(days), closed_on="nyse", open_steps=True)
    assert (len(skipping.values), forecast_times(skipping, 3)) == (len(days), expected)
    assert round(skipping.layout.grid.steps_per_year) == 252


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"open_steps": True, "step": "W"}, "divides a day"),
        ({"open_steps": True, "always_open": True}, "contradict"),
        ({"closed_on": "Atlantis"}, "ISO code"),
    ],
)
def test_a_timetable_that_cannot_be_is_refused(table, given, message):
    with pytest.raises(InputError, match=message):
        table(rows(SHOP), **given)


def test_years_without_known_holidays_get_a_warning():
    clock = np.array(["1985-01-01", "2024-01-01"], "M8[s]").astype(float)
    (note,) = holiday_notes(["DE", "US"], clock)
    assert note.warning
    assert "DE are known from 199" in note.text


def orders(seed=0):
    seconds = np.sort(np.random.default_rng(seed).integers(0, len(DAYS) * 86_400, 6000))
    return DAYS[0] + pd.to_timedelta(seconds, unit="s")


@pytest.mark.parametrize("times", [DAYS, SHOP, DAYS[DAYS.day_of_week < 5].repeat(2), DAYS[::7], orders()])
@pytest.mark.parametrize(
    ("start", "stop", "months"),
    [("2023-02-01", "2024-09-01", ("2023-02", "2024-08")), ("2023-02-20", "2024-09-10", ("2023-03", "2024-08"))],
)
def test_only_whole_months_are_gathered(table, settings, warned, times, start, stop, months):
    log = rows(times[(times >= start) & (times < stop)])
    found = table(log, step="MS", aggregate="sum")
    expected = log.set_index("time")["y"].resample("MS").sum()
    assert found.tidy().set_index("time")["y"].to_dict() == expected[months[0] : months[1]].to_dict()
    assert ("--keep-partial" in warned(found)) == (start != "2023-02-01")
    assert conform(log, found.layout, settings()).values.equals(found.values)
    assert len(table(log, step="MS", aggregate="sum", keep_partial=True).values) == len(expected)
    release_1 = Layout.model_validate(found.layout.model_dump(exclude={"whole_periods"}))
    assert len(conform(log, release_1, settings()).values) == len(expected)


@pytest.mark.parametrize(("stop", "quarters"), [("2024-06", 6), ("2024-07", 6), ("2024-08", 6), ("2024-09", 7)])
def test_only_whole_quarters_are_gathered_from_months(table, stop, quarters):
    found = table(rows(pd.date_range("2023-01", stop, freq="MS")), step="QS", aggregate="sum")
    assert found.values["y"].tolist() == [3] * quarters


def test_an_item_first_sold_in_the_incomplete_month_is_new(table):
    times = orders()[orders() < "2024-09-10"]
    found = table(
        pd.concat([rows(times, item="a"), rows(times[-1:], item="b")]), series="item", step="MS", aggregate="sum"
    )
    assert (found.is_new.tolist(), len(set(found.last_positions))) == ([False, True], 1)


def test_a_future_table_may_start_after_the_incomplete_month(table, settings):
    given = {"step": "MS", "aggregate": "sum", "known": ["price", "offer"]}
    found = table(rows(DAYS[DAYS < "2024-09-10"], price=2, offer="full"), **given)
    known = read_future(rows(pd.to_datetime(["2024-10-01"]), price=3, offer="half"), found, 2, settings(**given))
    assert known.to_dict("list") == {"price": [2, 3], "offer": ["full", "half"]}
