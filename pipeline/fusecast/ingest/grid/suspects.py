"""Values that were read correctly but are probably not what their writer meant."""

import re

import numpy as np

from fusecast.common.errors import InputError
from fusecast.ingest.columns.sheets import TOTAL
from fusecast.ingest.grid.grid import Grid
from fusecast.ingest.grid.records import Records
from fusecast.ingest.grid.table import Table
from fusecast.ingest.log import Log, count, quote
from fusecast.ingest.time.zones import DAY, SECOND, WEEK
from fusecast.ingest.values.names import fold

_FEWEST_PERIODS, _FAR_LOWER = 12, 0.5
_SENTINEL = re.compile(r"-?9{2,}(\.9+)?|-(1|200|888+|777+|32768|32767|2147483648)|32767|65535|2147483647|4294967295")


def refuse_strays(records: Records, grid: Grid) -> None:
    """A mistyped year would put a long empty stretch on the grid, and start the forecast from the wrong day.

    A stray lies further from the bulk of all rows than that bulk is long, and as far from the rest of its own series.
    """
    stamps = records.stamps
    far = 1000 * grid.step if grid.seconds is None else 300 * DAY
    if len(stamps) < 8 or records.gaps.max(initial=0) <= far:
        return
    few = max(1, len(stamps) // 50)
    low, high = np.partition(stamps, [few, len(stamps) - few - 1])[[few, -few - 1]]
    far = max(far, high - low)
    for row in np.flatnonzero((np.diff(stamps) > far) & (np.diff(records.series) == 0)):
        for stray in stamps[row : row + 2]:
            if not low - far <= stray <= high + far:
                raise InputError(
                    f"The time {grid.show(stray)} lies far from the others, which run from about {grid.show(low)} to "
                    f"{grid.show(high)}. If it is mistyped, correct it; otherwise remove its row."
                )


def tell_suspects(table: Table, log: Log) -> None:
    for name, column in table.values.items():
        if name in table.layout.categorical:
            _tell_twins(str(name), column.cat.categories.tolist(), log)
        else:
            _tell_sentinels(str(name), column.to_numpy(), log)
    for index, key in enumerate(table.layout.keys):
        labels = list(dict.fromkeys(values[index] for values in table.keys.values))
        _tell_twins(key, labels, log)
        total = next((label for label in labels if TOTAL.fullmatch(str(label))), None)
        if total and len(labels) > 2 and table.layout.shape == "long":
            log.warn(
                f"{quote(key)} has {quote(total)}, which is forecast as one more series, and would count twice in a "
                "sum. If it adds up the others, remove its rows and give --hierarchy total."
            )
    target = table.values[table.layout.target].to_numpy()
    name = quote(table.layout.target)
    opened = target[table.open_rows()] if table.layout.timetable else target
    if empty := np.count_nonzero(np.isnan(opened)):
        log.tell(f"{name} has no value in {empty:,} of {count(len(opened), 'step')}.")
    if len(table.ids) > 1:
        return
    if trailing := int(np.isnan(target[::-1]).argmin()):
        log.warn(
            f"The last {count(trailing, 'row')} of the table have no {name}, and the forecast starts after them. "
            "If they are the steps to forecast, name their covariates with --known and have a row for each step "
            "of the horizon; otherwise remove them."
        )
    zeros = int((target[::-1] == 0).argmin())
    if (
        zeros > 1
        and (table.layout.grid.seconds or 0) * SECOND < WEEK
        and not table.layout.absent
        and len(target) > 50
        and np.mean(target[:-zeros] <= 0) < 0.001
        and np.nanmin(target) == 0
    ):
        log.warn(
            f"{name} ends with {zeros:,} zeros, though it is hardly ever zero. "
            "If they are not yet reported, remove those rows or give --missing 0."
        )


def tell_low_end(table: Table, log: Log) -> None:
    """A sheet of weeks or months often ends with a period that is not over, or with zeros for those still to come."""
    layout = table.layout
    if layout.aggregate or (layout.grid.seconds or 0) * SECOND < WEEK:
        return
    target = table.values[layout.target].to_numpy()
    if not (measured := ~np.isnan(target)).any():
        return
    first = table.position.min()
    counts, sums = (np.bincount(table.position[measured] - first, each) for each in (None, target[measured]))
    steps, means = np.flatnonzero(counts), sums[counts > 0] / counts[counts > 0]
    zeros = int((means[::-1] == 0).argmin())
    usual = means[: -max(zeros, 1)]
    if len(usual) < _FEWEST_PERIODS or means[-1] < 0 or means[-1] >= _FAR_LOWER * usual.min():
        return
    when = layout.grid.show(layout.grid.stamps(first + steps[[len(usual)]], layout.grid.phase)[0])
    if zeros:
        log.warn(
            f"{quote(layout.target)} is 0 throughout from {when} on, as never before. "
            "If that time is not yet reported, empty or remove those cells."
        )
    else:
        log.warn(
            f"In the last period, {when}, {quote(layout.target)} is less than half of its lowest before. "
            "If that period is not over yet, remove it."
        )


def _tell_twins(name: str, labels: list, log: Log) -> None:
    """Labels that differ only in letter case or punctuation may well be distinct, so they are not merged."""
    seen: dict[str, object] = {}
    for label in labels:
        if (twin := seen.setdefault(fold(str(label)).rstrip("."), label)) != label:
            log.warn(
                f"{quote(name)} has both {quote(twin)} and {quote(label)}, which were kept apart. "
                "If they mean the same, spell them alike."
            )
            return


def _tell_sentinels(name: str, values: np.ndarray, log: Log) -> None:
    """A sentinel is a telltale number at either extreme, far from all other values."""
    for extreme in {np.fmin.reduce(values), np.fmax.reduce(values)}:
        text = f"{extreme:.10g}"
        if not (_SENTINEL.fullmatch(text) or abs(extreme) >= 1e20):
            continue
        others = values[(values != extreme) & ~np.isnan(values)]
        if len(others) < 3:
            continue
        low, high = others.min(), others.max()
        distance = max(low - extreme, extreme - high)
        if extreme == -1:
            suspect = low > 2 and distance > 0.5 * (high - low)
        else:
            suspect = distance > high - low or (extreme < 0 <= low)
        if suspect:
            log.warn(
                f"{quote(name)} has {text} in {count(np.count_nonzero(values == extreme), 'row')}, far from its other "
                f'values ({low:g} to {high:g}). If that means "not measured", give --missing {text}.'
            )
