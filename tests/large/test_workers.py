"""Partitions on a real Dask cluster of two workers."""

import os
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

from fusecast.cli import main
from large.catalogue import HISTORY, PLAN, assert_same

pytestmark = pytest.mark.filterwarnings("ignore::fusecast.DataWarning")


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as local, Client(local, set_as_default=False) as client:
        yield client


def test_workers_give_the_forecast_in_memory_though_one_is_killed(
    saved, summed, folder, cluster, tmp_path, until, monkeypatch
):
    def kill_a_worker_that_forecasts():
        until(lambda: list(tmp_path.glob("shared/*/*/forecast/[0-9]")) or ended)
        psutil.Process(pids[0]).kill()
        return not ended

    def not_here(*_):
        raise AssertionError("a table passed through the client")

    monkeypatch.setattr("fusecast.large.partitions.Partitions.read", not_here)
    monkeypatch.setattr("fusecast.large.results.Pieces.read", not_here)
    PLAN.to_parquet(plan := tmp_path / "plan.parquet")
    words = ["predict", saved / "summed", folder, "--future", plan, "--out", out := tmp_path / "forecast.parquet"]
    words += ["--cluster", cluster.scheduler.address, "--scratch", tmp_path / "shared"]
    pids, ended = list(cluster.run(os.getpid).values()), []
    with ThreadPoolExecutor() as pool:
        killing = pool.submit(kill_a_worker_that_forecasts)
        try:
            assert main(list(map(str, words))) == 0
        finally:
            ended.append(True)
        assert killing.result()
    monkeypatch.undo()
    ours, theirs = pd.read_parquet(out), summed.predict(HISTORY, PLAN)
    assert_same(ours[["series", "time", "forecast"]], theirs[["series", "time", "forecast"]])
    assert_same(*(each.dropna(subset=["shop", "item"]) for each in (ours, theirs)))
    assert list((tmp_path / "shared").iterdir()) == []
