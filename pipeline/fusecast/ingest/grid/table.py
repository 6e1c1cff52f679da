"""The result of reading: every series on its full grid."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from fusecast.common.errors import Note
from fusecast.common.keys import SeriesKeys
from fusecast.ingest.grid.layout import Layout
from fusecast.ingest.grid.records import Records, row_ranges
from fusecast.ingest.grid.schedule import ISSUED, Schedule
from fusecast.ingest.limits import check_grid
from fusecast.ingest.time.zones import to_wall
from fusecast.settings.reading import Ingest

SALES = "(sales)"  # the column of the target as it was measured, once the target itself is an estimate of demand
_MOST_CELLS = 2_000_000  # series times steps that are looked up in the timetable at once


@dataclass(frozen=True, eq=False)
class Table:
    layout: Layout
    keys: SeriesKeys
    """Each series' keys as written. With several targets, the last key is the target."""
    starts: np.ndarray
    """Series i has the rows starts[i]:starts[i + 1]."""
    position: np.ndarray
    """Each row's place on the grid."""
    values: pd.DataFrame
    """The target and the covariates: float64 with NaN for gaps, or categories of text."""
    notes: list[Note]
    how: dict[str, str]
    """How the file was read, for people."""
    phases: np.ndarray
    """Each series' own phase on the grid's ruler."""
    plan: Records | None = None
    """The source's own last rows, with the known covariates of the steps to forecast."""
    begun: Records | None = None
    """The known covariates of an incomplete last period. They serve where a future table starts after it."""
    short_plan: str = ""
    """Where the source's last rows look like a plan but do not cover the horizon: what they lack, for a message."""
    now: int | None = None
    """The moment as of which it was read, if there is a schedule or one was given."""
    issues: Records | None = None
    """Every issue of the known covariates that was known by then."""
    launched_at: np.ndarray | None = None
    """Where the future table adds series: the grid position before which each has not begun."""
    retired_at: np.ndarray | None = None
    """With a life cycle: the grid position from which each series no longer sells, or a very late one."""
    donors: dict[int, tuple[int, float]] = field(default_factory=dict)
    """By series, the one whose history it has taken over, and at what scale."""
    ended_from: np.ndarray | None = None
    """In a hierarchy: the grid position from which each series is known to have ended, or a very late one."""
    shown_at: np.ndarray | None = None
    """Where the series have been reordered for training: each one's place in results."""
    sample_of: int | None = None
    """Where it is a sample of a table that does not fit in memory: that table's series. Its sums are gathered ones."""
    judged: frozenset[str] = frozenset()
    """The labels of the series whose newest value has had its verdict: it is held back, or known to be real."""
    limits: Ingest | None = None
    """Those that it was read under, which hold as it grows. They are not saved, so raising one reruns no training."""

    def check_growth(self, rows: int, cause: str, advice: str) -> None:
        """Before it grows to so many rows."""
        if self.limits is not None:
            check_grid(rows, len(self.layout.columns), f"With {cause}, the grid", self.limits, advice)

    def check_steps_ahead(self, horizon: int, sums: int = 0) -> None:
        """They are a grid of their own, for its series and so many more `sums`."""
        if self.limits is not None:
            series, advice = len(self.keys) + sums, "Give a shorter --horizon, or fewer series."
            subject = f"The {horizon:,} steps ahead of {series:,} series"
            check_grid(series * horizon, len(self.layout.columns), subject, self.limits, advice)

    @property
    def ids(self) -> list:
        """One id per series; [None] for a table without keys."""
        return self.keys.ids

    @property
    def sales(self) -> np.ndarray:
        return self.values[SALES if SALES in self.values else self.layout.target].to_numpy(float)

    @property
    def in_stock(self) -> np.ndarray:
        """For each row, the share of its step in which demand could be met. An empty cell means all of it."""
        if self.layout.available is None:
            return np.ones(len(self.position))
        return np.nan_to_num(self.values[self.layout.available].to_numpy(float), nan=1)

    def alive_ahead(self, horizon: int) -> np.ndarray:
        """Which (series, step) after each series' end lie within its life cycle."""
        ahead, alive = (
            self.last_positions[:, None] + np.arange(1, horizon + 1),
            np.ones((len(self.keys), horizon), bool),
        )
        if self.launched_at is not None:
            alive &= ahead >= self.launched_at[:, None]
        return alive if self.retired_at is None else alive & (ahead < self.retired_at[:, None])

    @property
    def last_positions(self) -> np.ndarray:
        """Where each series ends on the grid."""
        return self.position[self.starts[1:] - 1]

    @property
    def is_new(self) -> np.ndarray:
        """Which series have no history: only one empty row, after which their forecast starts."""
        return (np.diff(self.starts) == 1) & np.isnan(self.values[self.layout.target].to_numpy()[self.starts[:-1]])

    @property
    def launches(self) -> np.ndarray:
        """Which series are new and due for a forecast: only the plan or an incomplete last period has them."""
        if self.plan is None and not self.layout.whole_periods:
            return np.zeros(len(self.keys), bool)
        return self.is_new & (self.last_positions == self.last_positions.max())

    def key_columns(self, series: np.ndarray) -> dict[str, Any]:
        """The leading columns of a result whose rows belong to these series: the id, then each of several keys."""
        return self.keys.columns(series, with_target=bool(self.layout.targets))

    def times(self, series: np.ndarray, positions: np.ndarray) -> pd.Index:
        """The stamps of these positions, also past the end. `series` holds indices into `ids`."""
        grid = self.layout.grid
        return grid.index(grid.stamps(np.asarray(positions, np.int64), self.phases[series]))

    def time_at(self, position: int) -> str:
        """A grid position in words, by the first series' clock."""
        return str(self.times(np.zeros(1, int), np.array([position]))[0])

    def is_open(self, series: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Which of these positions the timetable has open, also past the end. Without a timetable, all are."""
        timetable, grid = self.layout.timetable, self.layout.grid
        series, positions = np.broadcast_arrays(series, np.asarray(positions, np.int64))
        if timetable is None:
            return np.ones(positions.shape, bool)
        stamps = grid.stamps(positions.ravel(), self.phases[series.ravel()])
        slots = timetable.slots(to_wall(stamps, grid.timezone)).reshape(positions.shape)
        weeks, which = timetable.pattern(self.keys)
        return weeks[which[series], slots % timetable.week] & ~timetable.on_holiday(slots)

    def open_ahead(self, horizon: int) -> np.ndarray:
        """Which (series, step) after each series' end are open."""
        return self.is_open(np.arange(len(self.keys))[:, None], self.last_positions[:, None] + 1 + np.arange(horizon))

    @property
    def origin(self) -> int:
        """The last grid position whose value can be known: by `now`, or else the last that has a row."""
        if self.now is None:
            return int(self.last_positions.max())
        by_now = (self.layout.schedule or Schedule()).origin(self.layout.grid, np.array([self.now]))[0]
        return int(max(by_now, self.last_positions.max()))

    def wanted_ahead(self, horizon: int) -> np.ndarray:
        """Which (series, step) after each series' end are open and wanted. As of a moment, only steps after it are."""
        opened, schedule = self.open_ahead(horizon), self.layout.schedule or Schedule(horizon=horizon)
        if self.now is None:
            return opened
        first, last = schedule.wanted(self.layout.grid, np.array([self.origin]), np.array([self.now]))
        steps = np.arange(1, horizon + 1)
        return opened & (steps >= first) & (steps <= last) & (self.last_positions == self.origin)[:, None]

    def open_steps_after(self, positions: np.ndarray, most: int) -> np.ndarray:
        """How far each series' position lies behind the latest of them, in its own open steps, and up to `most`."""
        behind = positions.max() - positions
        if self.layout.timetable and len(late := np.flatnonzero(behind)):
            # Every week has an open step, and one more week allows for holidays.
            steps = np.arange(1, min(behind.max(), (most + 1) * self.layout.timetable.week) + 1)
            for part in np.array_split(late, 1 + len(late) * len(steps) // _MOST_CELLS):
                opened = self.is_open(part[:, None], positions[part, None] + steps)
                behind[part] = (opened & (steps <= behind[part, None])).sum(axis=1)
        return np.minimum(behind, most)

    def row_at(self, series: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each series' row at a grid position, or else its nearest one; and whether it has one there."""
        rows = self.starts[series] + positions - self.position[self.starts[:-1]][series]
        nearest = np.clip(rows, self.starts[series], self.starts[series + 1] - 1)
        return nearest, rows == nearest

    def rows_stamped(self, series: np.ndarray, stamps: Sequence[int]) -> np.ndarray:
        """Each series' row with a stamp. Where it has none, that lies before its first row or after its last."""
        grid, first = self.layout.grid, self.starts[series]
        positions = grid.positions(grid.measure(np.array(stamps, np.int64)), self.phases[series])
        return first + positions - self.position[first]

    def rows_between(self, periods: Sequence[tuple[str, int, int]]) -> list[slice]:
        """For each series' label, first stamp and last stamp: the rows, or none unless the table has all of them."""
        places = {label: place for place, label in enumerate(self.keys.labels)}
        series = np.array([places.get(label, -1) for label, _, _ in periods], int)
        first = self.rows_stamped(np.maximum(series, 0), [start for _, start, _ in periods])
        last = self.rows_stamped(np.maximum(series, 0), [end for _, _, end in periods])
        whole = (series >= 0) & (first >= self.starts[series]) & (last < self.starts[series + 1])
        return list(map(slice, first * whole, (last + 1) * whole))

    def open_rows(self) -> np.ndarray:
        return self.is_open(self.row_series(), self.position)

    def row_series(self) -> np.ndarray:
        """Each row's series."""
        return np.repeat(np.arange(len(self.keys)), np.diff(self.starts))

    def reordered(self, series: np.ndarray) -> Self:
        """With its series in this order."""
        lengths = np.diff(self.starts)[series]
        rows, starts = row_ranges(self.starts[series], lengths), np.append(0, np.cumsum(lengths))
        return replace(
            self,
            keys=self.keys.take(series),
            starts=starts,
            position=self.position[rows],
            values=self.values.take(rows).reset_index(drop=True),
            phases=self.phases[series],
            launched_at=None if self.launched_at is None else self.launched_at[series],
            retired_at=None if self.retired_at is None else self.retired_at[series],
        )

    def known_changes_at(self, row: int) -> bool:
        """Whether a known covariate differs from the row before, and so may explain what the target did."""
        return bool((self.values.iloc[row - 1 : row + 1][self.layout.known].nunique() > 1).any())

    def as_shown(self, series: np.ndarray) -> np.ndarray:
        """The order that puts rows of these series as results have them. A series' rows keep their order."""
        return np.argsort(series if self.shown_at is None else self.shown_at[series], kind="stable")

    def tidy(self) -> pd.DataFrame:
        """A long table: `series` and the keys (if there are any), `time`, then the user's columns."""
        series = self.row_series()
        keys = self.key_columns(series) | {"time": self.times(series, self.position)}
        renamed = {}
        for name in keys.keys() & set(self.values.columns):
            renamed[name] = name + "_"
            while renamed[name] in self.values.columns or renamed[name] in keys:
                renamed[name] += "_"
        return pd.concat([pd.DataFrame(keys), self.values.rename(columns=renamed)], axis=1)

    def save(self, folder: Path) -> None:
        import pyarrow.parquet as pq

        folder.mkdir(parents=True, exist_ok=True)
        categories = {name: self.values[name].cat.categories.tolist() for name in self.layout.categorical}
        # Categories travel as codes: Parquet would lose their order and the unused ones.
        columns = {
            str(name): (column.cat.codes if name in categories else column).to_numpy()
            for name, column in self.values.items()
        }
        pq.write_table(pa.table(columns), folder / "values.parquet")
        record = {
            "layout": self.layout.model_dump(mode="json"),
            "how": self.how,
            "notes": [note.model_dump() for note in self.notes],
            "categories": categories,
            "keys": _keys_record(self.keys),
            "starts": self.starts.tolist(),
            "first_positions": self.position[self.starts[:-1]].tolist(),
            "phases": self.phases.tolist(),
            "now": self.now,
            **({"sample_of": self.sample_of} if self.sample_of else {}),
        }
        for name, rows in (("plan", self.plan), ("begun", self.begun), ("issues", self.issues)):
            if rows is not None:
                arrays = [rows.series, rows.stamps, *rows.columns.values()]
                pq.write_table(pa.table(arrays, list(map(str, range(len(arrays))))), folder / f"{name}.parquet")
                record[name] = {"keys": _keys_record(rows.keys), "categories": rows.categories}
        (folder / "table.json").write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8", newline="\n")

    @staticmethod
    def stored_layout(folder: Path) -> Layout:
        return Layout.model_validate(json.loads((folder / "table.json").read_bytes())["layout"])

    @classmethod
    def load(cls, folder: Path) -> Self:
        import pyarrow.parquet as pq

        record = json.loads((folder / "table.json").read_text(encoding="utf-8"))
        with pq.ParquetFile(folder / "values.parquet") as file:
            values = file.read().to_pandas()
        for name, categories in record["categories"].items():
            values[name] = as_categories(values[name].to_numpy(), categories)
        starts, first, phases = (np.array(record[key], np.int64) for key in ("starts", "first_positions", "phases"))
        layout = Layout.model_validate(record["layout"])
        ahead: dict[str, Any] = {}
        for name in record.keys() & {"plan", "begun", "issues"}:
            with pq.ParquetFile(folder / f"{name}.parquet") as file:
                series, stamps, *columns = (column.to_numpy() for column in file.read().columns)
            known = dict(zip([*layout.known, ISSUED], columns, strict=False))
            ahead[name] = Records(_stored_keys(record[name], layout), series, stamps, known, record[name]["categories"])
        return cls(
            layout=layout,
            keys=_stored_keys(record, layout),
            starts=starts,
            position=run_positions(first, starts),
            values=values,
            notes=[Note(**note) for note in record["notes"]],
            how=record["how"],
            phases=phases,
            now=record.get("now"),
            sample_of=record.get("sample_of"),
            **ahead,
        )


def _keys_record(keys: SeriesKeys) -> dict[str, Any]:
    return {"names": keys.names, "values": keys.values}


def _stored_keys(record: dict[str, Any], layout: Layout) -> SeriesKeys:
    if "keys" in record:
        return SeriesKeys(tuple(record["keys"]["names"]), list(map(tuple, record["keys"]["values"])))
    # Release 1 stored the ids of its one key.
    return SeriesKeys(tuple(layout.keys), [(name,) for name in record["ids"]]) if layout.keys else SeriesKeys.lone()


def run_positions(first: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Consecutive positions for each series, from its first."""
    positions = np.arange(starts[-1])
    positions += first[0] if len(first) == 1 else np.repeat(first - starts[:-1], np.diff(starts))
    return positions


def as_categories(codes: np.ndarray, categories: list[str]) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(categories, dtype="str"), validate=False)


def as_frame(block: np.ndarray, names: list[str], categories: dict[str, list[str]]) -> pd.DataFrame:
    """A frame over a (column, row) block in which categories are codes, or NaN."""
    frame = pd.DataFrame(block.T, columns=names, copy=False)
    for name, labels in categories.items():
        frame[name] = as_categories(np.nan_to_num(block[names.index(name)], nan=-1).astype(np.int32), labels)
    return frame
