"""Steps, phases, zones, and rows that do not sit on the grid. pandas' date ranges are the oracle."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fusecast.common.errors import InputError
from fusecast.ingest import Grid


def frame(times, **columns):
    return pd.DataFrame({"time": times, "y": np.arange(len(times), dtype=float)} | columns)


def ahead(table, steps, series=0):
    last = table.position[table.starts[series + 1] - 1]
    return table.times(np.full(steps, series), last + 1 + np.arange(steps))


RANGES = [
    ("2024-01-01 00:00:00.1", "250ms", "250 milliseconds"),
    ("2024-03-30 20:07", "15min", "15 minutes"),
    ("2024-10-25 00:30", "h", "1 hour"),
    ("2024-03-20 01:00", "7h", "7 hours"),
    ("2024-03-01 09:00", "D", "1 day"),
    ("2024-03-01", "B", "1 weekday"),
    ("2024-01-02", "W-TUE", "1 week"),
    ("2024-01-07", "2W", "2 weeks"),
    ("2021-01-01", "28D", "4 weeks"),
    ("2021-01-01", "30D", "30 days"),
    ("2021-01-01", "SMS", "1 half month"),
    ("2021-01-15", "SME", "1 half month"),
    *(("2021-01-01", freq, "1 month") for freq in ("MS", "ME", "BMS", "BME")),
    ("2021-01-15 12:00", pd.DateOffset(months=1), "1 month"),
    ("2021-01-28", pd.DateOffset(months=1), "1 month"),
    *(("2010-01-01", freq, "1 quarter") for freq in ("QS", "QE", "QS-FEB")),
    *(("1960-01-01", freq, "1 year") for freq in ("YS", "YE", "YE-JUN")),
]


@pytest.mark.parametrize("zone", [None, "Europe/Oslo", "Australia/Lord_Howe"])
@pytest.mark.parametrize(("start", "freq", "label"), RANGES)
def test_the_grid_fills_gaps_and_runs_on_like_the_calendar(table, start, freq, label, zone):
    times = pd.date_range(start, periods=70, freq=freq, tz=zone)
    read = table(frame(times[:50]).drop(index=[3, 17, 18]))
    assert read.layout.grid.label == label
    assert read.tidy().time.tolist() == times[:50].tolist()
    assert np.flatnonzero(read.values.y.isna()).tolist() == [3, 17, 18]
    assert ahead(read, 20).tolist() == times[50:].tolist()
    assert str(ahead(read, 1).tz) == str(zone)
    assert Grid.model_validate_json(read.layout.grid.model_dump_json()) == read.layout.grid


def test_nominal_lengths(table):
    grids = [table(frame(pd.date_range("2024", periods=30, freq=freq))).layout.grid for freq in ("h", "B", "MS")]
    assert [(grid.seconds, grid.weekdays_only) for grid in grids] == [(3600, False), (86400, True), (2629746, False)]


def test_hours_of_weekdays_skip_the_weekend(table):
    times = pd.date_range("2024-01-01", "2024-01-19 23:00", freq="h")
    read = table(frame(times[times.day_of_week < 5]))
    assert read.values.y.notna().all()
    assert ahead(read, 1).tolist() == [pd.Timestamp("2024-01-22")]


def test_a_given_step_overrides_weekdays(table, warned):
    assert len(table(frame(pd.bdate_range("2024-01-01", periods=15)), step="D").values) == 19
    read = table(frame(pd.date_range("2024-01-01", periods=14)), step="B")
    assert read.values.y.tolist() == [0, 1, 2, 3, 4, 7, 8, 9, 10, 11]
    assert "4 weekend rows" in warned(read)


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize(("zone", "day"), [("Europe/Dublin", "2024-10-26"), ("America/St_Johns", "2024-03-09")])
def test_local_times_through_a_clock_change(table, warned, zone, day, backwards):
    times = pd.date_range(day, periods=200, freq="15min", tz=zone)
    rows = pd.concat([frame(times.tz_localize(None), site=site) for site in "ab"])
    read = table(rows[::-1] if backwards else rows, series="site", timezone=zone)
    assert read.tidy().time.tolist() == 2 * times.tolist()
    assert read.values.y.tolist() == 2 * list(range(200))
    assert not warned(read)


def test_a_repeated_hour_without_a_zone_suggests_one(table, warned):
    times = pd.date_range("2024-10-26", periods=48, freq="h", tz="Europe/Oslo").tz_localize(None)
    assert "--timezone" in warned(table(frame(times)))


def test_a_row_in_the_skipped_hour_is_left_out(table, warned):
    read = table(frame(pd.date_range("2024-03-31", periods=5, freq="h")), timezone="Europe/Oslo")
    assert read.values.y.tolist() == [0, 1, 3, 4]
    assert "skip" in warned(read)


def test_a_skipped_midnight_keeps_its_day(table):
    read = table(frame(pd.date_range("2018-11-01", periods=7)), timezone="America/Sao_Paulo")
    assert read.tidy().time.dt.day.tolist() == [1, 2, 3, 4, 5, 6, 7]
    assert read.values.y.notna().all()


def test_steps_of_hours_may_follow_the_wall_clock(table):
    times = pd.date_range("2024-03-25", periods=60, freq="6h").tz_localize("Europe/Oslo")
    assert ahead(table(frame(times[:40])), 20).tolist() == times[40:].tolist()


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Asia/Kathmandu", "Australia/Adelaide"])
@pytest.mark.parametrize("pattern", ["%Y-%m-%dT%H:%M:%S%z", "%d %b %Y %H:%M %z"])
def test_written_offsets_survive(table, zone, pattern):
    times = pd.date_range("2024-01-01", periods=366, tz=zone)
    read = table(frame(times[:200].strftime(pattern)).to_csv(index=False))
    assert [time.isoformat() for time in ahead(read, 166)] == [time.isoformat() for time in times[200:]]


def test_a_given_zone_converts_times_that_have_one(table):
    read = table(frame(pd.date_range("2024", periods=3, freq="h", tz="UTC")), timezone="asia/kolkata")
    assert read.tidy().time[0].isoformat() == "2024-01-01T05:30:00+05:30"


@pytest.mark.parametrize(
    ("start", "freq", "seconds"), [("00:00", "5min", 40), ("00:30", "h", 200), ("08:00", "D", 1500)]
)
def test_jittered_stamps_go_to_the_nearest_step(table, told, start, freq, seconds):
    times = pd.date_range(f"2024-01-01 {start}", periods=300, freq=freq)
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-seconds, seconds, 300), unit="s")
    read = table(frame(times + jitter).drop(index=[5, 6]).sample(frac=1, random_state=0))
    assert read.tidy().time.tolist() == times.tolist()
    assert_array_equal(read.values.y, np.where(np.isin(np.arange(300), [5, 6]), np.nan, np.arange(300)))
    assert all(word in told(read) for word in ("Sorted", "Moved", "No row for 2 of 300"))


def test_daily_readings_at_any_hour_belong_to_their_date(table):
    days = pd.date_range("2024-01-01", periods=60)
    read = table(frame(days + pd.to_timedelta(np.random.default_rng(0).integers(0, 1440, 60), unit="min")))
    assert read.tidy().time.tolist() == days.tolist()
    assert read.values.y.tolist() == list(range(60))


def test_sparse_days_are_still_days(table):
    days = pd.date_range("2024-01-01", periods=400)[np.random.default_rng(0).random(400) < 0.15]
    assert table(frame(days)).layout.grid.label == "1 day"


def test_duplicates_are_averaged_and_text_takes_the_last(table, warned):
    times = pd.date_range("2024-01-01", periods=4)[[0, 1, 1, 1, 2, 2, 2, 3]]
    read = table(frame(times, y=[1, 2, np.nan, 4, 0.1, 0.1, 0.1, 5], kind=[*"abc", None, *"aaab"]))
    assert read.values.to_dict("list") == {"y": [1, 3, 0.1, 5], "kind": list("acab")}
    assert "4 duplicate rows" in warned(read)


def test_a_forgotten_series_column_is_suggested(table):
    rows = pd.concat([frame(pd.date_range("2024", periods=9), y=level, site=f"s{level}") for level in (1, 2)])
    with pytest.raises(InputError, match="--series 'site'"):
        table(rows)


@pytest.mark.parametrize(
    ("step", "oracle"),
    [
        *((step, {"rule": step}) for step in ("h", "6h", "D", "MS", "ME", "QS", "QE", "W-WED")),
        ("W", {"rule": "W-MON", "label": "left", "closed": "left"}),
    ],
)
@pytest.mark.parametrize("aggregate", ["count", "sum", "mean"])
def test_events_are_gathered_like_a_resample(table, step, oracle, aggregate):
    random = np.random.default_rng(1)
    times = pd.Timestamp("2024-01-03") + pd.to_timedelta(np.sort(random.integers(0, 200 * 86400, 500)), unit="s")
    events = frame(times.tz_localize("Asia/Kolkata"), y=random.random(500))
    expected = events.set_index("time").y.resample(**oracle).agg(aggregate)
    read = table(events, step=step, aggregate=aggregate, keep_partial=True)
    assert read.tidy().time.tolist() == expected.index.tolist()
    assert_allclose(read.values.y, expected)


def test_events_need_a_step_and_a_count_needs_no_column(table):
    log = "when\n2024-01-01 9:13:07\n2024-01-01 17:40:51\n2024-01-01 17:44:02\n2024-01-03 8:02\n2024-01-04 23:59:59\n"
    assert table(log, target="calls", step="D", aggregate="count").values.calls.tolist() == [3, 0, 1, 1]
    with pytest.raises(InputError, match="--step"):
        table(log, target="calls", aggregate="count")
    with pytest.raises(InputError, match=r"--step.*--aggregate"):
        table(frame(pd.to_datetime(log.splitlines()[1:], format="mixed")))


def test_a_quiet_series_in_a_log_runs_to_its_end(table):
    rows = frame(pd.to_datetime(["2024-01-01", "2024-01-01", "2024-01-03"]), y=[1, 2, 3], shop=list("abb"))
    assert table(rows, series="shop", step="D", aggregate="sum").values.y.tolist() == [1, 0, 0, 2, 0, 3]


def test_a_meters_silent_day_is_a_gap_and_its_last_half_day_flagged(table, warned):
    times = pd.date_range("2024-01-01", periods=24 * 5 + 12, freq="h")
    read = table(frame(times[times.day != 3], y=1.0), step="D", aggregate="sum", keep_partial=True)
    assert_array_equal(read.values.y, [24, 24, np.nan, 24, 24, 12])
    assert "last step has 12 rows" in warned(read)


def test_a_longer_step_averages_and_an_equal_one_keeps_the_phase(table):
    rows = frame(pd.date_range("2024-01-01 00:10", periods=6, freq="20min"))
    assert table(rows, step="1 hour").values.y.tolist() == [1, 4]
    assert table(rows, step="20T").tidy().time.tolist() == rows.time.tolist()
    with pytest.raises(InputError, match="Unknown step"):
        table(rows, step="fortnightly")


def test_series_keep_their_own_phase_and_span(table):
    sundays, mondays = (pd.date_range("2024-01-07", periods=9, freq=freq) for freq in ("W-SUN", "W-MON"))
    rows = pd.concat([frame(sundays[:8], id="007"), frame(mondays[3:8], id="7"), frame(sundays[:1], id="NA")])
    read = table(rows.to_csv(index=False), series="id")
    assert read.ids == ["007", "7", "NA"]
    assert read.starts.tolist() == [0, 8, 13, 14]
    assert read.position[7] == read.position[12]
    assert [ahead(read, 1, series)[0] for series in range(3)] == [sundays[8], mondays[8], sundays[1]]


def test_a_series_that_ended_years_ago_is_no_stray(table):
    old, new = pd.date_range("2015", periods=2), pd.date_range("2024", periods=200)
    assert len(table(pd.concat([frame(old, id=1), frame(new, id=2)]), series="id").values) == 202


def test_a_start_dates_a_table_without_times(table):
    read = table("y\n1\n2\n3\n", start="2024-01-31", step="ME")
    assert read.tidy().time.tolist() == pd.date_range("2024-01-31", periods=3, freq="ME").tolist()
