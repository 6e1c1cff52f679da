import numpy as np
import pandas as pd
import pytest

from fusecast import Forecaster, InputError
from fusecast.anomalies import scan
from fusecast.anomalies.holding import held_back
from fusecast.anomalies.limits import _tail
from fusecast.settings.service import Anomalies

pytestmark = pytest.mark.filterwarnings("ignore::fusecast.DataWarning")
QUICK = {"models": ["ridge"], "params": {"select.enabled": False, "window.trials": 0}, "verbose": False}
HOURS, FITTED = pd.date_range("2024-01-01", periods=1300, freq="h"), 800
DAYS = pd.date_range("2021-03-01", periods=1050)


def long(series, times):
    return pd.concat(pd.DataFrame({"site": name, "time": times, "y": y}) for name, y in series.items())


def meters():
    random, wave = np.random.default_rng(0), np.sin(2 * np.pi * np.arange(len(HOURS)) / 24)
    return {
        name: level * (1 + 0.3 * wave + random.normal(0, 0.02, len(HOURS)))
        for name, level in zip("abc", (100, 50, 900), strict=True)
    }


def faulty():
    series = meters()
    series["a"][900] *= 3
    series["a"][1000:1040] = 0
    series["b"][950:980] = series["b"][949]
    series["c"][1100:] *= 1.5
    return long(series, HOURS)


def until(frame, steps):
    return frame[frame["time"] < HOURS[0] + pd.Timedelta(hours=steps)]


def listed(found):
    starts, ends = (HOURS.get_indexer(found[name]).tolist() for name in ("start", "end"))
    return list(zip(found["series"], found["kind"], starts, ends, strict=True))


@pytest.fixture(scope="module")
def model():
    return Forecaster("y", "time", 12, "site", hierarchy=[[]], **QUICK).fit(until(long(meters(), HOURS), FITTED))


def scanned(model, frame, earlier=None):
    table = model._model.read_past(frame, None)
    return table, scan(model._model, model.backtest(), table, Anomalies(), earlier, latest=20 if earlier else 450)


def test_each_fault_is_one_episode_of_its_kind(model):
    found = model.anomalies(faulty())
    assert listed(found) == [
        ("a", "spike", 900, 900),
        ("a", "dead", 1000, 1039),
        ("b", "stuck", 950, 979),
        ("c", "shift", 1100, 1299),
    ]
    assert list(found) == ["series", "start", "end", "kind", "actual", "expected"]
    assert found["actual"][0] == pytest.approx(3 * meters()["a"][900])
    assert found["expected"][0] == pytest.approx(meters()["a"][900], rel=0.1)


def test_a_fault_right_after_another_is_an_episode_of_its_own(model):
    series = meters()
    series["a"][900:920], series["a"][920] = series["a"][899], 500
    series["b"][900:920], series["b"][920:930] = series["b"][899], 0
    assert listed(model.anomalies(until(long(series, HOURS), 940))) == [
        ("a", "stuck", 900, 919),
        ("a", "spike", 920, 920),
        ("b", "stuck", 900, 919),
        ("b", "dead", 920, 929),
    ]


def test_sound_meters_have_none_and_the_columns_stay(model):
    found = model.anomalies(long(meters(), HOURS))
    assert found.empty and found["start"].dtype.kind == "M" and "kind" in found


@pytest.mark.parametrize(
    ("steps", "newest"),
    [
        (901, ("a", "spike", 900, 900)),
        (955, ("b", "stuck", 950, 954)),
        (1001, ("a", "dead", 1000, 1000)),
        (1105, ("c", "shift", 1100, 1104)),
    ],
)
def test_a_fault_is_named_within_a_few_steps_from_the_past_alone(model, steps, newest):
    assert max(listed(model.anomalies(until(faulty(), steps))), key=lambda each: each[2]) == newest


def test_a_higher_rate_of_false_alarms_is_about_kept(model):
    rate = len(model.anomalies(long(meters(), HOURS), false_alarms=0.02)) / (3 * len(HOURS))
    assert 0.002 < rate <= 0.02
    with pytest.raises(InputError, match="false_alarms"):
        model.anomalies(faulty(), false_alarms=2)


def test_scans_that_go_on_from_each_other_find_what_one_scan_finds(model):
    watched, frame = None, faulty()
    for steps in [890, 901, 902, 951, 952, 953, 960, 990, 1001, 1020, 1041, 1101, 1103, 1106, 1140]:
        watched = scanned(model, until(frame, steps), watched)[1]
    at_once = scanned(model, until(frame, 1140))[1]
    facts = [sorted((e.series, e.kind, e.start, e.end, e.open) for e in each.episodes) for each in (watched, at_once)]
    assert facts[0] == facts[1] and len(facts[0]) == 4


def test_a_corrected_reading_is_no_longer_an_episode(model):
    before = scanned(model, until(faulty(), 930))[1]
    assert len(before.episodes) == 1
    assert scanned(model, until(long(meters(), HOURS), 931), before)[1].episodes == []


@pytest.mark.parametrize("steps", [901, 903, 915, 1020, 1045])
def test_held_back_readings_do_not_move_the_forecast_or_its_sum(model, steps):
    table, watched = scanned(model, until(faulty(), steps))
    guarded = model._model.outlook(held_back(table, watched.episodes))[0].by_step(model._columns())
    sound = model.predict(until(long(meters(), HOURS), steps))
    np.testing.assert_allclose(guarded["forecast"], sound["forecast"], rtol=0.04)


def test_a_shift_is_suspect_until_it_is_the_new_normal(model):
    young, old = (scanned(model, until(faulty(), steps))[1].episodes[-1] for steps in (1147, 1148))
    assert young.kind == old.kind == "shift" and young.is_suspect and not old.is_suspect


@pytest.mark.parametrize(("horizon", "fitted"), [(12, 1090), (1, FITTED)])
def test_faults_are_named_in_the_training_data_and_with_a_horizon_of_one(horizon, fitted):
    model = Forecaster("y", "time", horizon, "site", **QUICK).fit(until(faulty(), fitted))
    found = model.anomalies(until(faulty(), 1090))
    assert {("a", "spike", 900, 900), ("a", "dead", 1000, 1039), ("b", "stuck", 950, 979)} <= set(listed(found))


def test_nights_and_closed_hours_are_no_faults_but_a_dark_day_is():
    random, sun = np.random.default_rng(1), np.maximum(np.sin(2 * np.pi * (HOURS.hour.to_numpy() - 6) / 24) - 0.01, 0)
    panels = 50 * sun * random.uniform(0.8, 1, len(HOURS))
    panels[24 * 45 : 24 * 46] = 0
    shop = np.where(sun > 0, random.poisson(40, len(HOURS)), np.nan)
    for y, expected in ((panels, [("a", "dead", 24 * 45 + 7, 24 * 46 + 6)]), (shop, [])):
        frame = long({"a": y}, HOURS).dropna()
        model = Forecaster("y", "time", 24, "site", **QUICK).fit(until(frame, FITTED))
        assert listed(model.anomalies(frame)) == expected


@pytest.mark.parametrize("holidays", ["DE", None])
def test_holidays_are_no_faults_whether_named_or_seen_a_year_before(holidays):
    random, closed = np.random.default_rng(2), (DAYS.month == 12) & DAYS.day.isin([25, 26])
    frame = long({name: random.poisson(300, len(DAYS)) * ~closed for name in "ab"}, DAYS)
    model = Forecaster("y", "time", 7, "site", holidays=holidays, **QUICK).fit(frame[frame["time"] < "2022-11"])
    found = model.anomalies(frame)
    assert found[found["start"] >= ("2021" if holidays else "2022-11")].empty
    # It is 52 weeks after the 25th, and 104 after the 26th.
    assert model.predict(frame[frame["time"] < "2023-12-24"]).query("step == 1")["forecast"].min() > 150


def test_slow_items_new_items_and_stock_outs_are_no_faults():
    random = np.random.default_rng(3)
    frame = long({f"{rate}": random.poisson(rate, 400) for rate in (0.02, 0.1, 0.3, 0.7, 40)}, DAYS[:400])
    frame["in_stock"] = ~frame["time"].between("2022-02-01", "2022-02-20")
    frame["y"] *= frame["in_stock"]
    model = Forecaster("y", "time", 7, "site", available="in_stock", bounds=(0, None), **QUICK)
    model.fit(frame[frame["time"] < "2022"])
    new = long({"new": random.poisson(0.1, 60)}, DAYS[340:400]).assign(in_stock=True)
    assert model.anomalies(pd.concat([frame, new])).empty


@pytest.mark.parametrize("freedom", [3, 8, 100])
def test_the_limit_holds_its_rate_for_light_and_heavy_tails(freedom):
    from scipy.stats import t

    draws = np.abs(np.random.default_rng(freedom).standard_t(freedom, (40, 3000)))
    rates = [2 * t.sf(_tail(each, 3e-4, 6.0), freedom) for each in draws]
    assert 3e-5 < np.median(rates) < 5e-4
