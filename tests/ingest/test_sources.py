"""Formats, folders, frames, queries, layouts and limits."""

import bz2
import gzip
import io
import lzma
import sqlite3
import traceback
import zipfile
from contextlib import closing
from datetime import date, time

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from fusecast.common.errors import InputError
from fusecast.ingest import conform, is_query, read, source_files

ROWS = pd.DataFrame(
    {
        "series": np.repeat(["007", "north"], 30),
        "time": np.tile(pd.date_range("2024-01-01", periods=30, freq="h", unit="us"), 2),
        "y": np.arange(60) * 1.125,
    }
)
CSV = ROWS.to_csv(index=False).encode()


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.csv", content)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


FORMATS = {
    "gzip": gzip.compress(CSV),
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zip": zipped(a=ROWS[:40].to_csv(index=False), b=ROWS[40:].to_csv(index=False)),
    "parquet": ROWS.to_parquet(),
    "parquet with an index": ROWS.set_index(["series", "time"]).to_parquet(),
    "excel": workbook(
        notes=[["Read me"], ["first"]],
        data=[[], [None, "Load"], [None, *ROWS], *([None, *row] for row in ROWS.to_numpy())],
    ),
    "json lines": ROWS.to_json(orient="records", lines=True, date_format="iso").encode(),
    "json": ROWS.to_json(orient="records", date_format="iso", indent=1).encode(),
}


@pytest.mark.parametrize("name", FORMATS)
def test_formats_are_told_by_content(table, name):
    assert_frame_equal(table(FORMATS[name], series="series").tidy(), ROWS)


@pytest.mark.parametrize("name", FORMATS)
def test_a_half_written_file_is_refused(table, name):
    with pytest.raises(InputError, match="still being written"):
        table(FORMATS[name][: len(FORMATS[name]) * 2 // 3], series="series")


def test_workbook_dates_clocks_and_sheets(table, warned):
    def sheet(level):
        return [["Date", "Time", "id", "y"], *([date(2024, 1, 2), time(hour), 7, level] for hour in range(3))]

    book = workbook(old=sheet(1.234), new=sheet(2))
    first = table(book, series="id")
    assert first.tidy().iloc[-1].tolist() == ["7", pd.Timestamp("2024-01-02 02:00"), 1.234]
    assert "--sheet" in warned(first)
    assert table(book, sheet="NEW").values.y[0] == 2
    with pytest.raises(InputError, match="Did you mean 'new'"):
        table(book, sheet="news")


def test_a_folder_or_glob_joins_its_tables(table, write, tmp_path, settings):
    first = write(ROWS[:20].to_csv(index=False), "in [1]/a.csv")
    second = write(ROWS[20:][["y", "time", "series"]].rename(columns=str.upper).to_parquet(), "in [1]/b.parquet")
    for name in ("README.txt", ".hidden.csv", "~$lock.xlsx", "photo.png"):
        write("not data", f"in [1]/{name}")
    assert source_files(tmp_path / "in [1]") == [first, second]
    assert_frame_equal(table(tmp_path / "in [1]", series="series").tidy(), ROWS)
    assert len(read(f"{tmp_path}/*/a.*", settings()).values) == 20
    write("time,z\n2024-01-01,1\n", "in [1]/c.csv")
    with pytest.raises(InputError, match=r"c\.csv lacks"):
        table(tmp_path / "in [1]", series="series")


def test_a_file_per_series(table, write, tmp_path):
    for name, rows in ROWS.groupby("series"):
        write(gzip.compress(rows[["time", "y"]].to_csv(index=False).encode()), f"{name}.csv.gz")
    assert_frame_equal(table(tmp_path, series="file").tidy(), ROWS)


def test_a_missing_file_suggests_its_neighbour(table, write):
    with pytest.raises(InputError, match=r"Did you mean 'data\.csv'"):
        table(write(CSV).with_name("dta.csv"))


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows.set_index("time").rename_axis(None),
        lambda rows: rows.set_index(["time", "series"]),
        lambda rows: rows.sample(frac=1, random_state=0).set_axis([5] * 60),
        lambda rows: rows.astype({"series": "category", "time": "M8[ns]", "y": "float32"}),
        lambda rows: rows.astype(object),
        lambda rows: rows.astype(str),
        lambda rows: rows.convert_dtypes(),
        lambda rows: rows.convert_dtypes(dtype_backend="pyarrow"),
        lambda rows: rows.assign(time=rows.time.dt.to_period("h")),
    ],
)
def test_frames_of_any_dtype_are_read_and_left_alone(table, change):
    given = change(ROWS)
    before = given.copy(deep=True)
    found = table(given, series="series")
    assert_frame_equal(found.tidy(), ROWS)
    found.values.iloc[:, 0] = 0.0
    assert_frame_equal(given, before)


def test_roles_and_types_of_columns(table, told, warned):
    days = pd.date_range("2024-01-01", periods=60)
    rows = pd.DataFrame(
        {
            "No": range(1, 61),
            "date": days,
            "month": days.month,
            "shop": 12,
            "y": np.r_[np.inf, np.ones(59)],
            "comment": [f"remark {number}" for number in range(60)],
            "open": True,
            "size": pd.array([None, *[3] * 59], "Int64"),
            "kind": [1, 2] * 30,
            "empty": None,
            "secret": 1,
            0: ["a", None] * 30,
        }
    )
    found = table(rows, series="SHOP ", known="Open", static="size", categorical="kind", ignore="secret")
    layout = found.layout
    assert (layout.series, layout.known, layout.static) == ("shop", ["open"], ["size"])
    assert (layout.past, layout.categorical) == (["kind", "empty", "0"], ["kind", "0"])
    assert found.ids == [12] and type(found.ids[0]) is int
    assert found.values["size"].eq(3).all() and np.isnan(found.values.y[0])
    assert "1 infinite value" in warned(found)
    assert "'No' (a row counter), 'month' (another spelling of the time), 'comment' (free text)" in told(found)
    with pytest.raises(InputError, match="static column 'kind'"):
        table(rows, static="kind")


def test_twin_labels_stay_apart_with_a_warning(table, warned):
    found = table(ROWS.assign(sky=["Rain", *["rain"] * 59]), series="series")
    assert found.values.sky.nunique() == 2
    assert "'Rain' and 'rain'" in warned(found)


def test_wide(table, write, settings):
    text = "date;01;02;holiday\n2024-01-01;1,5;;1\n2024-01-02;;5;0\n2024-01-03;3;6;0\n2024-01-04;;7;1\nTotal;4,5;18;\n"
    found = table(text, layout="wide", known="holiday")
    assert found.ids == ["01", "02"]
    assert found.tidy().time.dt.day.tolist() == [1, 2, 3, 2, 3, 4]
    assert_array_equal(found.values, [[1.5, 1], [np.nan, 0], [3, 0], [5, 0], [6, 0], [7, 1]])
    for later in (write(text), found.tidy()):
        assert_frame_equal(conform(later, found.layout, settings()).tidy(), found.tidy())


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("V1,V2,V3,V4", [1, 2, 3]),
        ("country,2019,2020,2021", [2019, 2020, 2021]),
        ("item,Jan 2024,Feb 2024,Mar 2024", list(pd.date_range("2024", periods=3, freq="MS"))),
    ],
)
def test_a_row_per_series(table, write, settings, header, times):
    text = f"{header}\nH1,5,3,8\nH2,4,6,\nTotal,9,9,8\n"
    found = table(text, layout="rows")
    assert found.tidy().to_dict("list") == {
        "series": ["H1"] * 3 + ["H2"] * 2,
        "time": times + times[:2],
        "y": [5, 3, 8, 4, 6],
    }
    assert_frame_equal(conform(write(text), found.layout, settings()).tidy(), found.tidy())


@pytest.mark.parametrize(
    ("source", "given", "flag"),
    [
        (CSV, {"max_rows": 59}, "--max-rows"),
        (ROWS, {"max_rows": 59}, "--max-rows"),
        (FORMATS["parquet"], {"max_rows": 59}, "--max-rows"),
        (FORMATS["excel"], {"max_rows": 50}, "--max-rows"),
        (CSV, {"max_columns": 2}, "--max-columns"),
        (CSV, {"horizon": 10_001}, "--max-horizon"),
        (CSV, {"max_grid_cells": 59}, "--max-grid-cells"),
        (CSV, {"step": "1us"}, "--max-grid-cells"),
        (gzip.compress(b"0\n" * 600_000), {"max_unpacked_mb": 1}, "--max-unpacked-mb"),
        (zipped(a="0\n" * 300_000, b="0\n" * 300_000), {"max_unpacked_mb": 1}, "--max-unpacked-mb"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_limits_name_the_flag_that_raises_them(table, source, given, flag):
    with pytest.raises(InputError, match=flag):
        table(source, series="series", **given)


def test_input_at_the_limits_is_read(table):
    assert len(table(CSV, series="series", max_rows=60, max_columns=3, max_grid_cells=60).values) == 60


@pytest.fixture
def database(tmp_path, monkeypatch):
    path = tmp_path / "hunter2 50%.db"
    with closing(sqlite3.connect(path)) as connection:
        ROWS.to_sql("loads", connection, index=False)
    monkeypatch.setenv("FUSECAST_DATABASE_URL", f"sqlite:///{str(path).replace('%', '%25')}")
    return path


def test_a_query(database, settings):
    query = " with a as (select * from loads where time not like '%:61') SELECT * FROM a"
    found = read(query, settings(series="series"))
    assert_frame_equal(found.tidy(), ROWS)
    assert source_files(query) == []
    assert "hunter2" not in repr(found)
    assert not is_query("selection.csv") and not is_query("with_tax.csv")


@pytest.mark.parametrize(
    "comments",
    ["-- loads\n", "--\r\n", "/* all\n * loads */", "-- see https://wiki/loads\n\n/* a */ /**/ -- b /* c\n  "],
)
def test_a_query_may_start_with_comments(database, settings, comments):
    assert_frame_equal(read(f"{comments}SELECT * FROM loads", settings(series="series")).tidy(), ROWS)


@pytest.mark.parametrize("path", ["/*/exports/*/*.csv", "--old/with tax.csv", "-- select all.csv", "select/*.csv"])
def test_a_path_like_a_comment_is_no_query(path):
    assert not is_query(path)


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("nosuchdb:///hunter2.db", "dialect 'nosuchdb', which is not installed"),
        ("sqlite+nosuchdriver:///hunter2.db", "'sqlite.nosuchdriver', which is not installed"),
        ("postgres:///hunter2", "Write postgresql"),
    ],
)
def test_a_dialect_that_is_not_installed_is_named(settings, monkeypatch, address, message):
    monkeypatch.setenv("FUSECAST_DATABASE_URL", address)
    with pytest.raises(InputError, match=message) as caught:
        read("SELECT 1", settings())
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))


def test_faults_of_a_query_never_show_the_address(database, settings, monkeypatch):
    def fails(kind, query, message):
        with pytest.raises(kind, match=message) as caught:
            read(query, settings())
        assert "hunter2" not in "".join(traceback.format_exception(caught.value))

    fails(InputError, "SELECT * FROM lods", "no such table: lods")
    fails(InputError, "SELECT * FROM loads WHERE 0", "no rows")
    fails(InputError, "WITH a AS (SELECT 1) DELETE FROM loads", "refused")
    database.unlink()
    fails(ConnectionError, "SELECT * FROM loads", "cannot be reached")
    assert not database.exists()
    monkeypatch.setenv("FUSECAST_DATABASE_URL", "hunter2")
    fails(InputError, "SELECT 1", "does not hold a database address")
    monkeypatch.delenv("FUSECAST_DATABASE_URL")
    fails(InputError, "SELECT 1", "Set FUSECAST_DATABASE_URL")
