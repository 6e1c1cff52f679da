"""A late series is forecast from its last reading, with the intervals of that distance.

Members forecast one horizon ahead. So the steps without a reading are filled with forecasts, a horizon at a time, and
each wanted step takes the first forecast that reaches it. The sums above a late series read the filled values too, or
reconciliation would spread the gap over its neighbours.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fusecast.clean import Panel
from fusecast.clean.filling import fill_forward
from fusecast.clean.status import Status, largest_first
from fusecast.common.distribution import EVEN_SCORES, Forecast
from fusecast.common.errors import Note, some
from fusecast.ingest import Table

MOST_ROUNDS = 30  # of filling; a longer gap then repeats the last season

Issue = Callable[[Panel, np.ndarray], Forecast]  # the forecast from some rows of a panel


def from_last_readings(panel: Panel, series: np.ndarray, issue: Issue) -> Forecast:
    """For the steps after the end of each of `series`, late or not."""
    last_readings, parts = _last_readings(panel), []
    late, is_sum = last_readings[series] < panel.ends[series], panel.keys.is_sum[series]
    if not late.any():
        return issue(panel, panel.ends[series])
    groups = [group for group in (late & ~is_sum, late & is_sum) if group.any()]
    for group in groups:
        forecast, filled = _bridged(panel, last_readings[series[group]], issue)
        panel = _with_filled_sums(panel, filled)
        parts.append(forecast)
    if not late.all():
        groups.append(~late)
        parts.append(issue(panel, panel.ends[series[~late]]))
    return Forecast.joined(parts).take(np.argsort(np.concatenate([np.flatnonzero(group) for group in groups])))


def late_note(table: Table, panel: Panel) -> list[Note]:
    """A series whose newest values were left out has a warning of its own."""
    late = (_last_readings(panel) < panel.ends) & ~panel.keys.is_sum
    if table.judged:
        late &= [label not in table.judged for label in panel.keys.labels]
    subject = f"Series {some(largest_first(table, late))}" if late.any() and table.keys.names else repr(panel.target)
    text = (
        f"{subject}: late, so forecast from the last reading, with wider intervals. Add the newer values once they "
        "arrive; if there will be none, drop the empty rows."
    )
    return [Note(text=text, warning=True)] * bool(late.any())


def _last_readings(panel: Panel) -> np.ndarray:
    """For each series, the row before its first late one, or else its last row."""
    rows, last = np.flatnonzero(panel.status == Status.LATE), panel.ends.copy()
    np.minimum.at(last, panel.series[rows], rows - 1)
    return np.where((last >= panel.starts) & ~panel.has_ended(panel.ends), last, panel.ends)


def _bridged(panel: Panel, readings: np.ndarray, issue: Issue) -> tuple[Forecast, np.ndarray]:
    """The forecast of the series with these last readings, and the panel's target with their gaps filled."""
    ends, steps = panel.ends[panel.series[readings]], np.arange(1, panel.horizon + 1)
    first, y = filled_with_forecasts(panel, readings, ends, issue)
    distance = (ends - readings)[:, None] + steps
    return at_distance(first, y[ends[:, None] + steps], distance, panel.cleaning.seasons.repeated), y


def filled_with_forecasts(
    panel: Panel, readings: np.ndarray, ends: np.ndarray, issue: Issue
) -> tuple[Forecast, np.ndarray]:
    """The forecast from each reading, and the panel's target with forecasts from there to a horizon after `ends`."""
    horizon, season = panel.horizon, panel.cleaning.seasons.repeated
    steps, y = np.arange(1, horizon + 1), panel.y.copy()
    # A closed step holds the value before it, as it did in training.
    after_reading = np.full(len(panel.ids), len(y))
    after_reading[panel.series[readings]] = readings
    closed = panel.closed & (np.arange(len(y)) > after_reading[panel.series])
    first = issue(panel, readings)
    origins, forecast, going = readings.copy(), first, np.ones(len(readings), bool)
    for done in range(1, MOST_ROUNDS + 2):
        # Rows that an earlier round has reached keep its forecast.
        rows = origins[going, None] + steps
        fresh = rows > readings[going, None] + (done - 1) * horizon
        y[rows[fresh]] = forecast.mean[fresh]
        y = fill_forward(np.where(closed, np.nan, y), readings)
        if not (going := origins < ends).any():
            break
        origins = np.minimum(origins + horizon, ends)
        if done == MOST_ROUNDS:
            for start, end in zip(origins[going] + 1, ends[going] + 1, strict=True):
                y[start:end] = np.resize(y[max(start - season, start - done * horizon) : start], end - start)
            origins = ends
        forecast = issue(replace(panel, y=y), origins[going])
    return first, y


def at_distance(first: Forecast, point: np.ndarray, distance: np.ndarray, season: int) -> Forecast:
    """The quantiles that `first` has at these (origin, step) distances, around the point.

    Beyond its horizon they are those of the last step at the same phase, and go on widening as they did within it.
    """
    horizon = first.mean.shape[1]
    cycle = season if season <= horizon else 1
    step = distance - cycle * np.ceil(np.maximum(distance - horizon, 0) / cycle).astype(int)
    growth = np.full((len(point), 1), 0.5)  # that of a random walk
    if horizon > 1:
        widths = np.log(np.maximum(first.deviation(), 1e-300))
        growth = np.clip(np.polyfit(np.log(np.arange(1, horizon + 1)), widths.T, 1)[0], 0, 1)[:, None]
    offsets = np.take_along_axis(first.offsets_at(EVEN_SCORES), step[..., None] - 1, axis=1)
    return first.with_offsets(point, offsets * ((distance / step) ** growth)[..., None])


def _with_filled_sums(panel: Panel, filled: np.ndarray) -> Panel:
    """A sum that counts as measured holds the last values of its late series, which are now replaced."""
    rows = np.flatnonzero((filled != panel.y) & (panel.status == Status.LATE))
    rows, y = rows[~panel.keys.is_sum[panel.series[rows]]], filled.copy()
    if not panel.keys.has_sums or not len(rows):
        return replace(panel, y=y)
    links = panel.keys.summing_matrix[:, panel.series[rows]].tocoo()
    sums, rows = links.row + panel.keys.summing_matrix.shape[1], rows[links.col]
    above = panel.ends[sums] - (panel.position[panel.ends[sums]] - panel.position[rows])
    measured = panel.observed[above]
    np.add.at(y, above[measured], (filled - panel.y)[rows[measured]])
    return replace(panel, y=y, actual=np.where(panel.observed, panel.actual + (y - panel.y), np.nan))
