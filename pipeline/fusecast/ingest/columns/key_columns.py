"""The columns that tell series apart, as each row's series."""

import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError, some
from fusecast.common.exported import likeness
from fusecast.common.keys import SEPARATOR, SUMMED, SeriesKeys
from fusecast.ingest.columns.contents import index_type, read_ids
from fusecast.ingest.log import Log, count, quote
from fusecast.ingest.values.cells import Cells, distinct, spread

BLANK = "(blank)"  # stands for an empty key, since in results an empty key marks a sum
ROWS_FOR_THREADS = 100_000
_ID_PART = re.compile(rf"((?:\\.|[^\\{SEPARATOR}])*){SEPARATOR}", re.DOTALL)


def read_keys(cells: Cells, columns: dict[str, str], log: Log) -> tuple[SeriesKeys, np.ndarray]:
    """The sorted series, and each row's index into them: -1 where all its keys are empty.

    `columns` gives the column that holds each key.
    """
    if not columns:
        return SeriesKeys.lone(), np.zeros(len(cells), np.int16)
    keyed = [cells.columns[name] for name in columns.values()]
    with ThreadPoolExecutor() as pool:
        each = pool.map if len(cells) > ROWS_FOR_THREADS else map
        found = list(each(partial(read_ids, written=cells.written), keyed))
    if len(found) == 1 and found[0][0]:
        return SeriesKeys(tuple(columns), [(label,) for label in found[0][0]]), found[0][1]
    if not any(labels for labels, _ in found):
        raise InputError(f"The series column {quote(next(iter(columns.values())))} is empty. Check --series.")
    keyless = np.logical_and.reduce([codes < 0 for _, codes in found])
    series = np.zeros(len(cells), np.int64)
    values: list[tuple] = [()]
    for name, (labels, codes) in zip(columns.values(), found, strict=True):
        if (empty := codes < 0).any():
            labels = labels if BLANK in labels else [*labels, BLANK]
            codes = np.where(empty, labels.index(BLANK), codes)
        if lacking := np.count_nonzero(empty & ~keyless):
            log.warn(
                f"{quote(name)} is empty in {count(lacking, 'row')}, kept under the key {BLANK!r}. "
                "Fill it in, or remove the rows if they are subtotals."
            )
        series, used = _numbered(series * len(labels) + codes, len(values) * len(labels))
        values = [(*values[code // len(labels)], labels[code % len(labels)]) for code in used.tolist()]
    if keyless.any():
        used, series[~keyless] = np.unique(series[~keyless], return_inverse=True)
        values, series[keyless] = [values[index] for index in used], -1
    return SeriesKeys(tuple(columns), values), series.astype(index_type(len(values)))


def _numbered(codes: np.ndarray, possible: int) -> tuple[np.ndarray, np.ndarray]:
    """Each code's rank among those that occur, and those in order. Where few are possible, marking beats hashing."""
    if possible > len(codes):
        return pd.factorize(codes, sort=True)
    occurs = np.zeros(possible, bool)
    occurs[codes] = True
    return codes if occurs.all() else (np.cumsum(occurs) - 1)[codes], np.flatnonzero(occurs)


def matches(keys: SeriesKeys, groups: SeriesKeys) -> np.ndarray:
    """For each series, the group that has its values of the groups' keys, or -1."""
    # By their text: a file has "7" where a frame has 7.
    index = {tuple(map(str, values)): at for at, values in enumerate(groups.values)}
    shared = [keys.names.index(name) for name in groups.names]
    wanted = [tuple(str(values[at]) for at in shared) for values in keys.values]
    found = np.array([index.get(values, -1) for values in wanted], np.int64)
    # Either side may have been read from one of our own files, which alter some text.
    if (found < 0).any() and (unused := index.keys() - set(wanted)):
        alike = {tuple(map(likeness, values)): at for values, at in index.items() if values in unused}
        for series in np.flatnonzero(found < 0):
            found[series] = alike.get(tuple(map(likeness, wanted[series])), -1)
    return found


def split_ids(column: pd.Series, names: list[str], least: int) -> dict[str, pd.Series]:
    """The keys within ids such as "north/pens". The ids may stop after the first `least` keys. A sum has no keys."""
    codes, ids = distinct(column)
    parts = [_ID_PART.findall(f"{text}{SEPARATOR}") for text in ids]
    width = max(least, min(len(names), len(parts[0]) if parts else 0))
    for text, own in zip(ids, parts, strict=True):
        if len(own) != width:
            raise InputError(
                f"{quote(text)} in the column 'series' is no id like {SEPARATOR.join(names)}. "
                f"Write it so, or give the columns {some(map(quote, names))}."
            )
    keys = [[None if SUMMED in own else re.sub(r"(?s)\\(.)", r"\1", part) for part in own] for own in parts]
    table = np.array(keys, object).reshape(-1, width)
    return {name: pd.Series(spread(table[:, at], codes, None), dtype="str") for at, name in enumerate(names[:width])}
