"""How a contender is scored. It is fitted once, and is never shown a target or a past covariate after an origin."""

import time
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from benchmarks.accuracy import metrics
from benchmarks.accuracy.contenders import Contender
from benchmarks.accuracy.tasks import Task

TRAINING_SHARE = 0.8  # of a long series
ORIGINS = 150  # drawn at random from the rest of it


def score(contender: Contender, task: Task, table: pd.DataFrame) -> dict[str, float]:
    timed = _Timed(contender, task)
    scores = _score_long(timed, task, table) if task.is_long else _score_panel(timed, task, table)
    times = {"fit_seconds": timed.fit_seconds, "forecast_seconds": float(np.median(timed.forecast_seconds))}
    return scores | times | contender.own_figures()


@dataclass
class _Timed:
    """Times a contender, and hides from it all of the future but the known covariates."""

    contender: Contender
    task: Task
    fit_seconds: float = 0.0
    forecast_seconds: list[float] = field(default_factory=list)

    def fit(self, history: pd.DataFrame) -> None:
        started = time.perf_counter()
        self.contender.fit(history.copy())
        self.fit_seconds = time.perf_counter() - started

    def forecast(self, history: pd.DataFrame, future: pd.DataFrame) -> pd.DataFrame:
        """A row for each row of `future` with an actual: its `y`, `id`, `step`, `point`, and a column per quantile."""
        given = future[["id", "time", *self.task.known]]
        started = time.perf_counter()
        point, quantiles = self.contender.forecast(history, given)
        self.forecast_seconds.append(time.perf_counter() - started)
        rows = future[["id", "y"]].assign(step=future.groupby("id").cumcount(), point=point)
        return rows.join(pd.DataFrame(quantiles, rows.index, metrics.QUANTILES)).dropna(subset="y")


def _score_panel(contender: _Timed, task: Task, table: pd.DataFrame) -> dict[str, float]:
    """The last `windows` spans of each series are forecast in turn, and their scores are averaged.

    The scale of a series is the mean absolute seasonal difference of its history. One without a scale is not scored.
    """
    steps_to_end = table.groupby("id").cumcount(ascending=False) + 1
    contender.fit(table[steps_to_end > task.windows * task.horizon])
    scores = []
    for ahead in range(task.windows * task.horizon, 0, -task.horizon):
        history = table[steps_to_end > ahead]
        rows = contender.forecast(history, table[steps_to_end.between(ahead - task.horizon + 1, ahead)])
        differences = history.assign(y=history.groupby("id").y.diff(task.season).abs())
        scale = rows.id.map(differences.groupby("id").y.mean()).to_numpy(float)
        rows, scale = rows[scale > 0], scale[scale > 0]
        actual, point, quantiles = _arrays(rows)
        scores.append(
            {
                "mase": metrics.mase(actual, point, scale),
                "quantile_loss": metrics.scaled_quantile_loss(actual, quantiles, scale),
                **metrics.coverage(actual, quantiles, rows.step.to_numpy(), task.horizon),
            }
        )
    return pd.DataFrame(scores).mean().to_dict()


def long_starts(task: Task, table: pd.DataFrame) -> np.ndarray:
    """Forecasts start at random rows after the training span that follow a measured value."""
    starts = np.arange(int(TRAINING_SHARE * len(table)), len(table) - task.horizon + 1)
    starts = starts[table.y.notna().to_numpy()[starts - 1]]
    return np.sort(np.random.default_rng(0).choice(starts, min(ORIGINS, len(starts)), replace=False))


def _score_long(contender: _Timed, task: Task, table: pd.DataFrame) -> dict[str, float]:
    contender.fit(table.iloc[: int(TRAINING_SHARE * len(table))])
    starts = long_starts(task, table)
    rows = pd.concat(contender.forecast(table.iloc[:at], table.iloc[at : at + task.horizon]) for at in starts)
    actual, point, quantiles = _arrays(rows)
    return {
        "rmse": metrics.rmse(actual, point),
        "winkler": metrics.winkler(actual, quantiles),
        **metrics.coverage(actual, quantiles, rows.step.to_numpy(), task.horizon),
    }


def _arrays(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    point, quantiles = rows.point.to_numpy(float), rows[metrics.QUANTILES].to_numpy(float)
    finite = np.isfinite(point) & np.isfinite(quantiles).all(axis=1)
    if not finite.all():
        raise ValueError(f"The contender left a step of series {rows.id[~finite].iloc[0]} without a forecast.")
    return rows.y.to_numpy(float), point, quantiles
