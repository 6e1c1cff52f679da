"""Periods that will not recur: those that the user names, and the shocks that were found."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pydantic import BaseModel

from fusecast.clean.dates import wall_clock
from fusecast.clean.filling import fill_forward
from fusecast.clean.seasons import calendar_cycles
from fusecast.common.errors import InputError
from fusecast.ingest import Grid, Table


class Shock(BaseModel):
    first: int  # grid positions, both included
    last: int
    period: tuple[str, str]  # the same as times
    change: float  # against the usual, as a share of it


class Exclusions(BaseModel):
    named: list[tuple[int, int]] = []  # seconds on the wall clock, or step numbers; both ends included
    shocks: dict[str, list[Shock]] = {}  # by series

    def __bool__(self) -> bool:
        return bool(self.named or self.shocks)

    def rows(self, table: Table) -> np.ndarray:
        """Whether each row of the table is excluded."""
        excluded = np.zeros(len(table.position), bool)
        if self.named:
            series = np.repeat(np.arange(len(table.ids)), np.diff(table.starts))
            clock = wall_clock(table, series, table.position)
            clock = table.times(series, table.position).to_numpy() if clock is None else clock
            for start, end in self.named:
                excluded |= (start <= clock) & (clock <= end)
        for index, label in enumerate(table.keys.labels if self.shocks else []):
            own = slice(*table.starts[index : index + 2])
            for shock in self.shocks.get(label, []):
                excluded[own] |= (shock.first <= table.position[own]) & (table.position[own] <= shock.last)
        return excluded


def named_periods(written: Sequence[tuple[str, str]], grid: Grid) -> list[tuple[int, int]]:
    """An end such as 2020-10 means the whole of that month."""
    periods = []
    for start, end in written:
        try:
            if grid.seconds is None:
                period = int(start), int(end)
            else:
                period = (
                    int(pd.Period(start).start_time.timestamp()),
                    int(pd.Period(end).end_time.floor("s").timestamp()),
                )
        except (ValueError, AttributeError):
            example = "step numbers, such as 120 140" if grid.seconds is None else "dates, such as 2020-03 2020-10-15"
            raise InputError(f"--exclude {start} {end} cannot be read. Give two {example}.") from None
        if period[0] > period[1]:
            raise InputError(f"--exclude {start} {end} ends before it starts. Give the start first.")
        periods.append(period)
    return periods


def stand_ins(y: np.ndarray, excluded: np.ndarray, starts: np.ndarray, grid: Grid) -> np.ndarray:
    """`y`, filled, with each excluded value replaced by the last usual one at its phase of the longest cycle.

    Features that read a season back then find an ordinary season there. Only earlier values are used.
    """
    usual = fill_forward(np.where(excluded, np.nan, y), starts)
    rows, mended = np.flatnonzero(excluded), usual.copy()
    first = starts[np.searchsorted(starts, rows, side="right") - 1]
    for cycle in sorted(calendar_cycles(grid)):
        source = rows - cycle
        while (again := (source >= first) & excluded[np.maximum(source, 0)]).any():
            source[again] -= cycle
        found = (source >= first) & ~np.isnan(usual[np.maximum(source, 0)])
        mended[rows[found]] = usual[source[found]]
    return mended
