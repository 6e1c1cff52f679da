"""A wild newest value, such as a typing error or one large order, is no new level, trend or season."""

from dataclasses import replace

import numpy as np

from fusecast.clean.cleaning import Cleaning
from fusecast.clean.panel import Panel
from fusecast.clean.status import largest_first, last_measured
from fusecast.common.errors import Note, some
from fusecast.ingest import Table
from fusecast.ingest.grid.table import SALES


def without_last_spikes(table: Table, cleaning: Cleaning) -> tuple[Table, list[Note]]:
    """Only the next value can tell whether a wild newest one will last. Until then its series counts as late.

    Returns the table without such values, and a warning.
    A spike lies as far as an outlier does from each of the three values before it, and from those a season before.
    """
    values, starts = table.values[table.layout.target].to_numpy(float), table.starts[:-1]
    rows = starts + np.maximum(last_measured(table), table.position[starts]) - table.position[starts]
    lags = np.unique([1, 2, 3, *cleaning.seasons.candidates])
    earlier = np.where(rows[:, None] - lags >= starts[:, None], values[np.maximum(rows[:, None] - lags, 0)], np.nan)
    moves = np.array([cleaning.scales[label].move if label in cleaning.scales else 0 for label in table.keys.labels])
    nearest = np.fmin.reduce(np.abs(earlier - values[rows, None]), axis=1)
    spiked = (moves > 0) & (nearest > cleaning.outlier_threshold * moves) & ~np.isnan(earlier[:, 0])
    for series in np.flatnonzero(spiked):
        spiked[series] = not (table.keys.labels[series] in table.judged or table.known_changes_at(rows[series]))
    if not spiked.any():
        return table, []
    subject = f"Series {some(largest_first(table, spiked))}" if table.keys.names else repr(table.layout.target)
    text = (
        f"{subject}: the newest value is a spike, far from all before it. The forecast leaves it out until the next "
        "value confirms it. If it is real and will last, raise clean.outlier_threshold."
    )
    values = values.copy()
    values[rows[spiked]] = np.nan
    columns = {table.layout.target: values, SALES: table.sales}
    judged = table.judged.union(table.keys.labels[series] for series in np.flatnonzero(spiked))
    return replace(table, values=table.values.assign(**columns), judged=judged), [Note(text=text, warning=True)]


def recent_spike_notes(table: Table, panel: Panel, explained: np.ndarray | bool = False) -> list[Note]:
    """Members read the last season and horizon closely, so an outlier there moves the forecast, unless an effect has
    `explained` that row."""
    if panel.cleaning.drop_outliers:
        return []
    rows, spiked = np.flatnonzero(panel.outlier & np.logical_not(explained)), np.zeros(len(panel.ids), bool)
    recent = panel.ends[panel.series[rows]] - rows < max(panel.horizon, panel.cleaning.seasons.shortest)
    spiked[panel.series[rows[recent]]] = True
    spiked &= ~panel.keys.is_sum
    subject = (
        f"Series {some(largest_first(table, spiked))}" if spiked.any() and table.keys.names else repr(panel.target)
    )
    text = (
        f"{subject}: a spike or a jump among the latest values may move the forecast. If it will not recur, name its "
        "time with --exclude, or set clean.drop_outliers."
    )
    return [Note(text=text, warning=True)] * bool(spiked.any())
