"""What happened, and what the user's own forecasts said. No fit sees any of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from fusecast.clean.demand import as_demand, out_of_stock
from fusecast.clean.exclusions import Exclusions, named_periods
from fusecast.clean.lifecycle import with_lives
from fusecast.clean.sums import with_sums
from fusecast.common.errors import InputError
from fusecast.ingest import Table, conform, read
from fusecast.ingest.files.sources import load
from fusecast.ingest.log import Log, quote
from fusecast.ingest.values.names import find, lookup
from fusecast.settings import Settings


@dataclass(frozen=True)
class Actuals:
    singles: Table
    table: Table  # with the sums
    values: np.ndarray  # for each row of `table`; NaN where it is not scored
    against: dict[str, np.ndarray]  # the same, by the user's column

    @classmethod
    def read(cls, source: Any, settings: Settings, against: Sequence[str]) -> Self:
        singles = read(source, settings)
        table = with_sums(with_lives(as_demand(singles)), settings.hierarchy, settings.clean.late_for)
        excluded = Exclusions(named=named_periods(settings.exclude, table.layout.grid)).rows(table)
        unscored = excluded | ~table.open_rows() | out_of_stock(table)
        values = np.where(unscored, np.nan, table.values[table.layout.target].to_numpy(float))
        return cls(singles, table, values, {name: _own(source, settings, name, singles, table) for name in against})

    def rows(self, forecasts: pd.DataFrame) -> np.ndarray:
        """The table's row for each forecast; -1 where it has no actual."""
        table, grid = self.table, self.table.layout.grid
        series = np.zeros(len(forecasts), int)
        if "series" in forecasts:
            series = pd.Index(table.keys.labels).get_indexer(forecasts["series"].astype("str"))
        times = pd.Index(forecasts["time"])
        stamps = times.as_unit("us").asi8 if isinstance(times, pd.DatetimeIndex) else times.to_numpy(np.int64)
        own = np.maximum(series, 0)
        rows, exists = table.row_at(own, grid.positions(grid.measure(stamps), table.phases[own]))
        return np.where((series >= 0) & exists & ~np.isnan(self.values[rows]), rows, -1)


def hiding(source: Any, settings: Settings, against: Sequence[str]) -> tuple[Settings, list[str]]:
    """Settings that leave out the columns `against`, and those columns as the table spells them."""
    if not against:
        return settings, []
    if len(settings.targets) > 1 or settings.ingest.layout != "long" or settings.ingest.aggregate == "count":
        raise InputError("against needs a long table with one target column. Backtest one target at a time.")
    columns = load(source, settings, Log(), against).names
    names = list(dict.fromkeys(find(str(name), columns, "--against") for name in against))
    for role in [*settings.targets, *settings.time, *settings.keys, *settings.known, *settings.static]:
        if lookup(role, columns) in names:
            raise InputError(f"The column {quote(role)} is in against, so no fit may read it. Give it one role.")
    return _ignoring(settings, [*settings.ingest.ignore, *names]), names


def _ignoring(settings: Settings, names: list[str]) -> Settings:
    return settings.model_copy(update={"ingest": settings.ingest.model_copy(update={"ignore": names})})


def _own(source: Any, settings: Settings, name: str, singles: Table, table: Table) -> np.ndarray:
    """Read as if it were the target, so that it is put on the grid in the same way."""
    alone: dict[str, Any] = {key: [] for key in ("past", "known", "static", "categorical")}
    layout = singles.layout.model_copy(
        update=alone | {"target": name, "schedule": None, "available": None, "price": None}
    )
    own = conform(source, layout, _ignoring(settings, []).model_copy(update={"issued": None, "known": []}))
    labels = np.array(table.keys.labels)[~table.keys.is_sum]  # a series that was replaced is not among them
    series = pd.Index(own.keys.labels).get_indexer(labels)
    of_row = table.row_series()
    single = np.flatnonzero(~table.keys.is_sum[of_row])
    series, position = series[of_row[single]], table.position[single]
    rows, exists = own.row_at(np.maximum(series, 0), position)
    values = np.full(len(of_row), np.nan)
    values[single] = np.where(exists & (series >= 0), own.values[name].to_numpy(float)[rows], np.nan)
    if np.isnan(values).all():
        raise InputError(f"The column {quote(name)} of against holds no number. Name a column of forecasts.")
    if table.keys.has_sums:
        # An ended or closed series adds nothing. Any other is in the sums' actuals, so they need its forecast.
        rows, exists = singles.row_at(pd.Index(singles.keys.labels).get_indexer(labels)[of_row[single]], position)
        measured = exists & singles.values[singles.layout.target].notna().to_numpy()[rows]
        is_zero = (table.values[table.layout.target].to_numpy() == 0) | ~table.open_rows()
        parts = np.where(~measured & is_zero[single], np.nan_to_num(values[single]), values[single])
        links = table.keys.summing_matrix[:, of_row[single]].tocoo()
        sums = table.row_at(links.row + len(labels), position[links.col])[0]
        values[len(single) :] = np.bincount(sums, parts[links.col], len(values))[len(single) :]
    return values
