"""A table without its suspect readings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fusecast.anomalies.episodes import Episode, episode_rows
from fusecast.clean.demand import as_demand
from fusecast.clean.status import last_measured
from fusecast.ingest import Table


def held_back(table: Table, episodes: Sequence[Episode]) -> Table:
    """To forecast from. A fault that is over gets its stand-ins, and a series that is still in one counts as late."""
    table, places = as_demand(table), {label: place for place, label in enumerate(table.keys.labels)}
    values, newest, judged = table.values[table.layout.target].to_numpy(float).copy(), last_measured(table), set()
    for episode, rows in zip(episodes, episode_rows(table, episodes), strict=True):
        is_newest = rows.stop > 0 and table.position[rows.stop - 1] >= newest[places[episode.series]]
        if rows.stop and episode.is_suspect:
            values[rows] = np.where(np.isnan(values[rows]) | is_newest, np.nan, episode.stand_ins)
        if is_newest:
            judged.add(episode.series)
    return replace(table, values=table.values.assign(**{table.layout.target: values}), judged=frozenset(judged))
