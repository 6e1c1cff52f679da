"""Spellings of the time."""

import numpy as np
import pandas as pd
import pytest

from fusecast.common.errors import InputError

HOURS = pd.date_range("2023-12-30 20:00", periods=60, freq="h")
DAYS = pd.date_range("2023-12-25", periods=40)
MONTHS = pd.date_range("1960-01-01", periods=130, freq="MS")


def csv(**columns):
    frame = pd.DataFrame({name: list(values) for name, values in columns.items()})
    return frame.assign(y=np.arange(len(frame)) / 2).to_csv(index=False)


@pytest.mark.parametrize(
    ("times", "pattern"),
    [
        *((HOURS, each) for each in ("%d/%m/%Y %H:%M", "%m/%d/%y %I:%M:%S %p", "%d.%m.%Y, %H:%M", "%Y%m%dT%H%M%S")),
        *((HOURS, each) for each in ("%a %b %d %H:%M:%S %Y", "%d%b%Y:%H:%M:%S", "%B %d, %Y at %I %p", "%Y%m%d%H")),
        *((HOURS, each) for each in ("%d.%m.%Y %H.%M", "%Y年%m月%d日 %H:%M", "%Y-%m-%d %H", "%Y%m%d%H%M")),
        *((DAYS, each) for each in ("%d-%b-%y", "%A, %d %B %Y", "%Y/%m/%d", "%Y%m%d", "%y-%m-%d", "%d.%m.%y")),
        *((MONTHS, each) for each in ("%Y-%m", "%b-%y", "%B %Y", "%m/%Y", "%YM%m", "%Y%m", "%Y %b")),
        (pd.date_range("2020-12-14", periods=9, freq="W-MON"), "%G-W%V"),
    ],
)
def test_one_column(table, times, pattern):
    assert table(csv(date=times.strftime(pattern))).tidy().time.tolist() == times.tolist()


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["2023Q4", "2024-Q1", "Q2 2024"], ["2023-10-01", "2024-01-01", "2024-04-01"]),
        (["1. März 2024", "1 avril 2024", "1 de mayo de 2024"], ["2024-03-01", "2024-04-01", "2024-05-01"]),
        (["Jan 1st, 2024", "Jan 2nd, 2024", "Jan 3rd, 2024"], ["2024-01-01", "2024-01-02", "2024-01-03"]),
        (["2024-01-31 23:00", "2024-01-31 24:00"], ["2024-01-31 23:00", "2024-02-01 00:00"]),
        (["13/1/2024 23:00", "14/1/2024"], ["2024-01-13 23:00", "2024-01-14 00:00"]),
        (["1/13/2024 12:00 AM", "1/13/2024 12:00 PM"], ["2024-01-13 00:00", "2024-01-13 12:00"]),
        (["13.01.2024 00:00:00,25", "13.01.2024 00:00:00,5"], ["2024-01-13 00:00:00.25", "2024-01-13 00:00:00.5"]),
        (
            ["13.01.2024 00:00 - 13.01.2024 01:00", "13.01.2024 01:00 - 13.01.2024 02:00"],
            ["2024-01-13 00:00", "2024-01-13 01:00"],
        ),
        ([45292, 45292.04167, 45292.08333], ["2024-01-01 00:00", "2024-01-01 01:00", "2024-01-01 02:00"]),
        *(
            ([1704067200 * unit, 1704070800 * unit], ["2024-01-01 00:00Z", "2024-01-01 01:00Z"])
            for unit in (1, 10**3, 10**6, 10**9)
        ),
    ],
)
def test_spellings(table, texts, expected):
    assert table(csv(time=texts)).tidy().time.tolist() == list(map(pd.Timestamp, expected))


ENDING = HOURS - pd.Timedelta("1h")


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    "columns",
    [
        {"Date": HOURS.strftime("%d.%m.%Y"), "Time": HOURS.strftime("%H:%M")},
        {"Date": HOURS.strftime("%m/%d/%Y 12:00:00 AM"), "Time": HOURS.strftime("%I:%M:%S %p")},
        {"Date": HOURS.strftime("%d/%m/%Y"), "Time": HOURS.strftime("%H.%M.%S")},
        {"hr": HOURS.hour, "dteday": HOURS.strftime("%F")},
        {"date": ENDING.strftime("%F"), "hour": ENDING.hour + 1},
        {"date": HOURS.strftime("%Y%m%d"), "time": HOURS.hour * 100},
        {"Datum": HOURS.strftime("%F"), "Uhrzeit": [f"{hour:02}:00 - {hour + 1:02}:00" for hour in HOURS.hour]},
        {"day": HOURS.day, "month": HOURS.strftime("%b"), "year": HOURS.year, "hour": HOURS.hour},
        {"YEAR": HOURS.year, "DOY": HOURS.day_of_year, "HR": HOURS.hour, "MIN": HOURS.minute},
    ],
)
def test_several_columns(table, columns, named):
    read = table(csv(**columns), time=list(columns) if named else [])
    assert read.tidy().time.tolist() == HOURS.tolist()
    assert read.layout.past == []


def test_year_and_week(table):
    weeks = pd.date_range("2020-12-14", periods=6, freq="W-MON")
    assert table(csv(year=weeks.isocalendar().year, week=weeks.isocalendar().week)).tidy().time.tolist() == list(weeks)


@pytest.mark.parametrize(("name", "steps"), [("t", [0, 1, 2]), ("step", [20000, 20010, 20020]), ("Year", [1999, 2000])])
def test_step_numbers_stay_numbers(table, name, steps):
    read = table(csv(**{name: steps}))
    assert read.layout.grid.seconds is None
    assert read.times(np.zeros(1, int), read.position[-1:] + 1).tolist() == [2 * steps[-1] - steps[-2]]


def test_the_whole_column_decides_the_order(table):
    times = pd.date_range("2024-01-01", "2024-01-13", freq="h")  # only the last row shows it
    assert table(csv(time=times.strftime("%d/%m/%Y %H:%M"))).tidy().time.tolist() == times.tolist()


def test_an_open_order_needs_a_flag(table):
    text = csv(date=["01/02/2024", "02/02/2024", "03/02/2024"])
    with pytest.raises(InputError, match="--day-first or --month-first"):
        table(text)
    assert table(text, day_first=True).layout.grid.label == "1 day"
    assert table(text, day_first=False).layout.grid.label == "1 month"


def test_even_spacing_decides_the_order_aloud(table, warned):
    read = table(csv(date=MONTHS.strftime("%d/%m/%Y")))
    assert read.tidy().time.tolist() == MONTHS.tolist()
    assert "--month-first" in warned(read)


def test_the_real_time_outranks_its_lookalikes(table):
    days = DAYS.strftime("%F")
    text = csv(order=10**9 + np.arange(40), response_time=30000 + np.arange(40) % 7, date=days, sunrise=["08:15"] * 40)
    read = table(text)
    assert read.tidy().time.tolist() == DAYS.tolist()
    assert read.layout.past == ["order", "response_time"]


def test_the_finer_of_two_spellings_is_taken_and_a_rival_named(table, warned):
    read = table(csv(date=HOURS.date, measured=HOURS, shipped=HOURS + pd.Timedelta("9D")))
    assert read.layout.time == ["measured"]
    assert "'shipped'" in warned(read)


def test_a_midnight_with_the_old_date_is_moved_on(table, warned):
    written = HOURS.where(HOURS.hour > 0, HOURS - pd.Timedelta("1D"))
    read = table(csv(time=written))
    assert read.tidy().time.tolist() == HOURS.tolist()
    assert read.values.y.is_monotonic_increasing
    assert "3 midnights" in warned(read)


def test_one_unreadable_time_is_named(table, warned):
    read = table(csv(date=[*DAYS[:9].strftime("%F"), "2024-02-30", *DAYS[10:].strftime("%F")]))
    assert read.values.y.isna().tolist() == [day == 9 for day in range(40)]
    assert "'2024-02-30' in data row 10" in warned(read)


@pytest.mark.parametrize(
    ("texts", "given", "message"),
    [
        (["13/01/2024", "01/14/2024"], {}, "mixes day-first"),
        (["13/01/2024", "14/01/2024"], {"day_first": False}, "'13/01/2024'.*--day-first"),
        (["soon", "later"], {}, "looks like the time"),
        (["soon", "later"], {"time": "time"}, "'soon' is no date"),
        (["10:00", "11:00"], {}, "looks like the time"),
        (DAYS.strftime("%b %d"), {}, "no year"),
        ([0.5, 1.0, 1.5], {"time": "time"}, "whole step"),
        (["2024-01-01 00:00+01:00", "2024-01-01 01:00"], {}, "with an offset"),
        (["2024-01-01", "2024-01-02"], {"timezone": "Europe/Olso"}, "Europe/Oslo"),
        (["2024-01-01", "9999-12-31"], {}, "9999-12-31"),
        ([*HOURS[:30], "2204-01-01", *HOURS[30:]], {}, "2204-01-01 lies far"),
        ([*HOURS, "2014-01-01"], {}, "2014-01-01 lies far"),
        ([*range(1990, 2020), 20200], {}, "20200 lies far"),
    ],
)
def test_refusals_name_the_cause(table, texts, given, message):
    with pytest.raises(InputError, match=message):
        table(csv(time=texts), **given)
