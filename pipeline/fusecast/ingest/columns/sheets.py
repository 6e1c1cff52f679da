"""What people add to a sheet for the eye: merged cells, totals and subtotals."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from fusecast.common.errors import some
from fusecast.ingest.columns.contents import read_numbers
from fusecast.ingest.log import Log, count, quote
from fusecast.ingest.values.cells import Cells
from fusecast.ingest.values.spelling import Spelling

_WORD = r"(?:(?:grand|sub|zwischen)\W*)?(?:totals?|sum|summe|gesamt(?:ergebnis|summe)?|totaal|totale|итого|合计|合計)"
TOTAL = re.compile(rf"(?:{_WORD}|average|mean)\W*", re.I)
# A product may be called Colgate Total, so these are totals only if their numbers add up.
_MAYBE_TOTAL = re.compile(rf"(?<![^\W_])(?:{_WORD}|ergebnis|all|alle|overall|ytd)(?![^\W_])", re.I)
_ROUNDING = 0.005  # of a total


def unmerged(cells: Cells, keys: list[str], log: Log) -> Cells:
    """A merged cell has its text in its first row only. An empty key is filled in where a key to its right is not."""
    keys = [name for name in cells.names if name in keys]
    columns = dict(cells.columns)
    for index, name in enumerate(keys[:-1]):
        empty = columns[name].isna().to_numpy()
        inner = np.logical_or.reduce([cells.columns[key].notna().to_numpy() for key in keys[index + 1 :]])
        if (empty & inner).any() and not empty[0]:
            columns[name] = columns[name].mask(empty & inner, columns[name].ffill().to_numpy())
            log.tell(f"Filled {quote(name)} down into {count((empty & inner).sum(), 'empty cell')}, as if merged.")
    return replace(cells, columns=columns)


def unmerged_long(cells: Cells, names: list[str], log: Log) -> Cells:
    """The same for the keys and times of a long table, where only a column that is mostly empty was merged.

    Each of its labels must then open one block: a label that comes again tells of values that are simply missing.
    """
    columns, outer = dict(cells.columns), list[str]()
    for name in [name for name in cells.names if name in names][:-1]:
        column = columns[name]
        if not cells.written or column.count() > 0.5 * len(column) + 1 or pd.isna(column.iloc[0]) or not column.hasnans:
            break
        outer.append(name)
        labels = pd.DataFrame({key: columns[key].to_numpy() for key in outer})[column.notna().to_numpy()]
        if labels.duplicated().any():
            break
        columns[name] = column.ffill()
        log.tell(f"Filled {quote(name)} down into {count(column.isna().sum(), 'empty cell')}, as if merged.")
    return replace(cells, columns=columns) if outer else cells


def without_total_rows(cells: Cells, keys: list[str], members: list[str], log: Log) -> Cells:
    parts = pd.DataFrame({key: cells.columns[key].astype("str").to_numpy() for key in keys}, dtype="str").fillna("")
    labels = [tuple(row) for row in parts.to_numpy()]
    totals = _totals(labels, cells, members, across=False)
    _tell([labels[row] for row in np.flatnonzero(totals)], "row", log)
    return cells.take(np.flatnonzero(~totals)) if totals.any() else cells


def without_total_columns(cells: Cells, members: list[str], log: Log) -> list[str]:
    labels = [cells.headings.get(name, (name,)) for name in members]
    totals = _totals(labels, cells, members, across=True)
    _tell([labels[index] for index in np.flatnonzero(totals)], "column", log)
    return [name for name, total in zip(members, totals, strict=True) if not total]


def _totals(labels: list[tuple[str, ...]], cells: Cells, members: list[str], across: bool) -> np.ndarray:
    """Which of the labelled rows (or columns, `across`) are called a total, or are hinted at as one and add up."""
    words = {part for label in labels for part in label}
    hinted = {word for word in words if not word or _MAYBE_TOTAL.search(word)}
    named = {word for word in words if TOTAL.fullmatch(word.strip())}
    # "North Total" beside "North".
    named |= {word for word in hinted if word and _MAYBE_TOTAL.sub("", word).strip(" :-") in words - {""}}
    totals = np.array([bool(named.intersection(label)) for label in labels])
    suspects = np.array([bool(hinted.intersection(label)) for label in labels]) | totals
    if (suspects & ~totals).any():
        spelling = Spelling(decimal=None if cells.separator == ";" else ".", dash_is_zero=True)
        values = np.nan_to_num(np.array([read_numbers(name, cells, spelling, Log()) for name in members], np.float64))
        totals |= _add_up(values if across else values.T, suspects)
    return totals & ~totals.all()


def _add_up(values: np.ndarray, suspects: np.ndarray) -> np.ndarray:
    """Which suspects equal the sum of the ordinary rows between them and another suspect, or an end of the table."""
    running = np.cumsum(np.where(suspects[:, None], 0, values), axis=0)
    bounds = np.vstack([np.zeros(values.shape[1]), running[suspects], running[-1]])
    sizes, found = bounds.sum(axis=1), np.zeros(len(values), bool)
    for place, row in enumerate(np.flatnonzero(suspects), 1):
        sides = np.where(np.arange(len(bounds)) < place, 1, -1)
        other = np.abs(sides * (sizes[place] - sizes) - values[row].sum()).argmin()
        block = sides[other] * (bounds[place] - bounds[other])
        found[row] = block.any() and np.allclose(block, values[row], rtol=_ROUNDING)
    return found


def _tell(labels: list[tuple[str, ...]], noun: str, log: Log) -> None:
    if labels:
        names = some(quote(" ".join(label).strip()) for label in labels)
        log.tell(f"Left out {count(len(labels), noun)} of totals: {names}. --keep-totals keeps them as series.")
