"""The fusion's weights, and the operators that were tried."""

from typing import Any

import numpy as np

from fusecast.forecast.record import Record
from fusecast.fuse.stacking import Weights
from fusecast.report import charts
from fusecast.report.backtest import steps_axis
from fusecast.report.charts import Spec
from fusecast.report.verdict import compare

_RANKS = {"forecast": ("highest forecast", "lowest forecast"), "precision": ("most accurate", "least accurate")}


def is_ranked(fitted: Weights) -> bool:
    return fitted.order in _RANKS and len(fitted.members) > 1


def holders(fitted: Weights) -> list[str]:
    """Whom the weights belong to: members, or for an ordered operator the ranks that members take in turn."""
    if not is_ranked(fitted):
        return fitted.members
    first, last = _RANKS[fitted.order]
    return [first, *(f"rank {rank}" for rank in range(2, len(fitted.members))), last]


def average(fitted: Weights) -> dict[str, float]:
    """Over the steps; members by weight, ranks in their order."""
    pairs = list(zip(holders(fitted), np.mean(fitted.weights, axis=0).tolist(), strict=True))
    return dict(pairs if is_ranked(fitted) else sorted(pairs, key=lambda pair: -pair[1]))


def by_step(record: Record) -> Spec | None:
    """None where every step has the same weights."""
    fitted = record.findings.final_fusion.commonest
    weights = 100 * np.array(fitted.weights)
    if np.ptp(weights, axis=0).max() < 0.1:
        return None
    columns, steps = dict(zip(holders(fitted), weights.T, strict=True)), range(1, len(weights) + 1)
    traces = [
        charts.line(name, steps, columns[name], charts.PALETTE[at % len(charts.PALETTE)])
        for at, name in enumerate(average(fitted))
    ]
    y = charts.axis("weight", ticksuffix="%", hoverformat=".1f", rangemode="tozero")
    return charts.figure(traces, steps_axis(record), y)


def operators(record: Record) -> list[dict[str, Any]]:
    """Each at its best in validation, best first, and how it then did in the backtest against the one chosen."""
    best: dict[str, float] = {}
    for candidate in sorted(record.findings.fusion.candidates, key=lambda candidate: candidate.error):
        best.setdefault(candidate.operator, candidate.error)
    verdict = record.backtest.verdict
    return [
        {"name": name, "error": error, "test": compare(verdict, f"operator {name}", "fused")}
        for name, error in best.items()
    ]
