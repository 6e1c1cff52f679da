"""Single wild values, such as a typing error or one large order. They are no new level, trend or season."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fusecast.clean.exclusions import Shock
from fusecast.clean.seasons import DAY, YEAR
from fusecast.clean.status import largest_first, last_measured
from fusecast.common.errors import Note, some
from fusecast.ingest import Table

if TYPE_CHECKING:
    from fusecast.clean.cleaning import Cleaning


def lone_spikes(table: Table, y: np.ndarray, until: int, threshold: float) -> dict[str, Shock]:
    """In weekly and coarser series, which are too short to outweigh one: a value far above all others, after which the
    series came back, and at a time of year that another year has shown without it. It is a shock of one step."""
    step, spikes = table.layout.grid.seconds, {}
    if step is None or step < 7 * DAY:
        return {}
    year = round(YEAR / step)
    for series, (start, stop) in enumerate(zip(table.starts[:-1], table.starts[1:], strict=True)):
        own = y[start:stop][table.position[start:stop] < until]
        if len(values := own[~np.isnan(own)]) <= max(year, 8) or (usual := np.median(values)) <= 0:
            continue
        at, runner_up = int(np.nanargmax(own)), np.partition(values, -2)[-2]
        wild = own[at] - runner_up > threshold * np.quantile(np.abs(np.diff(values)), 0.9) > 0
        came_back, other_year = not np.isnan(own[at + 1 :]).all(), at >= year or at + year < len(own)
        if wild and came_back and other_year and not table.known_changes_at(start + max(at, 1)):
            position = int(table.position[start + at])
            time = str(table.times(np.array([series]), np.array([position]))[0]).removesuffix(" 00:00:00")
            shock = Shock(first=position, last=position, period=(time, time), change=own[at] / usual - 1)
            spikes[table.keys.labels[series]] = shock
    return spikes


def without_last_spikes(table: Table, cleaning: "Cleaning") -> tuple[Table, np.ndarray, list[Note]]:
    """Only the next value can tell whether a wild newest one will last. Until then its series counts as late.

    Returns the table without such values, which series had one, and a warning.
    A spike lies as far as an outlier does from each of the three values before it, and from those a season before.
    """
    values, starts = table.values[table.layout.target].to_numpy(float), table.starts[:-1]
    rows = starts + np.maximum(last_measured(table), table.position[starts]) - table.position[starts]
    lags = np.unique([1, 2, 3, *cleaning.seasons.candidates])
    earlier = np.where(rows[:, None] - lags >= starts[:, None], values[np.maximum(rows[:, None] - lags, 0)], np.nan)
    moves = np.array([cleaning.scales[label].move if label in cleaning.scales else 0 for label in table.keys.labels])
    nearest = np.fmin.reduce(np.abs(earlier - values[rows, None]), axis=1)
    spiked = (moves > 0) & (nearest > cleaning.outlier_threshold * moves) & ~np.isnan(earlier[:, 0])
    if not spiked.any():
        return table, spiked, []
    subject = f"Series {some(largest_first(table, spiked))}" if table.keys.names else repr(table.layout.target)
    text = (
        f"{subject}: the newest value is a spike, far from all before it. The forecast leaves it out until the next "
        "value confirms it. If it is real and will last, raise clean.outlier_threshold."
    )
    values = values.copy()
    values[rows[spiked]] = np.nan
    return (
        replace(table, values=table.values.assign(**{table.layout.target: values})),
        spiked,
        [Note(text=text, warning=True)],
    )
