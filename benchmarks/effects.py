"""Price effects, and the cost of long horizons and of explanations. The exit code is 1 if a target is missed.

    python -m benchmarks.effects elasticity [--preset NAME] [--seed N]
    python -m benchmarks.effects horizon FOLDER [--earlier SOURCE]
    python -m benchmarks.effects totals
    python -m benchmarks.effects explain

elasticity  every series' price elasticity within 15%, from 100 generated weeks, with and without a hierarchy
horizon     `fusecast forecast` of 744 hours of GEFCom2014's load within 1.5 GB, and half of release 2's time
totals      `totals` over 8,760 hours within 10 s and 1 GB
explain     `explain` for 1,000 series within 5 times the time of `predict`
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import public_files
from benchmarks.public_files import BenchmarkError
from benchmarks.scale import peak_gigabytes
from fusecast import DataWarning, Forecaster

KEYS = ["shop", "item"]
WEEKS, WEEKS_AHEAD = 100, 8
PRICE_CUT, TOLERANCE = 0.9, 0.15


def priced_sales(shops: int, items: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """The history, a plan at the usual prices, and each item's elasticity, which is the same in every shop."""
    random, shape = np.random.default_rng(seed), (shops, items, WEEKS + WEEKS_AHEAD)
    elasticities = random.uniform(-3.5, -1, items)
    log_price = random.normal(0, 0.15, shape)
    log_price[..., WEEKS:] = 0  # so that a cut stays among the prices that were seen
    level = random.normal(5, 0.7, (shops, items, 1)) + random.normal(0, 0.02, shape).cumsum(axis=-1)
    units = np.exp(level + elasticities[:, None] * log_price + random.normal(0, 0.1, shape))
    price = random.uniform(2, 10, (items, 1)) * np.exp(log_price)
    weeks = pd.date_range("2022-01-03", periods=shape[-1], freq="W-MON")
    index = pd.MultiIndex.from_product([range(shops), range(items), weeks], names=[*KEYS, "time"])
    rows = pd.DataFrame({"price": price.ravel(), "units": units.ravel()}, index).reset_index()
    past = rows["time"] < weeks[WEEKS]
    return rows[past], rows[~past].drop(columns="units"), elasticities


def sales_model(preset: str, hierarchy: str | None = None) -> Forecaster:
    return Forecaster("units", "time", WEEKS_AHEAD, KEYS, ["price"], hierarchy=hierarchy, preset=preset, verbose=False)


def forecast_elasticities(model: Forecaster, history: pd.DataFrame, plan: pd.DataFrame) -> pd.Series:
    # A sum's row lacks a key, so grouping leaves only the single series.
    usual, cut = (
        model.predict(history, plan.assign(price=plan["price"] * factor)).groupby(KEYS)["forecast"].sum()
        for factor in (1, PRICE_CUT)
    )
    return np.log(cut / usual) / np.log(PRICE_CUT)


def regression_elasticities(history: pd.DataFrame) -> pd.Series:
    """What the data allow: least squares for each item, on changes in logarithms, which take out the drift."""
    changes = np.log(history.set_index(KEYS)[["price", "units"]]).groupby(KEYS).diff()
    products = changes.mul(changes["price"], axis=0).groupby("item").sum()
    return products["units"] / products["price"]


def show_errors(name: str, found: pd.Series, truth: np.ndarray) -> bool:
    errors = np.abs(found.to_numpy() / truth[found.index.get_level_values("item").astype(int)] - 1)
    within = errors <= TOLERANCE
    print(
        f"{name}: median error {np.median(errors):.1%}, worst {errors.max():.1%}, "
        f"{within.mean():.0%} of {len(errors)} within {TOLERANCE:.0%}",
        flush=True,
    )
    return bool(within.all())


def elasticity(preset: str, seed: int) -> bool:
    history, plan, truth = priced_sales(shops=3, items=30, seed=seed)
    show_errors("a regression of the right form, by item", regression_elasticities(history), truth)
    met = True
    for name, hierarchy in {"without a hierarchy": None, "with a hierarchy": "all"}.items():
        model = sales_model(preset, hierarchy).fit(history)
        met &= show_errors(name, forecast_elasticities(model, history, plan), truth)
    return met


def forecast_command(file: Path, source: Path | None = None) -> tuple[float, float]:
    """Seconds and peak memory in GB, of the installed package or of the one in `source`."""
    command = [sys.executable, "-m", "fusecast", "forecast", str(file.resolve())]
    command += ["--target", "load", "--horizon", "744", "--preset", "fast"]
    environment = dict(os.environ)
    if source:
        environment["PYTHONPATH"] = os.pathsep.join(str(source.resolve() / part) for part in ("pipeline", "flows"))
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        with subprocess.Popen([*command, "--out", f"{folder}/out"], env=environment, stdout=log, stderr=log) as child:
            # Unlike getrusage, this tells one child's peak from another's.
            _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - started
        if code := os.waitstatus_to_exitcode(status):
            log.seek(0)
            raise BenchmarkError(f"{log.read()}\n{' '.join(command)} ended with code {code}.")
    gigabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    cpu_seconds = usage.ru_utime + usage.ru_stime
    print(f"{source or 'this release'}: {seconds:.0f} s ({cpu_seconds:.0f} s of CPU), {gigabytes:.2f} GB", flush=True)
    return seconds, gigabytes


def horizon(folder: Path, earlier: Path | None) -> bool:
    # Python would otherwise fall back on the installed package, and compare it with itself.
    if earlier and not (earlier / "pipeline" / "fusecast" / "__main__.py").is_file():
        raise BenchmarkError(f"{earlier} holds no pipeline/fusecast. Give the root of a release's source.")
    file = public_files.find(folder, "load_2014.csv")
    seconds, gigabytes = forecast_command(file)
    if not earlier:
        return gigabytes <= 1.5
    earlier_seconds, earlier_gigabytes = forecast_command(file, earlier)
    print(f"{seconds / earlier_seconds:.2f} times the time, and {gigabytes / earlier_gigabytes:.2f} times the memory")
    return gigabytes <= 1.5 and seconds <= earlier_seconds / 2


def hourly_load(steps: int) -> pd.DataFrame:
    """Five horizons of history, which leave room for validation and a backtest."""
    hours = np.arange(5 * steps)
    cycles = sum(size * np.sin(2 * np.pi * hours / period) for period, size in [(24, 20), (168, 8), (8766, 15)])
    load = 100 + cycles + np.random.default_rng(0).normal(0, 3, len(hours))
    return pd.DataFrame({"time": pd.date_range("2019-01-01", periods=len(hours), freq="h"), "load": load})


def seconds_of(call: Callable[..., object], *arguments: object) -> float:
    started = time.perf_counter()
    call(*arguments)
    return time.perf_counter() - started


def fit_and_save(steps: int, path: Path) -> tuple[float, float]:
    model = Forecaster("load", "time", steps, models=["seasonal_naive"], verbose=False)
    seconds = seconds_of(model.fit, hourly_load(steps))
    model.save(path)
    return seconds, peak_gigabytes()


def load_and_total(steps: int, path: Path) -> tuple[float, float]:
    return seconds_of(Forecaster.load(path).totals, hourly_load(steps)), peak_gigabytes()


def totals(steps: int) -> bool:
    # A process each, so that the fit's peak is not taken for that of `totals`.
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        for name, measure in {"fit": fit_and_save, "totals": load_and_total}.items():
            seconds, gigabytes = pool.submit(measure, steps, Path(folder) / "model").result()
            print(f"{name} at {steps:,} steps: {seconds:.1f} s, {gigabytes:.2f} GB", flush=True)
    return seconds <= 10 and gigabytes <= 1


def explain(items: int) -> bool:
    history, plan, _ = priced_sales(shops=10, items=items, seed=0)
    model = sales_model("fast").fit(history)
    # The best of three, so that neither pays for imports or cold caches.
    predicting, explaining = (
        min(seconds_of(call, history, plan) for _ in range(3)) for call in (model.predict, model.explain)
    )
    ratio = explaining / predicting
    print(f"{10 * items:,} series: predict {predicting:.2f} s, explain {explaining:.2f} s, {ratio:.1f} times as long")
    return ratio <= 5


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(dest="question", required=True)
    questions: dict[str, Callable[..., bool]] = {each.__name__: each for each in (elasticity, horizon, totals, explain)}
    parsers = {name: commands.add_parser(name) for name in questions}
    parsers["elasticity"].add_argument("--preset", default="balanced")
    parsers["elasticity"].add_argument("--seed", type=int, default=0, help="of the generated data")
    parsers["horizon"].add_argument("folder", type=Path, help="holds the files of public_files.toml")
    parsers["horizon"].add_argument("--earlier", type=Path, metavar="SOURCE", help="a checkout of an earlier release")
    parsers["totals"].add_argument("--steps", type=int, default=8760)
    parsers["explain"].add_argument("--items", type=int, default=100, help="in each of 10 shops")
    arguments = vars(parser.parse_args())
    warnings.simplefilter("ignore", DataWarning)
    return int(not questions[arguments.pop("question")](**arguments))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except BenchmarkError as error:
        raise SystemExit(str(error)) from None
