import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import pytest

from fusecast import InputError
from fusecast.ingest import Grid, Layout
from fusecast.service import override_record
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


def test_every_issue_is_kept_and_the_same_one_again_adds_nothing(history):
    def append(value, model="first", **options):
        both = pd.concat([issued(0, value, **options), issued(0, 5.0, series="x'); DROP TABLE issues; --")])
        return history.append(LOAD, both, 1, model, NOW)

    assert [append(10.0), append(99.0), append(99.0), append(10.0)] == [1, 1, 0, 1]
    assert [append(10.0, level=95), append(10.0, "second", level=95)] == [1, 2]
    assert history.read().query("series == 'north' and step == 1")["forecast"].tolist() == [10, 99, 10, 10, 10]


def test_an_early_issue_is_judged_once_it_stands_at_its_time(history):
    later, actuals = NOW.replace(hour=10), keyed(pd.DataFrame({"series": "north", "time": TIMES, "actual": 1.0}))
    assert history.append(LOAD, issued(1, 20.0), 2, "second", NOW, early=True) == 1
    history.score(LOAD, actuals, 0)
    assert history.scored(LOAD, "second", 0).empty
    assert history.append(LOAD, issued(1, 20.0), 2, "second", later) == 0
    assert history.append(LOAD, issued(1, 20.0), 2, "second", later.replace(hour=11)) == 0
    assert history.scored(LOAD, "second", 0)["issued"].tolist() == [later.isoformat()] * 2


def contents(path):
    """The format, and what format 1 holds too."""
    queries = ["SELECT id, subject, series, origin, version, model, issued FROM issues"]
    queries += [f"SELECT * FROM {name}" for name in ("subjects", "forecasts", "events", "overrides")]
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert db.execute("PRAGMA foreign_key_check").fetchall() == []
        return db.execute("PRAGMA user_version").fetchone()[0], [db.execute(each).fetchall() for each in queries]


# Migrates copies of a history, and is killed before the first statement in one, before the second in the next...
KILLED_MIGRATIONS = """
import itertools, os, shutil, signal, sqlite3, sys
from pathlib import Path
from fusecast.service.history import History

def connect(*args, real=sqlite3.connect, **options):
    db, statements = real(*args, **options), itertools.count()
    db.execute("PRAGMA cache_size = 1")  # so that changes reach the file before their commit
    db.set_trace_callback(lambda _: next(statements) == last and os.kill(os.getpid(), signal.SIGKILL))
    return db

sqlite3.connect = connect
for last in itertools.count():
    copy = Path(shutil.copyfile(sys.argv[1], f"{sys.argv[1]}.{last}.copy"))
    if not os.fork():
        History(copy).scored("", "", 0)
        os._exit(0)
    if os.wait()[1] != signal.SIGKILL:
        break
"""


def test_the_migration_loses_nothing_wherever_it_is_killed(history):
    with history.transaction() as db:
        db.execute(override_record._SCHEMA)
        db.execute("INSERT INTO overrides VALUES (?, 'north', 1, 2, 12, 10, NULL, 'a fair', NULL)", [LOAD])
        db.executemany("INSERT INTO issues VALUES (NULL, 1, 'south', ?, 1, 'first', '')", zip(range(2000)))
    shown, (found, held) = history.read(), contents(history.path)
    assert found == 1, "a look changes nothing"

    subprocess.run([sys.executable, "-c", KILLED_MIGRATIONS, history.path], check=True)
    formats = []
    for copy in history.path.parent.glob("*.copy"):
        pd.testing.assert_frame_equal(History(copy).read(), shown)
        formats.append(contents(copy)[0])
        assert History(copy).scored(LOAD, "first", 0)["actual"].tolist() == [10.5]
        assert contents(copy) == (2, held)
        assert History(copy).append(LOAD, issued(0, 99.0), 1, "first", NOW) == 1
    assert formats.count(1) > 6 and 2 in formats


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
        connection.execute("PRAGMA user_version = 3")
    with pytest.raises(InputError, match=r"format 3.*Upgrade"):
        history.read()
