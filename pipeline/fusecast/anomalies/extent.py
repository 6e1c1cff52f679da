"""How long an episode lasts, and of what kind it is.

Forecasts soon follow a fault. So its readings are set against the forecast from before it, carried on as for a late
series.
"""

from dataclasses import dataclass, replace

import numpy as np

from fusecast.anomalies.episodes import Kind
from fusecast.anomalies.limits import SHIFT_STEPS, lasting_shares
from fusecast.anomalies.onsets import STUCK_STEPS, Judge
from fusecast.clean import Panel
from fusecast.clean.status import Status
from fusecast.forecast.late import at_distance, filled_with_forecasts
from fusecast.ingest.grid.records import row_ranges

GROWTH = 6  # by which the look ahead is lengthened while an episode goes on
FADED = 1 / 4  # an error below this share of a spike's first is no part of it
CALM_STEPS = 3  # that end a shift; half a season if that is more, since a factor hardly shows at night


@dataclass(frozen=True)
class Extent:
    kind: Kind
    first: int  # readings, both included
    last: int
    expected: np.ndarray  # for each row from the first's to the last's
    stand_ins: np.ndarray
    meets_next: bool  # whether they are tilted to meet the next reading, which they then cannot judge
    open: bool


def extents(judge: Judge, mended: Panel, onsets: np.ndarray) -> list[Extent]:
    """`onsets` are rising readings, one for a series at most."""
    readings, horizon = judge.readings, mended.horizon
    found, reach = list[Extent](), horizon
    while len(onsets):
        origins = judge.origins(onsets)
        ends = mended.ends[readings.series[onsets]]
        after = row_ranges(origins + 1, ends - origins)
        status, actual = mended.status.copy(), mended.actual.copy()
        status[after[status[after] == Status.MEASURED]], actual[after] = Status.LATE, np.nan
        unseen = replace(mended, status=status, actual=actual, observed=~np.isnan(actual))
        last_origins = np.clip(origins + reach - horizon, origins, np.maximum(ends - horizon, origins))
        first, y = filled_with_forecasts(unseen, origins, last_origins, judge.issue)
        unfinished = []
        for at, onset in enumerate(onsets):
            rows = np.arange(origins[at] + 1, min(last_origins[at] + horizon, ends[at]) + 1)[None]
            own = first.take(slice(at, at + 1))
            own = replace(own, low=np.min(own.low), high=np.max(own.high))
            forecast = at_distance(own, y[rows], rows - origins[at], mended.cleaning.seasons.repeated)
            seen = np.arange(onset, int(readings.at(rows[0, -1] + 1)))
            extent = _extent(judge, seen, y, judge.scores(rows, forecast)[0, readings.rows[seen] - rows[0, 0]])
            if extent is None or (extent.open and rows[0, -1] < ends[at]):
                unfinished.append(onset)
            else:
                found.append(extent)
        onsets, reach = np.array(unfinished, int), GROWTH * reach
    return found


def _extent(judge: Judge, seen: np.ndarray, expected: np.ndarray, scores: np.ndarray) -> Extent | None:
    """From the readings `seen` so far, with their scores. `expected` is by row."""
    if not len(seen):
        return None
    readings, first = judge.readings, seen[0]
    errors = readings.values[seen] - expected[readings.rows[seen]]
    equal, is_zero = min(readings.run_stop[first] - first, len(seen)), readings.values[first] == 0
    kind: Kind
    if is_zero or equal + readings.depth[first] >= STUCK_STEPS:
        length, is_open = equal, equal == len(seen)
        kind = "stuck" if not is_zero else "dead" if length > 1 or is_open else "spike"
    else:
        kept = lasting_shares(errors, expected[readings.rows[seen]])
        off = kept >= FADED
        # Later, an error within the interval may just as well be the forecast's own.
        off[SHIFT_STEPS:] = ((np.sign(errors[0]) * scores > 1) | (kept > 1 - FADED))[SHIFT_STEPS:]
        off &= readings.values[seen] != 0  # a dead meter is another episode
        length, is_open = _length(off, max(CALM_STEPS, readings.panel.cleaning.seasons.shortest // 2))
        kind = "shift" if length >= SHIFT_STEPS else "spike"
    rows = slice(readings.rows[first], readings.rows[first + length - 1] + 1)
    stand_ins = expected[rows].copy()
    # The next reading may be another fault. If it is not, it shows how the series went on meanwhile.
    met = length < len(seen) and abs(scores[length]) < judge.limits.jumps[0] and readings.values[first + length] != 0
    if met:
        distances = np.arange(1, len(stand_ins) + 1) / (readings.rows[first + length] - rows.start + 1)
        stand_ins += distances * errors[length]
    return Extent(kind, first, first + length - 1, expected[rows].copy(), stand_ins, met, is_open)


def _length(off: np.ndarray, calm: int) -> tuple[int, bool]:
    """The readings up to the last that is off, and whether more may follow. One calm reading ends a spike."""
    places = np.append(0, 1 + np.flatnonzero(off[1:]))
    calm_after = np.diff(places, append=len(off)) - 1
    ends = calm_after >= np.where(places + 1 < SHIFT_STEPS, 1, calm)
    return (int(places[ends.argmax()]) + 1, False) if ends.any() else (int(places[-1]) + 1, True)
