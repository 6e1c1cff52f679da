"""A table's rows, sorted into partitions that each hold whole series.

The catalogue lists the series in order, and numbers them. Every row carries its series' number, and a partition holds
consecutive numbers.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError
from fusecast.common.keys import SeriesKeys
from fusecast.ingest import Layout
from fusecast.ingest.files.frames import to_pandas
from fusecast.ingest.values.names import find, lookup
from fusecast.large.engine import as_key, as_number, connection, parquet, quoted
from fusecast.large.sources import Staged
from fusecast.large.tasks import Tasks
from fusecast.settings import Settings

if TYPE_CHECKING:
    from duckdb import DuckDBPyRelation

NUMBER, PARTITION = "fusecast_series", "fusecast_partition"
PARTITIONS_IN_MEMORY = 5  # a partition has this fraction of ingest.rows_in_memory, as its forecast takes several copies
MOST_SHARDS = 16  # groups of files that are read side by side
PANDAS_INDEX = "__index_level_0__"
# Where DuckDB cannot read the times, the series with the most values is the likeliest.
NEWEST_FIRST = f"last DESC NULLS LAST, length DESC, {NUMBER}"


@dataclass(frozen=True)
class Catalogue:
    file: Path  # NUMBER, PARTITION, key0, key1, ... as text, rows, measured, size, zeros
    keys: list[str]  # as the table spells them
    target: str
    edges: list[int]  # each partition's first series, and the number of series
    longest: int  # in rows
    rows: int

    @classmethod
    def of(cls, staged: Staged, settings: Settings, tasks: Tasks, layout: Layout | None = None) -> "Catalogue":
        with connection(tasks.folder) as database:
            names = staged.rows(database).columns
        keys = [find(name, names, "--series") for name in (layout.keys if layout else settings.keys)]
        target = find(layout.target if layout else settings.targets[0], names, "--target")
        shards = _shards(staged)
        counted = tasks.run(
            "list the series", partial(_count, staged, shards, keys, target, _threads(tasks)), len(shards)
        )
        (folder,) = tasks.run("number the series", partial(_number, counted, settings))
        return cls(folder / "catalogue.parquet", keys, target, **json.loads((folder / "facts.json").read_bytes()))

    def __len__(self) -> int:
        return self.edges[-1]

    @property
    def count(self) -> int:
        """Of its partitions."""
        return len(self.edges) - 1

    def numbers(self) -> dict[str, int]:
        """By label, which within a hierarchy may be written otherwise."""
        listed = pd.read_parquet(self.file)
        keys = list(zip(*(listed[f"key{at}"] for at in range(len(self.keys))), strict=True))
        labels = [SeriesKeys(tuple(self.keys), keys, in_hierarchy).labels for in_hierarchy in (False, True)]
        return {label: number for own in labels for label, number in zip(own, listed[NUMBER], strict=True)}


@dataclass(frozen=True)
class Partitions:
    catalogue: Catalogue
    shards: list[Path]
    zones: dict[str, str]
    guests: tuple[Path, ...] = ()  # files with the rows of series that other partitions need too

    @classmethod
    def of(cls, staged: Staged, name: str, catalogue: Catalogue, tasks: Tasks) -> "Partitions | None":
        """None for a table that lacks some of the keys, and so serves many series with each row."""
        with connection(tasks.folder) as database:
            names = staged.rows(database).columns
        if not all(keys := [lookup(key, names) or "" for key in catalogue.keys]):
            if lookup("series", names):
                raise InputError(f"Beside so large a table, {name} needs a column for each key. Add them.")
            return None
        shards = _shards(staged)
        work = partial(_sort, staged, shards, keys, catalogue, _threads(tasks))
        return cls(catalogue, tasks.run(f"partition {name}", work, len(shards)), staged.zones)

    def files(self, partition: int | str = "*") -> list[Path]:
        return sorted(file for shard in self.shards for file in shard.glob(f"rows/{PARTITION}={partition}/*.parquet"))

    def with_guests(self, name: str, series: Sequence[int], tasks: Tasks) -> "Partitions":
        """With the rows of these series at hand for every partition."""
        (folder,) = tasks.run(name, partial(self._extract, list(series), _threads(tasks)))
        return replace(self, guests=(*self.guests, folder / "rows.parquet"))

    def read(
        self, partition: int | None, guests: Sequence[int] = (), tail: tuple[str, int] | None = None
    ) -> pd.DataFrame:
        """A partition's rows, if one is named, and those of some guests from others.

        `tail` is a time column and a count. Rows before so many of a series' latest values may then be left out.
        """
        with connection(self.shards[0]) as database:
            parts = [parquet(database, files)] if (files := [] if partition is None else self.files(partition)) else []
            if len(guests):
                wanted = database.from_df(pd.DataFrame({NUMBER: list(guests)}))
                parts += [parquet(database, [file]).join(wanted, NUMBER, "semi") for file in self.guests]
            if not parts:
                return pd.DataFrame()
            rows = parts[0]
            for part in parts[1:]:
                rows = rows.union(part)
            if tail and self.catalogue.longest > 1.5 * tail[1]:
                rows = self._latest(rows, *tail)
            if partition is None:  # a sample is stored, and must not differ by the order in which threads wrote it
                kinds = dict(zip(rows.columns, map(str, rows.types), strict=True))
                times_first = sorted(kinds, key=lambda name: not kinds[name].startswith(("DATE", "TIME")))
                rows = rows.order(", ".join(map(quoted, [NUMBER, *times_first])))
            table = rows.to_arrow_table()
        frame = to_pandas(table.drop_columns([NUMBER]))
        if PANDAS_INDEX in frame:  # as pandas would read it: row numbers are no column, and times are the index
            index = frame.pop(PANDAS_INDEX)
            frame = frame if index.dtype.kind in "iu" else frame.assign(index=index)
        return frame.assign(
            **{name: frame[name].dt.tz_convert(zone) for name, zone in self.zones.items() if name in frame}
        )

    def newest(self, time: str | None, tasks: Tasks) -> int:
        """A series with a value at the table's last time. Beside it, every partition can tell which series ended."""
        work = partial(self._find_newest, time, _threads(tasks))
        found = tasks.run("find the last time", work, min(self.catalogue.count, MOST_SHARDS))
        with connection(tasks.folder) as database:
            newest = parquet(database, [folder / "series.parquet" for folder in found]).order(NEWEST_FIRST).fetchall()
        if not newest:
            raise InputError(f"Column {self.catalogue.target!r} holds no value to forecast from. Give some history.")
        return newest[0][0]

    def digest(self, name: str, tasks: Tasks) -> str:
        hashed = tasks.run(f"digest {name}", partial(self._hash, _threads(tasks)), len(self.shards))
        return f"{sum(int((folder / 'sum').read_text()) for folder in hashed):x}"

    def _latest(self, rows: "DuckDBPyRelation", time: str, count: int) -> "DuckDBPyRelation":
        """A time that is written in some other way than ISO 8601 keeps its row."""
        moment = f"try_cast({quoted(time)} AS TIMESTAMP)"
        measured = rows.filter(f"{as_number(self.catalogue.target)} IS NOT NULL")
        latest = f"list_min(max(DISTINCT {moment}, {count})) AS fusecast_since"
        since = measured.aggregate(f"{NUMBER}, {latest}", NUMBER).set_alias("since")
        joined = rows.set_alias("own").join(since, NUMBER, "left")
        return joined.filter(f"coalesce({moment} >= fusecast_since, true)").project("* EXCLUDE fusecast_since")

    def _extract(self, series: list[int], threads: int | None, folder: Path, _: int) -> None:
        partitions = np.unique(np.searchsorted(self.catalogue.edges, series, side="right") - 1)
        files = [file for partition in partitions for file in self.files(partition)] or self.files()[:1]
        with connection(folder, threads) as database:
            wanted = database.from_df(pd.DataFrame({NUMBER: np.array(series, np.int64)}))
            parquet(database, files).join(wanted, NUMBER, "semi").write_parquet(str(folder / "rows.parquet"))

    def _hash(self, threads: int | None, folder: Path, shard: int) -> None:
        with connection(folder, threads) as database:
            files, total = list(self.shards[shard].rglob("*.parquet")), "sum(hash(*COLUMNS(*))::HUGEINT)"
            found = parquet(database, files).aggregate(total).fetchall()[0][0] if files else 0
        (folder / "sum").write_text(str(found))

    def _find_newest(self, time: str | None, threads: int | None, folder: Path, group: int) -> None:
        files = [file for each in range(group, self.catalogue.count, MOST_SHARDS) for file in self.files(each)]
        with connection(folder, threads) as database:
            rows = parquet(database, files).filter(f"{quoted(self.catalogue.target)} IS NOT NULL")
            is_text = time is None or rows.select(quoted(time)).types[0] == "VARCHAR"
            moment = "NULL" if time is None else f"try_cast({quoted(time)} AS TIMESTAMP)" if is_text else quoted(time)
            ends = rows.aggregate(f"{NUMBER}, max({moment}) AS last, count(*) AS length", NUMBER)
            ends.order(NEWEST_FIRST).limit(1).write_parquet(str(folder / "series.parquet"))


def _threads(tasks: Tasks) -> int | None:
    """A cluster's worker has one core for a task."""
    return 1 if tasks.spread else None


def _shards(staged: Staged) -> list[slice]:
    count = min(len(staged.files), MOST_SHARDS)
    return [
        slice(shard * len(staged.files) // count, (shard + 1) * len(staged.files) // count) for shard in range(count)
    ]


def _count(
    staged: Staged, shards: list[slice], keys: list[str], target: str, threads: int | None, folder: Path, shard: int
) -> None:
    with connection(folder, threads) as database:
        rows = staged.rows(database, shards[shard])
        value = as_number(target) if rows.select(quoted(target)).types[0] == "VARCHAR" else f"{quoted(target)}::DOUBLE"
        own = ", ".join(f"{as_key(key)} AS key{at}, {quoted(key)} AS order{at}" for at, key in enumerate(keys))
        finite = f"FILTER (isfinite({value}))"
        figures = f"count(*) AS rows, count(*) {finite} AS measured, sum(abs({value})) {finite} AS volume"
        counted = rows.aggregate(f"{own}, {figures}, count_if({value} = 0) AS zeros", ", ".join(map(quoted, keys)))
        counted.write_parquet(str(folder / "series.parquet"))


def _number(counted: list[Path], settings: Settings, folder: Path, _: int) -> None:
    places, rows = range(len(settings.keys)), max(1, settings.ingest.rows_in_memory // PARTITIONS_IN_MEMORY)
    keys, orders = ", ".join(f"key{at}" for at in places), ", ".join(f"min(order{at}) AS order{at}" for at in places)
    with connection(folder) as database:
        figures = "sum(rows)::BIGINT AS rows, sum(measured)::BIGINT AS measured, sum(volume) / sum(measured) AS size"
        series = parquet(database, [each / "series.parquet" for each in counted]).aggregate(
            f"{keys}, {orders}, {figures}, sum(zeros) / sum(measured) AS zeros", keys
        )
        first = _leading_keys(series, settings)
        order = "ORDER BY " + ", ".join(
            f"order{at}, key{at}" for at in [*first, *(at for at in places if at not in first)]
        )
        # Partitions are of even size, so that none is left with a few series.
        total = series.aggregate("sum(rows)").fetchall()[0][0]
        size = total / -(-total // rows)
        share = f"floor((sum(rows) OVER ({order}) - rows) / {size})"
        numbered = series.project(
            f"row_number() OVER ({order}) - 1 AS {NUMBER}, {share} AS share, {keys}, rows, measured, size, zeros"
        )
        numbered = numbered.project(f"dense_rank() OVER (ORDER BY share) - 1 AS {PARTITION}, * EXCLUDE share")
        numbered.order(NUMBER).write_parquet(str(folder / "catalogue.parquet"))
        sizes = parquet(database, [folder / "catalogue.parquet"]).aggregate(
            f"{PARTITION}, count(*), max(rows)", PARTITION
        )
        counts, longest = np.array(sizes.order(PARTITION).fetchall())[:, 1:].T
    facts = {"edges": [0, *np.cumsum(counts).tolist()], "longest": int(longest.max()), "rows": total}
    (folder / "facts.json").write_text(json.dumps(facts))


def _leading_keys(series: "DuckDBPyRelation", settings: Settings) -> list[int]:
    """The keys of the level with the most sums come first, so that each partition adds to few sums."""
    names = [name.casefold() for name in settings.keys]
    if settings.hierarchy == "all":
        levels = [[at for at in range(len(names)) if at != summed] for summed in range(len(names))]
    else:
        wanted = [{name.strip().casefold() for name in level} for level in settings.hierarchy or []]
        levels = [[at for at, name in enumerate(names) if name in level] for level in wanted]
    levels = [level for level in levels if 0 < len(level) < len(names)]
    return max(levels, key=lambda level: len(series.select(*(f"key{at}" for at in level)).distinct()), default=[])


def _sort(
    staged: Staged,
    shards: list[slice],
    keys: list[str],
    catalogue: Catalogue,
    threads: int | None,
    folder: Path,
    shard: int,
) -> None:
    """A series that the catalogue lacks, such as a new one in a plan, goes to a partition by its keys' hash."""
    own = [as_key(key) for key in keys]
    listed = ", ".join(f"key{at} AS fusecast_key{at}" for at in range(len(keys)))
    matching = " AND ".join(f"{key} = fusecast_key{at}" for at, key in enumerate(own))
    with connection(folder, threads) as database:
        rows = staged.rows(database, shards[shard]).set_alias("own")
        series = parquet(database, [catalogue.file]).project(f"{NUMBER}, {PARTITION}, {listed}").set_alias("listed")
        partition = f"coalesce({PARTITION}, (hash({', '.join(own)}) % {catalogue.count})::BIGINT) AS {PARTITION}"
        placed = rows.join(series, matching, "left").project(
            f"{', '.join(map(quoted, rows.columns))}, {NUMBER}, {partition}"
        )
        placed.write_parquet(str(folder / "rows"), partition_by=[PARTITION])
