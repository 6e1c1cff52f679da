"""The table that training reads: the series in an order of their own, and after them their sums."""

from dataclasses import replace

import numpy as np

from fusecast.clean.demand import as_demand
from fusecast.clean.lifecycle import with_lives
from fusecast.clean.split import split
from fusecast.clean.sums import groupings, with_sums
from fusecast.ingest import Table
from fusecast.settings.stages import StageSettings


def training_table(table: Table, settings: StageSettings) -> Table:
    """Samples are drawn by place, so series are ordered by their values. Renaming them then changes no forecast."""
    table = with_lives(as_demand(table))
    if len(table.ids) == 1:
        return with_sums(table, settings.hierarchy, settings.clean.late_for)
    summed = with_sums(table.reordered(_by_values(table, settings)), settings.hierarchy, settings.clean.late_for)
    sums = table.keys.sums(groupings(table, settings.hierarchy))[0].values if summed.keys.has_sums else []
    places = {keys: place for place, keys in enumerate([*table.keys.values, *sums])}
    return replace(summed, shown_at=np.array([places[keys] for keys in summed.keys.values]))


def _by_values(table: Table, settings: StageSettings) -> np.ndarray:
    """By their start, and then by a fingerprint that no unit changes. Only values before the test span enter it."""
    values, starts = np.nan_to_num(table.values[table.layout.target].to_numpy(float)), table.starts[:-1]
    first = values[starts]
    values[table.position >= split(table, settings).test] = 0
    size, pattern = (np.add.reduceat(each, starts) for each in (np.abs(values), values * np.cos(table.position)))
    return np.lexsort((first, size, np.round(pattern / np.where(size > 0, size, 1), 9), table.position[starts]))
