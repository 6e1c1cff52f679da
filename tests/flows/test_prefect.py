import json
import os
import shutil
import signal
import socket
import sqlite3
from contextlib import closing
from pathlib import Path
from unittest import mock

import httpx
import pytest
from prefect import get_client
from prefect.settings import PREFECT_API_URL, temporary_settings

from fusecast.service import champion
from fusecast.workspace.environment import exempt_loopback
from fusecast_flows import watch
from fusecast_flows.api import prefect_api
from service.plant import from_another_numpy
from service.proxy import refusing_proxy


@pytest.fixture
def proxy():
    with refusing_proxy() as running:
        yield running


@pytest.mark.parametrize(
    ("variable", "before", "after"),
    [
        ("no_proxy", "", "127.0.0.1,localhost,::1"),
        ("NO_PROXY", "intranet.example, localhost", "intranet.example,localhost,127.0.0.1,::1"),
        ("no_proxy", "*", "*"),
    ],
)
def test_loopback_joins_the_hosts_that_skip_the_proxy(proxy, closed_port, variable, before, after):
    with mock.patch.dict(os.environ, {"http_proxy": proxy.url, variable: before}, clear=True):
        address = f"http://127.0.0.1:{closed_port}"
        if not before:
            assert httpx.get(address).status_code == 502 and proxy.requests.pop()
        exempt_loopback()
        assert os.environ["no_proxy"] == after
        with pytest.raises(httpx.ConnectError):
            httpx.get(address)
    assert proxy.requests == []


def test_the_flow_runs_the_stages_as_tasks_and_satisfies_dvc(project, prefect_server, proxy):
    prefect_server.copy_database(project.environment["PREFECT_HOME"])  # for the command's temporary server
    from_another_numpy(project.model)  # so every stage must run, although DVC finds the early ones up to date
    for folder in (project.reports, project.published):
        shutil.rmtree(folder)
    own = "  copy:\n    cmd: cp reports/forecast.csv mine.csv\n    deps: [reports/forecast.csv]\n    outs: [mine.csv]\n"
    project.graph.write_text(project.graph.read_text().replace("  publish:\n", own + "  publish:\n"))
    done = project.call("fusecast", "run", env=proxy.environment)
    assert proxy.requests == []

    project.assert_forecast_as_in_memory()
    assert project.stale() == set()
    assert project.repro() == []
    assert (project.root / "mine.csv").read_text() == (project.reports / "forecast.csv").read_text()
    assert done.stdout.split()[:2] == ["model", "rmse"]
    assert "Finished in state" not in done.stderr
    parent = project.runs("pipeline")[-1]
    assert (parent.data.tags["fusecast.driver"], parent.info.status) == ("prefect", "FINISHED")

    flow = [parent.data.tags["prefect.flow_run"]]
    with closing(sqlite3.connect(Path(project.environment["PREFECT_HOME"], "prefect.db"))) as database:
        tasks = dict(database.execute("SELECT name, state_type FROM task_run WHERE flow_run_id = ?", flow))
        [(rows,)] = database.execute("SELECT data FROM artifact WHERE flow_run_id = ? AND key = 'leaderboard'", flow)
    assert {"ingest", "window", "train@ridge", "fuse", "forecast", "copy", "publish"} < set(tasks)
    assert set(tasks.values()) == {"COMPLETED"}
    assert str(parent.data.metrics["rmse"]) in json.loads(rows)

    pages = project.start("fusecast", "ui", "--prefect", env=proxy.environment)
    try:
        address = pages.stdout.readline().strip()
        page = httpx.get(address, headers={"Accept": "text/html"}, trust_env=False, follow_redirects=True)
        assert "<title>Prefect" in page.text
        wanted = {"flow_runs": {"id": {"any_": flow}}}
        shown = httpx.post(f"{address}/api/task_runs/filter", json=wanted, trust_env=False).json()
        assert {run["name"] for run in shown} == set(tasks)
    finally:
        pages.terminate()
        pages.communicate()


def test_a_lone_stage_is_a_task_run_of_the_configured_api(project, joined, until):
    def plans():
        found = httpx.post(f"{joined}/task_runs/filter", json={"task_runs": {"name": {"any_": ["plan"]}}}).json()
        return [run["state_type"] for run in found if run["flow_run_id"] is None]

    project.fusecast("stage", "plan")
    until(lambda: plans() == ["COMPLETED"])


def test_a_retrain_after_a_change_of_branch_crowns_that_branchs_model(project, joined):
    project.git("add", ".")
    project.git("commit", "-m", "First run")
    project.git("switch", "--create", "abandoned")
    project.change({"fuse.operator": "mean"})
    project.fusecast("run")
    project.git("commit", "--all", "-m", "Try the mean")
    project.git("switch", "-")
    project.call("dvc", "checkout")
    assert "train@" not in project.fusecast("retrain").stderr
    for model in (project.latest / "model", champion.folder(project)):
        assert champion.checked(model).settings.fuse.operator == "auto"


def test_a_server_that_is_lost_during_a_run_is_noticed(monkeypatch, caplog, until):
    assert watch.FAILURES * (watch.PAUSE + watch.PATIENCE) <= 30
    monkeypatch.setattr(watch, "PAUSE", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = {PREFECT_API_URL: f"http://127.0.0.1:{server.getsockname()[1]}/api"}
        with temporary_settings(address), pytest.raises(ConnectionError, match="lost during the run"), prefect_api():
            server.close()
            until(lambda: "does not answer" in caplog.text)
            get_client(sync_client=True).read_deployments()


def test_a_killed_flow_is_resumed_and_its_runs_are_closed(project, joined, until):
    project.change({"select.iterations": 4, "window.trials": 30})  # MLflow hears of a run when its first stage ends
    before = project.results()
    run = project.start("fusecast", "run", env={"PREFECT_API_URL": joined})
    until(lambda: len(list(project.state.glob("unfinished/window/*/trials/[!.]*"))) >= 3, run)
    os.killpg(run.pid, signal.SIGKILL)
    run.communicate()
    assert project.results() == before
    assert project.runs("pipeline")[-1].info.status == "RUNNING"

    assert "resuming the partition search" in project.fusecast("run").stderr
    project.assert_forecast_as_in_memory()
    assert [run.info.status for run in project.runs("pipeline")] == ["FINISHED", "KILLED", "FINISHED"]
    assert "RUNNING" not in {run.info.status for run in project.runs()}
