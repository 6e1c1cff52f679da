"""Small fitted records, and a headless browser to open their reports in."""

import os
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from fusecast import DataWarning, Forecaster
from fusecast.report import write_report


def fit(frame, **arguments):
    params = {"window.trials": 3, "evaluate.origins": 400} | arguments.pop("params", {})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return Forecaster(**{"models": ["ridge"], "verbose": False} | arguments, params=params).fit(frame)._record


def sites(names, steps=700):
    """Daily waves whose sizes differ a thousandfold, ending just after Berlin's clocks went forward."""
    random = np.random.default_rng(0)
    time = pd.date_range(end="2024-03-31 12:00", periods=steps, freq="h", tz="Europe/Berlin")
    wave = 10 + 3 * np.sin(2 * np.pi * np.arange(steps) / 24)
    parts = [
        pd.DataFrame({"site": name, "time": time, "load": size * (wave + random.normal(0, 0.5, steps))})
        for name, size in zip(names, [1, 1000, 0.001], strict=True)
    ]
    frame = pd.concat(parts, ignore_index=True)
    return frame.assign(noise=random.normal(size=len(frame)))


@pytest.fixture(scope="session")
def panel():
    return fit(sites(["north", "south", "west"]), target="load", time="time", series="site", horizon=8)


@pytest.fixture(scope="session")
def tiny():
    frame = pd.DataFrame({"t": range(14), "y": np.random.default_rng(1).normal(size=14).cumsum()})
    return fit(frame, target="y", time="t", horizon=3)


@pytest.fixture(scope="session")
def constant():
    frame = pd.DataFrame({"month": pd.date_range("2015-01-01", periods=60, freq="MS"), "y": 5.0})
    return fit(frame, target="y", time="month", horizon=1, levels=[], metric="mase")


@pytest.fixture(scope="session")
def without_future():
    random = np.random.default_rng(2)
    offer = random.integers(0, 2, 300)
    frame = pd.DataFrame({"day": pd.date_range("2023-01-01", periods=300), "offer": offer})
    frame["sales"] = 50 + 10 * offer + random.normal(0, 3, 300)
    return fit(frame, target="sales", time="day", horizon=7, known=["offer"], levels=[50, 97.5])


@pytest.fixture(scope="session")
def markup():
    """Names that a browser, Plotly or Jinja would act on if they were not kept as text."""
    return {
        "load": "<b>load</b> %{y} $x$ &amp;",
        "site": "<i>site</i>{{ 7 * 7 }}",
        "noise": '"><img src=x onerror="window.ran=1">',
        "series": ["</script><script>window.ran=1</script>", "<a href='#x'>b</a><br>%{x}", "<!-- 東京 & 'c'"],
    }


@pytest.fixture(scope="session")
def marked_up(markup):
    frame = sites(markup["series"], 400).rename(columns={key: markup[key] for key in ["load", "site", "noise"]})
    return fit(frame, target=markup["load"], time="time", series=markup["site"], horizon=4)


@pytest.fixture(scope="session")
def browser():
    names = [os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    executable = next(filter(None, map(shutil.which, names)), None)
    if executable is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("No Chromium: put it on PATH, or name it in CHROMIUM.")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=executable, args=["--disable-gpu", "--disable-quic"])
        yield chromium
        chromium.close()


@pytest.fixture
def open_report(browser, tmp_path):
    """Opens a record's report. Whatever a test does with it, it must log no error and make no request."""
    context, faults, path = browser.new_context(offline=True), [], tmp_path / "report.html"

    def opened(record, width=1200):
        write_report(record, path)
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: request.url != path.as_uri() and faults.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-drawn], #failure:visible", timeout=120_000)
        return page

    yield opened
    context.close()
    assert not faults
