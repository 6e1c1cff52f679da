"""Values that were read correctly but are probably not measurements."""

import re

import numpy as np

from fusecast.ingest.log import Log, count, quote
from fusecast.ingest.table import Table

_SENTINEL = re.compile(r"-?9{2,}(\.9+)?|-(1|200|888+|777+|32768|32767|2147483648)|32767|65535|2147483647|4294967295")


def tell_suspects(table: Table, log: Log) -> None:
    for name, column in table.values.items():
        if name not in table.layout.categorical:
            _tell_sentinels(str(name), column.to_numpy(), log)
    target = table.values[table.layout.target].to_numpy()
    name = quote(table.layout.target)
    if empty := np.count_nonzero(np.isnan(target)):
        log.tell(f"{name} has no value in {empty:,} of {count(len(target), 'step')}.")
    if len(table.ids) > 1:
        return
    if trailing := int(np.isnan(target[::-1]).argmin()):
        log.warn(
            f"The last {count(trailing, 'row')} of the table have no {name}, and the forecast starts after them. "
            "If they are the steps to forecast, move them to a file for --future."
        )
    zeros = int((target[::-1] == 0).argmin())
    if zeros > 1 and len(target) > 50 and np.mean(target[:-zeros] <= 0) < 0.001 and np.nanmin(target) == 0:
        log.warn(
            f"{name} ends with {zeros:,} zeros, though it is hardly ever zero. "
            "If they are not yet reported, remove those rows or give --missing 0."
        )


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
