import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import pytest

from fusecast import InputError
from fusecast.ingest import Grid, Layout
from fusecast.service.history import History, subject
from fusecast.service.scoring import keyed

NOW = datetime(2024, 10, 27, tzinfo=UTC)
OSLO = Grid(ruler="elapsed", step=3_600_000_000, timezone="Europe/Oslo")
LOAD = subject(Layout(target="load", series="site", grid=OSLO))
# The clocks go back in this night, so 02:00 comes twice.
TIMES = pd.date_range("2024-10-27 01:00", periods=5, freq="h", tz="Europe/Oslo")


def issued(origin, value, series="north", level=80):
    frame = pd.DataFrame({"series": series, "origin": TIMES[origin], "time": TIMES[origin + 1 : origin + 3]})
    return frame.assign(step=[1, 2], forecast=value, **{f"lower_{level}": value - 1, f"upper_{level}": value + 1})


@pytest.fixture
def history(tmp_path):
    """Written by the first release: one forecast of version 1, whose first step has been scored. Never remake it."""
    return History(shutil.copyfile(Path(__file__).with_name("history-format-1.sqlite"), tmp_path / "history.sqlite"))


def test_format_1_is_read(history):
    frame = history.read()
    assert frame["time"].tolist() == list(TIMES[1:3])
    assert frame.iloc[0][["series", "origin", "actual", "forecast", "lower_80", "version"]].tolist() == [
        *("north", TIMES[0], 10.5, 10.0, 9.0, 1)
    ]
    assert frame["actual"].isna().tolist() == [False, True]
    assert history.last("refresh").text == "Version 1 forecast."


def test_format_1_is_added_to_and_scored(history):
    assert history.append(LOAD, issued(1, 20.0, level=99.5), 2, "second", NOW) == 1
    actuals = keyed(pd.DataFrame({"series": "north", "time": TIMES[1:3], "actual": [10.5, 12.0]}))
    assert history.score(LOAD, actuals, revise_from=0) == 2
    frame = history.read()
    assert frame["actual"].fillna(0).tolist() == [10.5, 12.0, 12.0, 0]
    assert frame["upper_99.5"].fillna(0).tolist() == [0, 0, 21, 21]
    assert history.scored(LOAD, "second", 0)["forecast"].tolist() == [20.0]


def test_an_origin_keeps_its_first_forecast(history):
    both = pd.concat([issued(0, 99.0), issued(0, 5.0, series="x'); DROP TABLE issues; --")])
    assert history.append(LOAD, both, 2, "second", NOW) == 1
    assert history.read()[["forecast", "version"]].to_numpy().tolist() == [[10, 1], [10, 1], [5, 2], [5, 2]]


def test_another_target_is_kept_apart(history):
    price = subject(Layout(target="price", series="site", grid=OSLO))
    assert history.append(price, issued(0, 99.0), 2, "second", NOW) == 1
    history.score(price, keyed(pd.DataFrame({"series": "north", "time": TIMES[1:3], "actual": 98.0})), 0)
    assert history.read()["forecast"].tolist() == [99, 99]
    assert history.scored(LOAD, "first", 0)["actual"].tolist() == [10.5]


def test_a_failed_append_leaves_nothing(history):
    with pytest.raises(sqlite3.IntegrityError):
        history.append(LOAD, issued(1, 20.0).assign(step=1), 1, "first", NOW)
    assert history.append(LOAD, issued(1, 20.0), 1, "first", NOW) == 1


def test_a_newer_format_is_refused(history):
    with closing(sqlite3.connect(history.path)) as connection:
        connection.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        history.read()
