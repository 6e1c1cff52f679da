"""A large table with its future table, and the few series that a partition needs from the others."""

import hashlib
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError
from fusecast.ingest import Layout, NoForecast, Table, conform, read_future
from fusecast.ingest.values.names import fold, lookup
from fusecast.large.cluster import spread_over
from fusecast.large.engine import connection, parquet
from fusecast.large.partitions import Catalogue, Partitions
from fusecast.large.sources import Staged, estimated_rows, state
from fusecast.large.tasks import AsFinished, Tasks, scratch
from fusecast.settings import Settings

log = logging.getLogger("fusecast")
FEWEST_SERIES = 50  # a sample of fewer long series would not stand for them


def is_large(source: Any, settings: Settings, **given: Any) -> bool:
    """Whether to take it in partitions. `given` are the call's other arguments, which may rule that out."""
    options = settings.ingest
    if not settings.keys or options.layout != "long" or {"file", "sheet"} & set(map(fold, settings.keys)):
        return False
    if estimated_rows(source) <= options.rows_in_memory:
        return False
    names = ("lifecycle", "overrides", "issued", "issue_at", "delay", "covers", "paths", "to_date")
    needs = {name: getattr(settings, name) for name in names} | {"aggregate": options.aggregate} | given
    needs |= {"several targets": len(settings.targets) > 1, "encoding": options.encoding not in (None, "utf-8")}
    if used := [name for name, value in needs.items() if isinstance(value, pd.DataFrame) or value]:
        log.warning("Warning: This large table is read into memory whole. Without %s it could be partitioned.", used[0])
    return not used


@dataclass(frozen=True)
class Catalogued:
    history: Partitions
    future: Any = None  # partitions too; or a table that serves all of them, or None
    time: str | None = None  # the one column that holds it, if there is one
    newest: int | None = None
    neighbours: Mapping[int, list[int]] = field(default_factory=dict)  # by series

    @classmethod
    def of(
        cls, source: Any, future: Any, settings: Settings, tasks: Tasks, layout: Layout | None = None
    ) -> "Catalogued | None":
        """None for a table of few series."""
        staged = Staged.of(source, "the data", settings, tasks)
        catalogue = Catalogue.of(staged, settings, tasks, layout)
        if len(catalogue) < FEWEST_SERIES:
            return None
        log.info("%s series in %d partitions", f"{len(catalogue):,}", catalogue.count)
        history = Partitions.of(staged, "the data", catalogue, tasks)
        assert history is not None
        if future is not None:
            name = "the future table"
            future = Partitions.of(Staged.of(future, name, settings, tasks), name, catalogue, tasks) or future
        return cls(history, future)

    @property
    def catalogue(self) -> Catalogue:
        return self.history.catalogue

    def timed(self, layout: Layout, tasks: Tasks) -> "Catalogued":
        """Once it is known which column holds the time."""
        if not layout.time:
            raise InputError("So large a table needs a time column, since its rows may come in any order. Add one.")
        with connection(tasks.folder) as database:
            names = parquet(database, self.history.files()[:1]).columns
        time = lookup(layout.time[0], names) if len(layout.time) == 1 else None
        newest = self.history.newest(time, tasks)
        return replace(self.with_guests("the newest series", [newest], tasks), time=time, newest=newest)

    def digest(self, sample: Table, settings: Settings, tasks: Tasks) -> str:
        """Of all rows of both tables, whatever their order."""
        digests = [self.history.digest("the data", tasks)]
        if isinstance(self.future, Partitions):
            digests.append(self.future.digest("the future table", tasks))
        elif self.future is not None:
            ahead = read_future(self.future, sample, settings.horizon, settings)
            digests.append(hashlib.sha256(ahead.to_csv().encode()).hexdigest())
        return " ".join(digests)

    def with_neighbours(self, neighbours: Mapping[str, set[str]], tasks: Tasks) -> "Catalogued":
        """`neighbours` are by label. A model has found them among the series that it learned from."""
        if not neighbours:
            return self
        numbers = self.catalogue.numbers()
        found = {
            numbers[label]: [numbers[other] for other in others if other in numbers]
            for label, others in neighbours.items()
            if label in numbers
        }
        wanted = sorted({other for others in found.values() for other in others} - {self.newest})
        return replace(self.with_guests("the neighbours", wanted, tasks), neighbours=found)

    def with_guests(self, name: str, series: list[int], tasks: Tasks) -> "Catalogued":
        future = self.future
        if isinstance(future, Partitions):
            future = future.with_guests(f"set aside the plan of {name}", series, tasks)
        return replace(self, history=self.history.with_guests(f"set aside {name}", series, tasks), future=future)

    def future_of(self, partition: int | None, guests: list[int]) -> Any:
        if not isinstance(self.future, Partitions):
            return self.future
        return rows if len(rows := self.future.read(partition, guests)) else None

    def table(
        self, partition: int, layout: Layout, settings: Settings, tail: int | None, planned: bool = True
    ) -> tuple[Table, Any, set[tuple]]:
        """A partition with its guests, its future table, and the guests' keys. `tail` is as in `conform`."""
        first, stop = self.catalogue.edges[partition : partition + 2]
        needed = {other for series, others in self.neighbours.items() if first <= series < stop for other in others}
        guests = sorted(each for each in needed | {self.newest} if each is not None and not first <= each < stop)
        future = self.future_of(partition, guests) if planned else NoForecast.NO_FORECAST
        rows = self.history.read(partition, guests, (self.time, tail + 1) if tail and self.time else None)
        table = conform(rows, layout, settings, tail, future)
        if not guests:
            return table, future, set()
        own = conform(self.history.read(None, guests), layout, settings, 1).keys.values
        return table, future, {tuple(map(str, each)) for each in own}


@contextmanager
def catalogued(
    source: Any,
    future: Any,
    settings: Settings,
    layout: Layout | None = None,
    result: Path | None = None,
    purpose: str = "",
    spread: AsFinished | None = None,
) -> Iterator[tuple[Catalogued | None, Tasks]]:
    """The data, unless it has few series after all; and the tasks, on the settings' cluster unless `spread` is given.

    The partitions lie in `cluster.scratch`, beside the `result`, or else in a temporary folder. A run that has a
    `result` goes on from where a killed one stopped, if its files, its settings and its `purpose` are the same.
    """
    identity = None
    if result is not None:
        states = [state(each) for each in (source, future, settings.orders.stock, settings.events)]
        own = settings.model_dump_json(exclude={"cluster"})
        identity = None if None in states else f"{purpose} {states} {own}"
    place = Path(settings.cluster.scratch) if settings.cluster.scratch else result and result.parent
    with scratch(place, str(result.resolve()) if result else "", identity, spread or spread_over(settings)) as tasks:
        yield Catalogued.of(source, future, settings, tasks, layout), tasks


def residents(table: Table, guests: set[tuple]) -> np.ndarray:
    """Which series are the partition's own."""
    return np.array([tuple(map(str, each)) not in guests for each in table.keys.values])
