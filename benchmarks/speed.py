"""The default fit and forecast, beside those of an earlier commit. The exit code is 1 if a target is missed.

    git worktree add ../earlier COMMIT
    python -m benchmarks.speed FOLDER --earlier ../earlier [--tasks NAME ...]

The two take turns at each task, under the protocol of benchmarks.accuracy. Each has one process, which first fits a
small table, so that loading the libraries is not counted. Run it on an idle machine.

The targets are set against release 2, for the geometric mean over the long series: a fit in 0.7 of the time, a forecast
in no more time, and an error at most 1% higher.
"""

import argparse
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy.contenders import Fusecast
from benchmarks.accuracy.data import load
from benchmarks.accuracy.protocols import score
from benchmarks.accuracy.tasks import LONG, Task, choose
from benchmarks.public_files import BenchmarkError

ROOT = Path(__file__).resolve().parents[1]
TARGETS = {"fit": 0.7, "forecast": 1.0, "error": 1.01}


class Clocked(Fusecast):
    """Also counts the fit's CPU time, which other work on the machine disturbs less."""

    def fit(self, history: pd.DataFrame) -> None:
        started = time.process_time()
        super().fit(history)
        self.cpu_seconds = time.process_time() - started


def warm_up(source: Path) -> None:
    """Makes a new process use the package in `source`."""
    sys.path[:0] = [str(source / part) for part in ("pipeline", "flows")]
    warnings.simplefilter("ignore")
    import fusecast

    if not Path(fusecast.__file__).is_relative_to(source):
        raise BenchmarkError(f"Python loaded {fusecast.__file__}, not the package in {source}.")
    hours = pd.date_range("2020-01-01", periods=1200, freq="h")
    values = np.sin(2 * np.pi * hours.hour / 24) + np.random.default_rng(0).normal(0, 0.3, len(hours))
    fusecast.Forecaster("y", "time", 4, verbose=False).fit(pd.DataFrame({"time": hours, "y": values}))


def measure(task: Task, table: pd.DataFrame) -> dict[str, float]:
    scores = score(contender := Clocked(task), task, table)
    return {
        "fit": scores["fit_seconds"],
        "fit_cpu": contender.cpu_seconds,
        "forecast": scores["forecast_seconds"],
        "error": scores[task.metric],
        "interval_loss": scores["winkler" if task.is_long else "quantile_loss"],
    }


def compare(tasks: list[Task], folder: Path, earlier: Path) -> pd.DataFrame:
    """Each task's figures over the earlier commit's, and their geometric mean."""
    sources, ratios = {"earlier": earlier.resolve(), "now": ROOT}, {}
    with ExitStack() as stack:
        pools = {name: stack.enter_context(ProcessPoolExecutor(1, get_context("spawn"))) for name in sources}
        for name, pool in pools.items():
            pool.submit(warm_up, sources[name]).result()
        for task in tasks:
            table, found = load(task, folder), {}
            for name, pool in pools.items():
                found[name] = pd.Series(pool.submit(measure, task, table).result())
                print(task.key, name, *(f"{key} {value:.5g}" for key, value in found[name].items()), flush=True)
            ratios[task.key] = found["now"] / found["earlier"]
    by_task = pd.DataFrame(ratios).T
    by_task.loc["mean"] = np.exp(np.log(by_task).mean())
    return by_task


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="holds the files of public_files.toml")
    parser.add_argument("--earlier", type=Path, required=True, metavar="SOURCE", help="a checkout of an earlier commit")
    parser.add_argument("--tasks", nargs="+", default=[LONG], metavar="NAME", help="of benchmarks.accuracy, or suites")
    arguments = parser.parse_args()
    if not (arguments.earlier / "pipeline" / "fusecast" / "__init__.py").is_file():
        raise BenchmarkError(f"{arguments.earlier} holds no pipeline/fusecast. Give the root of a release's source.")
    ratios = compare(choose(arguments.tasks), arguments.folder, arguments.earlier)
    print(f"\nOver the earlier commit's:\n{ratios.round(3).to_string()}")
    missed = [name for name, most in TARGETS.items() if ratios[name]["mean"] > most]
    for name in missed:
        print(f"Missed: {name} should be at most {TARGETS[name]}.")
    return int(bool(missed))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except BenchmarkError as error:
        raise SystemExit(str(error)) from None
