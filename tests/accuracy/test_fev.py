"""The entry in fev, on a local task. `make test-fev` runs this in the environment that has fev."""

import numpy as np
import pandas as pd
import pytest
import yaml

fev = pytest.importorskip("fev", reason="needs the environment of `make test-fev`")

from benchmarks.accuracy.fev_model import FusecastModel, main  # noqa: E402


@pytest.fixture
def task(tmp_path, monkeypatch):
    """Monthly sales, stamped at the month's end as in fev's own data, that a known promotion raises by 30."""
    monkeypatch.setattr("datasets.config.HF_DATASETS_CACHE", tmp_path / "cache")
    monkeypatch.setattr("datasets.config.HF_UPDATE_DOWNLOAD_COUNTS", False)
    random, shops = np.random.default_rng(0), []
    for shop in (10, 2, 1):
        promotion = random.integers(2, size=100).astype(float)
        sales, visits = 100 * shop + 30 * promotion + random.normal(size=100), 7 * shop + random.normal(size=100)
        columns = {"timestamp": pd.date_range("2010-01-31", periods=100, freq="ME"), "promotion": promotion}
        shops.append(pd.DataFrame(columns).assign(id=str(shop), region="ab"[shop % 2], sales=sales, visits=visits))
    pd.concat(shops, ignore_index=True).to_parquet(tmp_path / "shops.parquet")
    return {
        "dataset_path": str(tmp_path / "shops.parquet"),
        "horizon": 4,
        "num_windows": 2,
        "target": "sales",
        "known_dynamic_columns": ["promotion"],
        "static_columns": ["region"],
        "eval_metric": "SQL",
        "extra_metrics": ["MAE"],
        "quantile_levels": [0.1, 0.5, 0.9],
    }


@pytest.mark.parametrize(
    "changes",
    [
        {"past_dynamic_columns": ["visits"]},
        {"target": ["sales", "visits"]},
        {"target": "visits", "known_dynamic_columns": [], "eval_metric": "RMSE", "quantile_levels": []},
    ],
    ids=["covariates", "two targets", "points only"],
)
def test_fev_scores_each_series_and_target_in_its_place(task, changes):
    task, model = fev.Task(**task | changes), FusecastModel(models=["ridge"])
    summary = task.evaluation_summary(model.fit_predict(task), model.model_name)
    assert summary["MAE"] < 5  # a promotion that is missed costs 15, and a swap of series or targets 7 or more
    assert model.training_time > 0 and model.inference_time > 0


@pytest.mark.parametrize(("scored", "fitted"), [("SQL", "quantile"), ("WQL", "quantile"), ("MASE", "mase")])
def test_it_fits_what_the_task_scores(task, scored, fitted):
    forecaster = FusecastModel()._forecaster(fev.Task(**task | {"eval_metric": scored}), "sales")
    assert (forecaster.metric, forecaster.quantiles) == (fitted, task["quantile_levels"])


def test_closed_steps_and_series_without_recent_values_get_numbers(task):
    days = pd.date_range("2024-01-01", periods=210)
    sales = np.where(days.day_of_week == 6, np.nan, 50 + np.random.default_rng(0).normal(size=len(days)))
    shops = {"open": sales, "silent": np.where(np.arange(210) < 150, sales, np.nan)}
    shops["new"] = np.where(np.arange(210) < 203, np.nan, sales)
    rows = pd.concat(pd.DataFrame({"id": shop, "timestamp": days, "sales": values}) for shop, values in shops.items())
    rows.to_parquet(task["dataset_path"], index=False)
    task = fev.Task(**task | {"horizon": 7, "known_dynamic_columns": [], "static_columns": []})
    summary = task.evaluation_summary(FusecastModel(models=["ridge"]).fit_predict(task), "fusecast")
    assert summary["MAE"] < 2


def test_the_command_writes_fevs_summaries(task, tmp_path):
    (tmp_path / "tasks.yaml").write_text(yaml.safe_dump({"tasks": [task]}))
    main([str(tmp_path / "tasks.yaml"), "--preset", "fast", "--time-limit", "3", "--output", str(tmp_path / "out.csv")])
    [row] = pd.read_csv(tmp_path / "out.csv").itertuples()
    assert row.model_name == "fusecast-fast" and row.test_error < 0.5
