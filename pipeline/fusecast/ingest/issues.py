"""The issues of the known covariates: a future table whose rows say when they became known."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError, Note, some
from fusecast.ingest.columns.contents import holds_text
from fusecast.ingest.columns.key_columns import matches
from fusecast.ingest.files.sources import Source, load
from fusecast.ingest.grid.layout import Layout
from fusecast.ingest.grid.placing import without_skipped
from fusecast.ingest.grid.records import Records, row_ranges
from fusecast.ingest.grid.schedule import ALWAYS_KNOWN, ISSUED
from fusecast.ingest.grid.table import Table, as_categories
from fusecast.ingest.later import future_records
from fusecast.ingest.log import Log, count, quote
from fusecast.ingest.values.names import lookup
from fusecast.settings.reading import Reading

GAP_QUANTILE = 0.9  # of the gaps between issues; a longer one means that an issue is missing


def text_columns(source: Source, settings: Reading) -> list[str]:
    """The known covariates that hold categories. The history may lack them, so the issues must tell."""
    cells = load(source, settings, Log())
    found = {name: lookup(name, cells.names) for name in settings.known}
    return [name for name, own in found.items() if own and holds_text(cells.columns[own], settings.missing)]


def read_issues(source: Source, layout: Layout, settings: Reading, now: int | None = None) -> Records:
    """By series, time and issue; those known at `now`, or all. An empty cell keeps the value of the issue before."""
    records = without_skipped(future_records(source, layout, settings, Log())[0], layout.grid, Log())
    issued = records.columns[ISSUED]
    if now is not None and issued.min() > now:
        raise InputError(
            f"Every row of the future table was issued after {layout.grid.show(now)}, the first at "
            f"{layout.grid.show(int(issued.min()))}. Give an earlier issue, or a later --now."
        )
    records = records if now is None else records.keep(issued <= now)
    same_step = (np.diff(records.stamps) == 0) & (np.diff(records.series) == 0)
    if (same_step & (np.diff(records.columns[ISSUED]) < 0)).any():
        records = records.take(np.lexsort((records.columns[ISSUED], records.stamps, records.series)))
    columns, steps = records.only([*layout.known, ISSUED]).columns, np.append(0, np.cumsum(~same_step))
    twice = np.flatnonzero(same_step & (np.diff(columns[ISSUED]) == 0))
    for name in layout.known:
        if len(differ := twice[np.abs(columns[name][twice] - columns[name][twice + 1]) > 0]):
            when = layout.grid.show(records.stamps[differ[0]])
            raise InputError(f"One issue has two values of {quote(name)} for {when}. Keep one row per time and issue.")
        if not np.isfinite(columns[name]).all():
            columns[name] = pd.Series(columns[name]).where(np.isfinite).groupby(steps).ffill().to_numpy()
    return replace(records, columns=columns)


def newest(issues: Records) -> Records:
    """Each step's last issue."""
    last = np.append((np.diff(issues.stamps) != 0) | (np.diff(issues.series) != 0), True)
    return issues.take(np.flatnonzero(last)).only([name for name in issues.columns if name != ISSUED])


def by_series(issues: Records, table: Table, steps_ahead: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The records that serve the table's single series, at their rows or so many steps after; their series; and their
    grid positions."""
    grid, groups = table.layout.grid, np.where(table.keys.is_sum, -1, matches(table.keys, issues.keys))
    sizes = np.where(groups >= 0, np.diff(issues.starts)[groups], 0)
    records, series = row_ranges(issues.starts[groups], sizes), np.repeat(np.arange(len(groups)), sizes)
    position = grid.positions(grid.measure(issues.stamps)[records], table.phases[series])
    within = (position >= table.position[table.starts[:-1]][series]) & (
        position <= table.last_positions[series] + steps_ahead
    )
    return records[within], series[within], position[within]


def with_issues(table: Table, issues: Records) -> Table:
    """Where the history lacks a known covariate, it takes the newest issue that was known when that value arrived."""
    layout, values = table.layout, table.values.copy(deep=False)
    assert layout.schedule is not None
    records, series, position = by_series(issues, table)
    positions, index = np.unique(position, return_inverse=True)
    known = issues.columns[ISSUED][records] <= layout.schedule.moments(layout.grid, positions)[0][index]
    records, rows = records[known], table.row_at(series[known], position[known])[0]
    for name in layout.known:
        column = np.full(len(values), np.nan)
        column[rows] = issues.columns[name][records]  # of several for a row, the last stays, which is the newest
        if name in layout.categorical:
            issued = pd.Series(as_categories(np.nan_to_num(column, nan=-1).astype(int), issues.categories[name]))
            labels = pd.Index(sorted({*values[name].cat.categories, *issues.categories[name]}), dtype="str")
            values[name] = values[name].cat.set_categories(labels).fillna(issued.cat.set_categories(labels))
        else:
            values[name] = np.where(values[name].isna(), column, values[name])
    return replace(table, values=values, issues=issues)


def usual_gap(issues: Records) -> int | None:
    rows = pd.DataFrame({"series": issues.series, ISSUED: issues.columns[ISSUED]}).drop_duplicates()
    gaps = rows[rows[ISSUED] > ALWAYS_KNOWN].sort_values(ISSUED).groupby("series")[ISSUED].diff().dropna()
    return int(gaps.quantile(GAP_QUANTILE, interpolation="higher")) if len(gaps) else None


def missing_issue_notes(table: Table) -> list[Note]:
    """Where the newest issue is older than issues usually get."""
    issues, schedule, grid = table.issues, table.layout.schedule, table.layout.grid
    if issues is None or schedule is None or schedule.usual_gap is None or table.now is None:
        return []
    latest = np.maximum.reduceat(issues.columns[ISSUED], issues.starts[:-1]).astype(np.int64)
    in_use = np.isin(np.arange(len(latest)), matches(table.keys, issues.keys))
    if not len(old := np.flatnonzero(in_use & (latest > ALWAYS_KNOWN) & (table.now - latest >= schedule.usual_gap))):
        return []
    whose = f" for {count(len(old), 'series')} ({some(issues.keys.take(old).ids)})" if issues.keys.names else ""
    text = (
        f"An issue of {some(map(quote, table.layout.known))} is missing{whose}. The forecast falls back to that of "
        f"{grid.show(latest[old].min())}, with wider intervals. Add the newer one to the future table."
    )
    return [Note(text=text, warning=True)]
