"""The backtest as DVC's metrics and plots."""

import json
import math
from pathlib import Path

from fusecast.common import atomic, outputs
from fusecast.evaluate import Backtest
from fusecast.evaluate.metrics import level_figure
from fusecast.ingest import write_csv

MOST_POINTS, MOST_SERIES = 500, 30


def scores(backtest: Backtest) -> dict[str, dict[str, float]]:
    """By model, best first."""
    return {
        str(model): {str(name): float(value) for name, value in row.items() if math.isfinite(value)}
        for model, row in backtest.leaderboard.set_index("model").iterrows()
    }


def level_scores(backtest: Backtest) -> dict[str, float]:
    """The fused forecast's error at each level of a hierarchy, under names that MLflow accepts."""
    if backtest.by_level is None:
        return {}
    fused, metric = backtest.by_level[backtest.by_level["model"] == "fused"], backtest.verdict.metric
    return {level_figure(metric, level): error for level, error in zip(fused["level"], fused[metric], strict=True)}


def write_figures(backtest: Backtest, reports: Path) -> None:
    """The plots' columns are the same for any data and metric, since dvc.yaml names them."""
    metric, forecasts = backtest.verdict.metric, backtest.forecasts
    last = forecasts[forecasts["step"] == forecasts["step"].max()]
    if "series" in last:
        last = last[last["series"] == last["series"].iloc[0]]
    fused = backtest.by_series[backtest.by_series["model"] == "fused"].rename(columns={metric: "error"})
    fused = fused if "series" in fused else fused.assign(series="all")
    plots = {
        "backtest": last[["time", "actual", "forecast"]].tail(MOST_POINTS),
        "by_step": backtest.by_step.pivot(index="step", columns="model", values=metric).reset_index(),
        "by_series": fused.nlargest(MOST_SERIES, "error")[["series", "error"]],
        "leaderboard": backtest.leaderboard.rename(columns={metric: "error"})[["model", "error"]],
    }
    for name, frame in plots.items():
        with atomic.replacing(reports / outputs.PLOTS / f"{name}.csv") as draft:
            write_csv(frame, draft)
    atomic.write_text(reports / outputs.METRICS, json.dumps(scores(backtest), indent=1) + "\n")
