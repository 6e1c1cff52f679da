"""The rows behind the charts of one series. Each table has `series` as text, and is in order of time within it."""

import numpy as np
import pandas as pd

from fusecast.evaluate.frames import quantile_name
from fusecast.forecast.record import Record


def named(frame: pd.DataFrame) -> pd.DataFrame:
    """A lone series gets the empty name, so that it needs no code of its own."""
    return frame.assign(series=frame["series"].astype(str) if "series" in frame else "")


def names(record: Record) -> list[str]:
    """In a hierarchy, from the total down."""
    return list(key_table(record).isna().sum(axis=1).sort_values(ascending=False, kind="stable").index)


def key_table(record: Record) -> pd.DataFrame:
    """By series, the columns of its keys. Series without history come last."""
    keys = [name for name in record.history if name not in ("time", "actual")]
    tables = [
        table.drop_duplicates("series") if keys else table[:1]
        for table in (record.history, record.forecast)
        if table is not None
    ]
    return named(pd.concat([table[keys] for table in tables])).drop_duplicates("series").set_index("series")


def path_columns(record: Record) -> list[str]:
    paths = record.shown_paths
    return [] if paths is None else [f"path {number}" for number in paths["path"].unique()]


def quantile_columns(record: Record) -> dict[str, str]:
    """The heading of each column that holds a quantile."""
    return {
        quantile_name(each): f"{100 * each:g}% quantile" for each in sorted(set(record.findings.settings.quantiles))
    }


def has_last_year(record: Record) -> bool:
    return record.forecast is not None and record.last_year is not None and record.last_year["actual"].notna().any()


def has_anomalies(record: Record) -> bool:
    return record.anomalies is not None and not record.anomalies.empty


def _in_episodes(history: pd.DataFrame, episodes: pd.DataFrame) -> pd.Series:
    """The actuals that belong to an episode, and NaN for the others."""
    rows = history.loc[history["series"].isin(episodes["series"]), ["series", "time"]].reset_index()
    rows = rows.merge(episodes[["series", "start", "end"]], on="series")
    return history["actual"].where(history.index.isin(rows["index"][rows["time"].between(rows["start"], rows["end"])]))


def outlook(record: Record) -> dict[str, pd.DataFrame]:
    """The history and the forecast; or, where there is none, each series' last full forecast of the backtest."""
    history = named(record.history)
    if has_anomalies(record):
        history["anomaly"] = _in_episodes(history, named(record.anomalies))
    if record.forecast is not None:
        forecast, paths = named(record.forecast), record.shown_paths
        for number, name in enumerate(path_columns(record), 1):
            assert paths is not None
            forecast[name] = paths.loc[paths["path"] == number, "value"].to_numpy()
        if has_last_year(record):
            assert record.last_year is not None
            # Matched by time, as `plot` may bring a later forecast than the one these values were saved with.
            before = named(record.last_year).rename(columns={"actual": "year before"})
            forecast = forecast.merge(before[["series", "time", "year before"]], "left", ["series", "time"])
        return {"history": history, "forecast": forecast}
    rows = named(record.backtest.forecasts)
    origins = rows.groupby(["series", "origin"]).size().rename("size").reset_index()
    last = origins.sort_values(["size", "origin"]).drop_duplicates("series", keep="last")
    forecast = rows.merge(last[["series", "origin"]])
    history = pd.concat([history, forecast[history.columns]]).drop_duplicates(["series", "time"])
    return {"history": history.sort_values("time", kind="stable"), "forecast": forecast}


def replay(record: Record) -> pd.DataFrame:
    """Backtest forecasts laid end to end, as if each was used until it ran out. `issued` marks where one begins."""
    rows = named(record.backtest.forecasts)
    runs = rows.groupby(["series", "origin"])["time"].max().reset_index()
    series, origins, ends = (runs[column].tolist() for column in ("series", "origin", "time"))
    used, reach = np.zeros(len(runs), bool), None
    for at in range(len(runs)):
        first = at == 0 or series[at] != series[at - 1]
        last = at + 1 == len(runs) or series[at + 1] != series[at]
        # The newest forecast that leaves no time uncovered.
        if first or last or origins[at + 1] > reach:
            used[at], reach = True, ends[at]
    rows = rows.merge(runs.loc[used, ["series", "origin"]]).sort_values(["series", "time", "step"])
    rows = rows.drop_duplicates(["series", "time"])
    return rows.assign(issued=rows["forecast"].where(~rows.duplicated(["series", "origin"])))
