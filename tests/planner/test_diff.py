"""On plans that are written by hand, so that each change has one known cause."""

import json

import pandas as pd
import pytest

from fusecast import cli
from fusecast.ingest import write_csv

DAYS = pd.date_range("2025-01-06", periods=9)
USUAL = {"level": 100.0, "offer": 20.0, "remainder": 1.0}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli.entry, "silence_libraries", lambda: None)


@pytest.fixture
def plan(tmp_path):
    def write(name, shops, origin=0, model="first"):
        """Three steps with the same parts each, and their total."""
        rows = [
            (series, shop, DAYS[origin + step], step, part, value)
            for name, parts in shops.items()
            for series, shop in ((name, name), ("*", None))
            for step in (1, 2, 3)
            for part, value in parts.items()
        ]
        cell = ["series", "shop", "time", "step"]
        parts = pd.DataFrame(rows, columns=[*cell, "part", "value"])
        forecast = parts.assign(forecast=parts.value, statistical=parts.value * (parts.part != "override"))
        (tmp_path / name / "model").mkdir(parents=True)
        write_csv(parts, tmp_path / name / "parts.csv")
        forecast = forecast.groupby(cell, dropna=False)[["forecast", "statistical"]].sum().reset_index()
        write_csv(forecast, tmp_path / name / "forecast.csv")
        (tmp_path / name / "model/model.json").write_text(json.dumps({"fusion": model, "layout": {"known": ["offer"]}}))

    return write


def changes(old="old", new="new"):
    """By series, then by reason."""
    assert cli.main(["diff", old, new, "--out", "changes.csv"]) == 0
    rows = pd.read_csv("changes.csv", dtype={"series": "str"}).query("change != 0")
    return {name: own.groupby("reason").change.sum().round(6).to_dict() for name, own in rows.groupby("series")}


@pytest.mark.parametrize(
    ("parts", "origin", "model", "expected"),
    [
        ({"level": 110.0, "offer": 22.0}, 1, "first", {"new actuals": 24}),
        ({"level": 110.0, "offer": 50.0}, 1, "first", {"new actuals": 20, "changed plan": 60}),
        ({"offer": 0.0, "remainder": 0.0}, 0, "first", {"changed plan": -63}),
        ({"override": 5.0}, 0, "second", {"overrides": 15}),
        ({"level": 110.0, "offer": 40.0}, 0, "second", {"new model": 30, "plan or model": 60}),
        ({"level": 110.0, "offer": 0.0}, 1, "second", {"actuals or model": 20, "changed plan": -40}),
    ],
)
def test_each_change_gets_its_reason(plan, capsys, parts, origin, model, expected):
    plan("old", {"007": USUAL, "=b": USUAL})
    plan("new", {"007": USUAL | parts, "=b": USUAL}, origin, model)
    assert changes() == {"007": expected, "*": expected}
    said = capsys.readouterr().err
    assert ("different models" in said) == (model == "second")
    assert ("cannot be told apart" in said) == ("actuals or model" in expected)


def test_series_that_came_or_went_add_up_to_the_total_and_the_largest_is_first(plan, capsys):
    plan("old", {"kept": USUAL, "gone": {"level": 7.0}})
    plan("new", {"kept": USUAL | {"level": 101.0}, "launched": {"level": 30.0}}, origin=1)
    assert changes()["*"] == {"new actuals": 2, "series came": 60, "series went": -14}
    rows = pd.read_csv("changes.csv")
    assert rows.series.unique().tolist() == ["*", "launched", "gone", "kept"]
    assert rows.query("level == 'total'")[["old", "new"]].sum().tolist() == [256, 304]
    assert "2 steps, from 2025-01-08 to 2025-01-09" in capsys.readouterr().out


def test_files_and_stale_parts_tell_only_the_overrides_apart(plan, tmp_path):
    plan("old", {"a": USUAL})
    plan("new", {"a": USUAL | {"level": 90.0, "override": 4.0}})
    assert changes("old/forecast.csv", "new/forecast.csv")["a"] == {"unknown": -30, "overrides": 12}
    (tmp_path / "new/parts.csv").write_bytes((tmp_path / "old/parts.csv").read_bytes())
    assert changes()["a"] == {"unknown": -30, "overrides": 12}


def test_the_same_plan(plan, capsys):
    plan("old", {"a": USUAL})
    assert changes("old", "old") == {} and "Nothing changed" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["later"], "share no step"),
        (["old/model"], "has no forecast.csv"),
        (["nowhere"], "does not exist"),
        (["old/parts.csv"], "no column 'forecast'"),
        (["old", "--out", "old/forecast.csv"], "one of the plans"),
    ],
)
def test_what_cannot_be_compared(plan, capsys, words, message):
    plan("old", {"a": USUAL})
    plan("later", {"a": USUAL}, origin=5)
    assert cli.main(["diff", "old", *words]) == 2
    assert message in capsys.readouterr().err
