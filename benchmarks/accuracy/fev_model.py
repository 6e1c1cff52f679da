"""Enters Fusecast in fev (https://github.com/autogluon/fev), a public forecasting benchmark.

    make fev ARGS="tasks.yaml --preset fast --output fusecast.csv"

The YAML file, or its address, lists tasks in fev's format. The output holds fev's own summaries, a row per task, which
is what its leaderboard takes. In Python, `FusecastModel(preset="fast").fit_predict(task)` gives the predictions.

fev needs older versions of some libraries than Fusecast pins, so `make fev` keeps it in an environment of its own.
"""

import argparse
from pathlib import Path
from typing import Any

import datasets
import fev
import pandas as pd

from fusecast import Forecaster

# The product's metric for each of fev's. The rest are scaled or percentage errors, for which it is MASE.
METRICS = {
    **dict.fromkeys(["MSE", "RMSE", "RMSSE", "RMSLE"], "rmse"),
    **dict.fromkeys(["MAE", "WAPE", "MAEB", "WAPEB"], "mae"),
    **dict.fromkeys(["SQL", "MQL", "WQL"], "quantile"),
}


class FusecastModel(fev.ForecastingModel):
    """Fitted once on the history of a task's first window. `options` are arguments of `Forecaster`.

    Each target of a multivariate task gets a model of its own, with the other targets as past covariates.
    """

    model_name = "fusecast"

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self.options = options

    def _fit_predict(self, task: fev.Task) -> list[datasets.DatasetDict]:
        models: dict[str, Forecaster] = {}
        predictions = []
        for window in task.iter_windows():
            history, future = _tables(window, task)
            with self._record_training_time():
                models = models or {name: self._forecaster(task, name).fit(history) for name in task.target_columns}
            with self._record_inference_time():
                by_target = {name: _predict(model, history, future, task) for name, model in models.items()}
            predictions.append(datasets.DatasetDict(by_target))
        return predictions

    def _forecaster(self, task: fev.Task, target: str) -> Forecaster:
        metric = task.eval_metric if isinstance(task.eval_metric, str) else task.eval_metric["name"]
        arguments = {
            "time": task.timestamp_column,
            "horizon": task.horizon,
            "series": task.id_column,
            "known": task.known_dynamic_columns,
            "static": task.static_columns,
            "metric": METRICS.get(metric.upper(), "mase"),
            "quantiles": task.quantile_levels or None,
            "verbose": False,
        }
        return Forecaster(target, **arguments | self.options)


def _tables(window: fev.EvaluationWindow, task: fev.Task) -> tuple[pd.DataFrame, pd.DataFrame]:
    history, future, static = fev.convert_input_data(window, adapter="pandas")
    history, future = (rows.astype({task.id_column: str}) for rows in (history, future))
    return history if static is None else history.merge(static, on=task.id_column), future


def _predict(model: Forecaster, history: pd.DataFrame, future: pd.DataFrame, task: fev.Task) -> datasets.Dataset:
    """A row per series, in fev's order."""
    known = future if task.known_dynamic_columns else None
    rows = model.predict(history, known, quantiles=task.quantile_levels or None)
    # Rows are matched by step, since fev and Fusecast may label a period by different days of it.
    wanted = pd.MultiIndex.from_product([future[task.id_column].unique(), range(1, task.horizon + 1)])
    rows = rows.set_index(["series", "step"]).reindex(wanted)
    columns = {"predictions": "forecast"} | {str(level): f"q{level}" for level in task.quantile_levels}
    rows = _filled(rows[list(columns.values())].astype(float), history.groupby(task.id_column)[model.target].last())
    return datasets.Dataset.from_dict(
        {name: rows[column].to_numpy().reshape(-1, task.horizon) for name, column in columns.items()}
    )


def _filled(rows: pd.DataFrame, last_values: pd.Series) -> pd.DataFrame:
    """fev aborts at a NaN, even where it has no actual to score, and Fusecast does not forecast closed steps.

    Such a step takes the series' forecast before it, or else after it. A series without any takes its last value, and
    one that was never measured the median of the others' last values.
    """
    rows = rows.groupby(level=0).ffill().groupby(level=0).bfill()
    naive = last_values.reindex(rows.index.get_level_values(0)).fillna(last_values.median()).set_axis(rows.index)
    return rows.fillna(dict.fromkeys(rows.columns, naive))


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tasks", help="a YAML file of fev tasks, or its address")
    parser.add_argument("--preset", default="balanced")
    parser.add_argument("--time-limit", type=float, help="seconds for one fit")
    parser.add_argument("--output", type=Path, default=Path("fusecast.csv"), help="written again after each task")
    arguments = parser.parse_args(words)

    model, summaries = FusecastModel(preset=arguments.preset, time_limit=arguments.time_limit), []
    for task in fev.Benchmark.from_yaml(arguments.tasks).tasks:
        predictions = model.fit_predict(task)
        times = {"training_time_s": model.training_time, "inference_time_s": model.inference_time}
        summaries.append(task.evaluation_summary(predictions, f"fusecast-{arguments.preset}", **times))
        pd.DataFrame(summaries).to_csv(arguments.output, index=False)
        print(f"{task.task_name}: {summaries[-1]['test_error']:.4g}", flush=True)


if __name__ == "__main__":
    main()
