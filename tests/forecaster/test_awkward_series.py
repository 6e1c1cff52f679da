import numpy as np
import pandas as pd
import pytest

from fusecast import DataWarning, InputError
from synthetic import cycle, fitted, panel

BOUNDS = ["lower_95", "lower_80", "forecast", "upper_80", "upper_95"]
pytestmark = pytest.mark.filterwarnings("ignore::fusecast.DataWarning", "error::RuntimeWarning")


def sane(forecast):
    """An item that sells in under a tenth of the steps may have a mean above its 90% quantile."""
    held = forecast[BOUNDS].assign(forecast=forecast.forecast.where(forecast.lower_80 != 0, 0))
    return np.isfinite(forecast[BOUNDS]).all(axis=None) and (np.diff(held, axis=1) >= 0).all()


@pytest.fixture(scope="module")
def mixed():
    whole = cycle(800)
    frame = panel(
        {
            "007": whole,
            "huge": cycle(800, 1).assign(y=lambda f: f.y * 1e12),
            "tiny": cycle(800, 2).assign(y=lambda f: f.y * 1e-9),
            "constant": whole.assign(y=4.2),
            "zero": whole.assign(y=0.0),
            "short": whole.tail(3),
            "one": whole.tail(1),
            "late": cycle(800, 3).tail(100),
            "ended": cycle(800, 4).head(300),
            "empty": whole.assign(y=np.nan),
        }
    )
    return frame, fitted(frame, models=["ridge", "theta", "xgboost"])


def test_every_kind_of_series_gets_its_own_forecast(mixed):
    frame, model = mixed
    forecast = model.predict(frame)
    assert sane(forecast) and set(forecast.series) == set(frame.site) - {"empty"}
    by = dict(list(forecast.groupby("series")))
    truth = cycle(806, noise=0).y
    for name, scale in {"007": 1, "huge": 1e12, "tiny": 1e-9, "late": 1}.items():
        np.testing.assert_allclose(by[name].forecast / scale, truth[800:], atol=2)
    np.testing.assert_allclose(by["ended"].forecast, truth[300:306], atol=2)
    assert by["ended"].time.iloc[0] == cycle(301).time.iloc[-1]
    assert (by["constant"][BOUNDS] == 4.2).all(axis=None) and (by["zero"][BOUNDS] == 0).all(axis=None)
    assert by["short"].forecast.between(40, 75).all() and by["one"].forecast.between(40, 75).all()


def test_fallbacks_are_reported(mixed):
    notes = " ".join(note.text for note in mixed[1]._record.notes if note.warning)
    for expected in ["empty: no measured value", "constant, zero: constant", "one, short, late: short", "ended: ended"]:
        assert expected in notes


def test_a_series_first_seen_at_predict_borrows_no_level(mixed):
    forecast = mixed[1].predict(panel({"new": cycle(400, 9).assign(y=lambda f: f.y * 1000)}))
    np.testing.assert_allclose(forecast.forecast / 1000, cycle(406, noise=0).y[400:], atol=2)


@pytest.mark.parametrize("seed", range(3))
def test_forty_months_get_trend_and_season(seed):
    months = cycle(52, seed, period=12, swing=20, noise=2, level=100, freq="MS").assign(y=lambda f: f.y + 0.8 * f.index)
    model = fitted(months[:40], horizon=12, models=None)
    forecast = model.predict(months[:40])
    assert sane(forecast) and forecast.time.tolist() == months.time[40:].tolist()
    assert np.abs(forecast.forecast.to_numpy() - months.y[40:]).mean() < 7


@pytest.mark.parametrize("seed", range(12))
def test_any_small_table_gives_a_sane_forecast(seed):
    random = np.random.default_rng(seed)
    horizon = int(random.choice([1, 2, 7]))
    frame = cycle(int(random.integers(22, 130)), seed, period=7, freq=random.choice(["D", "h", "W", "MS", "B"]))
    frame.y = [frame.y, frame.y * 0 + 3, frame.y.round() * (random.random(len(frame)) < 0.1), frame.index * 2.0][
        seed % 4
    ]
    frame.loc[random.random(len(frame)) < 0.15, "y"] = np.nan
    assert sane(fitted(frame, horizon, ["ridge", "theta"], metric=random.choice(["rmse", "mase"])).predict(frame))


def test_a_target_that_was_never_negative_stays_so():
    frame = cycle(900, level=2, noise=3).assign(y=lambda f: f.y.clip(lower=0))
    model = fitted(frame, horizon=24)
    for forecast in (model.predict(frame), model.backtest()):
        assert sane(forecast) and forecast[BOUNDS].min(axis=None) == 0
    assert fitted(frame.assign(y=frame.y - 5), horizon=24).predict(frame.assign(y=frame.y - 5)).forecast.min() < -3


@pytest.fixture(scope="module")
def with_covariates():
    random = np.random.default_rng(0)
    frame = cycle(806).assign(plan=random.normal(size=806), kind=random.choice(["a", "b"], 806))
    frame.y += 3 * frame.plan + 4 * (frame.kind == "a")
    return frame[:800], frame[800:], fitted(frame[:800], known=["plan", "kind"])


def test_known_covariates_are_joined_on_time(with_covariates):
    history, future, model = with_covariates
    np.testing.assert_allclose(model.predict(history, future[::-1].drop(columns="y")).forecast, future.y, atol=3)
    with pytest.raises(InputError, match=str(future.time.iloc[2].date())):
        model.predict(history, future.drop(index=802))


@pytest.mark.parametrize(
    ("column", "value", "message"), [("plan", 1e30, "far outside"), ("kind", "new", "did not see")]
)
def test_strange_covariates_warn_and_do_no_harm(with_covariates, column, value, message):
    history, future, model = with_covariates
    with pytest.warns(DataWarning, match=message):
        forecast = model.predict(history, future.assign(**{column: value}))
    assert sane(forecast) and forecast.forecast.between(25, 85).all()


def test_infinite_values_warn_and_count_as_gaps():
    frame = cycle(500)
    frame.loc[[100, 498], "y"] = np.inf
    with pytest.warns(DataWarning, match="(?i)infinit"):
        forecast = fitted(frame).predict(frame)
    np.testing.assert_allclose(forecast.forecast, cycle(506, noise=0).y[500:], atol=3)


def test_column_names_trouble_nothing_and_the_frame_is_untouched():
    frame = cycle(500).assign(
        step=lambda f: f.y.shift(1), series=lambda f: np.sin(f.index), **{"a[<]": lambda f: f.y.shift(2)}
    )
    frame = frame.rename(columns={"y": "forecast", "time": "когда"})
    before = frame.copy()
    forecast = fitted(frame, models=["xgboost"], target="forecast", time="когда").predict(frame)
    assert sane(forecast) and forecast.step.tolist() == [1, 2, 3, 4, 5, 6]
    pd.testing.assert_frame_equal(frame, before)


def test_a_static_attribute_informs_a_series_with_no_telling_history():
    def shop(seed, region):
        frame = cycle(140, seed, swing=0, freq="D").assign(region=region)
        frame["sale"] = 1.0 * (np.random.default_rng(seed).random(140) < 0.2)
        return frame.assign(y=frame.y + frame.sale * (8 if region == "north" else -8))

    frame = panel({f"s{seed}": shop(seed, ["north", "south"][seed % 2]) for seed in range(16)})
    params = {"train.xgboost.rounds": 120, "clean.effects": "off"}  # the effects would learn each shop's own response
    told = fitted(frame, 1, ["xgboost"], params, known=["sale"], static=["region"])
    plain = fitted(frame.drop(columns="region"), 1, ["xgboost"], params, known=["sale"])
    assert told.leaderboard().rmse.min() < 0.95 * plain.leaderboard().rmse.min()
    assert "region" in told.explain().driver[:4].tolist()


def test_holidays_lower_the_error_on_holidays():
    import holidays

    frame = cycle(1500, period=7, freq="D", start="2019-01-01")
    frame.y -= 20 * frame.time.dt.date.isin(list(holidays.country_holidays("US", years=range(2019, 2024))))
    plain, told = (
        fitted(frame, holidays=place).leaderboard().set_index("model").rmse["fused"] for place in (None, "US")
    )
    assert told < 0.5 * plain


def test_forecast_times_keep_the_zone_through_a_clock_change():
    frame = cycle(500).assign(time=pd.date_range(end="2024-03-31 00:00", periods=500, freq="h", tz="Europe/Oslo"))
    assert fitted(frame).predict(frame).time.dt.strftime("%H%z").tolist()[:3] == ["01+0100", "03+0200", "04+0200"]
