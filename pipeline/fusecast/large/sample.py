"""What a model of a large table learns from: a stratified sample of its series, and some of the hierarchy's sums."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fusecast.clean.demand import as_demand
from fusecast.clean.lifecycle import read_plan
from fusecast.common.errors import Note
from fusecast.common.keys import GATHERED
from fusecast.ingest import Layout, NoForecast, Table, read
from fusecast.large.catalogued import Catalogued, catalogued, residents
from fusecast.large.partitions import NUMBER, PARTITIONS_IN_MEMORY
from fusecast.large.tallies import check_sums, gathered, write_tallies
from fusecast.large.tasks import Tasks
from fusecast.settings import Settings

ZERO_SHARES = (0.05, 0.5)  # part steady sellers from those with some zeros, and those from slow items
SHORT = 0.5  # a series with less than this share of the usual length is of a kind of its own
SUMS_SHARE = 0.1  # of the sample, at most
SEED = 0  # whatever the setting, so that the backtests of two seeds are of the same series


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
    """The series to train on, and the data with what they have shown of its time."""
    listed = pd.read_parquet(data.catalogue.file, columns=[NUMBER, "rows", "measured", "size", "zeros"])
    chosen = stratified(listed, settings.ingest.rows_in_memory // PARTITIONS_IN_MEMORY, SEED).tolist()
    sample = data.history.with_guests("draw the sample", chosen, tasks)
    table = read(sample.read(None, chosen), settings, None if data.future is None else NoForecast.NO_FORECAST)
    text = (
        f"The models learn from {len(chosen):,} of the {len(data.catalogue):,} series, and the backtest is of those. "
        "A larger ingest.rows_in_memory takes more."
    )
    how = table.how | {"partitions": f"{data.catalogue.count:,}"}
    table = replace(table, notes=[*table.notes, Note(text=text, headline=True)], how=how, sample_of=len(data.catalogue))
    return table, data.timed(table.layout, tasks)


def rows_of(series: Iterable[str], source: Any, settings: Settings, layout: Layout, result: Path) -> Any:
    """The rows of the series with these labels; or the source itself, if it has few."""
    with catalogued(source, None, settings, layout, result) as (data, tasks):
        numbers = data.catalogue.numbers() if data else {}
        chosen = sorted({numbers[label] for label in series if label in numbers})
        return (
            data.history.with_guests("draw the sample", chosen, tasks).read(None, chosen) if data and chosen else source
        )


def check_plan(data: Catalogued, layout: Layout, settings: Settings) -> None:
    """A fault in the known covariates ahead should not wait for the training. The first partition shows most."""
    if layout.known or data.future is not None:
        table, future, _ = data.table(0, layout, settings, tail=1)
        read_plan(future, table, settings.horizon, settings)


def with_gathered_sums(
    sample: Table, data: Catalogued, settings: Settings, tasks: Tasks, mend: Callable[[Table], Table] = as_demand
) -> Table:
    """With some of the hierarchy's sums of all series. Each partition goes through `mend` before it is added up."""
    if not settings.hierarchy:
        return sample
    check_sums(data.catalogue, sample.layout, settings)
    tallied = tasks.run("gather the sums", partial(_tally, data, sample.layout, settings, mend), data.catalogue.count)
    sums = gathered(tallied, sample.layout, settings)[0]
    return _with_sums(as_demand(sample), _some_of(sums, max(1, int(SUMS_SHARE * len(sample.ids)))))


def _tally(
    data: Catalogued, layout: Layout, settings: Settings, mend: Callable[[Table], Table], folder: Path, partition: int
) -> None:
    table, _, guests = data.table(partition, layout, settings, None, planned=False)
    write_tallies(as_demand(mend(table)), residents(table, guests), settings, folder)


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
