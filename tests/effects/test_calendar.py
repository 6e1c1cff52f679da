"""The clock, the calendar, holidays and events, in steps that the effects have not seen."""

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

from effects.truths import Learned, days_of, table
from fusecast import InputError
from fusecast.forecast.effects_found import EffectsFound
from synthetic import cleaned


def hours_until(end, days):
    return pd.date_range(end=end, periods=24 * days, freq="h", tz="Europe/Berlin")


@pytest.mark.parametrize(("end", "days"), [("2024-04-03", 45), ("2024-10-30", 45), ("2024-10-30", 240)])
def test_people_follow_the_local_clock_through_its_change(end, days):
    times = hours_until(end, days)
    truth = 0.7 * ((times.hour >= 8) & (times.hour < 17))
    learned = Learned.of(table(times, truth), ahead=120)
    assert learned.error(truth, last=120) < 0.05
    assert np.ptp(np.log(learned.effects.adjusted(learned.panel, "calendar").y[learned.panel.observed])) < 0.3


@pytest.mark.parametrize(("days", "floor"), [(45, 0), (240, 0), (240, 20)])
def test_the_sun_does_not_follow_it(days, floor):
    times = hours_until("2024-10-30", days)
    sun = np.maximum(np.cos((times.tz_convert("UTC").hour.to_numpy() - 11) * np.pi / 12) - 0.1, 0)
    frame = table(times, np.zeros(len(times)))
    frame["y"] *= sun + floor / 100
    learned = Learned.of(frame, ahead=120)
    assert {term.role for term in learned.fitted.terms if term.part == "time of day"} == {"season"}
    if learned.fitted.multiplicative:
        profile = np.exp(learned.parts()["time of day"][0, -48:])
    else:
        profile = learned.parts()["time of day"][0, -48:]
    assert np.corrcoef(profile, sun[-48:])[0, 1] > 0.998


def test_a_payday_moves_to_friday_and_a_month_ends_on_any_day():
    times = pd.date_range("2022-01-01", "2024-06-30")
    paydays = [pd.offsets.BDay().rollback(day) for day in times[times.day == 25]]
    truth = 0.4 * times.isin(paydays) + 0.3 * times.is_month_end + 0.2 * (times.day_of_week == 5)
    assert Learned.of(table(times, truth), ahead=150).error(truth, last=150) < 0.04


def test_a_leap_day_moves_no_date():
    times = pd.date_range("2021-01-01", "2024-04-10")
    truth = 0.8 * ((times.month == 3) & (times.day == 8)) + 0.3 * (times.day == 1)
    assert Learned.of(table(times, truth), ahead=60).error(truth, last=60) < 0.06


@pytest.mark.parametrize("freq", ["MS", "ME"])
def test_a_leap_year_has_a_longer_february(freq):
    times = pd.date_range("2015-01-01", "2024-06-30", freq=freq)
    truth = np.log(times.days_in_month.to_numpy()) + 0.2 * np.sin(times.month.to_numpy())
    assert Learned.of(table(times, [truth] * 3, noise=0.004), ahead=6).error(truth, last=6) < 0.01


@pytest.mark.parametrize(("freq", "steps", "ahead"), [("MS", 84, 12), ("W-MON", 156, 40)])
def test_working_days(freq, steps, ahead):
    edges = pd.date_range("2017-01-01", periods=steps + 1, freq=freq)
    days, free = edges.to_numpy("M8[D]"), days_of("DE").to_numpy("M8[D]")
    truth = np.log(np.busday_count(days[:-1], days[1:], holidays=free))
    learned = Learned.of(table(edges[:-1], truth, noise=0.01), ahead, **{"clean.holidays": "DE"})
    assert learned.error(truth, last=ahead) < 0.03


def test_one_christmas_in_a_catalogue_is_enough():
    times = pd.date_range("2023-04-03", "2025-01-13", freq="W-MON")
    peak = 0.9 * times.isin(pd.to_datetime(["2023-12-18", "2024-12-16"]))
    truth = peak * np.linspace(0.8, 1.2, 20)[:, None]
    assert Learned.of(table(times, truth, noise=0.05), ahead=10).error(truth, last=10) < 0.15


@pytest.mark.parametrize("sites", [1, 2])
def test_the_working_week_is_found_though_only_the_daytime_has_it(sites):
    times = pd.date_range("2025-01-06", periods=70 * 24, freq="h")
    truth = np.tile(0.8 * ((times.day_of_week < 5) & (times.hour >= 7) & (times.hour < 18)), (sites, 1))
    weather = pd.Series(np.random.default_rng(1).normal(0, 0.3, len(times))).ewm(halflife=24).mean().to_numpy()
    assert Learned.of(table(times, truth + weather), ahead=168).error(truth, last=168) < 0.1


def test_a_single_series_needs_a_peak_twice():
    times = pd.date_range("2022-01-01", "2024-12-31")
    truth = 1.0 * ((times.month == 11) & (times.day == 11))
    once = 1.0 * (times == "2023-10-05")
    assert Learned.of(table(times, truth + once), ahead=120).error(truth, last=120) < 0.08


@pytest.mark.parametrize(("sites", "size"), [(1, 1.0), (1, 2.5), (2, 2.5)])
def test_a_spike_in_one_of_two_years_is_not_repeated_whatever_the_noise_in_the_other(sites, size):
    times = pd.date_range("2022-01-01", "2024-06-30")
    spike = np.tile(size * (times == "2023-05-17"), (sites, 1))
    for seed in range(4):
        assert Learned.of(table(times, spike, noise=0.1, seed=seed), ahead=90).error(0 * spike, last=90) < 0.05


def moving_days(name):
    if name == "Easter":
        starts, offsets = pd.to_datetime([easter(year) for year in range(2008, 2027)]), range(-7, 0)
    else:
        listed = days_of("CN", "Chinese New Year (") if name == "lunar new year" else days_of("EG", "Fitr")
        starts = listed[np.diff(listed.to_numpy("M8[D]").astype(int), prepend=0) > 30]
        offsets = range(3) if name == "lunar new year" else range(-29, 0)
    return pd.DatetimeIndex(np.concatenate([starts + pd.Timedelta(days=offset) for offset in offsets]))


@pytest.mark.parametrize(("freq", "first"), [("D", 2021), ("W-MON", 2019), ("MS", 2012)])
@pytest.mark.parametrize(("name", "place"), [("Easter", "DE"), ("Ramadan", "EG"), ("lunar new year", "CN")])
def test_a_moving_holiday_leaves_the_season_alone(name, place, freq, first):
    days = pd.date_range(f"{first}-01-01", "2024-12-31")
    daily = np.exp(0.6 * days.isin(moving_days(name)) + 0.2 * np.cos(days.day_of_year.to_numpy() * 2 * np.pi / 365.25))
    truth = np.log(pd.Series(daily, days).resample(freq, closed="left", label="left").mean())[1:-1]
    ahead = np.count_nonzero(truth.index.year == 2024)
    frame = table(truth.index, [truth] * 2, noise={"D": 0.03, "W-MON": 0.015, "MS": 0.007}[freq])
    learned = Learned.of(frame, ahead, **{"clean.holidays": place})
    assert learned.error(truth.to_numpy(), last=ahead) < {"D": 0.08, "W-MON": 0.06, "MS": 0.04}[freq]


@pytest.mark.parametrize("is_office", [False, True])
def test_a_holiday_on_a_weekend_acts_on_its_date_or_on_the_day_off_too(is_office):
    times, days = pd.date_range("2019-01-01", "2023-03-01"), days_of("US", "Christmas")
    truth = -0.8 * times.isin(days if is_office else days[days.day == 25])
    assert Learned.of(table(times, truth), ahead=100, **{"clean.holidays": "US"}).error(truth, last=100) < 0.08


def test_each_series_learns_its_own_country():
    times = pd.date_range("2022-01-01", "2024-12-31")
    truth = np.array([-0.7 * times.isin(days_of(place)) for place in ("US", "US", "FR", "FR")])
    learned = Learned.of(table(times, truth), ahead=366, **{"clean.holidays": ["US", "FR"]})
    assert learned.error(truth, last=366) < 0.08
    shown = {day.name: day for day in EffectsFound.of(learned.effects).days}
    for name in ("Thanksgiving Day", "National Day", "Christmas Day"):
        assert -0.56 < shown[name].low < shown[name].effect < shown[name].high < -0.44
        assert shown[name].effect == pytest.approx(np.expm1(-0.7), abs=0.02)


@pytest.mark.parametrize(("true", "given"), [("end", "end"), ("end", None), ("start", None)])
def test_a_week_gets_its_own_holidays_whichever_day_it_bears(true, given):
    days, side = pd.date_range("2020-01-05", "2024-12-28"), "right" if true == "end" else "left"
    lifts = pd.Series(0.5 * days.isin(days_of("US", "Thanksgiving")) - 0.3 * days.isin(days_of("US", "Labor")), days)
    truth = lifts.resample("W-SAT", closed=side, label=side).sum()
    learned = Learned.of(table(truth.index, [truth] * 3), ahead=52, stamp=given, **{"clean.holidays": "US"})
    assert learned.fitted.stamp == true and learned.error(truth.to_numpy(), last=52) < 0.05
    assert learned.parts()["Labor Day"][0, -52:].argmin() == truth[-52:].argmin()


DAYS = pd.date_range("2024-01-01", periods=300)
FAIRS = pd.DataFrame({"name": "fair", "start": DAYS[[20, 93, 171, 280]], "end": DAYS[[22, 94, 175, 283]]})
EVENTS = pd.concat([FAIRS, pd.DataFrame({"name": "strike", "start": DAYS[[50, 130, 290]], "site": "s01"})])


@pytest.mark.parametrize("as_file", [False, True])
def test_events_of_one_name_share_an_effect_in_the_series_of_their_keys(as_file, tmp_path):
    truth = np.zeros((3, 300))
    truth[:, np.r_[20:23, 93:95, 171:176, 280:284]] = 0.5
    truth[1, [50, 130, 290]] = -0.8
    EVENTS.to_csv(tmp_path / "events.csv", index=False)
    learned = Learned.of(table(DAYS, truth), ahead=30, events=tmp_path / "events.csv" if as_file else EVENTS)
    assert learned.error(truth, last=30) < 0.06 and not learned.parts()["strike"][[0, 2]].any()


@pytest.mark.parametrize(("freq", "hours"), [("h", [5, 24, 1]), ("D", [24, 24, 24])])
def test_an_evening_does_not_take_the_next_day(freq, hours):
    times = pd.date_range("2024-01-01", periods=400, freq=freq)
    starts = ["2024-01-03 20:00", "2024-01-05", "2024-01-07 20:00"]
    events = pd.DataFrame({"name": "show", "start": starts, "end": ["2024-01-04 00:00", None, None]})
    found = cleaned(table(times, np.zeros(400)), events=events)[2].cleaning.events
    assert [(event.stop - event.start) / 3600 for event in found] == hours


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"name": ["a"]}, "needs the column .start"),
        ({"name": ["a", None], "start": "2024-02-01"}, "Row 2 .* lacks its name"),
        ({"name": "a", "start": ["2024-02-01", None]}, "Row 2 .* lacks its name or its start"),
        ({"name": "a", "start": ["2024-02-01", "2024-02-02", "soon"]}, "soon"),
        ({"name": "a", "start": ["2024-02-02"], "end": "2024-02-01"}, "Row 1 .* ends before it starts"),
        ({"name": "a", "start": ["2024-02-02"], "ends": "2024-02-03"}, "Did you mean .end"),
    ],
)
def test_bad_events_are_refused(rows, message):
    with pytest.raises(InputError, match=message):
        cleaned(table(DAYS, np.zeros(300)), events=pd.DataFrame(rows))
