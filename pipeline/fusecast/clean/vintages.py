"""Each issue of the known covariates as a further cell of a panel, so that an origin reads what was known at it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from fusecast.ingest import Table
from fusecast.ingest.grid.schedule import ALWAYS_KNOWN, ISSUED
from fusecast.ingest.issues import by_series
from fusecast.ingest.time.zones import SECOND

AGE_INPUT = "the age of the issue"


@dataclass(frozen=True)
class Vintages:
    """The cells follow the panel's rows in its known covariates. They are sorted by row, and then by issue."""

    rows: np.ndarray  # (cell,)
    keys: np.ndarray  # (cell,): row × the number of moments + the rank of its moment of issue
    moments: np.ndarray  # of all issues, rising
    lead: np.ndarray  # (cell,): the steps from its issue to its row
    reach_keys: np.ndarray  # series × the number of moments + a moment's rank, rising
    reach: np.ndarray  # for each of them, the last row that an issue up to then has covered

    @classmethod
    def of(cls, table: Table, first_rows: np.ndarray, horizon: int) -> tuple[Self, pd.DataFrame]:
        """With the cells' values. Those of a sum are the means of its series' in the same issue."""
        issues, keys, grid = table.issues, table.keys, table.layout.grid
        assert issues is not None and grid.seconds is not None
        records, series, position = by_series(issues, table, horizon)
        columns = {name: own[records] for name, own in issues.columns.items()}
        if keys.has_sums:
            links = keys.summing_matrix[:, series].tocoo()
            by = [links.row + keys.summing_matrix.shape[1], position[links.col], columns[ISSUED][links.col]]
            groups = pd.DataFrame({name: own[links.col] for name, own in columns.items()}).groupby(by)
            sums = groups.mean()
            series, position = (
                np.append(own, sums.index.get_level_values(at)) for at, own in enumerate([series, position])
            )
            for name, own in columns.items():
                # A category stays only where the series agree.
                agreed = sums[name].where(groups[name].nunique() == 1) if name in issues.categories else sums[name]
                columns[name] = np.append(own, agreed)
        rows = first_rows[series] + position - table.position[table.starts[:-1]][series]
        issued = columns.pop(ISSUED).astype(np.int64)
        moments, rank = np.unique(issued, return_inverse=True)
        lead = (
            (grid.stamps(position, table.phases[series]) - issued) / (grid.seconds * SECOND) * (issued > ALWAYS_KNOWN)
        )
        reach = pd.Series(rows).groupby(series * len(moments) + rank).max()
        reached = reach.index.to_numpy(), np.maximum.accumulate(reach.to_numpy())
        values = pd.DataFrame(columns)
        for name, labels in issues.categories.items():
            values[name] = pd.Categorical.from_codes(values[name].fillna(-1).astype(int), labels)
        return cls(rows, rows * len(moments) + rank, moments, np.maximum(lead, 0).astype(np.float32), *reached), values

    def cells(
        self,
        rows: np.ndarray,
        series: np.ndarray,
        now: np.ndarray,
        fallback: np.ndarray,
        first_rows: np.ndarray,
        count: int,
    ) -> np.ndarray:
        """For rows after their origins, in a panel of `count` rows: the newest issue known at `now`.

        Where no issue reaches so far yet, the last step that one does stands in, or else the `fallback` row. Before a
        series' first issue, a row keeps the history's own value.
        """
        if not len(self.rows):
            return rows
        width, rank = len(self.moments), np.searchsorted(self.moments, now, side="right") - 1
        furthest = np.maximum(np.searchsorted(self.reach_keys, series * width + rank, side="right") - 1, 0)
        wanted = np.minimum(rows, np.maximum(self.reach[furthest], fallback))
        cell = np.searchsorted(self.keys, wanted * width + rank, side="right") - 1
        found = (cell >= 0) & (self.rows[cell] == wanted)
        # Rows from before a series' first issue, which only the history can describe.
        first = self.rows[np.minimum(np.searchsorted(self.rows, first_rows), len(self.rows) - 1)]
        return np.where(found, count + cell, np.where((rows < first) | (first < first_rows), rows, fallback))
