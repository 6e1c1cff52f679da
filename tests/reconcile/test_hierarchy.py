"""A hierarchy through `Forecaster`: late, ended and new series, known covariates and two targets."""

import numpy as np
import pandas as pd
import pytest

from fusecast import DataWarning, Forecaster, InputError
from fusecast.clean.sums import with_sums
from fusecast.ingest import read
from fusecast.report.backtest import series_scores
from fusecast.report.planning import concerns, drill_down
from fusecast.service.monitoring import assess
from fusecast.service.scoring import keyed
from fusecast.settings import parse
from fusecast.settings.service import Monitor
from synthetic import cycle, fitted

pytestmark = pytest.mark.filterwarnings("ignore::fusecast.DataWarning", "error::RuntimeWarning")
KEYS, DAYS, HORIZON = ["shop", "item"], 300, 7


def sales():
    """All series share half of their noise, so the total varies far more than independent series' would."""
    shared, frames = np.random.default_rng(99).normal(0, 2, DAYS + HORIZON), []
    for seed, (shop, item) in enumerate((shop, item) for shop in (1, 2, 3) for item in ("pen", "ink", "=pad")):
        frame = cycle(DAYS + HORIZON, seed, period=7, level=30 * shop, noise=2, freq="D")
        frames.append(frame.assign(y=frame.y + shared, shop=shop, item=item, price=1.0 + frame.index % 5))
    return pd.concat(frames)


@pytest.fixture(scope="module")
def case():
    table = sales()
    history, future = table[table.index < DAYS], table[table.index >= DAYS].drop(columns="y")

    def own(shop, item):
        return (history.shop == shop) & (history.item == item)

    late, ended = own(1, "pen") & (history.index < 100), own(2, "pen") & (history.index >= 40)
    history = history[~(late | ended | own(3, "ink") | (own(1, "ink") & (history.index == DAYS - 1)))]
    options = {"series": KEYS, "hierarchy": "all", "known": ["price"], "future": future}
    return history, future, fitted(history, HORIZON, ["ridge", "ets"], **options)


def assert_adds_up(table, column, *within):
    singles = table.dropna(subset=KEYS)
    for kept in ([], ["shop"], ["item"]):
        sums = table[(table[KEYS].notna() == [key in kept for key in KEYS]).all(axis=1)]
        expected = singles.groupby([*kept, *within])[column].sum()
        np.testing.assert_allclose(sums.groupby([*kept, *within])[column].sum(), expected, rtol=1e-9)


def test_forecasts_totals_paths_and_backtests_add_up(case, tmp_path):
    history, future, model = case
    forecast = model.predict(history, future)
    assert forecast.series.nunique() == 9 + 3 + 3 + 1 and forecast.time.nunique() == HORIZON
    assert_adds_up(forecast, "forecast", "time")
    assert_adds_up(model.totals(history, future, by="W"), "forecast", "time")
    assert_adds_up(model.simulate(history, future, 20), "value", "time", "path")
    assert_adds_up(model.backtest().query("time < @history.time.max()"), "forecast", "origin", "time")
    model.save(tmp_path / "model")
    pd.testing.assert_frame_equal(Forecaster.load(tmp_path / "model").predict(history, future), forecast)


def test_an_ended_series_adds_nothing_and_a_new_one_is_forecast_from_its_shop(case):
    history, future, model = case
    with pytest.warns(DataWarning, match="2/pen: ended"):
        forecast = model.predict(history, future).set_index("series")
    assert (forecast.loc["2/pen", ["forecast", "upper_95"]] == 0).all(axis=None)
    assert forecast.index[forecast.no_history].unique().tolist() == ["3/ink"]
    new, like = forecast.loc["3/ink"], forecast.loc["3/pen"]
    assert new.forecast.mean() == pytest.approx(90, rel=0.25) and np.corrcoef(new.forecast, like.forecast)[0, 1] > 0.8
    assert (new.upper_80 - new.lower_80).min() > (like.upper_80 - like.lower_80).max()
    assert forecast.loc["1/ink"].forecast.mean() == pytest.approx(30, abs=2)  # a day late is not ended


def test_every_level_is_calibrated_and_so_are_its_paths(case):
    history, future, model = case
    levels = model._record.backtest.by_level.query("model == 'fused'").set_index("level")
    assert levels.series.to_dict() == {"total": 1, "shop": 3, "item": 3, "shop/item": 8}
    assert levels.coverage_80.between(0.68, 0.92).all()
    future = future[(future.shop != 3) | (future.item != "ink")]
    total, paths = (
        table.query("series == '*/*'") for table in (model.predict(history, future), model.simulate(history, future))
    )
    drawn = paths.groupby("step").value.quantile(0.9) - paths.groupby("step").value.quantile(0.1)
    assert drawn.mean() == pytest.approx((total.upper_80 - total.lower_80).mean(), rel=0.2)


def test_monitoring_scores_each_level(case):
    backtest = case[2]._record.backtest
    live = keyed(backtest.forecasts)
    live["forecast"] = live.forecast.where(live.series != "*/*", live.forecast * 2)
    levels = assess(live, backtest, HORIZON, Monitor()).levels
    assert levels["total"][0] > 10 * levels["total"][1] and levels["shop"][0] == pytest.approx(levels["shop"][1])


def test_the_report_leads_from_the_total_to_each_series(case):
    record = case[2]._record
    shown = record.forecast.series.unique().tolist()
    way = drill_down(record, shown)
    parts = way["parts"][shown.index("*/*")]
    assert [label for _, label in parts["shop"]] == ["3", "2", "1"] and len(parts["item"]) == 3
    assert sum(way["totals"][place] for place, _ in parts["shop"]) == pytest.approx(way["totals"][shown.index("*/*")])
    assert sorted(shown[place] for place in way["sums"][shown.index("1/pen")]) == ["*/pen", "1/*"]
    listed = {concern.title: dict(concern.rows) for concern in concerns(record, series_scores(record))}
    assert "no history" in listed["New items"]["3/ink"]


def test_the_one_total_has_as_much_say_in_the_method_as_all_its_items():
    items = pd.concat(cycle(300, n, swing=0, noise=3, freq="D").assign(item=n) for n in range(60))
    options = {"series": "item", "hierarchy": [[]], "params": {"fuse.operator": "best"}}
    errors = fitted(items, 3, ["models.own_members.LowOnItems"], **options)._record.findings.reconciliation.errors
    # Summed, the items miss the total by 30, beside its noise of 3 × √60. They are as good as before themselves.
    assert errors["bottom_up"] / errors["base"] == pytest.approx((1 + np.hypot(1, 30 / 23.2)) / 2, rel=0.1)


def test_sums_hold_the_mean_of_covariates_and_the_last_value_in_a_gap():
    frame = pd.DataFrame({"t": [1, 2, 3, 4, 2, 3, 4], "k": [*"aaaabbb"], "y": [1, 2, np.nan, 4, 10, 20, 30]})
    frame = frame.assign(price=[1, 1, 1, 1, 3, 3, 5], kind=[*"xxxxxxz"])
    table = with_sums(read(frame, parse({"target": "y", "time": "t", "series": "k"})), [[]]).tidy()
    total = table[table.k.isna()]
    assert total.y.tolist() == [1, 12, 22, 34] and total.price.tolist() == [1, 2, 2, 3]
    assert total.kind.isna().tolist() == [False, False, False, True]


def test_several_targets_are_never_summed_together_and_bounds_hold():
    frame = sales().query("shop == 1").assign(cost=lambda f: f.y / 100)[["time", "item", "y", "cost"]]
    options = {"target": ["y", "cost"], "series": "item", "hierarchy": [[]], "bounds": (None, 38)}
    model = fitted(frame, 3, ["ets"], **options)
    forecast, paths = model.predict(frame), model.simulate(frame, paths=50)
    totals = forecast[forecast["item"].isna()].groupby("target").forecast.mean()
    assert totals["y"] == pytest.approx(100 * totals["cost"], rel=0.1)
    assert forecast.dropna().upper_95.max() <= 38 < totals["y"] and paths.dropna().value.max() <= 38


@pytest.mark.parametrize(
    ("options", "message"),
    [({"series": KEYS, "hierarchy": [["shp"]]}, "Did you mean 'shop'"), ({"hierarchy": "all"}, "needs keys")],
)
def test_a_wrong_hierarchy_is_explained(options, message):
    with pytest.raises(InputError, match=message):
        fitted(sales() if "series" in options else cycle(50), **options)
