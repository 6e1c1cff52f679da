import holidays
import numpy as np
import pandas as pd
import pytest
from sklearn import preprocessing

from fusecast import InputError
from fusecast.clean.filling import fill_forward
from fusecast.clean.scaling import centre_and_spread
from synthetic import cleaned, cycle, fitted, panel


def test_filling_equals_pandas_within_each_series():
    random = np.random.default_rng(0)
    for _ in range(50):
        values = np.where(random.random(60) < 0.4, np.nan, random.normal(size=60))
        starts = np.unique([0, *random.integers(60, size=3)])
        groups = np.searchsorted(starts, np.arange(60), side="right")
        np.testing.assert_array_equal(fill_forward(values, starts), pd.Series(values).groupby(groups).ffill())


@pytest.mark.parametrize(("name", "oracle"), [("standard", "Standard"), ("minmax", "MinMax"), ("robust", "Robust")])
def test_scalers_equal_scikit_learn(name, oracle):
    values = np.random.default_rng(0).gamma(2, size=200)
    centre, spread = centre_and_spread(values, name)
    expected = getattr(preprocessing, f"{oracle}Scaler")().fit_transform(values[:, None])[:, 0]
    np.testing.assert_allclose((values - centre) / spread, expected, atol=1e-12)


def test_scalers_see_only_the_training_span():
    frame = cycle(500)
    _, result, _ = cleaned(frame)
    training = frame.y[: result.split.validation - result.split.first]
    assert result.cleaning.scales["None"].centre == pytest.approx(training.mean())
    assert result.split.first < result.split.validation < result.split.test < result.split.end


@pytest.mark.parametrize("drop", [False, True])
def test_a_spike_is_flagged_and_its_neighbours_are_not(drop):
    frame = cycle(500)
    frame.loc[100, "y"] = 5000
    _, _, data = cleaned(frame, **{"clean.drop_outliers": drop})
    assert np.flatnonzero(data.outlier).tolist() == [100]
    assert data.y[100] == (frame.y[99] if drop else 5000)


@pytest.mark.parametrize(
    ("freq", "period", "steps", "seasons"),
    [("h", 24, 900, [24]), ("D", 7, 300, [7]), ("B", 5, 300, [5]), ("MS", 12, 60, [12]), ("h", 37, 900, [37])],
)
def test_seasons_are_found(freq, period, steps, seasons):
    assert cleaned(cycle(steps, period=period, freq=freq))[1].cleaning.seasons.detected == seasons


def test_a_week_is_found_on_top_of_a_day():
    frame = cycle(2000)
    frame.y += 8 * (frame.time.dt.day_of_week >= 5)
    seasons = cleaned(frame)[1].cleaning.seasons
    assert (seasons.detected, seasons.best) == ([24, 168], 168)


@pytest.mark.parametrize("seed", range(5))
def test_noise_and_random_walks_have_no_season(seed):
    noise = cycle(1500, seed, swing=0)
    for frame in (noise, noise.assign(y=(noise.y - 50).cumsum())):
        assert cleaned(frame)[1].cleaning.seasons.detected == []


@pytest.mark.parametrize("freq", ["h", "D", "W-MON", "MS", "ME", "QS", "QE"])
def test_holidays_are_counted_within_each_step(freq):
    frame = cycle(200, freq=freq, start="1999-12-28")
    data = cleaned(frame, **{"clean.holidays": "de-by"})[2]
    days = pd.DatetimeIndex(sorted(holidays.country_holidays("DE", subdiv="BY", years=range(1999, 2051))))
    if freq[0] in "MQ":
        expected = [(days.to_period(freq[0]) == time.to_period(freq[0])).sum() for time in frame.time]
    else:
        span = pd.Timedelta(days=7 if freq[0] == "W" else 1)
        expected = [((days >= day) & (days < day + span)).sum() for day in frame.time.dt.normalize()]
    np.testing.assert_array_equal(data.known.values[0, :200], expected)


@pytest.mark.parametrize(("place", "message"), [("Atlantis", "ISO code"), ("DE-XY", "no region")])
def test_an_unknown_place_is_refused(place, message):
    with pytest.raises(InputError, match=message):
        cleaned(cycle(100), **{"clean.holidays": place})


def test_useless_and_giveaway_covariates_are_named():
    frame = cycle(500).assign(empty=np.nan, flat=3.0, rare=lambda f: (f.index == 7) * 1.0, part=lambda f: f.y / 3)
    notes = " ".join(note.text for note in cleaned(frame, known="part")[1].notes if note.warning)
    for expected in ["'flat' is left out", "'rare' is left out: it is nearly constant", "away: 'part'"]:
        assert expected in notes


def test_covariates_of_unlike_scale_are_scaled_per_series():
    sites = {
        name: cycle(300, seed).assign(x=lambda f, k=k: f.y * k)
        for seed, (name, k) in enumerate({"a": 1, "b": 1e6}.items())
    }
    data = cleaned(panel(sites))[2]
    for series in (0, 1):
        assert data.past.values[0][data.series == series].std() == pytest.approx(1, abs=0.1)


def test_a_date_that_stands_out_every_year_is_forecast_and_a_single_one_is_not():
    frame = cycle(2315, period=7, freq="D", start="2018-01-01")
    may_day = (frame.time.dt.month == 5) & (frame.time.dt.day == 1)
    frame.y -= 20 * (may_day | (frame.time == "2019-04-29"))
    forecast = fitted(frame[:-7], 7).predict(frame[:-7])
    assert may_day[-7:].any()
    np.testing.assert_allclose(forecast.forecast, frame.y[-7:], atol=4)
