"""Which series the page can show within its size, and their rows in a compact form."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fusecast.forecast.record import Record
from fusecast.report import charts, forecast_parts, series_tables
from fusecast.report.glossary import metric_label
from fusecast.report.series_charts import levels
from fusecast.report.wording import number, percent, wall_clock

MOST_SERIES = 1000
MOST_VALUES = 1_200_000  # at most about 5 bytes each in the page, beside Plotly's 2 MB
SHORTEST_HISTORY, LONGEST_REPLAY = 24, 500  # in steps; either grows to hold whole horizons


@dataclass(frozen=True)
class Choice:
    shown: list[str]
    left_out: list[str]
    data: dict[str, Any]  # for the page's script


def choose(record: Record, scores: pd.DataFrame) -> Choice:
    """Series get shorter before any is left out."""
    horizon, names = record.findings.settings.horizon, series_tables.names(record)
    bounds = [f"{side}_{level}" for level in levels(record) for side in ("lower", "upper")]
    quantiles = list(series_tables.quantile_columns(record))
    columns = {
        "history": ["actual"],
        "forecast": ["forecast", *bounds, *quantiles, *series_tables.path_columns(record)],
        "replay": ["actual", "forecast", "issued", *bounds[:2]],
    }
    if series_tables.has_last_year(record):
        columns["forecast"].append("year before")
    if series_tables.has_anomalies(record):
        columns["history"].append("anomaly")
    least = {"history": max(horizon, SHORTEST_HISTORY), "forecast": horizon, "replay": max(horizon, SHORTEST_HISTORY)}
    tables = series_tables.outlook(record) | {"replay": series_tables.replay(record)}
    if record.totals is not None:
        tables["totals"] = series_tables.named(record.totals)
        columns["totals"] = ["forecast", "steps", *bounds, *quantiles]
        least["totals"] = max(tables["totals"].groupby("series").size(), default=0)
    cost = {key: least[key] * (1 + len(columns[key])) for key in columns}
    cost["forecast"] += horizon * forecast_parts.most_parts(record)
    fixed = cost["forecast"] + cost.get("totals", 0)
    shown = _most_telling(names, tables["history"], scores, min(MOST_SERIES, MOST_VALUES // sum(cost.values()) or 1))
    stretch = max(1.0, (MOST_VALUES / len(shown) - fixed) / (cost["history"] + cost["replay"]))
    lengths = {key: int(stretch * rows) for key, rows in least.items()}
    lengths["replay"] = min(lengths["replay"], max(4 * horizon, min(LONGEST_REPLAY, 100 * horizon)))

    index = pd.Index(shown)
    for key, table in tables.items():
        table = table.assign(series=index.get_indexer(table["series"])).sort_values("series", kind="stable")
        tables[key] = table[table["series"] >= 0].groupby("series").tail(lengths[key])
    # Series mostly share their times, so each is spelled once and the rows point to it.
    times = pd.Index(pd.concat([wall_clock(table["time"]) for table in tables.values()]).unique())
    data: dict[str, Any] = {"times": (times.astype(str) if isinstance(times, pd.DatetimeIndex) else times).tolist()}
    for key, table in tables.items():
        by_series = table.groupby("series")[columns[key][0]]
        spread = (by_series.transform("max") - by_series.transform("min")).to_numpy(float)
        data[key] = {column: _rounded(table[column].to_numpy(float), spread) for column in columns[key]} | {
            "starts": np.searchsorted(table["series"], np.arange(len(shown) + 1)).tolist(),
            "time": times.get_indexer(wall_clock(table["time"])).tolist(),
        }
    if record.parts is not None:
        data["parts"] = [_compact(parts) for parts in forecast_parts.by_series(record, shown)]
    data["captions"] = _captions(record, scores, shown)
    return Choice(shown, [name for name in names if name not in index], data)


def _compact(parts: list[forecast_parts.Part]) -> list[tuple[str, str, list[float | None]]]:
    if not parts:
        return []
    values = np.array([own for _, _, own in parts])
    rounded: list[Any] = _rounded(values, np.ptp(values.sum(axis=0), keepdims=True))
    return [
        (charts.as_text(charts.shortened(name)), colour, own)
        for (name, colour, _), own in zip(parts, rounded, strict=True)
    ]


def _most_telling(names: list[str], history: pd.DataFrame, scores: pd.DataFrame, most: int) -> list[str]:
    """Half of the places go to the series with an anomaly or the worst forecasts, and the rest to the largest."""
    if len(names) <= most:
        return names
    largest = history["actual"].abs().groupby(history["series"]).mean().sort_values(ascending=False).index
    suspect = history["series"][history["anomaly"].notna()].unique() if "anomaly" in history else []
    kept = set(list(dict.fromkeys([*[*suspect, *scores.index][: most // 2], *largest]))[:most])
    return [name for name in names if name in kept]


def _rounded(values: np.ndarray, spread: np.ndarray) -> list[float | None]:
    """Four digits, whole numbers up to seven, and more where a series moves little about a high level."""
    with np.errstate(all="ignore"):
        size, detail = (np.floor(np.log10(np.abs(part))) for part in (values, np.where(spread > 0, spread, np.nan)))
        places = np.clip(np.nan_to_num(np.fmax(np.clip(0, 3 - size, 6 - size), 3 - detail)), -300, 300)
        unit = 10.0 ** np.abs(places)
        rounded = np.where(places > 0, np.round(values * unit) / unit, np.round(values / unit) * unit)
    cells = rounded.astype(object)
    cells[~np.isfinite(rounded)] = None
    return cells.tolist()


def _captions(record: Record, scores: pd.DataFrame, shown: list[str]) -> list[str]:
    metric, baseline = metric_label(record.backtest.verdict.metric), record.backtest.verdict.baseline
    captions = {}
    for name, error, gain in zip(scores.index, scores["error"], scores["gain"], strict=True):
        against = f"{percent(abs(gain))} {'below' if gain > 0 else 'above'}" if gain else "the same as"
        captions[name] = f"Backtest {metric} {number(error)}" + (f", {against} {baseline}" if np.isfinite(gain) else "")
    return [captions.get(name, "Not in the backtest") for name in shown]
