"""Late, ended and new series, through `Forecaster`."""

import numpy as np
import pandas as pd
import pytest

from fusecast import DataWarning
from synthetic import cycle, fitted, panel

pytestmark = pytest.mark.filterwarnings("ignore::fusecast.DataWarning", "error::RuntimeWarning")
BOUNDS = ["forecast", "lower_80", "upper_80"]


@pytest.fixture(scope="module")
def meters():
    walks = np.random.default_rng(0).normal(0, 0.5, (3, 900)).cumsum(axis=1)
    frames = {name: cycle(900, at, level=100 * (at + 1)) for at, name in enumerate(["small", "middle", "large"])}
    return panel(
        {name: frame.assign(y=frame.y + walk) for (name, frame), walk in zip(frames.items(), walks, strict=True)}
    )


@pytest.fixture(scope="module")
def summed(meters):
    return fitted(meters, 12, hierarchy=[[]], params={"reconcile.method": "ols"})


def behind(frame, hours, *sites):
    return frame.site.isin(sites) & (frame.time > frame.time.max() - pd.Timedelta(hours=hours))


def test_empty_rows_give_the_forecast_from_the_last_reading_at_the_usual_times(meters):
    model, late = fitted(meters, 12), behind(meters, 5, "small")
    with pytest.warns(DataWarning, match="small: late"):
        empty = model.predict(meters.assign(y=meters.y.mask(late))).set_index(["series", "time"])
    whole, absent = (model.predict(each).set_index(["series", "time"]) for each in (meters, meters[~late]))
    assert empty.index.equals(whole.index) and empty.step.equals(whole.step)
    shared = empty.index.intersection(absent.index)
    assert len(shared) == 7 + 2 * 12
    np.testing.assert_allclose(empty.loc[shared, BOUNDS], absent.loc[shared, BOUNDS], rtol=1e-6)


@pytest.mark.parametrize("hours", [30, 450])
def test_beyond_the_horizon_the_season_goes_on_and_the_intervals_widen(meters, hours):
    model = fitted(meters, 12)
    whole, late = (
        model.predict(each).query("series == 'small'")
        for each in (meters, meters.assign(y=meters.y.mask(behind(meters, hours, "small"))))
    )
    assert np.corrcoef(late.forecast, whole.forecast)[0, 1] > 0.95
    assert (late.upper_80 - late.lower_80).min() > (whole.upper_80 - whole.lower_80).max()


def test_a_late_meter_keeps_its_place_in_the_sum_and_leaves_its_neighbours(meters, summed):
    whole, late = (summed.predict(each).set_index("series") for each in (meters, meters[~behind(meters, 30, "middle")]))
    np.testing.assert_allclose(late.forecast[["small", "large"]], whole.forecast[["small", "large"]], atol=1.5)
    np.testing.assert_allclose(late.forecast["middle"], whole.forecast["middle"], atol=10)


def test_after_a_week_without_rows_a_series_has_ended_but_with_empty_rows_it_has_not(meters, summed):
    gone = behind(meters, 170, "small", "large")
    with pytest.warns(DataWarning, match="Series large, small: ended"):
        ended = summed.predict(meters[~gone]).set_index("series")
    assert (ended.loc[["small", "large"], BOUNDS] == 0).all(axis=None)
    np.testing.assert_allclose(ended.loc["*", BOUNDS], ended.loc["middle", BOUNDS], rtol=0.005)
    for late in (meters[~behind(meters, 160, "small")], meters.assign(y=meters.y.mask(gone))):
        assert summed.predict(late).query("series == 'small'").forecast.min() > 50


def test_the_patience_is_a_setting(meters):
    model = fitted(meters, 12, hierarchy=[[]], params={"clean.late_for": 3})
    for hours, has_ended in ((3, False), (4, True)):
        forecast = model.predict(meters[~behind(meters, hours, "small")]).query("series == 'small'").forecast
        assert (forecast == 0).all() == has_ended


def test_a_shop_with_short_hours_has_its_own_timetable_and_has_not_ended_on_a_sunday():
    frame = panel({"mall": cycle(24 * 42), "kiosk": cycle(24 * 42, 1)})
    hour, weekday = frame.time.dt.hour, frame.time.dt.day_of_week < 5
    frame = frame[np.where(frame.site == "mall", hour.between(7, 21), hour.between(9, 12) & weekday)]
    kiosk = fitted(frame, 24, hierarchy=[[]]).predict(frame).query("series == 'kiosk'")
    assert kiosk.time.dt.hour.tolist() == [9, 10, 11, 12] and kiosk.forecast.between(45, 62).all()


def test_a_sum_of_new_items_is_new_and_holds_their_bounds_and_their_launch():
    frames = {f"s{at}": cycle(60, at, period=12, freq="MS", level=50 + 10 * at) for at in range(4)}
    frame = pd.concat(panel(frames).assign(item=item) for item in "xy")
    future = pd.DataFrame({"time": pd.date_range("2029-03-01", periods=2, freq="MS"), "site": "s0", "item": "new"})
    model = fitted(frame, 4, ["ets"], series=["site", "item"], hierarchy="all", bounds=(5, 95))
    before, after = (model.predict(frame, each).set_index("series") for each in (None, future))
    new = after.loc["*/new"]
    assert new.no_history.all() and new.upper_95.tolist()[:2] == [0, 0] and new.lower_95[2:].min() >= 5
    assert new.upper_95.max() <= 95 and (after.lower_95["s0/*"][2:] > before.lower_95["s0/*"][2:]).all()
