"""What a table and its panel hold as of a moment."""

import sys

import numpy as np
import pandas as pd
import pytest

from fusecast import InputError
from fusecast.clean import clean
from fusecast.clean.split import Split
from fusecast.clean.sums import with_sums
from fusecast.clean.vintages import Vintages
from fusecast.features.examples import Examples
from fusecast.features.feature_set import FeatureSet
from fusecast.ingest import Table, scheduled
from fusecast.settings import parse
from timing.farms import DAY_AHEAD, HOUR, ISSUES, ROLES, cleaned, farms, fit, plain, table_of

HISTORY, WEATHER = farms(12)
BERLIN = "Europe/Berlin"


def wanted_times(table):
    steps = 1 + np.flatnonzero(table.wanted_ahead(table.layout.schedule.horizon)[0])
    times = pd.DatetimeIndex(table.layout.grid.stamps(table.origin + steps, table.phases[0]).view("M8[us]"))
    zone = table.layout.grid.timezone
    return list(times.tz_localize("UTC").tz_convert(zone) if zone else times)


def times_of(panel, rows):
    return pd.DatetimeIndex(panel.clock[rows].astype("M8[s]")).as_unit("us")


def assert_same_issues(first, second):
    pd.testing.assert_frame_equal(first.values, second.values)
    assert (first.now, first.layout.schedule) == (second.now, second.layout.schedule)
    np.testing.assert_array_equal(first.issues.stamps, second.issues.stamps)
    pd.testing.assert_frame_equal(pd.DataFrame(first.issues.columns), pd.DataFrame(second.issues.columns))


@pytest.mark.parametrize("form", ["whole", "holes", "ragged", "empty cells", "no keys"])
def test_a_panel_reads_what_an_as_of_join_gives(form):
    random = np.random.default_rng(1)
    drawn, lead = random.random(len(WEATHER)), (WEATHER.time - WEATHER.issued) / HOUR
    reach = WEATHER.groupby(["site", "issued"]).wind.transform(lambda _: random.integers(0, 72))
    issues = {
        "whole": WEATHER,
        "holes": WEATHER[drawn > 0.3],
        "ragged": WEATHER[lead <= reach].assign(issued=lambda rows: rows.issued + (rows.site == "b") * 1.5 * HOUR),
        "empty cells": WEATHER.assign(wind=WEATHER.wind.mask(drawn < 0.3)),
        "no keys": WEATHER[WEATHER.site == "a"].drop(columns="site"),
    }[form].sample(frac=1, random_state=0)
    panel = cleaned(HISTORY, issues, **ISSUES, horizon=30, delay="2h")[1]
    origins = np.flatnonzero(panel.observed).repeat(30)
    rows = origins + np.resize(np.arange(1, 31), len(origins))
    asked = pd.DataFrame(
        {
            "site": np.array(panel.ids)[panel.series[rows]],
            "time": times_of(panel, rows),
            "now": times_of(panel, origins) + 2 * HOUR,
            "found": panel.given["wind"][panel.as_known(rows, origins)],
        }
    )
    by = ["time", "site"] if "site" in issues else ["time"]
    given = issues.dropna().sort_values("issued").astype({"time": "M8[us]", "issued": "M8[us]"})
    joined = pd.merge_asof(asked.sort_values("now"), given, left_on="now", right_on="issued", by=by)
    covered = joined.dropna(subset="wind")
    assert len(covered) > 0.8 * len(joined)
    np.testing.assert_allclose(covered.found, covered.wind)
    # Where no issue has the step yet, the stand-in must itself have been known.
    others = joined[joined.wind.isna()].dropna(subset="found")
    assert (others.found.map(given.set_index("wind").issued) <= others.now).all()


@pytest.mark.parametrize(
    ("freq", "zone", "covers", "now", "first", "steps"),
    [
        ("h", BERLIN, "next_day", "2024-03-30 10:00", "2024-03-31", 23),
        ("h", BERLIN, "next_day", "2024-10-26 10:00", "2024-10-27", 25),
        ("h", BERLIN, "next_day", "2024-10-27 10:00", "2024-10-28", 24),
        ("15min", BERLIN, "next_day", "2024-10-26 23:59", "2024-10-27", 100),
        ("h", BERLIN, "next_week", "2024-10-18 10:00", "2024-10-21", 169),
        ("h", BERLIN, "next_month", "2024-09-30 10:00", "2024-10-01", 745),
        ("D", None, "next_day", "2024-02-28 10:00", "2024-02-29", 1),
        ("D", BERLIN, "next_week", "2024-03-18 10:00", "2024-03-25", 7),
        ("D", None, "next_month", "2024-01-31 10:00", "2024-02-01", 29),
        ("D", None, "next_month", "2024-07-01 00:00", "2024-08-01", 31),
        ("B", None, "next_day", "2024-03-07 10:00", "2024-03-08", 1),
        ("B", None, "next_week", "2024-03-09 10:00", "2024-03-11", 5),
        ("B", None, "next_day", "2024-03-10 10:00", "2024-03-11", 1),
        ("B", None, "next_month", "2024-05-15 10:00", "2024-06-03", 20),
        ("W-SUN", None, "next_month", "2024-02-15 10:00", "2024-03-03", 5),
        ("MS", None, "next_month", "2024-01-31 10:00", "2024-02-01", 1),
        ("ME", None, "next_month", "2024-01-15 10:00", "2024-02-29", 1),
    ],
)
def test_a_period_is_covered_whole(freq, zone, covers, now, first, steps):
    history = plain("2024-01-01", 200, freq).assign(time=pd.date_range(end=now[:10], periods=200, freq=freq, tz=zone))
    if freq in ("h", "15min"):
        history["time"] += pd.Timedelta("2D")
    table = table_of(history, now=now, covers=covers, delay="6h", issue_at="10:00")
    assert wanted_times(table) == list(pd.date_range(first, periods=steps, freq=freq, tz=zone))


def test_hours_of_weekdays_as_of_a_sunday():
    history = plain("2024-01-01", 24 * 40, "h")
    table = table_of(history[history.time.dt.day_of_week < 5], now="2024-02-04 18:00", covers="next_day")
    assert wanted_times(table) == list(pd.date_range("2024-02-05", periods=24, freq="h"))


def test_a_wide_panels_spans_are_long_enough_for_a_weekly_issue(monkeypatch):
    monkeypatch.setattr(sys.modules[Split.__module__], "ENOUGH_ROWS", 10)
    split = cleaned(plain("2024-01-01", 24 * 70, "h"), issue_at="Wed 10:00", horizon=4)[0].split
    assert min(split.end - split.test, split.test - split.validation) > 168


def test_a_backtest_gives_a_late_series_no_later_issue():
    history = HISTORY.assign(y=HISTORY.y.mask((HISTORY.site == "b") & (HISTORY.time > "2024-01-11")))
    panel = cleaned(history, WEATHER, **ISSUES, horizon=6)[1]
    origins = panel.ends - 20
    assert (panel.issue_moments(origins)[0] == panel.clock[origins] * 10**6).all()


def test_a_pair_of_steps_counts_from_the_last_known_value():
    table = table_of(HISTORY, now="2024-01-10 10:30", covers=(3, 6), delay="2h")
    assert wanted_times(table) == list(pd.date_range("2024-01-10 11:00", periods=4, freq="h"))


def test_each_column_may_have_its_own_delay():
    history, now = HISTORY.assign(flow=np.arange(len(HISTORY)) * 1.0), pd.Timestamp("2024-01-10 10:00")
    table = table_of(history, now=now, delay={"y": "2h", "flow": "270min"})
    last, own = table.values.iloc[table.starts[1] - 1], history[history.site == "a"].set_index("time")
    assert (last.y, last.flow) == (own.y[now - 2 * HOUR], own.flow[now - 5 * HOUR])


@pytest.mark.parametrize(
    ("issue_at", "origins"),
    [(["06:30", "18:00"], {"04:00", "16:00"}), ("Fri 10:00", {"Fri 08:00"}), (["Mon 01:00"], {"Sun 23:00"})],
)
def test_only_the_moments_of_issue_are_scored(issue_at, origins):
    history = plain("2024-02-15", 24 * 60, "h", BERLIN)
    result, panel = cleaned(history, issue_at=issue_at, delay="2h", horizon=4)
    span = Examples(panel, FeatureSet.model_construct()).testing(result.split.first, result.split.end)
    assert set(times_of(panel, span.origins).strftime("%H:%M" if len(origins) > 1 else "%a %H:%M")) == origins


def test_times_without_a_zone_are_in_the_datas():
    history, issues = farms(12, zone=BERLIN)
    zoned = table_of(history, issues, pd.Timestamp("2024-01-10 11:30", tz="UTC"), **ISSUES, **DAY_AHEAD)
    naive = issues.assign(issued=issues.issued.dt.tz_localize(None), time=issues.time.dt.tz_localize(None))
    assert_same_issues(zoned, table_of(history, naive, "2024-01-10 12:30", **ISSUES, **DAY_AHEAD))


def test_issues_from_a_file_and_from_a_saved_table(tmp_path):
    issues = WEATHER.round({"wind": 2}).assign(sky=np.where(WEATHER.wind > 0, "clear", "dull"))
    issues.loc[::7, "wind"], issues.loc[::5, "sky"] = np.nan, None
    issues.to_csv(tmp_path / "issues.csv", index=False)
    arguments = DAY_AHEAD | ISSUES | {"known": ["wind", "sky"]}
    table = table_of(HISTORY, issues, **arguments)
    assert set(table.values.sky.dropna()) == {"clear", "dull"}
    assert_same_issues(table, table_of(HISTORY, tmp_path / "issues.csv", **arguments))
    table.save(tmp_path)
    assert_same_issues(table, Table.load(tmp_path))


def test_a_sum_has_a_category_only_where_its_series_agree():
    history = pd.concat([HISTORY, HISTORY[HISTORY.site == "a"].assign(site="c")])
    skies = {"a": "clear", "b": "dull", "c": "wet"}
    issues = pd.concat(WEATHER[WEATHER.site == "a"].assign(site=site, sky=sky) for site, sky in skies.items())
    table = with_sums(table_of(history, issues, known=["wind", "sky"], issued="issued"), [[]], None)
    vintages, values = Vintages.of(table, table.starts[:-1] + np.arange(4), 1)
    assert values.sky[vintages.rows >= table.starts[3] + 3].isna().all()


def test_issues_among_the_historys_rows_name_the_flag():
    merged = HISTORY.merge(WEATHER)
    with pytest.raises(InputError, match="--issued"):
        table_of(merged, WEATHER, **ISSUES)
    for rows in (merged, merged.drop(columns="issued")):
        texts = " ".join(note.text for note in table_of(rows, known=["wind"]).notes)
        assert "--issued" in texts and "all with the same value" not in texts


def test_the_verdict_says_when_a_measured_covariate_was_foreseen():
    def remarks(*tables, **arguments):
        return [note.text for note in cleaned(*tables, horizon=6, **arguments)[0].notes if "foreseen" in note.text]

    history = HISTORY.merge(WEATHER.drop_duplicates(["site", "time"], keep="last")).drop(columns="issued")
    history["price"] = 5 + np.sin(np.arange(len(history)) // 4)
    (text,) = remarks(history, known=["wind", "price"])
    assert "'wind'" in text and "price" not in text and "--issued" in text
    assert not remarks(history, known=["price"]) and not remarks(history, WEATHER, **ISSUES)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"future": WEATHER[WEATHER.issued > "2024-01-10"], "now": "2024-01-09"} | ISSUES, "was issued after"),
        ({"delay": "30D"}, "delay of 30 days"),
        ({"now": "2023-12-01"}, "No value was known"),
        ({"now": "soon"}, "is no moment"),
        (DAY_AHEAD | {"horizon": 24}, "the horizon is 24"),
        ({"covers": (3, 6), "horizon": 5}, "the horizon is 5"),
        ({"covers": (6, 3)}, "first and the last step"),
        ({"issue_at": "25:00"}, "no time of issue"),
        ({"delay": 6}, "is no delay"),
        ({"delay": "-1h"}, "is no delay"),
        ({"delay": {"z": "1h"}}, "no target or past covariate"),
        (ISSUES, "issues of 'wind' are missing"),
        ({"issued": "issued", "future": WEATHER}, "--known"),
        ({"future": WEATHER.drop(columns="issued")} | ISSUES, "--issued"),
        ({"future": WEATHER.drop(columns="time")} | ISSUES, "'time'"),
        ({"future": WEATHER[:0]} | ISSUES, "no rows"),
        ({"future": WEATHER.assign(issued="early")} | ISSUES, "'early'"),
        ({"future": pd.concat([WEATHER, WEATHER.assign(wind=0.0)])} | ISSUES, "One issue has two values"),
        ({"future": WEATHER.assign(site=WEATHER.site + "x")} | ISSUES, "No issue"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        table_of(HISTORY, **arguments)


@pytest.mark.parametrize(("issue_at", "span"), [("Fri 10:00", "validation"), ("Wed 10:00", "test")])
def test_a_span_without_a_moment_of_issue(issue_at, span):
    with pytest.raises(InputError, match=f"The {span} span.* holds no moment of issue"):
        fit(HISTORY, issue_at=issue_at, horizon=4)


def test_a_moment_that_leaves_too_little_history():
    table = table_of(HISTORY, now="2024-01-02 10:00", **DAY_AHEAD)
    with pytest.raises(InputError, match="Too little history"):
        clean(table, scheduled(parse(ROLES | DAY_AHEAD), table.layout))
