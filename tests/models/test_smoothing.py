"""`ets` against statsmodels, and `intermittent` against the rates that made its data."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

from fusecast.models.smoothing.state_space import Filters, Parameters
from models.cases import Case
from synthetic import cycle, fitted, panel

pytestmark = pytest.mark.filterwarnings("ignore::fusecast.DataWarning", "error::RuntimeWarning")


def test_the_matrices_give_statsmodels_forecast_once_the_initial_states_are_forgotten():
    y = (cycle(120, period=4).y + 0.3 * np.arange(120)).to_numpy()
    filters, model = Filters.of([Parameters(0.5, 1.0, 0.1, 0.9, 10.0, 0.4, 0.0, 4)], 120, 6), np.zeros(1, int)
    errors = filters.errors(model, y[None] - y[0], np.ones((1, 120), bool))
    mean, variance = filters.ahead(model, errors, 120, 6)
    states = {"initial_level": y[0], "initial_trend": 0, "initial_seasonal": np.zeros(4)}
    oracle = ETSModel(
        pd.Series(y),
        trend="add",
        damped_trend=True,
        seasonal="add",
        seasonal_periods=4,
        initialization_method="known",
        **states,
    )
    expected = oracle.smooth([0.5, 0.1, 0.4, 0.9]).get_prediction(120, 125)
    np.testing.assert_allclose(mean[0, 0] + y[0], expected.predicted_mean, atol=0.01)
    np.testing.assert_allclose(variance[0], expected.var_pred_mean / expected.var_pred_mean[0], rtol=0.01)


def test_each_series_gets_its_own_kind_of_season():
    months = np.arange(84)
    wave, level = np.sin(2 * np.pi * months / 12), 20 + 2.0 * months
    truth = {"additive": level + 15 * wave, "multiplicative": level * (1 + 0.4 * wave), "none": 100 + 0 * wave}
    frame = panel(
        {name: cycle(84, swing=0, level=0, freq="MS").assign(y=lambda f, y=y: f.y + y) for name, y in truth.items()}
    )
    history = frame.groupby("site").head(72)
    forecast = fitted(history, 12, ["ets"]).predict(history)
    for name, own in forecast.groupby("series"):
        np.testing.assert_allclose(own.forecast, truth[name][72:], rtol=0.07)


@pytest.mark.parametrize("ragged", [False, True], ids=["ending together", "ending apart"])
@pytest.mark.parametrize("months", [14, 18, 24])
def test_a_season_is_used_from_just_over_one_cycle(months, ragged):
    random, frames = np.random.default_rng(months), {}
    pattern = 1 + 0.3 * np.sin(np.arange(12) * np.pi / 6) + 0.6 * (np.arange(12) == 11)
    for index in range(30):
        time = pd.date_range("2020-01-01", periods=months + 12, freq="MS").shift(index % 9 * ragged)
        usual = random.lognormal(4) * pattern[time.month - 1]
        frames[f"s{index}"] = pd.DataFrame({"time": time, "y": usual * random.normal(1, 0.08, len(time))})
    frame = panel(frames).sort_values(["site", "time"])
    history, truth = frame.groupby("site").head(months), frame.groupby("site").tail(12).y.to_numpy()
    model = fitted(history, 12, ["ridge", "theta", "ets"])
    last_year = history.groupby("site").tail(12).y.to_numpy()
    assert np.abs(model.predict(history).forecast / truth - 1).mean() < 0.9 * np.abs(last_year / truth - 1).mean()
    rows = model.backtest().merge(
        frame.assign(time=frame.time + pd.DateOffset(years=1)), left_on=["series", "time"], right_on=["site", "time"]
    )
    assert len(rows) and rows.seasonal_naive.equals(rows.y)
    if not ragged and months == 14:
        assert any("could not test" in note.text and note.headline for note in model._record.notes)


def test_a_christmas_week_keeps_its_place_after_a_year_of_53_weeks():
    weeks = pd.date_range("2018-01-01", "2022-02-01", freq="W-MON")
    christmas = ((weeks.month == 12) & (weeks.day >= 19) & (weeks.day <= 25)).astype(float)
    frame = panel(
        {f"s{n}": cycle(len(weeks), n, swing=0).assign(time=weeks, y=lambda f: f.y + 40 * christmas) for n in range(5)}
    )
    history = frame[frame.time < "2021-11-01"]
    forecast = fitted(history, 12, ["ridge", "ets"]).predict(history).groupby("time").forecast.mean()
    assert forecast.idxmax() == pd.Timestamp("2021-12-20") and forecast.max() > 75


def demand(chance, seed=0):
    random = np.random.default_rng(seed)
    sales = (random.random(len(chance)) < chance) * (1 + random.poisson(3, len(chance)))
    return cycle(len(chance), freq="D").assign(y=sales)


def test_slow_items_get_their_rate_whole_quantiles_and_calibrated_totals():
    chances = np.linspace(0.05, 0.4, 20)
    frame = panel({f"s{n:02}": demand(np.full(400, chance), n) for n, chance in enumerate(chances)})
    model = fitted(frame, 28, ["ridge", "theta", "intermittent"])
    totals, forecast = model.totals(frame), model.predict(frame, quantiles=[0.5, 0.99])
    plain = 28 * frame.groupby("site").y.mean().to_numpy()
    assert np.abs(totals.forecast / (112 * chances) - 1).mean() < 1.2 * np.abs(plain / (112 * chances) - 1).mean()
    assert (forecast["q0.5"] == 0).all() and (forecast["q0.99"] % 1 == 0).all() and (forecast["q0.99"] >= 4).all()
    deviation = np.sqrt(28 * (19 * chances - 16 * chances**2))
    assert ((totals.upper_80 - totals.lower_80) / (2 * 1.2816 * deviation)).mean() == pytest.approx(1, abs=0.2)
    assert model.simulate(frame, paths=300).value.mean() == pytest.approx(forecast.forecast.mean(), rel=0.07)
    sold = frame.assign(y=frame.y.mask(frame.time == frame.time.max(), 6))
    np.testing.assert_allclose(model.totals(sold).forecast, totals.forecast, rtol=0.06, atol=1)  # a mean moves by 0.4


def test_an_obsolete_item_fades():
    frame = panel({"gone": demand(np.where(np.arange(400) < 280, 0.3, 0)), "kept": demand(np.full(400, 0.3), 1)})
    rates = fitted(frame, 7, ["intermittent"]).predict(frame).groupby("series").forecast.mean()
    assert rates["gone"] < 0.1 and rates["kept"] == pytest.approx(1.2, rel=0.2)


def test_trees_take_a_count_loss_and_learn_a_promotion():
    offer = np.random.default_rng(5).random(1500) < 0.3
    case = Case.of(demand(np.where(offer, 0.5, 0.1)).assign(offer=offer * 1.0), {"known": "offer", "horizon": 1})
    member = case.trained("xgboost")
    forecast, on_offer = member.predict(case.test)[:, 0], offer[case.test.origins + 1]
    assert member.counts and forecast.min() > 0
    assert forecast[on_offer].mean() > 2 * forecast[~on_offer].mean() and forecast.mean() == pytest.approx(
        0.88, rel=0.2
    )


@pytest.mark.parametrize("values", [1, 2, 3])
def test_a_new_item_borrows_spread_and_season(values):
    def item(seed):
        frame = cycle(46, seed, period=12, level=100, swing=30, noise=8, freq="MS")
        return frame.assign(y=frame.y * (1 + seed % 5))

    frame = panel({f"old{n}": item(n) for n in range(10)} | {f"new{n}": item(n)[40 - values :] for n in range(10, 40)})
    later = frame.time > frame.time.unique()[39]
    forecast = fitted(frame[~later], 6, ["ridge", "ets"]).predict(frame[~later])
    rows = forecast.merge(
        frame[later & frame.site.str.startswith("new")], left_on=["series", "time"], right_on=["site", "time"]
    )
    assert rows.y.between(rows.lower_95, rows.upper_95).mean() > 0.85
    assert (rows.forecast / rows.y - 1).abs().mean() < 0.18  # the last value misses by a third


def test_many_launches_in_the_low_season_are_not_left_to_their_last_value():
    def item(seed):
        return cycle(52, seed, period=12, level=100, swing=30, noise=12, freq="MS")

    launched = {f"new{n}": item(n)[43 + n % 2 :] for n in range(20, 120)}
    frame = panel({f"old{n}": item(n) for n in range(20)} | launched)
    past = frame[frame.time <= frame.time.unique()[45]]
    forecast = fitted(past, 6, ["ridge", "ets"]).predict(past)
    peak = forecast[forecast.series.str.startswith("new") & (forecast.step == 6)].forecast
    assert peak.mean() == pytest.approx(130, rel=0.08)  # the last values are about 70


@pytest.mark.parametrize("fault", ["Raising", "NotFinite"])
def test_a_member_that_fails_on_one_series_serves_the_others(fault):
    frame = panel(
        {name: cycle(400, n, level=level) for n, (name, level) in enumerate({"a": 50, "b": 5000, "c": 70}.items())}
    )
    name = f"models.own_members.{fault}"
    model = fitted(frame, models=[name], params={"fuse.operator": "best"})
    assert model._model.learned.fusion.members == [name]
    assert any(f"{name} failed on series b," in note.text for note in model._record.notes)
    forecast = model.predict(frame).set_index("series").forecast
    np.testing.assert_allclose(forecast["b"], frame[frame.site == "b"].y[-24:-18])
    assert not np.allclose(forecast["a"], frame[frame.site == "a"].y[-24:-18])


def test_a_steady_slow_item_gets_the_rate_of_its_whole_history():
    frame = panel({f"s{n:02}": demand(np.full(900, 0.1), n) for n in range(30)})
    rates = fitted(frame, 7, ["intermittent"]).predict(frame).groupby("series").forecast.mean()
    assert (rates - 0.4).abs().mean() < 1.2 * (frame.groupby("site").y.mean() - 0.4).abs().mean()
