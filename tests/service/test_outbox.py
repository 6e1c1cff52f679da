"""What reached published/live reaches the history and the database, once."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from fusecast import InputError
from fusecast.cli import main
from fusecast.common import atomic
from fusecast.report import database
from fusecast.service import outbox
from fusecast.service.history import History
from service.plant import HORIZON, START, TIMES

ROWS = 2 * HORIZON  # of an issue


@pytest.fixture
def plant(plant, monkeypatch):
    monkeypatch.setenv("FUSECAST_OUTPUT_URL", "sqlite:///plan.db")
    plant.set({"publish.table": "plan"})
    return plant


def read(table="plan"):
    with closing(sqlite3.connect("plan.db")) as db:
        return pd.read_sql(f"SELECT * FROM {table} ORDER BY rowid", db)


def origins(table="plan"):
    """The step of each origin in the database, with its number of rows."""
    return {
        TIMES.tolist().index(pd.Timestamp(key)) + 1 - START: len(rows)
        for key, rows in read(table).groupby("forecast_origin")
    }


def waiting():
    return sorted(Path("published/outbox").iterdir())


def test_refreshes_and_rollbacks_write_each_issue_once(plant):
    Path("stock.csv").write_text("site,on_hand\nnorth,3\n=south,0\n")
    plant.set({"totals": "horizon", "orders.stock": "stock.csv", "orders.service_level": 0.9})
    plant.refresh()
    plant.refresh()
    assert read()["forecast"].tolist() == pytest.approx(plant.forecast["forecast"].tolist())
    assert set(read()["series"]) == {"north", "=south"}
    assert (len(read("plan_totals")), len(read("plan_orders"))) == (2, 2)
    assert (plant.live.unpublished, plant.live.warnings, waiting()) == (None, [], [])

    plant.set({"train.models": ["naive"], "registry.tolerance": 100})
    plant.retrain()
    plant.arrive(1)
    assert main(["rollback"]) == 0
    assert read()["model_version"][::ROWS].tolist() == ["1", "2", "1"]


def test_a_database_that_is_down_stops_no_file_and_later_gets_every_issue(plant, monkeypatch, caplog):
    with monkeypatch.context() as down:
        down.setenv("FUSECAST_OUTPUT_URL", "sqlite:///unmounted/plan.db")
        for steps in (1, 0, 1):
            plant.arrive(steps)
            plant.refresh()
    assert plant.forecast["time"].min() == TIMES[START + 2]
    assert "lacks 2 issues" in plant.live.unpublished
    assert plant.live.warnings == [plant.live.unpublished] and plant.live.unpublished in caplog.text

    plant.file.write_text("")
    with pytest.raises(InputError, match=r"load\.csv"):
        plant.refresh()
    assert origins() == {1: ROWS, 2: ROWS}, "bad input does not hold them back"
    assert (plant.live.unpublished, plant.live.warnings, waiting()) == (None, [], [])


def test_a_wrong_name_can_be_put_right_and_a_damaged_issue_holds_up_no_other(plant):
    with closing(sqlite3.connect("plan.db")) as db:
        db.execute("CREATE TABLE plan (mine)")
    for _ in range(2):
        plant.arrive(1)
        plant.refresh()
    assert "Name another table" in plant.live.unpublished
    waiting()[0].write_bytes(b"damaged")
    plant.set({"publish.table": "ours"})
    plant.refresh()
    assert origins("ours") == {2: ROWS}
    assert "000000001.zip is damaged" in plant.live.unpublished


@pytest.mark.parametrize(
    ("owner", "step", "is_published"),
    [(outbox, "pack", False), (atomic, "point", True), (History, "append", True), (database, "publish_issue", True)],
)
def test_a_kill_after_any_step_loses_and_repeats_nothing(plant, monkeypatch, owner, step, is_published):
    real = getattr(owner, step)

    def and_killed(*args, **options):
        real(*args, **options)
        raise KeyboardInterrupt

    plant.arrive(1)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(owner, step, and_killed)
        plant.refresh()
    assert (plant.forecast["time"].min() == TIMES[START + 1]) == is_published
    plant.arrive(1)
    plant.refresh()
    expected = {1: ROWS, 2: ROWS} if is_published else {2: ROWS}
    assert origins() == expected
    assert plant.history.groupby("origin").size().tolist() == [ROWS, *expected.values()]
