"""What a model of a large table learns from: a stratified sample of its series, and some of the hierarchy's sums."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from fusecast.clean.demand import as_demand
from fusecast.common.errors import Note
from fusecast.common.keys import GATHERED
from fusecast.ingest import Layout, NoForecast, Table, read
from fusecast.large.catalogued import Catalogued, residents
from fusecast.large.partitions import NUMBER, PARTITIONS_IN_MEMORY
from fusecast.large.tallies import gathered, write_tallies
from fusecast.large.tasks import Tasks
from fusecast.settings import Settings

ZERO_SHARES = (0.05, 0.5)  # part steady sellers from those with some zeros, and those from slow items
SHORT = 0.5  # a series with less than this share of the usual length is of a kind of its own
SUMS_SHARE = 0.1  # of the sample, at most


def stratified(series: pd.DataFrame, rows: int, seed: int) -> np.ndarray:
    """The numbers of series with about so many rows, each kind and size in proportion.

    The series are ordered by kind and then size, and one is drawn from each of equally long stretches.
    """
    series = series[series["measured"] > 0]
    kind = 2 * np.digitize(series["zeros"], ZERO_SHARES) + (series["rows"] < SHORT * series["rows"].median())
    order = np.lexsort((series[NUMBER], series["size"].round(9), kind))
    count = int(np.clip(len(series) * rows // series["rows"].sum(), 1, len(series)))
    edges = np.arange(count + 1) * len(series) // count
    return np.sort(series[NUMBER].to_numpy()[order[np.random.default_rng(seed).integers(edges[:-1], edges[1:])]])


def sample_of(data: Catalogued, settings: Settings, tasks: Tasks) -> tuple[Table, Catalogued]:
    """The table to train on, and the data with what that has shown of its time."""
    listed = pd.read_parquet(data.catalogue.file, columns=[NUMBER, "rows", "measured", "size", "zeros"])
    chosen = stratified(listed, settings.ingest.rows_in_memory // PARTITIONS_IN_MEMORY, settings.seed).tolist()
    sample = data.history.with_guests("draw the sample", chosen, tasks)
    table = read(sample.read(None, chosen), settings, None if data.future is None else NoForecast.NO_FORECAST)
    data = data.timed(table.layout, tasks)
    text = (
        f"The models learned from {len(chosen):,} of the {len(data.catalogue):,} series, and the backtest is of those. "
        "A larger ingest.rows_in_memory takes more."
    )
    how = table.how | {"partitions": f"{data.catalogue.count:,}"}
    table = replace(table, notes=[*table.notes, Note(text=text, headline=True)], how=how, sample_of=len(data.catalogue))
    if not settings.hierarchy:
        return table, data
    tallied = tasks.run("gather the sums", partial(_tally, data, table.layout, settings), data.catalogue.count)
    sums = gathered(tallied, table.layout, settings)[0]
    return _with_sums(as_demand(table), _some_of(sums, max(1, int(SUMS_SHARE * len(chosen))))), data


def _tally(data: Catalogued, layout: Layout, settings: Settings, folder: Path, partition: int) -> None:
    table, _, guests = data.table(partition, layout, settings, None, planned=False)
    write_tallies(as_demand(table), residents(table, guests), settings, folder)


def _some_of(sums: Table, most: int) -> Table:
    """As many of each level, and all of one that has fewer."""
    kept = [tuple(value == GATHERED for value in values) for values in sums.keys.values]
    levels = [np.flatnonzero([each == level for each in kept]) for level in dict.fromkeys(kept)]
    share = max(1, most // len(levels))
    chosen = [level[np.unique(np.linspace(0, len(level) - 1, share).astype(int))] for level in levels]
    return sums.reordered(np.concatenate(chosen))


def _with_sums(table: Table, sums: Table) -> Table:
    added = sums.values.astype(table.values.dtypes.to_dict())
    return replace(
        table,
        keys=replace(table.keys, values=[*table.keys.values, *sums.keys.values]),
        starts=np.append(table.starts, table.starts[-1] + sums.starts[1:]),
        position=np.append(table.position, sums.position),
        values=pd.concat([table.values, added], ignore_index=True),
        phases=np.append(table.phases, sums.phases),
    )
