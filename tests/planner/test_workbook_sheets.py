from datetime import datetime

import openpyxl
import pandas as pd
import pytest

from fusecast.common.errors import InputError
from fusecast.report import sheets
from fusecast.report.workbook import write_workbook

DAYS = pd.date_range("2025-01-06", periods=2)


def forecast_of(sizes, times=DAYS):
    rows = [(name, time, step, size) for name, size in sizes.items() for step, time in enumerate(times, 1)]
    return pd.DataFrame(rows, columns=["series", "time", "step", "forecast"])


@pytest.fixture
def written(tmp_path):
    def book(forecast, totals=None, **tables):
        assert write_workbook(forecast, totals, tmp_path / "plan.xlsx", **tables) == []
        return openpyxl.load_workbook(tmp_path / "plan.xlsx")

    return book


@pytest.mark.parametrize(
    ("ids", "shown"),
    [
        ([123456789012345678, 123456789012345679], ["123456789012345678", "123456789012345679"]),
        (["=1+1", "#N/A", "a\ufffe\x01"], ["=1+1", "#N/A", "a\ufffd\ufffd"]),
    ],
)
def test_ids_stay_text_on_every_sheet(written, ids, shown):
    forecast = forecast_of(dict.fromkeys(ids, 1.5))
    orders = pd.DataFrame({"series": ids, "order": 3})
    overrides = pd.DataFrame({"item": ids, "time": DAYS[0], "add": 1.0, "reason": "=2+2"})
    book = written(forecast, forecast[::2], orders=orders, overrides=overrides, key_names=["item"])
    assert book.sheetnames == ["forecast", "totals", "orders", "overrides"]
    for sheet in book:
        assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [(name, "s") for name in shown]
        assert sheet.freeze_panes == "B2"
    assert book["overrides"]["G2"].data_type == "s"


def test_an_hour_that_the_clocks_repeat_has_two_headers(written):
    hours = pd.date_range("2024-10-27", periods=5, freq="h", tz="Europe/Berlin")
    header = written(forecast_of({"a": 1.0}, hours))["forecast"][1][1:]
    assert [cell.value for cell in header[1:]] == [
        datetime(2024, 10, 27, 1),
        "2024-10-27 02:00:00+02:00",
        "2024-10-27 02:00:00+01:00",
        datetime(2024, 10, 27, 3),
    ]
    assert header[0].number_format == "yyyy-mm-dd hh:mm"


def test_each_series_shows_three_digits_and_keeps_all(written):
    sizes = {"fast": 12345.678, "usual": 12.34, "slow": 0.0123, "whole": 2.0, "none": 0.0}
    cells = written(forecast_of(sizes))["forecast"]["B"][1:]
    assert [cell.number_format for cell in cells] == ["#,##0", "#,##0.0", "#,##0.0000", "#,##0", "#,##0"]
    assert [cell.value for cell in cells] == list(sizes.values())


def test_a_series_has_the_same_row_among_the_actuals(written):
    past = forecast_of({"ended": 1.0, "old": 2.0}, pd.date_range(end="2025-01-05", periods=30))
    book = written(forecast_of({"new": 5.0, "old": 6.0}), history=past.rename(columns={"forecast": "actual"}))
    assert list(book["actuals"].values)[1:] == [("new", *[None] * 13), ("old", *[2] * 13)]


def test_a_lone_series_of_numbered_steps_gets_an_empty_form(written):
    book = written(forecast_of({"a": 1.0}, [7, 8]).drop(columns="series"))
    assert list(book["forecast"].values) == [(7, 8), (1, 1)]
    assert list(book["overrides"].values) == [("time", "until", "forecast", "factor", "add", "reason")]


def test_only_the_forecast_must_fit(tmp_path, monkeypatch):
    forecast = forecast_of({"a": 1.0, "b": 2.0})
    parts = pd.concat([forecast.assign(part=name, value=1.0) for name in ("level", "remainder")])
    monkeypatch.setattr(sheets, "MOST_ROWS", 3)
    (note,) = write_workbook(forecast, None, tmp_path / "plan.xlsx", parts=parts)
    assert "no sheet 'parts'" in note.text
    monkeypatch.setattr(sheets, "MOST_ROWS", 2)
    with pytest.raises(InputError, match="Leave out --xlsx"):
        write_workbook(forecast, None, tmp_path / "plan.xlsx")
