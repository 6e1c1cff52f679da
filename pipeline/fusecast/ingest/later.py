"""The rows of a later table, read as the training data was."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError, some
from fusecast.ingest.columns.later_roles import future_roles, history_roles
from fusecast.ingest.columns.roles import Roles
from fusecast.ingest.columns.rows import read_rows, read_values
from fusecast.ingest.columns.targets import stack
from fusecast.ingest.files.sources import Source, load
from fusecast.ingest.grid.layout import Layout
from fusecast.ingest.grid.records import Records
from fusecast.ingest.grid.schedule import ALWAYS_KNOWN, ISSUED
from fusecast.ingest.log import Log, quote
from fusecast.ingest.time.time_columns import read_time
from fusecast.ingest.time.zones import NO_TIME, from_wall, to_wall
from fusecast.ingest.values.cells import Cells
from fusecast.ingest.values.names import find, lookup
from fusecast.ingest.values.numbers import choose_decimal
from fusecast.ingest.values.spelling import Spelling
from fusecast.settings.reading import Reading


def history_records(source: Source, layout: Layout, settings: Reading, log: Log) -> Records:
    cells = _load(source, layout, [*layout.targets, *layout.columns], settings, log)
    cells, roles, found = history_roles(with_issued_columns(cells, settings), layout, settings, log)
    names = [*(roles.targets or [layout.target]), *layout.columns[1:]]
    records = _records(cells, roles, found, names, layout, settings, log)
    return stack(records, roles.targets, layout.target) if roles.targets else records


def future_records(
    source: Source, layout: Layout, settings: Reading, log: Log, optional: Sequence[str] = ()
) -> tuple[Records, bool]:
    """The known covariates, those of the `optional` columns that are there, and whether the rows came with times."""
    cells = _load(source, layout, layout.known, settings, log)
    cells, roles, found = future_roles(cells, layout)
    found |= {name: own for name in optional if (own := lookup(name, cells.names))}
    if layout.schedule and layout.schedule.issued:
        cells = replace(cells, columns=cells.columns | {ISSUED: _issue_times(cells, layout, log)})
        found[ISSUED] = ISSUED
    return _records(cells, roles, found, list(found), layout, settings, log), bool(roles.time)


def with_issued_columns(cells: Cells, settings: Reading) -> Cells:
    """A history need not repeat the covariates that come in issues. It gets them as empty columns."""
    if not settings.issued:
        return cells
    if lookup(settings.issued, cells.names):
        raise InputError(
            f"The history has the column {quote(settings.issued)} of --issued. Give the issues as the future table "
            "(--future), and keep one row per time in the history."
        )
    absent = [name for name in settings.known if lookup(name, cells.names) is None]
    return replace(cells, columns=cells.columns | dict.fromkeys(absent, pd.Series(np.full(len(cells), np.nan))))


def _issue_times(cells: Cells, layout: Layout, log: Log) -> pd.Series:
    """As stamps in floats, which hold them exactly. A row without one has always been known."""
    assert layout.schedule is not None and layout.schedule.issued is not None
    name, zone = find(layout.schedule.issued, cells.names, "--issued, in the future table"), layout.grid.timezone
    empty, issued = cells.columns[name].isna().to_numpy(), np.full(len(cells), float(ALWAYS_KNOWN))
    if not empty.all():
        filled = cells.take(np.flatnonzero(~empty)) if empty.any() else cells
        moments = read_time(filled, [name], Spelling(day_first=layout.spelling.day_first), log)
        if (wrong := (moments.stamps == NO_TIME) | (not moments.dated)).any():
            example = quote(filled.columns[name].iloc[wrong.argmax()])
            raise InputError(f"{example} in {quote(name)} is no time of issue. Write it like 2024-01-31T06:00.")
        # Of an hour that the clocks repeat, the later moment is taken, so that nothing is known too soon.
        stamps = moments.stamps if moments.timezone else from_wall(moments.stamps, zone, first=False)
        issued[~empty] = stamps if zone else to_wall(stamps, moments.timezone)
    return pd.Series(issued)


def _load(source: Source, layout: Layout, expected: list[str], settings: Reading, log: Log) -> Cells:
    cells = load(source, settings, log, [*layout.time, *expected, *layout.keys])
    return cells.without(lookup(name, cells.names) for name in settings.ingest.ignore)


def _records(
    cells: Cells, roles: Roles, found: dict[str, str], names: list[str], layout: Layout, settings: Reading, log: Log
) -> Records:
    """`found` says what the table calls the columns `names`."""
    grid = layout.grid
    values = replace(cells, columns={name: cells.columns[own] for name, own in found.items()})
    rows = read_rows(cells, roles, _spelling(values, layout.spelling, settings, log), grid.timezone, log)
    if roles.time and rows.dated != (grid.seconds is not None) and layout.start is None:
        now, then = ("dates", "step numbers") if rows.dated else ("step numbers", "dates")
        raise InputError(f"The time in {some(map(quote, roles.time))} holds {now}, but the training data had {then}.")
    if rows.timezone and not grid.timezone:
        log.warn("The training data had no time zone, so these times were taken as their clocks show them.")
        rows = rows.on_the_wall()
    if rows.cells is not cells:  # some rows were left out
        values = replace(cells, columns={name: rows.cells.columns[own] for name, own in found.items()})
    records = read_values(replace(rows, cells=values), names, layout.categorical, roles, log)
    if layout.start is not None and not rows.dated:
        records = replace(records, stamps=grid.stamps(records.stamps + layout.start, grid.phase))
    return records


def _spelling(cells: Cells, trained: Spelling, settings: Reading, log: Log) -> Spelling:
    """As in training, unless the table itself or the settings say otherwise."""
    update: dict[str, object] = {}
    if cells.written:
        update["decimal"] = settings.ingest.decimal or choose_decimal(cells, trained.decimal, log)
    if settings.day_first not in (None, trained.day_first):
        update["day_first"] = settings.day_first
    if more := [value for value in settings.missing if value not in trained.missing]:
        update["missing"] = trained.missing + more
    return trained.model_copy(update=update) if update else trained
