"""Generated series on which a smooth continuation goes wrong."""

import numpy as np
import pandas as pd
import pytest

from fusecast import DataWarning
from synthetic import cycle, fitted, panel

pytestmark = pytest.mark.filterwarnings("ignore::fusecast.DataWarning", "error::RuntimeWarning")
SMALL = ["ridge", "ets", "intermittent"]


def months(count=72, series=3):
    return panel(
        {f"s{at}": cycle(count, at, period=12, freq="MS", level=100, swing=15, noise=3) for at in range(series)}
    )


@pytest.mark.parametrize(("factor", "ago"), [(1.8, 15), (0.5, 5)])
def test_a_level_shift_is_named_and_not_forecast_again(factor, ago):
    frame = months()
    times = frame.time.unique()
    frame.loc[frame.time >= times[60 - ago], "y"] *= factor
    history = frame[frame.time < times[60]]
    with pytest.warns(DataWarning, match=f"level shift.* at {times[60 - ago].date()}"):
        forecast = fitted(history, 12, SMALL).predict(history)
    assert np.abs(forecast.forecast / frame.y[frame.time >= times[60]].to_numpy() - 1).mean() < 0.05


@pytest.mark.parametrize("course", ["flat", "growth", "peak", "shock"])
def test_no_level_shift_is_found_where_there_is_none(course):
    frame = months(series=8)
    age = frame.groupby("site").cumcount()
    frame.y *= {"flat": 1, "growth": 1.05**age, "peak": 1 + (age % 12 == 11), "shock": 1 + age.between(40, 47)}[course]
    assert not fitted(frame, 6, ["ets"])._model.learned.cleaning.shifts


def test_a_last_spike_is_left_out_until_the_next_value_confirms_it():
    frame = cycle(50, swing=0, noise=3, freq="MS")
    model = fitted(frame[:48], 3, SMALL)
    frame.loc[48:, "y"] *= 9
    with pytest.warns(DataWarning, match="newest value is a spike"):
        assert model.predict(frame[:49]).forecast.between(45, 55).all()
    with pytest.warns(DataWarning, match="a spike or a jump among the latest values"):
        assert model.predict(frame).forecast.min() > 65


def test_a_decline_by_a_share_stays_one():
    truth = 1e5 * 0.93 ** np.arange(82)
    frame = cycle(70, freq="MS").assign(y=truth[:70] * np.random.default_rng(0).lognormal(0, 0.01, 70))
    np.testing.assert_allclose(fitted(frame, 12, SMALL).predict(frame).forecast, truth[70:], rtol=0.08)


def test_hours_that_were_always_zero_are_a_certain_zero():
    frame = cycle(24 * 40, level=0, swing=900, noise=0)
    frame.y = frame.y.clip(lower=0).round(6) * np.random.default_rng(0).uniform(0.3, 1, 40).repeat(24)
    forecast = fitted(frame, 24).predict(frame)
    assert (forecast.upper_95[13:] == 0).all() and (forecast.upper_95 - forecast.lower_95)[3:9].min() > 100


def test_a_bound_below_zero_lets_a_positive_series_fall_below_zero():
    frame = cycle(200, swing=0, noise=0.2, level=0, freq="D").assign(y=lambda f: f.y + 404 - 2 * f.index)
    assert fitted(frame, 10, SMALL, bounds=(-500, None)).predict(frame).forecast.iloc[-1] == pytest.approx(-14, abs=3)


@pytest.mark.parametrize("metric", ["rmse", "quantile"])
def test_slow_items_keep_their_zeros_and_their_total_has_its_true_quantiles(metric):
    counts = np.random.default_rng(0).poisson(0.25, (20, 150))
    frame = pd.concat(cycle(150, freq="W").assign(y=own, site=f"s{at}") for at, own in enumerate(counts))
    model = fitted(frame, 4, SMALL, hierarchy=[[]], metric=metric, quantiles=[0.1, 0.5, 0.9])
    forecast = model.predict(frame).set_index("series")
    assert (forecast.drop("*")["q0.5"] == 0).all()
    # The total is Poisson's with a mean of 5.
    np.testing.assert_allclose(forecast.loc["*", ["q0.1", "q0.5", "q0.9", "forecast"]], [[2, 5, 8, 5]] * 4, atol=1)


def test_a_slow_items_total_over_time_is_not_a_sum_of_zero_medians():
    frame = cycle(400, freq="D").assign(y=np.random.default_rng(0).poisson(0.3, 400))
    model = fitted(frame, 28, SMALL, metric="mae")
    assert model.predict(frame).forecast.max() < 0.2 and model.totals(frame).forecast[0] == pytest.approx(8.4, abs=2)


def test_a_lone_spike_of_long_ago_is_a_shock_and_no_season():
    frame = months(60)
    spiked = frame.assign(y=frame.y.mask(frame.time == "2027-06-01", 2000))
    with pytest.warns(DataWarning, match="3 shocks.*2027-06-01"):
        forecast = fitted(spiked, 12, SMALL).predict(spiked).forecast
    np.testing.assert_allclose(forecast, fitted(frame, 12, SMALL).predict(frame).forecast, rtol=0.04)


def test_daily_sales_that_halved_nine_days_ago_stay_there():
    frame = cycle(414, period=7, freq="D", level=100, noise=3)
    frame.loc[391:, "y"] /= 2
    with pytest.warns(DataWarning, match="level shift"):
        forecast = fitted(frame[:400], 14).predict(frame[:400]).forecast
    np.testing.assert_allclose(forecast, frame.y[400:], rtol=0.12)
