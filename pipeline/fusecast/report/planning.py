"""For the planner: the way down from the total, and the series that need a look."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from fusecast.clean.cleaning import FEWEST_VALUES
from fusecast.forecast.record import Record
from fusecast.ingest.log import count
from fusecast.report.series_tables import key_table, named, outlook
from fusecast.report.wording import moment, percent

MOST_LISTED, MOST_PARTS = 8, 40
WORSE_THAN_NAIVE = -15.0  # per cent of its error
# A bias counts if it is this large in per cent of the volume, and makes up this share of the misses.
LARGE_BIAS, ONE_SIDED = 10.0, 0.75


@dataclass(frozen=True)
class Concern:
    title: str
    count: int
    rows: list[tuple[str, str]]  # the largest series first, each with what is the matter


def concerns(record: Record, scores: pd.DataFrame) -> list[Concern]:
    history, grid = named(record.history).groupby("series")["actual"], record.findings.data.layout.grid
    found: dict[str, dict[str, str]] = {}
    poor = scores["gain"][scores["gain"] < WORSE_THAN_NAIVE]
    found["Large errors"] = {
        name: f"{percent(-gain)} more error than naive" if gain > -math.inf else "some error, where naive had none"
        for name, gain in poor.items()
    }
    if "bias" in scores:
        biased = scores["bias"][scores["bias"].abs() > (ONE_SIDED * scores["wape"]).clip(lower=LARGE_BIAS)]
        found["Bias"] = {
            name: f"forecast {percent(abs(bias))} too {'high' if bias > 0 else 'low'}" for name, bias in biased.items()
        }
    found["Shocks"] = {
        name: "; ".join(
            f"{percent(100 * each.change)} from {' to '.join(moment(time, grid) for time in each.period)}"
            for each in own
        )
        for name, own in record.findings.shocks.items()
    }
    values = history.count()
    found["New items"] = {
        name: f"{count(few, 'value')} of history" for name, few in values[values < FEWEST_VALUES].items()
    }
    if record.forecast is not None and "no_history" in record.forecast:
        launched = named(record.forecast[record.forecast["no_history"]])["series"].unique()
        found["New items"] |= dict.fromkeys(launched, "no history; forecast from like series")
    size = _totals(record).abs()
    return [
        Concern(title, len(rows), sorted(rows.items(), key=lambda row: -size.get(row[0], 0))[:MOST_LISTED])
        for title, rows in found.items()
        if rows
    ]


def _totals(record: Record) -> pd.Series:
    return outlook(record)["forecast"].groupby("series")["forecast"].sum()


def drill_down(record: Record, shown: list[str]) -> dict[str, Any] | None:
    """For the page's script, by place among the shown series: each one's total, its sums, and its parts by level."""
    if record.backtest.by_level is None:
        return None
    keys = key_table(record).loc[shown]
    totals = _totals(record).reindex(shown).fillna(0.0).tolist()
    kept = [{name: value for name, value in row.items() if not pd.isna(value)} for row in keys.to_dict("records")]
    place = {tuple(own.items()): index for index, own in enumerate(kept)}
    levels = list(dict.fromkeys(frozenset(own) for own in kept))
    parts: list[dict[str, list]] = [{} for _ in shown]
    sums: list[list[int]] = [[] for _ in shown]
    for index in sorted(range(len(shown)), key=lambda index: -abs(totals[index])):
        own = kept[index]
        above = [level for level in levels if level < own.keys()]
        for level in (level for level in above if not any(level < other for other in above)):
            if (parent := place.get(tuple(pair for pair in own.items() if pair[0] in level))) is not None:
                added = [name for name in own if name not in level]
                listed = parts[parent].setdefault(" and ".join(added), [])
                listed += [[index, ", ".join(str(own[name]) for name in added)]] * (len(listed) < MOST_PARTS)
                sums[index].append(parent)
    return {"totals": totals, "parts": parts, "sums": sums}
