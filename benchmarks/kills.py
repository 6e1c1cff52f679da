"""Kill runs, refreshes and promotions at random moments, and check that nothing is lost.

    python benchmarks/kills.py [--kills 40] [--seed 0] [--driver dvc|prefect|both]

Each round appends rows, and then kills refreshes, the pipeline, the promotion of its model and a rollback, each
several times before it may get through. After every kill, each published model must load and repeat its published
forecast, and the history must hold all that it held. Once a command is through, its forecast must be that of an
undisturbed fit. After every round DVC must see nothing to do, and MLflow must have one new version and no open run.

Imports take most of a command's time and write nothing. So Fusecast's commands are forked from a process that has
done the imports, and each kill falls in real work. `dvc repro` starts as a user starts it. Every kill is a SIGKILL.
"""

import argparse
import multiprocessing
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from fusecast import Forecaster, cli
from fusecast.service import champion, live
from fusecast.service.journal import history
from fusecast.service.registry import Registry
from fusecast.workspace import scaffold, tracking
from fusecast.workspace.workspace import Workspace
from fusecast_flows.api import configured, prefect_api

BIN = Path(sys.executable).parent
DRIVERS = {"dvc": ["dvc", "repro"], "prefect": ["fusecast", "run"]}
FLAGS = ["--data", "load.csv", "--target", "load", "--horizon", "6", "--models", "ridge,xgboost"]
FLAGS += ["--set", "train.xgboost={trials: 6, rounds: 60, pairs: 4000}"]
FLAGS += ["--set", "registry.tolerance=100", "--set", "monitor.retrain=false"]  # every new model is promoted
KILLS_A_ROUND = {"refresh": 6, "pipeline": 12, "promotion": 6, "rollback": 4}  # at most
# A pipeline resumes where it was killed. Each attempt may last this share of a whole run under Prefect, or this
# multiple of DVC's own start, and then longer and longer, so that the kills spread from the first stage to the last.
SHARE_OF_A_RUN, STARTS_OF_DVC, GROWTH = 0.3, 5, 1.1
IMPORTED = ["fusecast.cli", "fusecast.forecaster", "fusecast.service.promotion", "fusecast.workspace.stages.publish"]
IMPORTED += ["fusecast_flows.service", "mlflow.store.tracking.sqlalchemy_store", "optuna", "prefect.main", "xgboost"]
FORKS = multiprocessing.get_context("forkserver")
FIRST_ROWS, HOURS = 600, np.arange(20_000)
DATA = pd.DataFrame(
    {
        "time": pd.date_range("2024-01-01", periods=len(HOURS), freq="h"),
        "load": 10 + 3 * np.sin(HOURS * np.pi / 12) + np.random.default_rng(0).normal(0, 0.3, len(HOURS)),
    }
)


def require(condition: object, failure: str) -> None:
    if not condition:
        sys.exit(failure)


def execute(command: list[str], folder: Path, log: str) -> None:
    """In a process and a process group of its own."""
    os.setsid()
    os.chdir(folder)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), stream.fileno())
    if command[0] == "fusecast":
        sys.exit(cli.main(command[1:]))
    del os.environ["PREFECT_API_URL"]
    os.execv(BIN / command[0], command)


def wait_for_group(group: int) -> None:
    """A killed stage outlives DVC by a moment, and holds the workspace's lock until its last thread is gone."""
    for process in psutil.process_iter():
        with suppress(ProcessLookupError, psutil.Error):
            while os.getpgid(process.pid) == group:
                if process.status() == psutil.STATUS_ZOMBIE and process.num_threads() <= 1:
                    break
                time.sleep(0.01)


class Trial:
    def __init__(self, workspace: Workspace, wanted: int, chance: random.Random) -> None:
        self.workspace, self.wanted, self.chance = workspace, wanted, chance
        self.rows, self.kills = 0, Counter[str]()
        self.undisturbed: dict[int, Forecaster] = {}  # by the version that each stands for
        self.issued = pd.DataFrame()

    def arrive(self, rows: int) -> None:
        self.rows += rows
        DATA[: self.rows].to_csv(self.workspace.root / "load.csv", index=False)

    def run(self, command: list[str], seconds: float | None = None) -> float | None:
        """The time that it took to get through; None if it was killed after `seconds`."""
        with tempfile.NamedTemporaryFile("r") as log:
            process = FORKS.Process(target=execute, args=(command, self.workspace.root, log.name))
            process.start()
            started = time.monotonic()
            process.join(seconds)
            if process.is_alive():
                with suppress(ProcessLookupError):  # it has no group yet
                    os.killpg(process.pid, signal.SIGKILL)
                process.kill()
                process.join()
                wait_for_group(process.pid)
            if seconds is not None and process.exitcode == -signal.SIGKILL:
                return None
            said = log.read()
        # A rollback that was killed after it moved the alias has nothing left to do.
        require(process.exitcode == 0 or "is the champion already" in said, f"{' '.join(command)} failed:\n{said}")
        return time.monotonic() - started

    def harass(self, kind: str, command: list[str], longest: float) -> None:
        """Late moments are likelier, since a command reads first and writes last."""
        for _ in range(KILLS_A_ROUND[kind]):
            if self.kills.total() >= self.wanted:
                break
            if kind == "refresh":
                self.arrive(1)
            if self.run(command, moment := self.chance.triangular(0, longest, longest)) is not None:
                if kind == "refresh":
                    continue
                return
            if command[0] == "dvc":
                scaffold.repair(self.workspace)  # `fusecast run` does this by itself
            self.check_published()
            self.kills[kind] += 1
            longest *= GROWTH if kind == "pipeline" else 1
            print(f"kill {self.kills.total():>3}: {' '.join(command)} after {moment:.1f} s; all is whole", flush=True)
        self.run(command)

    def check_forecast(self, path: Path, model: Forecaster, newest: bool = False) -> None:
        published, rows = pd.read_csv(path, parse_dates=["time"]), DATA[: self.rows]
        expected = model.predict(rows if newest else rows[rows.time < published.time[0]])
        pd.testing.assert_frame_equal(published, expected, check_dtype=False, rtol=1e-6)

    def check_published(self) -> None:
        workspace, state = self.workspace, live.current(self.workspace)
        serving = champion.current(workspace)
        require(state and serving, "The live forecast or the champion is gone.")
        self.check_forecast(workspace.latest / "forecast.csv", Forecaster.load(workspace.latest / "model"))
        require(champion.is_whole(champion.folder(workspace), serving.fingerprint), "The champion is damaged.")
        self.check_forecast(live.forecast_path(workspace), self.undisturbed[state.version])
        issued = history(workspace).read()[["origin", "time", "forecast"]]
        require(self.issued.empty or len(issued.merge(self.issued)) == len(self.issued), "The history lost rows.")
        require(not issued.duplicated(["origin", "time"]).any(), "The history holds a forecast twice.")
        self.issued = issued

    def check_serving(self, version: int) -> None:
        workspace = self.workspace
        found = {int(each.version) for each in (Registry(workspace).champion(), champion.current(workspace))}
        require(found == {version}, f"Version {version} should be the champion, but the alias and copy are {found}.")
        self.check_forecast(live.forecast_path(workspace), self.undisturbed[version], newest=True)

    def fit(self) -> int:
        """The next version, undisturbed and in memory."""
        model = Forecaster("load", params=self.workspace.settings().model_dump(), verbose=False)
        self.undisturbed[version := len(self.undisturbed) + 1] = model.fit(self.workspace.root / "load.csv")
        return version

    def round(self, driver: str, seconds: dict[str, float]) -> None:
        workspace, before = self.workspace, champion.current(self.workspace).version
        self.harass("refresh", ["fusecast", "refresh"], seconds["refresh"])
        self.check_serving(before)
        self.arrive(24)
        version = self.fit()
        self.harass("pipeline", DRIVERS[driver], seconds[driver])
        self.check_forecast(workspace.latest / "forecast.csv", self.undisturbed[version], newest=True)
        self.harass("promotion", ["fusecast", "retrain"], seconds["promotion"])
        self.check_serving(version)
        self.harass("rollback", ["fusecast", "rollback", "--to", str(before)], seconds["rollback"])
        self.run(["fusecast", "refresh"])
        self.check_serving(before)

        self.run(["dvc", "status", "--quiet"])
        registry = Registry(workspace)
        decisions = [each.tags.get("decision") for each in registry.versions()]
        require(decisions == ["promoted"] * version, f"There should be {version} promoted versions: {decisions}")
        left = registry.client.search_runs([tracking.experiment_id(workspace)], "attributes.status = 'RUNNING'")
        require(not left, f"{len(left)} MLflow runs are still open.")


def main(trial: Trial, drivers: list[str]) -> None:
    trial.arrive(FIRST_ROWS)
    trial.run(["fusecast", "init", ".", *FLAGS])
    # The first model also builds MLflow's store, so the commands are timed on the second.
    for _ in range(2):
        trial.arrive(24)
        seconds = {"prefect": SHARE_OF_A_RUN * trial.run(DRIVERS["prefect"])}
        seconds["promotion"] = trial.run(["fusecast", "retrain"])
        trial.fit()
    seconds["refresh"] = trial.run(["fusecast", "refresh"])
    seconds["rollback"] = trial.run(["fusecast", "rollback"])
    seconds["dvc"] = STARTS_OF_DVC * trial.run(["dvc", "status", "--quiet"])
    rounds = 0
    while trial.kills.total() < trial.wanted:
        trial.round(drivers[rounds % len(drivers)], seconds)
        rounds += 1
        print(f"round {rounds}: every forecast is that of an undisturbed run", flush=True)
    kinds = ", ".join(f"{kind} {count}" for kind, count in trial.kills.items())
    print(f"{trial.kills.total()} kills ({kinds}) in {rounds} rounds, and nothing was lost.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--driver", choices=[*DRIVERS, "both"], default="both")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        for name in ("MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI", "PREFECT_API_URL"):
            os.environ.pop(name, None)
        os.environ["PREFECT_HOME"] = str(Path(scratch, "prefect"))
        Path(scratch, "workspace").mkdir()
        # With one server for all, the kills fall in Fusecast's work and not in the start of a temporary server.
        with prefect_api():
            os.environ["PREFECT_API_URL"] = configured()
            FORKS.set_forkserver_preload(IMPORTED)
            trial = Trial(Workspace(Path(scratch, "workspace")), args.kills, random.Random(args.seed))
            main(trial, list(DRIVERS) if args.driver == "both" else [args.driver])
