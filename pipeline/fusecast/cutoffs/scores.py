"""A backtest's errors, overall and by cut-off, step and level."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from fusecast.cutoffs.validation import Validation
from fusecast.evaluate.metrics import interval_terms


@dataclass(frozen=True)
class Scores:
    """Each table has `forecasts`, `error`, `wape`, `bias`, `coverage_80` and the like; and for each rival
    `error/NAME` and `gain/NAME`, the per cent by which our error is lower on the rows that the rival has."""

    metric: str
    rivals: list[str]
    overall: pd.Series
    by_cutoff: pd.DataFrame
    by_step: pd.DataFrame
    by_level: pd.DataFrame | None

    @classmethod
    def of(cls, validation: Validation) -> Self:
        """Sums count only by level, since they would count each single series again."""
        frame, rivals = validation.forecasts, ["seasonal_naive", *validation.against]
        metric, power = ("rmse", 2) if validation.settings.metric == "rmse" else ("mae", 1)
        miss = frame["forecast"] - frame["actual"]
        terms = {"error": miss.abs() ** power, "wape": miss.abs(), "bias": miss, "volume": frame["actual"].abs()}
        intervals = interval_terms(frame, sorted(set(validation.settings.fuse.levels)))
        terms |= {name: values for name, values in intervals.items() if name.startswith("coverage")}
        for name in rivals:
            terms[f"error/{name}"] = (frame[name] - frame["actual"]).abs() ** power
            terms[f"gain/{name}"] = terms["error"].where(frame[name].notna())
        every, single = pd.DataFrame(terms), ~validation.is_sum

        def by(groups: np.ndarray | pd.Series, rows: np.ndarray = single) -> pd.DataFrame:
            grouped = every[rows].groupby(groups[rows])
            table = grouped.mean().assign(forecasts=grouped.size())
            volume = table.pop("volume").where(lambda volume: volume > 0)
            table[["wape", "bias"]] = 100 * table[["wape", "bias"]].div(volume, axis=0)
            table["error"] **= 1 / power
            for name in rivals:
                ours, theirs = (table[f"{part}/{name}"] ** (1 / power) for part in ("gain", "error"))
                table[f"error/{name}"], table[f"gain/{name}"] = theirs, 100 * (1 - ours / theirs.where(theirs > 0))
            return table

        by_level = None
        if not single.all():
            by_level = by(validation.levels, np.ones(len(frame), bool)).sort_values("forecasts", kind="stable")
        return cls(metric, rivals, by(np.zeros(len(frame))).iloc[0], by(frame["cutoff"]), by(frame["step"]), by_level)
