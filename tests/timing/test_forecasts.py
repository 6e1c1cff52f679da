"""Whole fits under a schedule."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fusecast import DataWarning, Forecaster, InputError
from fusecast.clean import build, clean
from fusecast.clean.sums import with_sums
from fusecast.common.runtime import Runtime
from fusecast.effects import backtest_effects
from fusecast.features.examples import Examples, Span
from fusecast.features.loss import Loss
from fusecast.models.catalogue import create
from fusecast.models.member import Trials
from fusecast.select import select
from fusecast.settings import parse
from fusecast.train.issuing import issue
from fusecast.window.search import first_feature_set
from timing.farms import (
    DAY_AHEAD,
    HOUR,
    ISSUES,
    NOISE,
    NOISE_PER_HOUR,
    QUICK,
    ROLES,
    SLOPE,
    farms,
    fit,
    plain,
    table_of,
    unknown_changed,
    widths,
)

pytestmark = pytest.mark.filterwarnings("ignore::fusecast.DataWarning")
HISTORY, WEATHER = farms(45, "2024-02-18", "Europe/Berlin")
NOW = pd.Timestamp("2024-03-30 10:00", tz="Europe/Berlin")  # before a day of 23 hours
SMALL = {"train.xgboost": {"trials": 1, "rounds": 10, "pairs": 2000}, "train.networks.epochs": 1}
TRAINING = HISTORY[HISTORY.time < "2024-03-27"]


def assert_same(first, second):
    assert len(first)
    pd.testing.assert_frame_equal(first, second, rtol=1e-6)


@pytest.fixture(scope="module")
def model():
    """Its issues end with its history."""
    issues = WEATHER[WEATHER.time <= TRAINING.time.max()]
    return fit(TRAINING, issues, ["ridge", "regression"], **ISSUES, **DAY_AHEAD)


def test_a_forecast_reads_nothing_that_was_unknown(model):
    forecast = model.predict(HISTORY, WEATHER, now=NOW)
    assert forecast.time.tolist() == 2 * list(pd.date_range("2024-03-31", periods=23, freq="h", tz=NOW.tz))
    assert_same(forecast, model.predict(*unknown_changed(HISTORY, WEATHER, NOW), now="2024-03-30 10:00"))
    assert_same(forecast, model.predict(HISTORY[HISTORY.time <= NOW - 6 * HOUR], WEATHER))
    assert not np.allclose(forecast.forecast, model.predict(HISTORY, WEATHER, now=NOW + 3 * HOUR).forecast)


def test_a_replay_gives_the_forecast_of_each_moment(model):
    replayed = model.backtest(HISTORY, WEATHER)
    own = replayed[replayed.origin == NOW - 6 * HOUR]
    np.testing.assert_allclose(own.forecast, model.predict(HISTORY, WEATHER, now=NOW).forecast, rtol=1e-4)


def test_a_backtest_reads_nothing_that_was_unknown():
    history, issues = farms(24)
    history["flow"] = history.y.shift(-8).ffill()  # it would give the target away, if it arrived in time
    now = pd.Timestamp("2024-01-22 10:00")
    changed, later = unknown_changed(history, issues, now)
    changed.loc[changed.time > now - 9 * HOUR, "flow"] *= 0.8
    timing = {"issue_at": ["10:00", "22:00"], "delay": {"y": "6h", "flow": "9h"}, "covers": (7, 12)}
    first, second = (
        fit(*tables, ["ridge", "regression"], hierarchy=[[]], **ISSUES, **timing).backtest().drop(columns="actual")
        for tables in [(history, issues), (changed, later)]
    )
    assert set(first.step) == set(range(7, 13)) and set(first.origin.dt.hour) == {4, 16}
    known = first.origin <= now - 6 * HOUR
    assert first.origin[known].max() == now - 6 * HOUR and set(first.series[known]) == {"a", "b", "*"}
    assert_same(first[known], second[known])
    assert not np.allclose(first.forecast[~known], second.forecast[~known])


@pytest.fixture(scope="module")
def many():
    """A hierarchy with a category among its issues, and a past covariate that is late."""
    history, issues = farms(20, every=6, reach=24)
    history["flow"], issues["sky"] = history.y.shift(-8).ffill(), np.where(issues.wind > 0, "clear", "dull")
    arguments = {"known": ["wind", "sky"], "issued": "issued", "delay": {"y": "2h", "flow": "9h"}, "horizon": 6}
    table = table_of(history, issues, **arguments)
    settings = parse(ROLES | arguments | {"hierarchy": [[]]}, QUICK | SMALL)
    result, panel = clean(with_sums(table, [[]], None), settings)
    effects = backtest_effects(panel, result.split)
    features = first_feature_set(panel, result.split, select(panel, result.split, settings), settings).but(nearby=True)

    def examples(*tables):
        own = build(with_sums(table_of(*tables, **arguments), [[]], None), result.cleaning, 6)
        return Examples(own, features, by_cut=effects.on(own)).before(result.split.test)

    now = pd.Timestamp("2024-01-19 17:00")  # an hour before an issue
    changed, later = unknown_changed(history, issues, now, 2 * HOUR)
    changed.loc[changed.time > now - 9 * HOUR, "flow"] *= 0.8
    later.loc[later.issued > now, "sky"] = "dull"
    return settings, result.split, examples(history, issues), examples(changed, later), now - 2 * HOUR


@pytest.mark.parametrize(
    "name",
    ["ridge", "kernel_ridge", "xgboost", "boosted_ridge", "knn", "mge_sp", "regression", "boosted_regression"],
)
def test_no_member_reads_what_was_unknown(name, many):
    settings, split, first, second, origin = many
    member, training = create(name, settings), first.training(split.test).subsample(300, 0)
    validation = first.testing(split.validation, split.test).subsample(30, 0)
    trials = Trials(training, validation, Loss.of(first.panel, settings, split.test))
    member.tune(member.sees(first), trials, Runtime.within(None))
    if name == "boosted_regression":
        member.learned.reads_neighbours = True
    member.fit(member.sees(first), training, Runtime.within(None))
    if name == "boosted_regression":
        assert member.learned.inputs.neighbours
        member.carry_over.weights[:] = 0.2
    hours = (first.panel.clock - origin.timestamp()) // 3600
    span = Span(np.flatnonzero(abs(hours) <= 2), split.end)
    before, after = (issue(member, each.at(span)).mean for each in (first, second))
    known = hours[span.origins] <= 0
    np.testing.assert_allclose(before[known], after[known], rtol=1e-6)
    assert known.sum() == 9 and not np.allclose(before[~known], after[~known])


def test_no_input_of_a_network_holds_what_was_unknown(many):
    """Checked on the inputs, since TensorFlow takes long to load."""
    _, split, first, second, origin = many
    span = Span(np.flatnonzero(first.panel.clock == origin.timestamp()), split.end)
    before, after = first.at(span), second.at(span)
    for name in ("origin_features", "step_features", "sequence"):
        np.testing.assert_array_equal(getattr(before, name), getattr(after, name))
    np.testing.assert_array_equal(before.window(24), after.window(24))


def test_the_backtests_error_is_the_honest_one(model):
    rows = model.backtest()
    assert set(rows.origin.dt.hour) == {4} and set(rows.step) == set(range(20, 44))
    # The midnight issue is 24 to 47 hours old at those steps. The wind's variance is 1.
    noise = (NOISE_PER_HOUR * np.arange(24, 48)) ** 2
    honest = np.sqrt(NOISE**2 + SLOPE**2 * np.mean(noise / (1 + noise)))
    assert 0.85 * honest < np.sqrt(((rows.forecast - rows.actual) ** 2).mean()) < 1.25 * honest
    # The test span's three days are too few to judge the coverage.
    rows = model.backtest(*farms(90, "2024-02-18", "Europe/Berlin"))
    assert 0.72 < rows.actual.between(rows.lower_80, rows.upper_80).mean() < 0.88


def test_a_missing_issue_falls_back_with_wider_intervals(model, recwarn):
    usual = model.predict(HISTORY, WEATHER, now=NOW)
    assert not [each for each in recwarn if "is missing" in str(each.message)]
    assert widths(usual[usual.step > 36]).mean() > widths(usual[usual.step < 26]).mean()
    with pytest.warns(DataWarning, match="issue of 'wind' is missing.*2024-03-29 12:00"):
        older = model.predict(HISTORY, WEATHER[WEATHER.issued != NOW.floor("D")], now=NOW)
    assert widths(older).mean() > widths(usual).mean() and not np.allclose(older.forecast, usual.forecast)
    with pytest.raises(InputError, match="as known at 2024-03-30 10:00"):
        model.predict(HISTORY, WEATHER[WEATHER.issued < "2024-03-28"], now=NOW)


def test_totals_paths_and_parts_hold_the_wanted_steps(model):
    sums = model.predict(HISTORY, WEATHER, now=NOW).groupby("series").forecast.sum()
    for by in (None, "D"):
        totals = model.totals(HISTORY, WEATHER, by, now=NOW)
        assert totals.steps.tolist() == [23, 23]
        np.testing.assert_allclose(totals.forecast, sums)
    paths = model.simulate(HISTORY, WEATHER, 50, now=NOW)
    assert len(paths) == 2 * 23 * 50 and set(paths.time.dt.day) == {31}
    np.testing.assert_allclose(paths.groupby("series").value.sum() / 50, sums, rtol=0.02)
    np.testing.assert_allclose(model.explain(HISTORY, WEATHER, now=NOW).groupby("series").value.sum(), sums)


def test_save_and_load(model, tmp_path):
    model.save(tmp_path / "model")
    loaded = Forecaster.load(tmp_path / "model")
    assert_same(model.predict(HISTORY, WEATHER, now=NOW), loaded.predict(HISTORY, WEATHER, now=NOW))
    assert (loaded.issued, loaded.delay, loaded.covers) == ("issued", "6h", "next_day")


def test_late_ended_and_new_series(model):
    history, issues = HISTORY[HISTORY.site == "a"], WEATHER[WEATHER.site == "a"]
    lasts = {"a": NOW, "late": NOW - 30 * HOUR, "ended": NOW - 300 * HOUR}
    histories = [history[history.time <= last].assign(site=site) for site, last in lasts.items()]
    histories.append(history[history.time > NOW].assign(site="unknown"))
    issues = [issues.assign(site=site) for site in [*lasts, "new"]]
    issues.append(issues[0][issues[0].issued > NOW].assign(site="unknown"))
    with pytest.warns(DataWarning, match="late, so forecast from the last reading"):
        forecast = model.predict(pd.concat(histories), pd.concat(issues), now=NOW)
    assert forecast.groupby("series").size().to_dict() == {"a": 23, "late": 23, "new": 23}
    assert set(forecast.time.dt.day) == {31} and forecast.forecast.between(50, 150).all()
    assert set(forecast.series[forecast.no_history]) == {"new"}


def test_a_late_series_reads_the_newest_issue(model):
    forecast, late = (
        model.predict(HISTORY[(HISTORY.site == "a") | (HISTORY.time <= NOW - hours * HOUR)], WEATHER, now=NOW)
        for hours in (0, 20)
    )
    own = forecast.series == "b"
    assert np.corrcoef(forecast.forecast[own], late.forecast[own])[0, 1] > 0.9


def test_daily_counts_with_bounds_holidays_and_issues():
    random, history = np.random.default_rng(0), plain("2022-01-01", 800, "D")
    history["y"] = random.poisson(np.where(history.time.dt.day == 1, 12, 1.5)).clip(max=15)
    issues = pd.concat(
        pd.DataFrame({"time": history.time, "issued": history.time - days * 24 * HOUR, "wind": random.normal(size=800)})
        for days in (3, 15)
    )
    timing = {"issue_at": "Fri 10:00", "delay": "1D", "covers": "next_week"}
    model = fit(history, issues, bounds=(0, 15), holidays="DE", **ISSUES, **timing)
    forecast = model.predict(history, issues, now="2024-02-23 10:00")
    assert forecast.time.tolist() == list(pd.date_range("2024-02-26", periods=7))
    bounds = forecast[["lower_95", "upper_95"]].to_numpy()
    assert (bounds % 1 == 0).all() and bounds.min() >= 0 and bounds.max() <= 15
    assert set(model.backtest().origin.dt.day_name()) == {"Thursday"}


def test_now_needs_no_other_setting_even_in_an_earlier_format():
    folder = Path(__file__).parents[1] / "compatibility" / "saved_models" / "format_2"
    model, history = Forecaster.load(folder / "model"), pd.read_csv(folder / "history.csv", parse_dates=["time"])
    now = history.time.drop_duplicates().nlargest(40).min()
    later = history.time > now
    expected = model.predict(history[~later], history.loc[later, ["time", "site", *model.known]])
    # The later rows lend their known covariates, and nothing else.
    history.loc[later, history.columns.intersection(["y", "lead"])] *= 3
    assert_same(expected, model.predict(history, now=now))
