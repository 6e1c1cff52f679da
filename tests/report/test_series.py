"""The rows and the figure of one series, and the size of a page with many."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from fusecast import InputError
from fusecast.report import backtest, forecast_figure, picker, series_tables, write_report


def test_the_figure_holds_the_series_forecast_on_its_wall_clock(panel):
    traces = {trace.name: trace for trace in forecast_figure(panel, "south").data}
    rows = panel.forecast[panel.forecast["series"] == "south"]
    assert list(traces["Forecast"].y) == list(rows["forecast"])
    assert list(traces["80% interval"].y) == list(rows["upper_80"])
    assert traces["Forecast"].x[0] == pd.Timestamp("2024-03-31 13:00")
    assert forecast_figure(panel).layout.title.text == "Forecast of load: north"


def test_an_unknown_series_is_refused(panel, tiny):
    with pytest.raises(InputError, match="Did you mean 'south'"):
        forecast_figure(panel, "suoth")
    with pytest.raises(InputError, match="no series column"):
        forecast_figure(tiny, "south")


def test_the_figure_keeps_names_as_text(marked_up, markup):
    title = forecast_figure(marked_up, markup["series"][1]).layout.title.text
    assert not any(mark in title for mark in ["<", "%{", "$"])


def test_the_figure_says_when_it_is_from_the_backtest(without_future):
    assert "backtest" in forecast_figure(without_future).layout.title.text


def with_forecasts(record, origins, errors=None):
    """Three steps from each origin. A forecast's value is its origin, so that it can be told from the others."""
    rows = pd.DataFrame([{"origin": origin, "step": step} for origin in origins for step in (1, 2, 3)])
    rows = rows.assign(time=rows["origin"] + rows["step"], forecast=rows["origin"].astype(float))
    rows["actual"] = rows["forecast"] + rows["time"].map(errors or {}).fillna(0)
    return replace(record, backtest=replace(record.backtest, forecasts=rows))


def test_forecasts_are_laid_end_to_end(tiny):
    rows = series_tables.replay(with_forecasts(tiny, [0, 1, 2, 3, 5, 7, 20]))
    assert list(rows["time"]) == [*range(1, 11), 21, 22, 23]
    assert list(rows["forecast"]) == [0, 0, 0, 3, 3, 5, 5, 7, 7, 7, 20, 20, 20]
    assert list(rows["issued"].dropna()) == [0, 3, 5, 7, 20]


def test_one_episode_is_one_miss(tiny):
    misses = backtest.worst_misses(with_forecasts(tiny, range(30), {10: 9, 11: 8, 20: -5}))
    assert [(miss["time"], miss["miss"]) for miss in misses] == [(10, 9), (20, 5)]


def test_small_series_have_their_misses_listed_too(panel):
    assert len({miss["series"] for miss in backtest.worst_misses(panel)}) > 1


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1.23456e-9, 9.87654e-9], [1.235e-9, 9.877e-9]),
        ([1234567.0, 0.0, 2.5, np.nan], [1234567, 0, 2.5, None]),
        ([1e9 + 0.12345, 1e9 + 1.5], [1000000000.123, 1000000001.5]),
    ],
)
def test_rounding_keeps_what_a_chart_can_show(tiny, values, expected):
    record = replace(tiny, history=pd.DataFrame({"time": range(len(values)), "actual": values}))
    assert picker.choose(record, backtest.series_scores(record)).data["history"]["actual"] == expected


def test_a_thousand_series_stay_under_ten_megabytes(panel, tmp_path):
    """Noise of seven digits, which compresses worst."""
    random, names, horizon = np.random.default_rng(0), [f"meter {number}" for number in range(1000)], 48

    def noise(like, steps):
        times = pd.date_range("2024-01-01", periods=steps, freq="h", tz="Europe/Berlin")
        rows = pd.MultiIndex.from_product([names, times], names=["series", "time"]).to_frame(index=False)
        return rows.assign(**{name: random.uniform(1e6, 9e6, len(rows)) for name in like.select_dtypes(float)})

    forecasts = noise(panel.backtest.forecasts, 2 * horizon)
    forecasts["step"] = np.arange(len(forecasts)) % horizon + 1
    forecasts["origin"] = forecasts["time"] - pd.to_timedelta(forecasts["step"], "h")
    by_series = panel.backtest.by_series.query("series == 'north'").drop(columns="series")
    by_series = by_series.merge(pd.DataFrame({"series": names}), "cross")
    settings = panel.findings.settings.model_copy(update={"horizon": horizon})
    record = replace(
        panel,
        findings=panel.findings.model_copy(update={"settings": settings}),
        backtest=replace(panel.backtest, forecasts=forecasts, by_series=by_series),
        history=noise(panel.history, 5 * horizon),
        forecast=noise(panel.forecast, horizon),
        last_year=(ahead := noise(panel.history, horizon)),
        parts=pd.concat(
            ahead.assign(step=ahead.index % horizon + 1, part=name, value=random.uniform(-9e6, 9e6, len(ahead)))
            for name in ["level", "remainder", *"abcdefgh"]
        ),
    )
    write_report(record, path := tmp_path / "report.html")
    assert path.stat().st_size < 10_000_000
    assert path.read_text("utf-8").count("<option") == 2 * 1000
