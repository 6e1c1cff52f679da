"""Overrides, totals to date and revenue, on weekly counts of two items in two shops."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from fusecast import Forecaster
from fusecast.common.errors import InputError
from fusecast.evaluate.frames import QuantileColumns
from fusecast.forecast.overrides import overridden
from fusecast.service import override_record
from fusecast.service.history import History
from fusecast.service.scoring import actuals, keyed
from synthetic import cycle, fitted

pytestmark = pytest.mark.filterwarnings("ignore::fusecast.DataWarning")
COLUMNS = QuantileColumns([80], [])
RATES = {("north", "pens"): 40, ("north", "ink"): 0.4, ("south", "pens"): 60, ("south", "ink"): 20}
WEEKS = pd.date_range(end="2024-01-15", periods=70, freq="W-MON")
FIRST, SECOND = "2024-01-22", "2024-01-29"
RANDOM = np.random.default_rng(0)
SALES = pd.concat(
    pd.DataFrame({"shop": shop, "item": item, "time": WEEKS, "sold": RANDOM.poisson(rate, len(WEEKS))})
    for (shop, item), rate in RATES.items()
)


@pytest.fixture(scope="module")
def outlook():
    params = {"window.trials": 0, "evaluate.origins": 50}
    options = {"series": ["shop", "item"], "hierarchy": ["total", "shop"], "stamp": "start", "verbose": False}
    model = Forecaster("sold", horizon=4, models=["ets"], params=params, **options).fit(SALES)._model
    return model.outlook(model.read(SALES))[0]


def changed(outlook, *rows):
    return overridden(outlook, pd.DataFrame([{"time": FIRST} | row for row in rows]))[0]


def at(outlook, step=1):
    return outlook.by_step(COLUMNS).query(f"step == {step}").set_index("series")


def test_a_sum_is_shared_among_the_series_without_a_finer_override(outlook):
    after = changed(outlook, {"forecast": 300}, {"shop": "south", "item": "pens", "add": 10})
    first = at(after)
    assert first["forecast"]["*/*"] == pytest.approx(300)
    assert first["forecast"]["south/pens"] == pytest.approx(first["statistical"]["south/pens"] + 10)
    ratio = first["forecast"] / first["statistical"]
    assert ratio["north/pens"] == pytest.approx(ratio["south/ink"])
    assert first["lower_80"]["*/*"] > at(outlook)["upper_80"]["*/*"]
    pd.testing.assert_frame_equal(at(after, 2).drop(columns="statistical")[:4], at(outlook, 2)[:4], rtol=1e-12)
    parts = after.parts().query("step == 1 and series == '*/*'").set_index("part")["value"]
    assert parts.sum() == pytest.approx(300)
    assert parts["override"] == pytest.approx(300 - first["statistical"]["*/*"])
    assert after.totals(None, COLUMNS)["statistical"].equals(outlook.totals(None, COLUMNS)["forecast"])


def test_crossing_sums_both_hold(outlook):
    first = at(changed(outlook, {"shop": "south", "forecast": 100}, {"item": "pens", "forecast": 90}))["forecast"]
    assert [first["south/*"], first["north/pens"] + first["south/pens"]] == pytest.approx([100, 90])


@pytest.mark.parametrize(
    ("shop", "wanted"), [("north", 0.1), ("north", 1.5), ("north", 30), ("south", 2), ("south", 0)]
)
def test_paths_stay_whole_and_have_the_new_mean(outlook, shop, wanted):
    paths = changed(outlook, {"series": f"{shop}/ink", "forecast": wanted}).paths(4000)
    values = paths.query(f"step == 1 and series == '{shop}/ink'")["value"]
    assert (values % 1 == 0).all() and values.min() >= 0
    assert values.mean() == pytest.approx(wanted, rel=0.25)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([{"shop": "north", "factor": 2}, {"shop": "north", "add": 1}], "Rows 1 and 2 .* conflict"),
        ([{"forecast": 10}, {"shop": "south", "forecast": 50}], "Rows 1 and 2 .* conflict"),
        ([{"series": "south/ink", "forecast": 1}, {"series": "south/ink", "forecast": 2}], "Rows 1 and 2"),
        ([{"shop": "north"}, {"shop": "west", "add": 1}], "Row 2 .* 'west'"),
        ([{"add": -1000}], "Row 1 .* below 0"),
        ([{"add": 1, "factor": 2}], "Row 1 .* both"),
        ([{"sku": "pens", "add": 1}], "none of the keys"),
    ],
)
def test_refusals_name_the_rows(outlook, rows, message):
    with pytest.raises(InputError, match=message):
        changed(outlook, *rows)


def test_only_rows_beyond_the_horizon_get_a_note(outlook):
    rows = [{"time": "2023-05-01", "shop": "gone", "add": 1}, {"time": "2025-01-06", "add": 1}, {"time": FIRST}, {}]
    after, notes = overridden(outlook, pd.DataFrame(rows))
    assert [note.text for note in notes] == ["Row 2 of the overrides table: beyond the horizon, so not applied."]
    assert at(after)["forecast"].equals(at(after)["statistical"])


def test_a_workbook_gives_its_sheet_of_overrides(outlook, tmp_path):
    rows = pd.DataFrame({"shop": ["north", "south"], "time": pd.Timestamp(FIRST), "factor": [None, 1.5]})
    for own, factor in ((rows, 1.5), (rows[:0], 1)):
        with pd.ExcelWriter(tmp_path / "plan.xlsx") as book:
            outlook.by_step(COLUMNS).to_excel(book, sheet_name="forecast", index=False)
            own.to_excel(book, sheet_name="overrides", index=False)
        south = at(overridden(outlook, tmp_path / "plan.xlsx")[0]).loc["south/*"]
        assert south["forecast"] == pytest.approx(factor * south["statistical"])


def test_a_month_to_date_has_its_actuals_and_its_days_of_a_week(outlook):
    january = outlook.totals("MS", COLUMNS, to_date=True).query("time < '2024-02-01'").set_index("series")
    sold = SALES.query("time >= '2024-01-01'")["sold"].sum()
    ahead = at(outlook)["forecast"] + at(outlook, 2)["forecast"] * 3 / 7
    assert january["actual"]["*/*"] == sold < january["lower_80"]["*/*"]
    np.testing.assert_allclose(january["forecast"], january["actual"] + ahead)


def test_a_year_to_date_has_actuals_from_before_the_history_that_the_model_reads():
    days = cycle(700, period=7, freq="D", start="2023-01-01")
    year = fitted(days, 7, params={"select.max_lag": 14}).totals(days, by="YS", to_date=True)
    assert year["actual"].item() == pytest.approx(days.query("time >= '2024-01-01'")["y"].sum())


def test_revenue_adds_up_and_follows_overrides(outlook):
    prices = np.repeat(np.arange(1.0, len(outlook.table.keys) + 1)[:, None], 4, axis=1)
    after = changed(replace(outlook, prices=prices), {"until": SECOND, "factor": 2})
    revenue = at(after)["revenue"]
    assert revenue["*/*"] == pytest.approx(2 * at(outlook)["forecast"][:4] @ prices[:4, 0])
    assert after.totals("MS", COLUMNS)["revenue"].sum() == pytest.approx(after.by_step(COLUMNS)["revenue"].sum())
    paths = after.paths(3).groupby("series")["revenue"].sum()
    assert paths["*/*"] == pytest.approx(paths[list(revenue.index[:4])].sum())


def test_the_last_overrides_from_an_origin_are_scored(outlook, tmp_path):
    history = History(tmp_path / "history.sqlite")
    override_record.keep(history, "sales", changed(outlook, {"forecast": 1}))
    override_record.keep(history, "sales", changed(outlook, {"series": "south/ink", "forecast": 50, "reason": "fair"}))
    assert override_record.score(history, "sales", actuals(outlook.table)) is None
    arrived = keyed(pd.DataFrame({"series": ["south/ink", "north/ink"], "time": pd.Timestamp(FIRST), "actual": 48.0}))
    added = override_record.score(history, "sales", arrived)
    assert added.overrides.verdict("they", "the model").startswith("they beat the model: MAE 2 ")
    assert list(added.by_reason) == ["fair"] and added.model.forecasts == 1
    override_record.keep(history, "sales", outlook)
    assert override_record.score(history, "sales", arrived) is None
