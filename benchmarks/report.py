"""The report of a wide panel: its size, and how long it takes to write, to open and to change series.

python benchmarks/report.py [--series 1000] [--horizon 48] [--out report.html]
"""

import argparse
import os
import shutil
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright

from fusecast import Forecaster

STEPS, OPENINGS = 500, 3


def panel(series: int) -> pd.DataFrame:
    """Noisy daily waves whose sizes span six orders of magnitude."""
    random = np.random.default_rng(0)
    wave = np.sin(2 * np.pi * (np.arange(STEPS) / 24 + random.random((series, 1))))
    load = 10 ** random.uniform(-1, 5, (series, 1)) * (10 + 3 * wave + random.normal(size=wave.shape))
    keys = [[f"meter {number}" for number in range(series)], pd.date_range("2024-01-01", periods=STEPS, freq="h")]
    return pd.MultiIndex.from_product(keys, names=["meter", "time"]).to_frame(index=False).assign(load=load.ravel())


def open_times(path: Path) -> dict[str, float]:
    """Median seconds, each time in a new browser context so that nothing is cached."""
    executable = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    if executable is None:
        raise SystemExit("No Chromium: put it on PATH, or name it in CHROMIUM.")
    seconds: dict[str, list[float]] = {"forecast drawn": [], "all charts drawn": [], "another series": []}
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=["--disable-gpu", "--disable-quic"])
        for _ in range(OPENINGS):
            page = browser.new_page(offline=True)
            started = time.perf_counter()
            page.goto(path.resolve().as_uri())
            page.wait_for_function("() => document.querySelector('#forecast-chart .js-line')")
            seconds["forecast drawn"].append(time.perf_counter() - started)
            page.wait_for_function("() => document.body.dataset.drawn")
            seconds["all charts drawn"].append(time.perf_counter() - started)
            started = time.perf_counter()
            page.select_option("#series-picker", index=1)
            seconds["another series"].append(time.perf_counter() - started)
            page.close()
        browser.close()
    return {name: statistics.median(values) for name, values in seconds.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--horizon", type=int, default=48)
    parser.add_argument("--out", type=Path, help="keep the report here")
    arguments = parser.parse_args()
    model = Forecaster("load", "time", arguments.horizon, "meter", models=["ridge"], verbose=False)
    model.fit(panel(arguments.series))
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        path = model.report(arguments.out or Path(folder) / "report.html")
        print(f"{'written':<18}{time.perf_counter() - started:6.2f} s")
        print(f"{'size':<18}{path.stat().st_size / 1e6:6.2f} MB")
        for name, seconds in open_times(path).items():
            print(f"{name:<18}{seconds:6.2f} s")


if __name__ == "__main__":
    main()
