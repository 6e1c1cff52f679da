"""Tables larger than memory: python -m benchmarks.large size|workers|sample|peers [--folder DIR]

All use a generated catalogue: two years of daily counts for items in 50 shops, with weekly and yearly seasons, drifting
levels and many slow items, in Parquet files by month. The 28 days after them are held out. Each figure is of one
command in a process of its own, with `preset: fast`. The exit code is 1 if a target is missed.

size     `fusecast forecast` on 100,000 series, within 10 minutes and 3 GB; and at most 1.5 times the memory of 10,000.
workers  `fusecast predict` on 300,000 series, on a Dask cluster of two workers 1.7 times as fast as on one.
sample   The error on 30,000 series from a sample, at most 1.01 of that from a fit on all.
peers    statsforecast's AutoETS and mlforecast's LightGBM on the 10,000, and the quicker of them on the 30,000 too.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

SHOPS, DAYS, HORIZON = 50, 730, 28
START = np.datetime64("2022-01-03", "s")
WORKER_MEMORY = {"MALLOC_MMAP_THRESHOLD_": "33554432", "MALLOC_TRIM_THRESHOLD_": "268435456"}  # as the manual advises
FLAGS = ["--target", "y", "--series", "shop", "--series", "item", "--horizon", str(HORIZON), "--preset", "fast"]


def catalogue(series: int, folder: Path) -> Path:
    """Written a month at a time, so a series' rows lie in every file."""
    if (place := folder / str(series)).exists():
        return place / "sales"
    (draft := folder / f"{series}.draft" / "sales").mkdir(parents=True, exist_ok=True)
    random, number = np.random.default_rng(0), np.arange(series, dtype=np.int32)
    shop, item = number % SHOPS, number // SHOPS
    items = item.max() + 1
    level = random.normal(0.7, 1.3, items)[item] + random.normal(0, 0.4, SHOPS)[shop] + random.normal(0, 0.3, series)
    weekly, yearly, phase = (random.uniform(0, most, items)[item] for most in (0.5, 0.5, 2 * np.pi))
    for days in [*np.array_split(np.arange(DAYS), 24), DAYS + np.arange(HORIZON)]:
        drift = level + random.normal(0, 0.01, (len(days), series)).cumsum(axis=0)
        level, day = drift[-1], days[:, None]
        rate = np.exp(drift + weekly * np.sin(2 * np.pi * day / 7) + yearly * np.sin(2 * np.pi * day / 365.25 + phase))
        columns = {"shop": np.tile(shop, len(days)), "item": np.tile(item, len(days))}
        columns |= {"time": (START + 86400 * days).repeat(series), "y": random.poisson(rate).ravel().astype(np.int32)}
        file = draft / f"{days[0]:03}.parquet" if days[0] < DAYS else draft.with_name("truth.parquet")
        pd.DataFrame(columns).to_parquet(file, index=False)
    return draft.parent.rename(place) / "sales"


def measured(*command: object) -> tuple[float, float]:
    """Its seconds, and its peak memory in GB. Linux gives a child its parent's peak, so a small process starts it."""
    runner = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True, stdout=sys.stderr); "
    runner += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    started = time.perf_counter()
    peak = subprocess.run([sys.executable, "-c", runner, *map(str, command)], stdout=subprocess.PIPE, check=True).stdout
    return time.perf_counter() - started, int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e9


def fusecast(*arguments: object) -> tuple[float, float]:
    return measured(sys.executable, "-m", "fusecast", *arguments)


def error(forecast: pd.DataFrame, sales: Path) -> float:
    """The mean over the series of their RMSE, each over the square root of its size, so that all count alike."""
    truth = pd.read_parquet(sales.with_name("truth.parquet"))
    both = truth.merge(forecast.astype({"time": truth["time"].dtype}), on=["shop", "item", "time"], validate="1:1")
    assert len(both) == len(truth)
    by_series = (
        both.assign(square=(both["forecast"] - both["y"]) ** 2).groupby(["shop", "item"])[["square", "y"]].mean()
    )
    return float(np.sqrt(by_series["square"] / (by_series["y"] + 1)).mean())


def fit_and_forecast(series: int, folder: Path, *more: object) -> tuple[float, float, float]:
    sales, out = catalogue(series, folder), folder / f"result-{series}{'-whole' * bool(more)}"
    seconds, memory = fusecast("forecast", sales, *FLAGS, "--out", out, *more)
    score = error(
        pd.read_csv(out / "forecast.csv", usecols=["shop", "item", "time", "forecast"], parse_dates=["time"]), sales
    )
    print(
        f"{series:,} series {' '.join(map(str, more))}: {seconds:.0f} s, {memory:.2f} GB, error {score:.4f}", flush=True
    )
    return seconds, memory, score


def size(args: argparse.Namespace) -> bool:
    (seconds, memory, _), (_, smaller, _) = (fit_and_forecast(series, args.folder) for series in (100_000, 10_000))
    print(f"ten times the series take {memory / smaller:.2f} times the memory")
    return seconds <= 600 and memory <= 3 and memory <= 1.5 * smaller


def workers(args: argparse.Namespace) -> bool:
    from distributed import LocalCluster

    sales, seconds, model = catalogue(300_000, args.folder), [], args.folder / "result-100000" / "model"
    if not model.exists():
        fit_and_forecast(100_000, args.folder)
    os.environ |= WORKER_MEMORY
    for count in (2, 1):
        # A worker stands for a machine of one core. Left free, one worker's libraries would use the other core too.
        with (
            LocalCluster(n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
            cluster.get_client() as client,
        ):
            for core, worker in zip(sorted(os.sched_getaffinity(0)), client.nthreads(), strict=False):
                client.run(_confine, core, workers=[worker])
            out = args.folder / "forecast.parquet"
            taken, memory = fusecast("predict", model, sales, "--cluster", cluster.scheduler_address, "--out", out)
        print(f"{count} of workers: {taken:.0f} s; the client took {memory:.2f} GB", flush=True)
        seconds.append(taken)
    print(f"two workers are {seconds[1] / seconds[0]:.2f} times as fast")
    return seconds[1] >= 1.7 * seconds[0]


def _confine(core: int) -> None:
    for thread in Path("/proc/self/task").iterdir():
        os.sched_setaffinity(int(thread.name), {core})


def sample(args: argparse.Namespace) -> bool:
    sampled, whole = (fit_and_forecast(30_000, args.folder, *more)[2] for more in ([], ["--rows-in-memory", 10**8]))
    sales = catalogue(30_000, args.folder)
    latest = pd.read_parquet(max(sales.iterdir())).sort_values("time").groupby(["shop", "item"]).tail(HORIZON)
    means = latest.groupby(["shop", "item", latest["time"].dt.day_of_week])["y"].transform("mean")
    plain = latest.assign(forecast=means, time=latest["time"] + pd.Timedelta(days=HORIZON)).drop(columns="y")
    print(f"the sample's error is {sampled / whole:.4f} of the other")
    print(f"the mean of four like weekdays has {error(plain, sales):.4f}")
    return sampled <= 1.01 * whole


def peers(args: argparse.Namespace) -> bool:
    script, out = Path(__file__).with_name("large_peers.py"), args.folder / "peer.parquet"
    for name, series in [("mlforecast", 10_000), ("statsforecast", 10_000), ("mlforecast", 30_000)]:
        sales = catalogue(series, args.folder)
        seconds, memory = measured(args.peer_python, script, name, sales, HORIZON, out)
        score = error(pd.read_parquet(out), sales)
        print(f"{name}, {series:,} series: {seconds:.0f} s, {memory:.2f} GB, error {score:.4f}", flush=True)
    return True


def main() -> int:
    parts = {each.__name__: each for each in (size, workers, sample, peers)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--folder", type=Path, help="keeps the catalogues for the next run")
    parser.add_argument("--peer-python", default=".venv/peers/bin/python", help="which `make benchmark` installs")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        args.folder = args.folder or Path(scratch)
        missed = [name for name in args.parts if not parts[name](args)]
    print(f"MISSED: {', '.join(missed)}" if missed else "ok")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
