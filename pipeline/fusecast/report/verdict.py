"""Whether the forecast can be trusted: its gain over naive, the part of chance, and how the intervals held."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

from fusecast.evaluate import Verdict
from fusecast.features.loss import SCALED_BY_CHANGE
from fusecast.forecast.record import Record
from fusecast.report.series_charts import levels

SIGNIFICANT = 0.05
FEWEST_BLOCKS = 6  # with five, even a clean sweep has a two-sided p of 0.0625
FEWEST_STRETCHES = 30  # blocks times series: a wide panel shows how its intervals hold in a short time
SMALLEST_GAIN = 0.05  # per cent; less would be shown as 0.0
UNEVEN = 10  # series whose errors differ by this factor make pooled errors those of the largest

Outcome = Literal["better", "worse", "unclear", "untested"]


@dataclass(frozen=True)
class Coverage:
    level: str
    held: float  # per cent
    judgement: Literal["right", "narrow", "wide", "untested"]


@dataclass(frozen=True)
class Summary:
    direction: Literal["better", "worse", "same"]  # by the pooled error
    test: Outcome  # in which each series counts alike, so it may disagree
    error: float
    baseline_error: float
    coverage: list[Coverage]
    series_better: int
    uneven: bool

    @property
    def too_narrow(self) -> bool:
        return any(each.judgement == "narrow" for each in self.coverage)

    @property
    def tone(self) -> str:
        if self.direction == self.test == "better" and not self.too_narrow:
            return "good"
        return "bad" if self.direction == "worse" else "doubt"


def summarise(record: Record, scores: pd.DataFrame) -> Summary:
    verdict, board = record.backtest.verdict, record.backtest.leaderboard.set_index("model")
    error, baseline = (float(board.loc[name, verdict.metric]) for name in ("fused", verdict.baseline))
    # No gain can be stated over a baseline without error, but the forecast can still be worse than it.
    same = abs(verdict.gain) < SMALLEST_GAIN and not error > baseline == 0
    errors = scores["baseline"][scores["baseline"] > 0]
    enough = verdict.blocks >= FEWEST_BLOCKS or verdict.blocks * len(scores) >= FEWEST_STRETCHES
    return Summary(
        direction="same" if same else "better" if verdict.gain > 0 else "worse",
        test=compare(verdict, "fused", verdict.baseline)[0],
        error=error,
        baseline_error=baseline,
        coverage=[_coverage(level, 100 * board.loc["fused", f"coverage_{level}"], enough) for level in levels(record)],
        series_better=int((scores["gain"] > 0).sum()),
        uneven=verdict.metric not in SCALED_BY_CHANGE and bool(errors.max() > UNEVEN * errors.quantile(0.25, "lower")),
    )


def compare(verdict: Verdict, name: str, rival: str) -> tuple[Outcome, float]:
    """How `name` did against `rival`, and the p-value."""
    pair = next((each for each in verdict.comparisons if {each.better, each.worse} == {name, rival}), None)
    if pair is None or verdict.blocks < FEWEST_BLOCKS:
        return "untested", 1.0
    if not pair.p_value < SIGNIFICANT:
        return "unclear", pair.p_value
    return "better" if pair.better == name else "worse", pair.p_value


def _coverage(level: str, held: float, enough: bool) -> Coverage:
    if not enough:
        return Coverage(level, held, "untested")
    # Five points matter little at 80% and much at 95%, so the tolerance follows the share that may be missed.
    tolerance = min(7.0, 1 + 0.3 * (100 - float(level)))
    excess = held - float(level)
    return Coverage(level, held, "narrow" if excess < -tolerance else "wide" if excess > tolerance else "right")
