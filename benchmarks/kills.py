"""Kill runs, refreshes and promotions at random moments, and check that nothing is lost.

    python benchmarks/kills.py [--kills 40] [--seed 0] [--driver dvc|prefect|both]

Each round appends rows, and then kills refreshes, the pipeline, the promotion of its model and a rollback, each
several times before it may get through. After every kill, each published model must load and repeat its published
forecast, and the history must hold all that it held. Once a command is through, its forecast must be that of an
undisturbed fit. After every round DVC must see nothing to do, and MLflow must have one new version and no open run.

Two further sorts of kill are aimed, since chance would seldom hit them: at an open transaction of the database, and
at an alert on its way to a webhook. After every kill the database must hold whole issues, each once. After every round
it must hold each forecast that was ever live, and the webhook and Prefect must have each alert, in order. A kill
between sending a message and noting it repeats that message to the webhook, with the same id. Those are counted.

Imports take most of a command's time and write nothing. So Fusecast's commands are forked from a process that has
done the imports, and each kill falls in real work. `dvc repro` starts as a user starts it. Every kill is a SIGKILL.
"""

import argparse
import json
import multiprocessing
import os
import random
import re
import signal
import sqlite3
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from multiprocessing.process import BaseProcess
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import psutil

from fusecast import Forecaster, cli
from fusecast.service import alert_store, alerts, champion, live
from fusecast.service.journal import history
from fusecast.service.registry import Registry
from fusecast.workspace import scaffold, tracking
from fusecast.workspace.workspace import Workspace
from fusecast_flows.api import configured, prefect_api

BIN = Path(sys.executable).parent
REFRESH = ["fusecast", "refresh"]
DRIVERS = {"dvc": ["dvc", "repro"], "prefect": ["fusecast", "run"]}
HORIZON, DATABASE = 6, "plan.db"
FLAGS = ["--data", "load.csv", "--target", "load", "--horizon", str(HORIZON), "--models", "ridge,xgboost"]
FLAGS += ["--set", "train.xgboost={trials: 6, rounds: 60, pairs: 4000}"]
FLAGS += ["--set", "registry.tolerance=100", "--set", "monitor.retrain=false"]  # every new model is promoted
FLAGS += ["--set", "publish.table=plan"]
FLAGS += ["--set", "anomalies.hold_back=false"]  # a false alarm would part the forecast from the undisturbed one
# Seconds after which an aimed kill falls at the latest: from a transaction's first write, and from a webhook's answer.
AFTER_WRITING, AFTER_ANSWERING = 0.005, 0.2
KILLS_A_ROUND = {"database": 5, "alerts": 5, "refresh": 6, "pipeline": 12, "promotion": 6, "rollback": 4}  # at most
# A pipeline resumes where it was killed. Each attempt may last this share of a whole run under Prefect, or this
# multiple of DVC's own start, and then longer and longer, so that the kills spread from the first stage to the last.
SHARE_OF_A_RUN, STARTS_OF_DVC, GROWTH = 0.3, 5, 1.1
IMPORTED = ["fusecast.cli", "fusecast.forecaster", "fusecast.service.promotion", "fusecast.workspace.stages.publish"]
IMPORTED += ["fusecast_flows.service", "mlflow.store.tracking.sqlalchemy_store", "optuna", "prefect.main", "xgboost"]
IMPORTED += [
    "dvc.repo",
    "fusecast.report.database",
    "fusecast_flows.pipeline",
    "prefect.events",
    "sklearn.linear_model",
]
IMPORTED += ["fusecast.workspace.stages.steps", "mlflow.store.model_registry.sqlalchemy_store", "mlflow.pyfunc"]
FORKS = multiprocessing.get_context("forkserver")
Issues = dict[tuple[int, pd.Timestamp], np.ndarray]  # the forecasts, by version and first time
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


def as_issues(versions: Iterable[tuple[int | str, pd.DataFrame]]) -> Issues:
    return {(int(version), pd.Timestamp(rows["time"].min())): rows["forecast"].to_numpy() for version, rows in versions}


def are_same(one: Issues, other: Issues) -> bool:
    return one.keys() == other.keys() and all(np.allclose(one[key], other[key], rtol=1e-6) for key in one)


def execute(command: list[str], folder: Path, log: str, webhook: str) -> None:
    """In a process and a process group of its own."""
    os.environ["FUSECAST_ALERT_URL"] = webhook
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


class Webhook(ThreadingHTTPServer):
    """While `aim` is set, it calls for a kill: before it takes a message, before it answers, or after that."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            message, hook = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), self.server
            aim, hook.aim = hook.aim, None
            if aim != "before taking":
                hook.taken.append(message)
            if aim in (None, "after answering"):
                with suppress(ConnectionError):
                    self.send_response(200)
                    self.end_headers()
            if aim:
                hook.hit.set()
                self.rfile.read()  # until the sender is gone

        def log_message(self, *_: object) -> None:
            pass

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), self.Handler)
        self.url, self.taken, self.hit = f"json://127.0.0.1:{self.server_port}/", list[dict](), threading.Event()
        self.aim: str | None = None
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def messages(self) -> dict[str, dict]:
        """By id, in the order of their first arrival."""
        return {re.findall(r"Message ([\w-]+)\.$", each["message"])[0]: each for each in self.taken}


class Trial:
    def __init__(self, workspace: Workspace, wanted: int, chance: random.Random) -> None:
        self.workspace, self.wanted, self.chance = workspace, wanted, chance
        self.webhook, self.failures, self.rolled_back = Webhook(), 0, 0
        self.was_live: Issues = {}
        self.champions: list[int] = []  # in the order in which they served
        self.rows, self.kills = 0, Counter[str]()
        self.undisturbed: dict[int, Forecaster] = {}  # by the version that each stands for
        self.issued = pd.DataFrame()

    def arrive(self, rows: int) -> None:
        self.rows += rows
        DATA[: self.rows].to_csv(self.workspace.root / "load.csv", index=False)

    def run(
        self,
        command: list[str],
        wait: Callable[[BaseProcess], object] = BaseProcess.join,
        telling: bool = False,
        code: int = 0,
    ) -> float | None:
        """The time that it took to get through; None if it outlasted `wait`, and so was killed.

        Unless it is `telling`, its alerts wait for a later run: sending would draw the kills away from the other work.
        """
        with tempfile.NamedTemporaryFile("r") as log:
            process = FORKS.Process(
                target=execute, args=(command, self.workspace.root, log.name, self.webhook.url * telling)
            )
            process.start()
            started = time.monotonic()
            wait(process)
            if process.is_alive():
                with suppress(ProcessLookupError):  # it has no group yet
                    os.killpg(process.pid, signal.SIGKILL)
                process.kill()
                process.join()
                wait_for_group(process.pid)
            self.note_published()
            if wait is not BaseProcess.join and process.exitcode == -signal.SIGKILL:
                return None
            said = log.read()
        # A rollback that was killed after it moved the alias has nothing left to do.
        require(process.exitcode == code or "is the champion already" in said, f"{' '.join(command)} failed:\n{said}")
        return time.monotonic() - started

    def note_published(self) -> None:
        if state := live.current(self.workspace):
            self.was_live |= as_issues([(state.version, pd.read_csv(live.forecast_path(self.workspace)))])
        if (serving := champion.current(self.workspace)) and [serving.version] != self.champions[-1:]:
            self.champions.append(serving.version)

    def count(self, kind: str, when: str) -> None:
        self.check_published()
        self.kills[kind] += 1
        print(f"kill {self.kills.total():>3}: {when}; all is whole", flush=True)

    def left(self, kind: str) -> int:
        return min(KILLS_A_ROUND[kind], self.wanted - self.kills.total())

    def harass_database(self) -> None:
        """SQLite keeps a journal from a transaction's first write to its commit."""
        journal = self.workspace.root / f"{DATABASE}-journal"

        def until_writing(process: BaseProcess) -> None:
            while process.is_alive() and not journal.exists():
                time.sleep(0.0001)
            time.sleep(AFTER_WRITING * self.chance.random() ** 2)

        for _ in range(self.left("database")):
            journal.unlink(missing_ok=True)  # the last check has rolled it back, or it held nothing yet
            self.arrive(1)
            if self.run(REFRESH, until_writing) is None:
                self.rolled_back += (is_open := journal.exists())
                self.count("database", f"refresh {'within' if is_open else 'just after'} the database's transaction")
        self.run(REFRESH)

    def harass_alerts(self) -> None:
        """The data goes missing and comes back, which starts and ends a failure."""

        def until_sending(process: BaseProcess) -> None:
            while process.is_alive() and not self.webhook.hit.wait(0.001):
                pass
            time.sleep(self.chance.uniform(0, AFTER_ANSWERING))

        for _ in range(self.left("alerts")):
            self.run(REFRESH, telling=True)
            (self.workspace.root / "load.csv").unlink()
            self.failures += 1
            if at_the_end := self.chance.random() < 0.5:
                self.run(REFRESH, telling=self.chance.random() < 0.5, code=2)  # else two messages must keep their order
                self.arrive(1)
            self.webhook.hit.clear()
            self.webhook.aim = aim = self.chance.choice(["before taking", "before answering", "after answering"])
            killed = self.run(REFRESH, until_sending, telling=True, code=0 if at_the_end else 2) is None
            self.arrive(0)
            if killed:
                self.count("alerts", f"refresh, with the webhook {aim} a message")
        self.run(REFRESH)

    def harass(self, kind: str, command: list[str], longest: float) -> None:
        """Late moments are likelier, since a command reads first and writes last."""
        for _ in range(self.left(kind)):
            if kind == "refresh":
                self.arrive(1)
            moment = self.chance.triangular(0, longest, longest)
            if self.run(command, partial(BaseProcess.join, timeout=moment)) is not None:
                if kind == "refresh":
                    continue
                return
            if command[0] == "dvc":
                scaffold.repair(self.workspace)  # `fusecast run` does this by itself
            self.count(kind, f"{' '.join(command)} after {moment:.1f} s")
            longest *= GROWTH if kind == "pipeline" else 1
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
        issued = history(workspace).read()[["origin", "time", "forecast", "version", "issued"]]
        require(self.issued.empty or len(issued.merge(self.issued)) == len(self.issued), "The history lost rows.")
        # A version that comes back issues from the same origin again, but never twice in a row.
        again = issued.groupby(["origin", "time"])["version"].diff().eq(0)
        require(not again.any(), "The history holds a forecast twice.")
        self.issued = issued
        self.check_database()

    def check_database(self) -> Issues:
        """Returns its issues."""
        with closing(sqlite3.connect(self.workspace.root / DATABASE)) as database:
            rows, listed = (pd.read_sql(f"SELECT * FROM {name}", database) for name in ("plan", "plan_issues"))
        require(not rows.duplicated(["model_version", "forecast_origin", "time"]).any(), "A row is there twice.")
        sizes = rows.groupby("issue_id").size().to_dict()
        require(sizes == dict.fromkeys(listed["issue_id"], HORIZON), "The database holds a part of an issue.")
        require(listed["latest"].sum() == 1, "The database does not mark one issue as the latest.")
        return as_issues((version, issue) for (_, version), issue in rows.groupby(["issue_id", "model_version"]))

    def check_nothing_is_lost(self) -> None:
        """Once a refresh has got through."""
        require(are_same(self.check_database(), self.was_live), "The database's issues are not those that were live.")
        kept = history(self.workspace).read().groupby(["origin", "version"])
        kept = as_issues((version, issue[-HORIZON:]) for (_, version), issue in kept)
        require(are_same(kept, self.was_live), "The history's issues are not those that were live.")

        while alert_store.read(self.workspace).queues[f"{alerts.ADDRESS}1"].waiting:
            self.run(["fusecast", "status", "--alert"], telling=True)
        messages = self.webhook.messages()
        texts = [f"{each['title']}\n{each['message']}" for each in messages.values()]
        told = [int(each) for text in texts for each in re.findall(r"(?:promotion|rollback)\nVersion (\d+)", text)]
        require(told == self.champions, f"The champions were {self.champions}, but the alerts name {told}.")
        for kind in ("refresh", "retrain"):
            phases = [text.split()[3] for text in texts if f"\nThe last {kind} failed" in text]
            require(phases == ["started", "ended"] * (len(phases) // 2), f"The failures of {kind} came as {phases}.")
        missing = sum("failure started" in text and "There is no file" in text for text in texts)
        require(missing == self.failures, f"The data was missing {self.failures} times, with {missing} alerts.")
        require(self.repeats <= self.kills["alerts"], f"{self.repeats} messages were repeated.")
        ours = {"event": {"prefix": ["fusecast."]}}
        for wanted in (ours, ours | {"id": {"id": list(messages)}}):
            events = httpx.post(f"{os.environ['PREFECT_API_URL']}/events/filter", json={"filter": wanted}).json()
            require(events["total"] == len(messages), f"Prefect has {events['total']} of {len(messages)} alerts.")

    @property
    def repeats(self) -> int:
        return len(self.webhook.taken) - len(self.webhook.messages())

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
        self.harass_database()
        self.harass_alerts()
        self.harass("refresh", REFRESH, seconds["refresh"])
        self.check_serving(before)
        self.arrive(24)
        version = self.fit()
        self.harass("pipeline", DRIVERS[driver], seconds[driver])
        self.check_forecast(workspace.latest / "forecast.csv", self.undisturbed[version], newest=True)
        self.harass("promotion", ["fusecast", "retrain"], seconds["promotion"])
        self.check_serving(version)
        self.harass("rollback", ["fusecast", "rollback", "--to", str(before)], seconds["rollback"])
        self.run(REFRESH)
        self.check_serving(before)
        self.check_nothing_is_lost()

        self.run(["dvc", "status", "--quiet"])
        registry = Registry(workspace)
        decisions = [each.tags.get("decision") for each in registry.versions()]
        require(decisions == ["promoted"] * version, f"There should be {version} promoted versions: {decisions}")
        left = registry.client.search_runs([tracking.experiment_id(workspace)], "attributes.status = 'RUNNING'")
        require(not left, f"{len(left)} MLflow runs are still open.")


def main(trial: Trial, drivers: list[str]) -> None:
    trial.arrive(FIRST_ROWS)
    trial.run(["fusecast", "init", ".", *FLAGS])
    trial.run(["fusecast", "status", "--alert"], telling=True)  # from now on, messages wait for the webhook
    # The first model also builds MLflow's store, so the commands are timed on the second.
    for _ in range(2):
        trial.arrive(24)
        seconds = {"prefect": SHARE_OF_A_RUN * trial.run(DRIVERS["prefect"])}
        seconds["promotion"] = trial.run(["fusecast", "retrain"])
        trial.fit()
    seconds["refresh"] = trial.run(REFRESH)
    seconds["rollback"] = trial.run(["fusecast", "rollback"])
    seconds["dvc"] = STARTS_OF_DVC * trial.run(["dvc", "status", "--quiet"])
    rounds = 0
    while trial.kills.total() < trial.wanted:
        trial.round(drivers[rounds % len(drivers)], seconds)
        rounds += 1
        print(f"round {rounds}: every forecast is that of an undisturbed run", flush=True)
    kinds = ", ".join(f"{kind} {count}" for kind, count in trial.kills.items())
    print(f"{trial.kills.total()} kills ({kinds}) in {rounds} rounds, and nothing was lost.")
    print(f"{len(trial.was_live)} issues are in the database, each once; {trial.rolled_back} kills cut a transaction.")
    print(f"{len(trial.webhook.messages())} alerts were told; {trial.repeats} reached the webhook a second time.")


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
        os.environ["FUSECAST_OUTPUT_URL"] = f"sqlite:///{DATABASE}"
        Path(scratch, "workspace").mkdir()
        # With one server for all, the kills fall in Fusecast's work and not in the start of a temporary server.
        with prefect_api():
            os.environ["PREFECT_API_URL"] = configured()
            FORKS.set_forkserver_preload(IMPORTED)
            trial = Trial(Workspace(Path(scratch, "workspace")), args.kills, random.Random(args.seed))
            main(trial, list(DRIVERS) if args.driver == "both" else [args.driver])
