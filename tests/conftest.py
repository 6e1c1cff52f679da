"""Workspaces on tiny data, driven by the real commands, and the servers that their tests share."""

import io
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

import fusecast
import fusecast_flows
import quicker_commands
from fusecast import Forecaster
from fusecast.cli import main
from fusecast.common import atomic
from fusecast.settings import parse
from fusecast.settings.render import params_yaml
from fusecast.workspace import local_store, tracking
from fusecast.workspace.workspace import Workspace

BIN = Path(sys.executable).parent
SMALL = ["window.trials=3", "select.iterations=3", "train.xgboost={trials: 3, rounds: 20, pairs: 2000}"]


class Project(Workspace):
    """A workspace, and what a user does in it."""

    def __init__(self, root, environment):
        super().__init__(root)
        self.environment = environment

    def start(self, program, *words, env=None, **options):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
        environment = self.environment | (env or {})
        return subprocess.Popen([BIN / program, *words], cwd=self.root, env=environment, **streams | options)

    def call(self, program, *words, code=0, **options):
        process = self.start(program, *words, **options)
        out, err = process.communicate(timeout=300)
        assert process.returncode == code, out + err
        return subprocess.CompletedProcess(words, code, out, err)

    def fusecast(self, *words, code=0):
        """The command in this process, which spares the seconds that its imports take."""
        with chdir(self.root), redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
            assert main(words) == code, out.getvalue() + err.getvalue()
        return subprocess.CompletedProcess(words, code, out.getvalue(), err.getvalue())

    def repro(self, *words):
        """The stages that ran."""
        lines = self.call("dvc", "repro", *words).stdout.splitlines()
        return [line.split("'")[1] for line in lines if line.startswith("Running stage")]

    def git(self, *words):
        return self.call(shutil.which("git"), *words).stdout

    def change(self, values):
        self.params.write_text(params_yaml(parse(self.written(), values)))

    def stale(self):
        from dvc.repo import Repo

        with chdir(self.root), Repo() as repo:
            return set(repo.status())

    def runs(self, kind=None):
        found = tracking.client(self).search_runs([tracking.experiment_id(self)], order_by=["start_time"])
        return [run for run in found if kind in (None, run.data.tags["fusecast.kind"])]

    def results(self):
        folders = [self.latest.resolve(), self.model, self.reports]
        return {path: path.read_bytes() for folder in folders for path in folder.rglob("*") if path.is_file()}

    def assert_forecast_as_in_memory(self):
        settings, data = self.settings(), self.root / "load.csv"
        forecaster = Forecaster(settings.target, params=settings.model_dump(), verbose=False).fit(data)
        for path in (self.reports / "forecast.csv", self.latest / "forecast.csv"):
            written = pd.read_csv(path, parse_dates=["time"])
            pd.testing.assert_frame_equal(written, forecaster.predict(data), check_dtype=False, rtol=1e-9)


@pytest.fixture(autouse=True)
def no_outside_servers(monkeypatch):
    for name in ("MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI", "PREFECT_API_URL", "FUSECAST_DATABASE_URL"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.delenv("FUSECAST_ALERT_URL", raising=False)


@pytest.fixture(scope="session")
def frame():
    random, hours = np.random.default_rng(0), np.arange(400)
    return pd.concat(
        pd.DataFrame(
            {
                "time": pd.date_range("2024-01-01", periods=len(hours), freq="h"),
                "site": site,
                "load": level + 3 * np.sin(hours * np.pi / 12) + random.normal(0, 0.3, len(hours)),
                "wind": random.normal(size=len(hours)),
            }
        )
        for site, level in {"north": 10, "[bold]south": 20}.items()
    )


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """A copy of the packages outside the checkout, as a wheel leaves them. Tests may edit it."""
    site = tmp_path_factory.mktemp("site")
    for package in (fusecast, fusecast_flows):
        shutil.copytree(Path(package.__file__).parent, site / package.__name__)
    shutil.copy(quicker_commands.__file__, site / "sitecustomize.py")
    return site


@pytest.fixture(scope="session")
def environment(installed, tmp_path_factory):
    quicker_commands.remember_parsed_yaml()
    own = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("MLFLOW_", "PREFECT_", "FUSECAST_", "GIT_", "PYTHONDONTWRITEBYTECODE"))
    }
    who = {f"GIT_{role}_{part}": "test" for role in ("AUTHOR", "COMMITTER") for part in ("NAME", "EMAIL")}
    return own | who | {"PYTHONPATH": str(installed), "PREFECT_HOME": str(tmp_path_factory.mktemp("prefect"))}


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """Gives the folder that `make` filled. Of pytest's parallel workers, only the first to ask calls it."""
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    def folder(name, make):
        with FileLock(shared / f"{name}.lock"):
            if not (shared / name).exists():
                make(draft := tmp_path_factory.mktemp("draft"))
                draft.rename(shared / name)
        return shared / name

    return folder


@pytest.fixture(scope="session")
def finished(made_once, tmp_path_factory, environment, installed, frame):
    """After one `dvc repro`. Not to be changed: take `project` for that."""

    def make(folder):
        project = Project(folder / "workspace", environment)
        project.root.mkdir()
        frame.to_csv(project.root / "load.csv", index=False)
        flags = ["--data", "load.csv", "--target", "load", "--series", "site", "--horizon", "4"]
        flags += ["--models", "ridge,xgboost", *(f"--set={setting}" for setting in SMALL)]
        project.call("fusecast", "init", ".", *flags)
        (folder / "output").write_text(project.call("dvc", "repro").stdout)

    made, project = made_once("finished", make), Project(tmp_path_factory.mktemp("own") / "finished", environment)
    shutil.copytree(made / "workspace", project.root, symlinks=True)
    atomic.point(project.state / "code", installed / "fusecast")  # this worker's copy, which its tests may edit
    project.output_of_repro = (made / "output").read_text()
    return project


@pytest.fixture
def project(finished, tmp_path):
    """A finished workspace at another path, so every test that takes it is also a test of moving one."""
    shutil.copytree(finished.root, tmp_path / "moved here", symlinks=True)
    return Project(tmp_path / "moved here", finished.environment)


@pytest.fixture(scope="session")
def prefect_server(made_once, tmp_path_factory, environment):
    """A real server. Building its database takes long, so `copy_database` gives other servers an empty one."""
    from fusecast_flows.server import Server

    server = Server(tmp_path_factory.mktemp("server"), 0)

    def start():
        with mock.patch.dict(os.environ, environment, clear=True):
            server.ensure()

    def build(folder):
        start()
        with local_store.connect(server.home / "prefect.db") as own, local_store.connect(folder / "prefect.db") as copy:
            own.backup(copy)
        shutil.copy(server.home / "memo_store.toml", folder)  # Prefect's note that its blocks are registered

    try:
        empty = made_once("prefect", build)
        server.copy_database = lambda home: shutil.copytree(empty, home, dirs_exist_ok=True)
        if server.process is None:
            server.copy_database(server.home)
            start()
        yield server
    finally:
        if server.process:
            server.process.kill()
            server.process.wait()


@pytest.fixture
def joined(prefect_server):
    """The address of that server, to which this process now reports."""
    from prefect.settings import PREFECT_API_URL, PREFECT_HOME, temporary_settings

    from fusecast_flows.api import prefect_api

    with temporary_settings({PREFECT_API_URL: prefect_server.url, PREFECT_HOME: prefect_server.home}), prefect_api():
        yield prefect_server.url


@pytest.fixture
def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture
def closed_port():
    """Ours, so nothing else can answer on it."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@pytest.fixture
def until():
    def wait(condition, process=None):
        deadline = time.monotonic() + 600
        while not (value := condition()):
            assert process is None or process.poll() is None, process.communicate()
            assert time.monotonic() < deadline
            time.sleep(0.02)
        return value

    return wait


@pytest.fixture(autouse=True)
def capture_stays_open():
    """TensorFlow's log handler holds pytest's stream. It would close that if a library configured logging while a test
    has redirected stderr, and every later test of the process would fail."""
    if log := sys.modules.get("absl.logging"):
        log.get_absl_handler().python_handler.stream = sys.__stderr__
