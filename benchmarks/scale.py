"""Time and memory of `preset: fast` on large tables. The exit code is 1 if a target is missed.

Targets: 2 million rows of 10 columns, and 5,000 series of 1,000 rows, each within 5 minutes and 4 GB; ten times the
rows, series or columns within 12 times the time and memory.

    python benchmarks/scale.py
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from fusecast import Forecaster

# (series, rows in each, columns), and the same with ten times one of them
PAIRS = {
    "rows": ((1, 200_000, 10), (1, 2_000_000, 10)),
    "series": ((500, 1000, 1), (5000, 1000, 1)),
    "columns": ((1, 20_000, 10), (1, 20_000, 100)),
}


def table(series: int, rows: int, columns: int) -> pd.DataFrame:
    """Daily and weekly cycles on slow noise, which every covariate leads a little."""
    random, hours = np.random.default_rng(0), np.arange(rows)
    drivers = lfilter([1], [1, -0.9], random.normal(size=(columns, series, rows)))
    cycles = 8 * np.sin(2 * np.pi * hours / 24) + 4 * np.sin(2 * np.pi * hours / 168)
    y = 60 + cycles + drivers[0] + np.roll(drivers[1:].sum(axis=0), 6, axis=-1) / np.sqrt(columns)
    times = np.datetime64("1795-01-01T00", "s") + 3600 * np.tile(hours, series)
    covariates = {f"x{index}": drivers[index].ravel() for index in range(1, columns)}
    frame = pd.DataFrame({"time": times, "y": (y * random.lognormal(size=(series, 1))).ravel()} | covariates)
    return frame.assign(site=np.repeat(np.arange(series), rows)) if series > 1 else frame


def measure(shape: tuple[int, int, int]) -> tuple[float, float]:
    """Seconds to fit and predict, and the process's peak memory in GB, the table included."""
    frame, started = table(*shape), time.perf_counter()
    model = Forecaster("y", "time", 24, series="site" if shape[0] > 1 else None, preset="fast", verbose=False)
    model.fit(frame).predict(frame)
    return time.perf_counter() - started, peak_gigabytes()


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def main() -> int:
    missed = False
    for name, shapes in PAIRS.items():
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            (small_time, small_memory), (seconds, memory) = pool.map(measure, shapes)
        ratios = seconds / small_time, memory / small_memory
        met = seconds <= 300 and memory <= 4 and max(ratios) <= 12
        missed |= not met
        print(
            f"{shapes[1]}: {seconds:.0f} s, {memory:.2f} GB; ten times the {name} cost {ratios[0]:.1f} times the time "
            f"and {ratios[1]:.1f} times the memory  {'ok' if met else 'MISSED'}",
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
