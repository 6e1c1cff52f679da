"""Saving a table, writing CSV, and the inspect command."""

import argparse
import csv
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from fusecast.cli.inspect import register
from fusecast.cli.reading import add_reading_flags, reading_options
from fusecast.ingest import Table, write_csv
from fusecast.settings.reading import Ingest, Reading


@pytest.mark.parametrize("ids", [["007", "é"], [3, 2**60]])
def test_a_saved_table_comes_back_exactly(table, tmp_path, ids):
    times = pd.date_range("2024-10-26", periods=30, freq="h", tz="Europe/Oslo")
    rows = pd.DataFrame({"id": ids * 15, "time": times, "y": np.arange(30) / 7, "kind": ["b", None, "a"] * 10})
    saved = table(rows.drop(index=4).assign(nothing=pd.Categorical([None] * 29)), series="id")
    saved.save(tmp_path / "one")
    loaded = Table.load(tmp_path / "one")
    assert (loaded.layout, loaded.ids, loaded.notes, loaded.how) == (saved.layout, ids, saved.notes, saved.how)
    assert_frame_equal(loaded.tidy(), saved.tidy(), check_exact=True)
    assert_array_equal(loaded.position, saved.position)
    loaded.save(tmp_path / "two")
    for file in (tmp_path / "one").iterdir():
        assert file.read_bytes() == (tmp_path / "two" / file.name).read_bytes()


def test_the_users_names_do_not_collide_with_ours(table):
    rows = pd.DataFrame({"day": pd.date_range("2024", periods=2), "id": "a", "time": [5, 7], "series": [1, 3]})
    tidy = table(rows, target="time", series="id").tidy()
    assert tidy.columns.tolist() == ["series", "time", "time_", "series_"]
    assert tidy.time_.tolist() == [5, 7]


def written(frame):
    stream = io.StringIO()
    write_csv(frame, stream)
    return list(csv.reader(io.StringIO(stream.getvalue(), newline="")))


@pytest.mark.parametrize("dtype", ["str", "category", object])
def test_text_cannot_become_a_formula(dtype):
    risky = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\tx", "＝1"]
    frame = pd.DataFrame({"=head": pd.Series([*risky, "a=b", "-5", "x\r=1", None], dtype=dtype), "y": -1.5})
    header, *rows = written(frame)
    assert header == ["'=head", "y"]
    assert rows == [[text, "-1.5"] for text in [*("'" + text for text in risky), "a=b", "-5", "x\n=1", ""]]


@pytest.mark.parametrize(
    ("start", "freq", "zone"),
    [("2024-10-27 01:00", "h", "Europe/Oslo"), ("2024", "D", "America/St_Johns"), ("2024", "12h", None)],
)
def test_times_are_iso_8601(start, freq, zone):
    times = pd.date_range(start, periods=4, freq=freq, tz=zone)
    assert written(pd.DataFrame({"time": times}))[1:] == [[time.isoformat()] for time in times]


def inspect(*words):
    parser = argparse.ArgumentParser()
    register(parser.add_subparsers())
    args = parser.parse_args(["inspect", *map(str, words)])
    args.handler(args)


EXPORT = "Datum;Ort;Last\n01/02/2024;Köln;1,5\n02/02/2024;Köln;-999\n04/02/2024;Köln;2\n05/02/2024;Köln;3\n"


def test_inspect_describes_the_file(write, capsys):
    inspect(write(EXPORT), "--target", "last", "--series", "ort", "--day-first")
    report = capsys.readouterr().out
    assert all(fact in report for fact in ("semicolon", "1 day", "Köln", "1 missing", "--missing -999"))


def test_inspect_prints_the_tidy_table_alone(write, capsys):
    inspect(write(EXPORT), "--target", "last", "--day-first", "--missing", "-999", "--ignore", "Ort", "--csv")
    printed = capsys.readouterr()
    assert printed.out == "time,Last\n2024-02-01,1.5\n2024-02-02,\n2024-02-03,\n2024-02-04,2.0\n2024-02-05,3.0\n"
    assert "No row for 1 of 5" in printed.err


def test_every_reading_setting_has_a_flag():
    parser = argparse.ArgumentParser()
    add_reading_flags(parser)
    settings = {*Reading.model_fields, *Ingest.model_fields} - {"data", "target", "horizon", "ingest"}
    assert set(vars(parser.parse_args([]))) == settings
    assert reading_options(parser.parse_args([])) == {}
    given = parser.parse_args(["--time", "a", "--time", "b", "--month-first", "--header", "0"])
    assert reading_options(given) == {"time": ["a", "b"], "day_first": False, "ingest": {"header": 0}}


def test_reading_loads_no_heavy_library():
    code = """
import sys, fusecast.cli.inspect
assert not {"pandas", "pydantic"} & set(sys.modules)
import fusecast.ingest
assert not {"sklearn", "tensorflow", "mlflow", "prefect", "dvc", "sqlalchemy"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
