"""Reading speed, as ratios within one run.

Targets: a clean CSV of 2 million rows is read within 2 times `pandas.read_csv` with date parsing, also with three
keys, and ten times the rows cost at most 12 times the time and the memory.
The exit code is 1 if one is missed.

    python benchmarks/ingest.py
"""

import argparse
import resource
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.csv

from fusecast.ingest import conform, read, read_future
from fusecast.settings.reading import Reading

REPEATS = 3
KEYS = {1: [], 100: ["site"], 3000: ["region", "site", "item"]}  # by the number of series
PEAK_UNIT = 1 if sys.platform == "darwin" else 1024


def write_sample(path: Path, rows: int, sites: int) -> None:
    """Readings by the minute; several sites take turns, as they do in a log."""
    random = np.random.default_rng(0)
    row = np.arange(rows)
    columns = {"time": (np.datetime64("2020-01-01T00:00:00") + 60 * (row // sites))}
    series = row % sites
    labels = {"region": series // 600, "site": series // 100 if sites > 100 else series, "item": series % 100}
    columns |= {key: np.char.add(f"{key}-", labels[key].astype(str)) for key in KEYS[sites]}
    columns |= {name: random.normal(100, 20, rows).round(3) for name in ("load", "temperature", "price")}
    pyarrow.csv.write_csv(pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none"))


def measure(reader: str, path: Path, sites: int) -> tuple[float, float]:
    """The best time in seconds, and the memory that one reading takes in MB."""
    settings = Reading(target="load", series=KEYS[sites])
    before = psutil.Process().memory_info().rss
    seconds, peaks = [], []
    for _ in range(REPEATS):
        started = time.perf_counter()
        _ = read(path, settings) if reader == "fusecast" else pd.read_csv(path, parse_dates=["time"])
        seconds.append(time.perf_counter() - started)
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * PEAK_UNIT)
    return min(seconds), (peaks[0] - before) / 1e6


def in_new_process(function: Callable[..., Any], *arguments: object) -> Any:
    """A process remembers its peak memory, so each measurement gets its own."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def time_prediction() -> None:
    """What reading adds to each call of `predict`."""
    frame = pd.DataFrame(np.random.default_rng(0).random((40_024, 29))).add_prefix("x")
    frame["time"] = pd.date_range("2020-01-01", periods=len(frame), freq="h")
    history, future = frame[:-24], frame[-24:][["time", "x1", "x2"]]
    settings = Reading(target="x0", known=["x1", "x2"])
    table = read(history, settings)
    for label, call in (
        ("last 1,500 of 40,000 rows by 30 columns", lambda: conform(history, table.layout, settings, tail=1500)),
        ("24 steps of 2 known covariates", lambda: read_future(future, table, 24, settings)),
    ):
        print(f"{label}: {1000 * np.median(timeit.repeat(call, number=1, repeat=200)):.1f} ms")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=2_000_000)
    rows = parser.parse_args().rows
    met = True
    for sites in KEYS:
        with tempfile.TemporaryDirectory() as folder:
            small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
            in_new_process(write_sample, small, rows // 10, sites)
            in_new_process(write_sample, large, rows, sites)
            yardstick, _ = in_new_process(measure, "pandas", large, sites)
            seconds, memory = in_new_process(measure, "fusecast", large, sites)
            tenth_seconds, tenth_memory = in_new_process(measure, "fusecast", small, sites)
        print(f"{rows:,} rows, {sites:,} series: {seconds:.2f} s and {memory:.0f} MB; pandas {yardstick:.2f} s")
        for label, ratio, target in (
            ("time against pandas.read_csv", seconds / yardstick, 2),
            ("time for 10 times the rows", seconds / tenth_seconds, 12),
            ("memory for 10 times the rows", memory / tenth_memory, 12),
        ):
            print(f"  {label:<30}{ratio:6.2f}  (at most {target}{'' if ratio <= target else ', MISSED'})")
            met &= ratio <= target
    time_prediction()
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
