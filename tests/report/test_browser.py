"""The report as a browser shows it."""

from dataclasses import replace

import pandas as pd
import pytest

from fusecast.fuse.stacking import Weights
from fusecast.report import picker
from fusecast.train import Training


def trace(page, chart, name):
    script = "([chart, name]) => document.getElementById(chart).data.findLast(trace => trace.name === name)"
    return page.evaluate(script, [chart, name])


def drawn(page):
    """The ids of the charts, each of which must hold a line or a point."""
    marks = "chart => [chart.id, chart.querySelectorAll('.cartesianlayer :is(.js-line, .point)').length]"
    counts = dict(page.eval_on_selector_all(".chart", f"charts => charts.map({marks})"))
    assert all(counts.values()), counts
    return set(counts)


def fits_its_window(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_the_charts_are_drawn_and_follow_the_picker(open_report, panel):
    page = open_report(panel)
    assert drawn(page) >= {
        f"{name}-chart" for name in ["forecast", "step", "coverage", "replay", "lag", "partition", "density"]
    } | {"study-chart-1"}
    assert (
        page.eval_on_selector_all(".modebar-btn", "all => all.filter(b => /cloud|share/i.test(b.dataset.title))") == []
    )

    def shows(name):
        rows = panel.forecast[panel.forecast["series"] == name]
        assert trace(page, "forecast-chart", "Forecast")["y"] == pytest.approx(list(rows["forecast"]), rel=1e-3)
        band = trace(page, "forecast-chart", "95% interval")
        assert band["customdata"] == pytest.approx(list(rows["lower_95"]), rel=1e-3)
        assert band["y"] == pytest.approx(list(rows["upper_95"]), rel=1e-3)
        latest = panel.backtest.forecasts.query("series == @name")["actual"].iloc[-1]
        assert trace(page, "replay-chart", "Actual")["y"][-1] == pytest.approx(latest, rel=1e-3)
        assert page.locator("option:checked").all_text_contents() == [name, name]

    shows("north")
    page.select_option("#series-picker", label="west")
    shows("west")
    page.click("#replay [data-move='1']")
    shows("north")
    page.click("#by-series >> text=south")
    shows("south")

    times = trace(page, "forecast-chart", "Actual")["x"]
    assert times[times.index("2024-03-31 01:00:00") + 1] == "2024-03-31 03:00:00"
    page.click("#values summary")
    first = page.locator("#values tbody tr").first
    first.wait_for()
    time, forecast, *_ = first.locator("td").all_text_contents()
    assert time == "2024-03-31 13:00:00"
    expected = panel.forecast.query("series == 'south'")["forecast"].iloc[0]
    assert float(forecast.replace(",", "")) == pytest.approx(expected, abs=0.5)


def test_a_tiny_history_of_step_numbers(open_report, tiny):
    page = open_report(tiny, width=360)
    assert drawn(page) == {f"{name}-chart" for name in ["forecast", "parts", "step", "coverage", "replay", "partition"]}
    assert trace(page, "forecast-chart", "Forecast")["x"] == [14, 15, 16]
    assert page.locator(".picker").count() == 0
    assert fits_its_window(page)


def test_one_step_without_intervals(open_report, constant):
    page = open_report(constant)
    assert "forecast-chart" in drawn(page)
    assert page.locator("#forecast-chart .legendtext").all_text_contents() == ["Last year", "Actual", "Forecast"]
    forecast = trace(page, "forecast-chart", "Forecast")
    assert (forecast["x"], forecast["y"]) == (["2020-01-01"], [5])


def test_without_future_values_it_shows_the_last_backtest_forecast(open_report, without_future):
    page = open_report(without_future)
    assert "coming values of offer" in page.inner_text("#no-future")
    last = without_future.backtest.forecasts.tail(7)
    assert trace(page, "forecast-chart", "97.5% interval")["y"] == pytest.approx(list(last["upper_97.5"]), abs=0.01)


def test_a_wide_panel_is_searched_and_names_what_it_leaves_out(open_report, panel, monkeypatch):
    def widened(frame):
        return pd.concat([frame.assign(series=frame["series"] + f" {copy}") for copy in range(10)], ignore_index=True)

    parts = {name: widened(getattr(panel.backtest, name)) for name in ["forecasts", "by_series"]}
    backtest = replace(panel.backtest, **parts)
    record = replace(panel, backtest=backtest, history=widened(panel.history), forecast=widened(panel.forecast))
    monkeypatch.setattr(picker, "MOST_SERIES", 24)
    page = open_report(record)
    assert "gain-chart" in drawn(page)
    shown = page.locator("#series-picker option").all_text_contents()
    left_out = page.text_content("#left-out .limited").strip().split(", ")
    assert len(shown) == 24
    assert sorted(shown + left_out) == sorted(set(record.history["series"]))
    page.fill("#forecast input", "SOUTH 7")
    assert page.locator("option:checked").all_text_contents() == ["south 7"] * 2


def test_weights_by_step_events_attention_and_shap(open_report, panel):
    instance = {"series": "west", "start": 3, "end": 5, "start_time": None, "end_time": "2024-03-05 07:00:00+01:00"}
    instance |= {"values": [1.0, 2.0, 4.0], "followed": [7.0, 8.0]}
    match = {"series": "north", "origin": 9, "event": "a b", "live": [10.0, 12.0], "instances": [instance]}
    trainings = [
        Training(name="mge_sp", description={"cr": 0.75, "symbols": 4, "events": 9, "matches": [match]}),
        Training(name="tacn", description={"influence": [0.1, 0.2, 0.7], "distinct": [1, 5, 9]}),
    ]
    fitted = Weights(operator="wam", members=["naive", "ridge"], weights=[[1 - k / 8, k / 8] for k in range(8)])
    importance = {"none": {"noise": 1.0, "recent load": 3.0}}
    changes = {
        "trainings": trainings,
        "final_fusion": panel.findings.final_fusion.model_copy(update={"by_kind": {"regular": fitted}}),
        "sampling": panel.findings.sampling.model_copy(update={"importance": importance}),
    }
    page = open_report(replace(panel, findings=panel.findings.model_copy(update=changes)))
    assert drawn(page) >= {"weights-chart", "event-chart-1", "influence-chart", "distinct-chart"}
    assert trace(page, "weights-chart", "ridge")["y"] == [12.5 * k for k in range(8)]
    earlier = trace(page, "event-chart-1", "earlier matches")
    assert (earlier["x"], earlier["y"]) == ([-2, -1, 0, 1, 2], [-3, -2, 0, 3, 4])
    assert "2024-03-05 07:00 (west)" in page.inner_text("#events")
    influence = trace(page, "influence-chart", "influence")
    assert dict(zip(influence["x"], influence["y"], strict=True))[0] == 0.7
    assert page.inner_text("#importance-1").split() == ["recent", "load", "75%", "noise", "25%"]
