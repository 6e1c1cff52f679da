"""Publishing to SQLite, and to the PostgreSQL server that `.ci/with-postgres` starts."""

import logging
import os
import subprocess
import sys
import traceback
import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from itertools import chain
from threading import Barrier

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa

from fusecast.common import outputs
from fusecast.common.errors import InputError
from fusecast.report import database_connection
from fusecast.report.database import check_destination, publish_issue
from fusecast.report.database_connection import ADDRESS
from fusecast.workspace.faults import explain

NOON = datetime(2024, 3, 1, 12, tzinfo=UTC)
LATEST = "SELECT plan.* FROM plan JOIN plan_issues USING (issue_id) WHERE result = 'forecast' AND latest"


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path, monkeypatch):
    """An empty database, which FUSECAST_OUTPUT_URL names."""
    url = sa.make_url(f"sqlite:///{tmp_path}/plan.db")
    if request.param == "postgresql":
        if not (server := os.environ.get("FUSECAST_TEST_POSTGRES_URL")):
            pytest.skip("needs a PostgreSQL server: run it under .ci/with-postgres")
        url = sa.make_url(server).set(database=f"test_{uuid.uuid4().hex}")
        with sa.create_engine(server, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool).connect() as connection:
            connection.exec_driver_sql(f"CREATE DATABASE {url.database}")
    monkeypatch.setenv(ADDRESS, url.render_as_string(hide_password=False))
    return sa.create_engine(url, poolclass=sa.NullPool)


only_postgresql = pytest.mark.parametrize("database", ["postgresql"], indirect=True)


def forecast(value=1.5, **more):
    times = pd.date_range("2024-03-02", periods=2)
    return pd.DataFrame({"shop": "007", "time": times, "step": [1, 2], "forecast": value, **more})


def issue(value=1.5):
    orders = pd.DataFrame({"shop": ["007"], "order": [3]})
    return {outputs.FORECAST: forecast(value), outputs.TOTALS: forecast(value)[:1], outputs.ORDERS: orders}


def publish(tables, name="plan", hour=0, origin="2024-03-01", model="1"):
    tables = {outputs.FORECAST: tables} if isinstance(tables, pd.DataFrame) else tables
    return publish_issue(name, tables, origin=origin, model=model, issued=NOON + timedelta(hours=hour))


def run(database, statement):
    with database.begin() as connection:
        result = connection.exec_driver_sql(statement)
        return pd.DataFrame(result.all(), columns=list(result.keys())) if result.returns_rows else None


def contents(database):
    tables = sa.MetaData()
    tables.reflect(database)
    with database.connect() as connection:
        return {name: connection.execute(table.select()).mappings().all() for name, table in tables.tables.items()}


def test_an_issue_is_written_with_its_time_and_model_and_only_once(database):
    assert publish(issue() | {outputs.PATHS: forecast()})
    written = contents(database)
    counts = {name: len(rows) for name, rows in written.items()}
    assert counts == {"plan": 2, "plan_totals": 1, "plan_orders": 1, "plan_issues": 3}
    stamps = {(row["issued_at"], row["model_version"], row["forecast_origin"]) for row in chain(*written.values())}
    assert stamps == {(NOON, "1", "2024-03-01")}
    assert list(written["plan"][1].values())[4:] == ["007", datetime(2024, 3, 3), 2, 1.5]
    assert not publish(issue(), hour=1)
    assert contents(database) == written


def test_another_origin_model_or_content_is_another_issue(database):
    assert all(
        [publish(issue()), publish(issue(), origin="2024-03-02"), publish(issue(), model="2"), publish(issue(2.5))]
    )
    assert len(contents(database)["plan"]) == 8


def test_an_issue_that_comes_back_is_the_latest_again_but_a_late_retry_is_not(database):
    publish(issue(1.5))
    publish(issue(2.5), hour=1)
    assert not publish(issue(1.5))
    assert run(database, LATEST)["forecast"].tolist() == [2.5, 2.5]
    assert not publish(issue(1.5), hour=2)
    assert run(database, LATEST)["forecast"].tolist() == [1.5, 1.5]
    assert len(contents(database)["plan"]) == 4


def test_orders_alone_leave_the_latest_forecast(database):
    publish(forecast())
    assert publish({outputs.ORDERS: issue()[outputs.ORDERS]}, hour=1)
    assert len(run(database, LATEST)) == 2


def test_writers_at_the_same_moment_add_each_issue_once(database):
    values = [1.5, 1.5, 2.5, 2.5]
    together = Barrier(len(values))

    def write(value):
        together.wait()
        return publish(issue(value))

    with ThreadPoolExecutor(len(values)) as pool:
        assert sum(pool.map(write, values)) == 2
    assert len(contents(database)["plan"]) == 4
    assert len(run(database, LATEST)) == 2


def test_a_foreign_table_is_left_alone_and_nothing_else_is_created(database):
    run(database, "CREATE TABLE plan_orders (note TEXT)")
    for attempt in (lambda: check_destination("plan", connect=True), lambda: publish(issue())):
        with pytest.raises(InputError, match="'plan_orders' that Fusecast did not make"):
            attempt()
    assert contents(database) == {"plan_orders": []}


def test_a_kill_before_the_commit_leaves_nothing(database):
    program = """
import os, datetime, pandas, sqlalchemy
from fusecast.report.database import publish_issue
sqlalchemy.event.listen(sqlalchemy.Engine, "commit", lambda connection: os._exit(9))
tables = {"forecast.csv": pandas.DataFrame({"forecast": [1.5]})}
publish_issue("plan", tables, origin="1", model="1", issued=datetime.datetime.now())
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == 9
    assert contents(database) == {}
    assert publish(issue())


def test_later_issues_may_add_drop_and_widen_columns(database):
    publish(forecast(1, reason="fair"))
    publish(forecast(2.5, reason=np.nan, **{"q0.9": [4.5, np.nan]}))
    publish(forecast(3))
    rows = sorted(contents(database)["plan"], key=lambda row: (row["forecast"], row["step"]))
    assert run(database, "SELECT DISTINCT forecast FROM plan ORDER BY 1")["forecast"].tolist() == [1, 2.5, 3]
    assert [row["q0.9"] for row in rows] == [None, None, 4.5, None, None, None]


def test_a_column_of_another_kind_is_refused_with_all_of_its_issue(database):
    publish(issue())
    before = contents(database)
    with pytest.raises(InputError, match="'order' of the table 'plan_orders' holds whole numbers"):
        publish({outputs.FORECAST: forecast(extra=1), outputs.ORDERS: pd.DataFrame({"order": ["many"]})})
    assert contents(database) == before


def test_names_and_values_stay_text(database):
    name, text = 'My "plan"; --%s :x', "O'Neil\"); DROP TABLE plan; -- %(x)s :y ?"
    first = {text: text, "a b": "1", "a_b": "2", "select": "a\0b"}
    publish(forecast(**first), name)
    publish(forecast(**first, **{'%s :z"': text}), name)
    row = contents(database)[name][-1]
    assert [row[column] for column in [*first, '%s :z"']] == [text, "1", "2", "a\ufffdb", text]


def test_keys_that_clash_or_are_too_long_get_names_of_their_own(database):
    long = "ü" * 40
    keys = {"issue_id": "a", "Time": "b", "xmin": "c", long + "1": "d", long + "2": "e"}
    for value in (1.5, 2.5):
        assert publish(forecast(value, **keys), "ü" * 28)
    row = contents(database)["ü" * 28][-1]
    assert list(row)[8:11] == ["issue_id_", "Time_", "xmin_"]
    assert list(row.values())[8:] == list("abcde")


def test_the_repeated_hour_of_autumn_stays_two_instants(database):
    times = pd.date_range("2024-10-27 00:00", periods=2, freq="h", tz="UTC").tz_convert("Europe/Berlin")
    publish(forecast().assign(time=times))
    assert [row["time"].astimezone(UTC).hour for row in contents(database)["plan"]] == [0, 1]
    assert all(row["time"].tzinfo for row in contents(database)["plan"])


def test_rows_that_the_owner_moved_away_are_written_again(database):
    publish(issue())
    run(database, "ALTER TABLE plan RENAME TO archive")
    assert publish(issue())
    assert [len(contents(database)[name]) for name in ("plan", "plan_orders")] == [2, 1]


@only_postgresql
def test_a_name_may_have_a_schema(database):
    with pytest.raises(InputError, match="no schema 'sales'"):
        check_destination("sales.plan", connect=True)
    run(database, "CREATE SCHEMA sales")
    publish(forecast(), "sales.plan")
    publish(forecast(extra=1), "sales.plan")
    assert len(run(database, "SELECT extra FROM sales.plan")) == 4


def test_a_writer_that_holds_on_is_a_passing_fault(database, monkeypatch):
    monkeypatch.setattr(database_connection, "LOCK_SECONDS", 0.05)
    with pytest.raises(ConnectionError, match="lock"):
        database_connection.in_transaction(database, "plan", lambda _: publish(issue()))


@only_postgresql
def test_a_wrong_password_is_shown_nowhere(database, monkeypatch, caplog):
    password = "hun" + "ter2"
    monkeypatch.setenv(ADDRESS, database.url.set(password=password).render_as_string(hide_password=False))
    with caplog.at_level(logging.DEBUG), pytest.raises(ConnectionError, match="password authentication") as caught:
        publish(issue())
    shown = "".join(traceback.format_exception(caught.value)) + caplog.text
    assert not [part for part in (password, database.url.database, database.url.query["host"]) if part in shown]


def test_a_server_that_is_down_is_a_passing_fault(tmp_path, monkeypatch):
    monkeypatch.setenv(ADDRESS, f"postgresql://ann:hunter2@/sales?host={tmp_path}")
    check_destination("plan")
    with pytest.raises(ConnectionError) as caught:
        publish(issue())
    assert caught.value.__context__ is None
    message = explain(caught.value)
    assert "cannot be reached" in message and "hunter2" not in message and str(tmp_path) not in message


@pytest.mark.parametrize(
    ("address", "name", "words"),
    [
        ("", "plan", "Set FUSECAST_OUTPUT_URL"),
        ("hunter2", "plan", "does not hold a database address"),
        ("postgres://ann:hunter2@/sales", "plan", "Write postgresql"),
        ("mysql+mysqldb://ann:hunter2@/sales", "plan", "needs the driver"),
        ("sqlite://", "plan", "in memory"),
        ("sqlite:///missing/plan.db", "plan", "folder is missing"),
        ("sqlite:///plan.db", "", "cannot name a table"),
        ("sqlite:///plan.db", "a\nb", "cannot name a table"),
        ("sqlite:///plan.db", "ü" * 29, "too long"),
        ("sqlite:///plan.db", "postgresql://ann:hunter2@/sales", "is an address"),
    ],
)
def test_a_bad_destination_is_refused_early(address, name, words, monkeypatch, tmp_path):
    monkeypatch.setenv(ADDRESS, address)
    with pytest.raises(InputError, match=words) as caught:
        check_destination(name, folder=tmp_path)
    assert "hunter2" not in str(caught.value)
