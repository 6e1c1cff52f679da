"""Errors of scored forecasts, measured as the leaderboard measures them."""

import numpy as np
import pandas as pd

from fusecast.clean.demand import out_of_stock
from fusecast.evaluate import Backtest
from fusecast.evaluate.backtest import LEVEL
from fusecast.evaluate.frames import probability_of
from fusecast.evaluate.metrics import point_terms
from fusecast.features.loss import SCALED_BY_CHANGE, pinball
from fusecast.ingest import Table


def enough_steps(setting: int | None, horizon: int) -> int:
    """Errors within one horizon share their cause, so a verdict needs more than one."""
    return setting or max(2 * horizon, 12)


def keyed(frame: pd.DataFrame) -> pd.DataFrame:
    """With keys that match whatever read the data: ids as text, and times as a grid's stamps."""
    series = frame["series"].astype(str) if "series" in frame else ""
    return frame.assign(series=series, **{name: stamps(frame[name]) for name in ("origin", "time") if name in frame})


def stamps(times: pd.Series | pd.Index) -> np.ndarray:
    """Microseconds since 1970, or the plain step numbers."""
    return pd.DatetimeIndex(times).as_unit("us").asi8 if times.dtype.kind == "M" else times.to_numpy(np.int64)


def series_keys(table: Table) -> list[str]:
    return ["" if name is None else str(name) for name in table.ids]


def actuals(table: Table, in_stock: bool = False) -> pd.DataFrame:
    """Every measured value of the target, keyed: series, time, actual. Sales out of stock are not the demand."""
    values = table.values[table.layout.target].to_numpy(float)
    if in_stock and table.layout.available in table.values:
        values = np.where(out_of_stock(table), np.nan, values)
    rows = np.flatnonzero(~np.isnan(values))
    series = np.searchsorted(table.starts, rows, side="right") - 1
    times = stamps(table.times(series, table.position[rows]))
    return pd.DataFrame({"series": pd.Index(series_keys(table))[series], "time": times, "actual": values[rows]})


def last_stamps(table: Table) -> dict[str, int]:
    """Of each series' newest value."""
    return {str(name): int(end) for name, end in actuals(table).groupby("series")["time"].max().items()}


def terms(scored: pd.DataFrame, metric: str, backtest: Backtest, column: str = "forecast") -> pd.Series:
    """Each keyed row's term of `metric`. MASE divides as the backtest did, and has no term for other series."""
    fused = keyed(backtest.by_series[backtest.by_series["model"] == "fused"]).set_index("series")
    scale = scored["series"].map(fused["mae"] / fused["mase"]).to_numpy(float)
    if metric == "quantile":
        return _quantile_loss(scored, backtest, column) / scale
    found = point_terms(scored["actual"].to_numpy(float), scored[column].to_numpy(float), scale)
    return pd.Series(found[metric], index=scored.index)


def _quantile_loss(scored: pd.DataFrame, backtest: Backtest, column: str) -> pd.Series:
    """Over the backtest's quantiles; or, where it has none, its bounds and the forecast as the median.

    Another `column` than "forecast" has its quantiles under its own name, as in "champion q0.9".
    """
    held = {name: each for name in backtest.forecasts if (each := probability_of(name))}
    wanted = {name: each for name, each in held.items() if name.startswith("q")} or held | {"forecast": 0.5}
    names = [column if name == "forecast" else name if column == "forecast" else f"{column} {name}" for name in wanted]
    shortfall = scored["actual"].to_numpy(float)[:, None] - scored.reindex(columns=names).to_numpy(float)
    return pd.Series(pinball(shortfall, list(wanted.values())), index=scored.index)


def total(terms: pd.Series, metric: str) -> float:
    return float(np.sqrt(terms.mean()) if metric == "rmse" else terms.mean())


def by_level(scored: pd.DataFrame, terms: pd.Series, metric: str, backtest: Backtest) -> dict[str, float]:
    """The error at each level of a hierarchy, from the keyed rows' terms; nothing without a hierarchy."""
    if LEVEL not in backtest.by_series:
        return {}
    levels = keyed(backtest.by_series).drop_duplicates("series").set_index("series")[LEVEL]
    return {str(level): total(own, metric) for level, own in terms.dropna().groupby(scored["series"].map(levels))}


def pooled(errors: dict[str, float]) -> float:
    """Of the levels' errors, the geometric mean: in the target's units the grand total would decide alone."""
    return float(np.prod([error ** (1 / len(errors)) for error in errors.values()]))


def exceeds(error: float, limit: float, scored: pd.DataFrame, metric: str) -> bool:
    """Beside a perfect forecast, rounding alone would be infinitely worse."""
    rounding = 1e-6 * (1.0 if metric in SCALED_BY_CHANGE else float(scored["actual"].abs().mean()))
    return error > limit + rounding
