"""Launches, ends, successors and series that are like others."""

import numpy as np
import pandas as pd
import pytest

from fusecast import Forecaster, InputError
from synthetic import fitted

pytestmark = pytest.mark.filterwarnings("ignore::fusecast.DataWarning", "error::RuntimeWarning")
MONTHS = pd.date_range("2018-01-01", periods=72, freq="MS")
AHEAD = pd.date_range("2024-01-01", periods=6, freq="MS")
RATES = {"tea": 200, "jam": 100, "oil": 400}
KEYS = {"series": ["shop", "item"], "hierarchy": [[], ["item"]]}


def rate(item, times):
    return RATES[item] * (
        1 + 0.4 * np.cos(2 * np.pi * (times.month.to_numpy() - 1) / 12) * (1 if item == "tea" else -1)
    )


@pytest.fixture(scope="module")
def sales():
    random = np.random.default_rng(0)
    return pd.concat(
        pd.DataFrame({"shop": shop, "item": item, "time": MONTHS, "y": random.poisson(rate(item, MONTHS))})
        for shop in ("north", "south")
        for item in RATES
    ).reset_index(drop=True)


@pytest.fixture(scope="module")
def model(sales):
    return fitted(sales, 6, **KEYS)


def of(result, shop, item, column="forecast"):
    rows = (result.shop.fillna("") == shop) & (result["item"].fillna("") == item)
    return result.loc[rows, column].to_numpy()


def adds_up(result):
    singles = result.dropna(subset=["shop", "item"]).groupby("time").forecast.sum()
    return np.allclose(singles, of(result, "", ""))


def test_nothing_sells_after_the_end_and_the_total_knows(sales, model):
    usual = model.predict(sales)
    result = model.predict(sales, lifecycle=pd.DataFrame({"item": ["jam"], "ends": ["2024-02-29"]}))
    assert list(of(result, "north", "jam", "status")) == ["active"] * 2 + ["ended"] * 4
    assert not of(result, "north", "jam", "upper_80")[2:].any() and not of(result, "", "jam", "upper_80")[2:].any()
    np.testing.assert_allclose(of(result, "south", "tea"), of(usual, "south", "tea"), rtol=0.01)
    assert adds_up(result)


def test_a_renumbered_item_keeps_its_season_and_is_counted_once(sales, model, tmp_path):
    renamed = sales.assign(item=sales["item"].mask((sales["item"] == "tea") & (sales.time >= MONTHS[-3]), "tea2"))
    lifecycle = pd.DataFrame({"item": ["tea2"], "replaces": ["tea"]})
    fitted(renamed, 6, lifecycle=lifecycle, **KEYS).save(tmp_path / "model")
    usual = model.predict(sales)
    for result in (Forecaster.load(tmp_path / "model").predict(renamed), model.predict(renamed, lifecycle=lifecycle)):
        np.testing.assert_allclose(of(result, "north", "tea2"), of(usual, "north", "tea"), rtol=0.05)
        np.testing.assert_allclose(of(result, "", ""), of(usual, "", ""), rtol=0.02)
        assert not of(result, "north", "tea").any() and adds_up(result)


def test_a_successor_to_come_takes_over_on_its_day(sales, model):
    lifecycle = pd.DataFrame({"item": ["tea2"], "replaces": ["tea"], "starts": [AHEAD[3]]})
    usual, result = model.predict(sales), model.predict(sales, lifecycle=lifecycle)
    old, new = of(result, "north", "tea"), of(result, "north", "tea2")
    assert not old[3:].any() and not new[:3].any() and adds_up(result)
    np.testing.assert_allclose(old + new, of(usual, "north", "tea"), rtol=0.05)
    assert list(of(result, "north", "tea2", "status")) == ["not launched"] * 3 + ["active"] * 3


def test_a_year_to_date_counts_what_was_sold_once(sales, model):
    lifecycle = pd.DataFrame({"item": ["tea2"], "replaces": ["tea"], "starts": [MONTHS[-2]]})
    known = sales[sales.time < MONTHS[-4]]
    year = model.totals(known, by="YS", to_date=True, lifecycle=lifecycle)
    assert of(year, "", "", "actual")[0] == known.y[known.time >= "2023"].sum()


def test_no_plan_is_needed_after_the_end(sales):
    lifecycle = pd.DataFrame({"item": ["jam"], "ends": [AHEAD[1]]})
    plan = pd.MultiIndex.from_product([RATES, AHEAD], names=["item", "time"]).to_frame(index=False).assign(price=2.0)
    plan = plan[(plan["item"] != "jam") | (plan.time <= AHEAD[1])]
    cheap = np.random.default_rng(1).random(len(sales)) < 0.3
    priced = sales.assign(price=2.0 - cheap, y=sales.y * (1 + cheap))
    model = fitted(priced, 6, future=plan, known=["price"], price="price", lifecycle=lifecycle, **KEYS)
    result = model.predict(priced, plan)
    np.testing.assert_allclose(result.revenue, 2 * result.forecast)
    plan = pd.concat([plan, plan[plan["item"] == "tea"].assign(item="rum")])
    launch = model.predict(priced, plan.merge(sales.shop.drop_duplicates(), how="cross"))
    assert (of(launch, "north", "rum", "upper_80") % 1 == 0).all() and of(launch, "north", "rum").any()


def test_a_new_shop_is_like_another_at_a_scale_until_its_own_sales_speak(sales, model):
    lifecycle = pd.DataFrame({"shop": ["west"], "like": ["north"], "scale": [0.5]})
    planned = model.predict(sales, lifecycle=lifecycle)
    np.testing.assert_allclose(of(planned, "west", "tea"), 0.5 * rate("tea", AHEAD), rtol=0.15)
    assert adds_up(planned)
    shares = []
    for months in (2, 30):
        own = sales[(sales.shop == "north") & (sales.time >= MONTHS[-months])].assign(shop="west")
        result = model.predict(pd.concat([sales, own]), lifecycle=lifecycle)
        shares.append(of(result, "west", "oil").sum() / of(result, "north", "oil").sum())
    assert 0.5 < shares[0] < 0.9 and shares[1] == pytest.approx(1, abs=0.05)


def test_a_launch_without_a_donor_sells_from_its_start(sales, model):
    result = model.predict(sales, lifecycle=pd.DataFrame({"item": ["rum"], "starts": [AHEAD[2]]}))
    rum = of(result, "south", "rum")
    assert not rum[:2].any() and (rum[2:] > 0).all() and adds_up(result)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"item": ["tea", "jam"], "replaces": ["jam", "tea"]}, "Rows 1, 2 .* cycle"),
        ({"item": ["jam", "rum"], "like": [None, "gin"]}, "Row 2 .*gin"),
        ({"item": ["tee"], "ends": ["2024-02-01"]}, "Row 1 .*tee"),
    ],
)
def test_a_faulty_row_is_named(sales, model, rows, message):
    with pytest.raises(InputError, match=message):
        model.predict(sales, lifecycle=pd.DataFrame(rows))
