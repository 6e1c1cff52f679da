"""Several targets as one column, and which targets are per cents."""

from dataclasses import replace

import numpy as np

from fusecast.common.errors import InputError
from fusecast.common.keys import TARGET, SeriesKeys
from fusecast.ingest.grid.records import Records, row_ranges
from fusecast.ingest.log import quote
from fusecast.ingest.values.cells import Cells, cleaned, is_text, sample, typed
from fusecast.ingest.values.numbers import is_missing


def stacked_name(targets: list[str], taken: list[str]) -> str:
    name = ", ".join(targets)
    while len(targets) > 1 and name in taken:
        name += "_"
    return name


def refuse_empty(records: Records, targets: list[str]) -> None:
    for name in targets:
        if not np.isfinite(records.columns[name]).any():
            raise InputError(f"The column {quote(name)} holds no values. Check --target and --missing.")


def stack(records: Records, targets: list[str], name: str) -> Records:
    """A series for each series and target, whose values are in the one column `name`. Each keeps the covariates."""
    sizes = np.repeat(np.diff(records.starts), len(targets))
    rows = row_ranges(np.repeat(records.starts[:-1], len(targets)), sizes)
    series = np.repeat(np.arange(len(sizes)), sizes)
    values = np.array([records.columns[target] for target in targets], np.float64)[series % len(targets), rows]
    others = {other: column[rows] for other, column in records.columns.items() if other not in targets}
    keys = with_targets(records.keys, targets)
    return replace(records, keys=keys, series=series, stamps=records.stamps[rows], columns={name: values} | others)


def with_targets(keys: SeriesKeys, targets: list[str]) -> SeriesKeys:
    return SeriesKeys((*keys.names, TARGET), [(*values, target) for values in keys.values for target in targets])


def in_percent(name: str, cells: Cells, values: np.ndarray) -> bool:
    """Whether the column is written in per cent, and never left 0 to 100."""
    column = typed(cells.columns[name])
    marked = "%" in name or "％" in name
    if not marked and is_text(column):
        text = cleaned(sample(column))
        marked = text[~is_missing(text)].str.endswith("%").mean() > 0.5
    return bool(marked and np.nanmin(values) >= 0 and np.nanmax(values) <= 100)
