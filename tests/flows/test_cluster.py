"""A real Dask cluster gives the results of this process."""

import os
import re
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client

from fusecast import Forecaster
from fusecast.forecast import model as model_module
from fusecast.forecast import storage
from fusecast.service import live
from fusecast.settings.drivers import Cluster
from fusecast.version import __version__
from fusecast.workspace.faults import Fault
from fusecast.workspace.stages.job import Job
from fusecast.workspace.stages.stored import Stored
from fusecast.workspace.stages.work import Workers
from fusecast_flows.cluster import connect
from models.cases import Case, daily_cycle
from synthetic import cycle, fitted, panel


@pytest.fixture(scope="module")
def cluster(finished, tmp_path_factory):
    """A client of a scheduler and two workers, which run in a folder of their own."""
    elsewhere = type(finished)(tmp_path_factory.mktemp("elsewhere"), finished.environment)
    flags = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    flags += ["--scheduler-file", address := str(elsewhere.root / "scheduler.json")]
    commands = [["scheduler", "--port", "0"], *[["worker", "--nthreads=1", "--no-nanny"]] * 2]
    with (elsewhere.root / "dask.log").open("w") as log:
        processes = [elsewhere.start("dask", *command, *flags, stdout=log, stderr=log) for command in commands]
    try:
        with Client(scheduler_file=address, timeout=300, set_as_default=False) as client:
            client.wait_for_workers(2, 300)
            yield client
    finally:
        for process in processes:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


@pytest.fixture(autouse=True)
def a_batch_per_series(monkeypatch):
    monkeypatch.setattr(model_module, "BATCH_ORIGINS", 1)


def finished_tasks(cluster):
    def count(dask_scheduler):
        return {name: each.state_counts["memory"] for name, each in dask_scheduler.task_prefixes.items()}

    return cluster.run_on_scheduler(count)


def test_one_worker_of_an_earlier_release_is_refused(cluster):
    def call_itself(version):
        import fusecast.version

        fusecast.version.__version__ = version

    worker, options = max(cluster.nthreads()), Cluster(address=cluster.scheduler.address)
    cluster.run(call_itself, "0.1.0", workers=[worker])  # as releases 1 and 2 both do
    try:
        refusal = re.escape(f"{worker} has 0.1.0 of Fusecast, and this is {__version__}")
        with pytest.raises(Fault, match=refusal) as raised, connect(options, None):
            pass
    finally:
        cluster.run(call_itself, __version__, workers=[worker])
    assert "fusecast[" not in str(raised.value), "no index has a package of ours, so that name could be anyone's"
    with connect(options, None) as workers:
        assert workers.map(abs, [-1]) == [1]


def test_a_cluster_that_loses_a_worker_gives_the_local_forecast(project, joined, cluster, until):
    def kill_the_worker_that_trains():
        def training():
            return [worker for worker, keys in cluster.processing().items() if "member-xgboost" in str(keys)]

        psutil.Process(pids[until(lambda: training() or ended)[0]]).kill()

    project.change({"cluster.address": cluster.scheduler.address, "seed": 1})
    pids, ended = cluster.run(os.getpid), []
    with ThreadPoolExecutor() as pool:
        killing = pool.submit(kill_the_worker_that_trains)
        try:
            project.fusecast("run")
        finally:
            ended.append("no worker trained")
        killing.result()
    assert len(cluster.nthreads()) == 1
    assert {"trial", "batch", "member-ridge", "member-xgboost", "member-naive"} <= finished_tasks(cluster).keys()
    project.assert_forecast_as_in_memory()
    assert project.stale() == set()


def test_a_refresh_runs_its_batches_on_the_cluster_and_does_without_it(project, cluster, closed_port):
    expected = pd.read_csv(project.reports / "forecast.csv")
    for address, fails in [(cluster.scheduler.address, False), (f"tcp://127.0.0.1:{closed_port}", True)]:
        project.change({"cluster.address": address})
        before = finished_tasks(cluster).get("batch", 0)
        assert ("made without the cluster" in project.fusecast("refresh").stderr) == fails
        pd.testing.assert_frame_equal(pd.read_csv(live.forecast_path(project)), expected, rtol=1e-5)
        batches = finished_tasks(cluster)["batch"] - before
        assert batches == 0 if fails else batches > 2, "the forecast of each series, and those of the watch"


def test_a_network_trains_there_as_it_does_here(finished, cluster, tmp_path):
    case = Case.of(daily_cycle(), {"train.networks.epochs": 2})  # the project has too few rows for a network
    job = Job("mlp", case.examples, case.split, Stored(finished, finished.settings()).sampling.sampler, case.settings)
    there, here = tmp_path / "there", tmp_path / "here"
    with connect(Cluster(address=cluster.scheduler.address), None) as workers:
        workers.train(job, {}, there)
    Workers().train(job, {}, here)
    assert finished_tasks(cluster)["member-mlp"] == 1
    assert list(there.rglob("network.keras"))
    arrays = [path.relative_to(here) for path in here.rglob("*.npz")]
    assert arrays
    for path in arrays:
        np.testing.assert_equal(dict(np.load(there / path)), dict(np.load(here / path)))


def test_a_network_and_the_fits_of_each_series_forecast_there_as_they_do_here(cluster, tmp_path):
    frame = panel({"a": cycle(500), "b": cycle(500, seed=1)})
    settings = {"fuse.operator": "mean", "forecast.refit": False, "window.trials": 0}
    fitted(frame, models=["mlp", "ets"], params=settings, hierarchy=[[]]).save(tmp_path / "model")
    model, _ = storage.load(tmp_path / "model")
    assert {"mlp", "ets"} <= model.members.keys()
    before, table = finished_tasks(cluster).get("batch", 0), model.read(frame)
    with connect(Cluster(address=cluster.scheduler.address), None) as workers:
        there, here = (model.outlook(table, spread=spread)[0].forecast for spread in (workers.map, map))
    assert finished_tasks(cluster)["batch"] == before + 3
    np.testing.assert_allclose(there.mean, here.mean, rtol=1e-6)


def test_cutoffs_run_there_as_they_do_here(cluster, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    cycle(100).to_csv(data := tmp_path / "y.csv", index=False)
    settings = {"window.trials": 0, "evaluate.origins": 50, "fuse.operator": "mean", "clean.folds": 1}
    there, here = (
        Forecaster("y", horizon=4, models=["ridge"], params=settings | own, verbose=False).cross_validate(data, 2)
        for own in ({"cluster.address": cluster.scheduler.address}, {})
    )
    assert finished_tasks(cluster)["cutoff"] == 2
    pd.testing.assert_frame_equal(there, here, rtol=1e-6)
