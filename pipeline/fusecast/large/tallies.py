"""The history of a hierarchy's sums, gathered from partitions. It is what `clean.sums` makes of the whole table."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fusecast.clean.status import NEVER
from fusecast.clean.sums import groupings, kept_keys, target_of_tallies, target_tallies, to_the_last_step
from fusecast.common.errors import InputError
from fusecast.common.keys import SeriesKeys
from fusecast.ingest import Layout, Table
from fusecast.ingest.grid.records import row_ranges
from fusecast.ingest.grid.table import SALES, as_frame, run_positions
from fusecast.large.partitions import Catalogue
from fusecast.reconcile.joint import SUM_PATHS
from fusecast.settings import Settings

FILE = "tallies.npz"
OF_TARGET = 4  # tallies; then come a total and a count for each other numeric column, and perhaps the sales
CELLS_PER_ROW = 8  # of tallies or paths, which with their copies take the memory that a row does in a fit


def keys_as_text(keys: SeriesKeys) -> np.ndarray:
    """For an .npz file, which holds no objects."""
    return np.array(json.dumps([keys.names, keys.values]))


def keys_from_text(text: np.ndarray) -> SeriesKeys:
    names, values = json.loads(str(text))
    return SeriesKeys(tuple(names), list(map(tuple, values)))


def check_sums(catalogue: Catalogue, layout: Layout, settings: Settings) -> None:
    """The sums' history, and the paths behind their quantiles, must be in one place. This is known before any work."""
    listed = pd.read_parquet(catalogue.file, columns=[f"key{at}" for at in range(len(layout.keys))])
    listed.columns = pd.Index(layout.keys)
    levels = kept_keys(layout.keys, settings.hierarchy)
    count = sum(len(listed[list(level)].drop_duplicates()) if level else 1 for level in levels)
    cells = max(catalogue.longest * _tallies(layout), settings.horizon * SUM_PATHS[0])
    _check_cells(count, cells, settings)


def _tallies(layout: Layout) -> int:
    return OF_TARGET + 2 * len(_numeric(layout)) + bool(layout.available)


def _check_cells(sums: int, cells_of_each: int, settings: Settings) -> None:
    if (rows := sums * cells_of_each // CELLS_PER_ROW) > settings.ingest.rows_in_memory:
        raise InputError(
            f"The hierarchy has {sums:,} sums, which must be in memory together and take as much of it as {rows:,} "
            "rows. List fewer or coarser levels, or raise --rows-in-memory (ingest.rows_in_memory)."
        )


def write_tallies(
    table: Table, own: np.ndarray, settings: Settings, folder: Path, known: pd.DataFrame | None = None
) -> None:
    """What the `own` series add to their sums at each step. With `known`, also at the steps ahead."""
    table = to_the_last_step(table, settings.clean.late_for)
    series, layout, ended_from = table.row_series(), table.layout, table.ended_from
    assert ended_from is not None
    keys, summing = table.keys.take(np.flatnonzero(own)).sums(groupings(table, settings.hierarchy))
    first, end = table.position[table.starts[:-1]][own], table.position.max()
    rows = np.flatnonzero(own[series])
    cells = (np.cumsum(own) - 1)[series[rows]], table.position[rows] - first.min()

    def added(values: np.ndarray) -> np.ndarray:
        by_series = np.zeros((own.sum(), end - first.min() + 1))
        by_series[cells] = values[rows]
        return summing @ by_series

    target = table.values[layout.target].to_numpy(float)
    tallies = [added(each) for each in target_tallies(target, table.starts[:-1], ~table.open_rows())]
    for name in _numeric(layout):
        values = table.values[name].to_numpy(float)
        tallies += [added(np.nan_to_num(values)), added(~np.isnan(values))]
    tallies += [added(np.nan_to_num(table.sales))] if layout.available else []
    ahead = []
    for name in _numeric(layout, layout.known) if known is not None else []:
        values = known[name].to_numpy(float).reshape(len(own), -1)[own]  # type: ignore[index]
        ahead += [summing @ np.nan_to_num(values), summing @ (1.0 * ~np.isnan(values))]
    members = summing.indices, summing.indptr[:-1]
    np.savez(
        folder / FILE,
        keys=keys_as_text(keys),
        first=np.minimum.reduceat(first[members[0]], members[1]),
        ended_from=np.maximum.reduceat(ended_from[own][members[0]], members[1]),
        phases=table.phases[own][members[0][members[1]]],
        end=end,
        tallies=np.array(tallies),
        ahead=np.array(ahead).reshape(-1, len(keys), settings.horizon),
    )


def gathered(folders: Sequence[Path], layout: Layout, settings: Settings) -> tuple[Table, pd.DataFrame]:
    """The sums as ordinary series, the coarsest first, and their known covariates ahead if those were tallied."""
    pieces = [np.load(folder / FILE) for folder in folders]
    own_keys = [keys_from_text(piece["keys"]) for piece in pieces]
    found = dict.fromkeys(values for keys in own_keys for values in keys.values)
    levels = list(dict.fromkeys(tuple(each is None for each in values) for values in found))
    ordered = sorted(found, key=lambda values: levels.index(tuple(each is None for each in values)))
    place, count = {values: at for at, values in enumerate(ordered)}, len(ordered)
    start, end = min(piece["first"].min() for piece in pieces), max(int(piece["end"]) for piece in pieces)
    _check_cells(count, (end - start + 1) * _tallies(layout), settings)  # which may be longer than any series
    tallies = np.zeros((_tallies(layout), count, end - start + 1))
    ahead = np.zeros((len(pieces[0]["ahead"]), count, settings.horizon))
    first, ended_from, phases = np.full(count, end), np.full(count, -NEVER), np.zeros(count, np.int64)
    for piece, keys in zip(pieces, own_keys, strict=True):
        at, own, offset = [place[values] for values in keys.values], piece["tallies"], piece["first"].min() - start
        tallies[:, at, offset : offset + own.shape[-1]] += own
        ahead[:, at] += piece["ahead"]
        first[at], ended_from[at] = (
            np.minimum(first[at], piece["first"]),
            np.maximum(ended_from[at], piece["ended_from"]),
        )
        phases[at] = piece["phases"]
        piece.close()
    lengths = end - first + 1
    tallies = tallies.reshape(len(tallies), -1)[
        :, row_ranges(np.arange(count) * tallies.shape[-1] + first - start, lengths)
    ]
    values = _means(
        tallies[OF_TARGET : len(tallies) - bool(layout.available)], layout, layout.columns, _numeric(layout)
    )
    values[layout.target], starts = target_of_tallies(*tallies[:OF_TARGET]), np.append(0, np.cumsum(lengths))
    for name in _numeric(layout, layout.static):  # as of the last step, which every series has
        values[name] = np.repeat(values[name].to_numpy()[starts[1:] - 1], lengths)
    keys = SeriesKeys(own_keys[0].names, ordered).as_gathered()
    table = Table(layout, keys, starts, run_positions(first, starts), values, [], {}, phases, ended_from=ended_from)
    if layout.available:  # their target is the demand already
        table = replace(table, values=values.assign(**{SALES: tallies[-1]}))
    known = ahead.reshape(len(ahead), count * settings.horizon)
    return table, _means(known, layout, layout.known, _numeric(layout, layout.known) if len(ahead) else [])


def _numeric(layout: Layout, names: list[str] | None = None) -> list[str]:
    return [name for name in (layout.columns[1:] if names is None else names) if name not in layout.categorical]


def _means(tallies: np.ndarray, layout: Layout, names: list[str], tallied: list[str]) -> pd.DataFrame:
    """Columns that are not `tallied` are empty."""
    block = np.full((len(names), tallies.shape[-1]), np.nan)
    for name, total, count in zip(tallied, tallies[::2], tallies[1::2], strict=True):
        block[names.index(name)] = total / np.where(count > 0, count, np.nan)
    return as_frame(block, names, {name: [] for name in layout.categorical if name in names})
