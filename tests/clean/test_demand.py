"""Stock-outs: the forecast is of demand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fusecast import DataWarning, InputError
from fusecast.clean.demand import _at_least, stock_notes
from fusecast.ingest import read
from fusecast.settings import parse
from synthetic import fitted

pytestmark = pytest.mark.filterwarnings("ignore::fusecast.DataWarning", "error::RuntimeWarning")
RATES = pd.Series([60.0, 30, 20, 12, 8, 40], index=list("abcdef"))
WEEKS = pd.date_range("2022-01-03", periods=120, freq="W-MON")


@pytest.fixture(scope="module")
def demand():
    rows = pd.MultiIndex.from_product([RATES.index, WEEKS], names=["site", "time"]).to_frame(index=False)
    return rows.assign(y=np.random.default_rng(0).poisson(rows.site.map(RATES)), stock=1.0)


def empty_shelf(demand):
    out = (demand.site == "a") & (demand.time >= WEEKS[-3])
    return demand.assign(y=demand.y.mask(out, 0), stock=~out)


def levels(forecast):
    return forecast.groupby("series").forecast.mean()


def test_three_weeks_out_of_stock_lower_neither_the_item_nor_the_total(demand):
    sales = empty_shelf(demand)
    model = fitted(sales, 4, models=["ridge", "ets"], available="stock", hierarchy=[[]])
    level = levels(model.predict(sales))
    assert level["a"] == pytest.approx(60, rel=0.07) and level.max() == pytest.approx(RATES.sum(), rel=0.05)
    scored = model.backtest().dropna(subset="actual").query("series == 'a'")
    assert scored.time.max() == WEEKS[-4]


def test_without_the_flag_the_zeros_are_named(demand):
    with pytest.warns(DataWarning, match="Series a: a run of zeros .* --available"):
        fitted(empty_shelf(demand).drop(columns="stock"), 4)


def test_a_slow_item_that_sells_in_lots_is_not_suspected(demand):
    lots = demand.assign(y=demand.y.mask((demand.site == "e") & (demand.time > WEEKS[30]), 0)).drop(columns="stock")
    lots.loc[(lots.site == "e") & lots.time.isin(WEEKS[3:25]), "y"] = 0
    assert not stock_notes(read(lots, parse({"target": "y", "time": "time", "series": "site"})))


@pytest.mark.parametrize("kind", ["share", "sold out", "nothing on offer"])
def test_a_fifth_of_the_steps_short_leaves_no_bias(demand, kind):
    random = np.random.default_rng(1)
    short = random.random(len(demand)) < 0.2
    if kind == "share":
        share = np.where(short, random.uniform(0, 1, len(demand)), 1)
        sales = demand.assign(y=random.binomial(demand.y, share), stock=share)
    elif kind == "sold out":  # which happens when demand is high
        shelf = stats.poisson.ppf(0.85, demand.site.map(RATES))
        sales = demand.assign(y=np.minimum(demand.y, shelf), stock=demand.y < shelf)
    else:
        sales = demand.assign(y=demand.y.mask(short, 0), stock=~short)
    level = levels(fitted(sales, 4, models=["ridge", "ets"], available="stock").predict(sales))
    assert level.sum() == pytest.approx(RATES.sum(), rel=0.03)


def test_a_long_stock_out_ends_no_series(demand):
    out = (demand.site == "b") & (demand.time >= WEEKS[-40])
    sales = demand.assign(y=demand.y.mask(out, 0), stock=~out)
    assert levels(fitted(sales, 4, available="stock").predict(sales))["b"] == pytest.approx(30, rel=0.15)


def test_a_backtest_by_cutoffs_does_not_score_an_empty_shelf(demand):
    sales = empty_shelf(demand)
    model = fitted(demand, 4, available="stock", hierarchy=[[]])
    result = model.cross_validate(sales.assign(mine=30.0), cutoffs=1, against="mine")
    scored = result.dropna(subset="actual").groupby("series").size()
    assert scored["a"] == 1 and scored["b"] == 4


def test_demand_beyond_a_bound_agrees_with_numerical_integration():
    gamma = stats.gamma(1 / 0.3, scale=10 * 0.3)
    mean, variance = _at_least(np.array([12.3]), np.array([10.0]), np.array([0.3]))
    assert mean[0] == pytest.approx(gamma.expect(lb=12.3, conditional=True))
    assert variance[0] == pytest.approx(gamma.expect(lambda x: (x - mean[0]) ** 2, lb=12.3, conditional=True))


def test_a_negative_share_is_refused(demand):
    with pytest.raises(InputError, match="'stock' holds -1"):
        fitted(demand.assign(stock=np.where(demand.index == 5, -1, 1)), 4, available="stock")
