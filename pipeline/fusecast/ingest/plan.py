"""The plan in the history's own file: last rows that have known covariates and no target."""

from dataclasses import replace
from enum import Enum

import numpy as np

from fusecast.ingest.files.sources import Source
from fusecast.ingest.future import lacking_steps, name_lacking
from fusecast.ingest.grid.layout import Layout
from fusecast.ingest.grid.placing import place
from fusecast.ingest.grid.records import Records
from fusecast.ingest.grid.table import Table
from fusecast.ingest.later import future_records
from fusecast.ingest.log import Log, count, quote
from fusecast.ingest.time.zones import NO_TIME
from fusecast.settings.reading import Reading


class NoForecast(Enum):
    """In place of a future table: the history is read for another purpose, so no rows are taken for a plan."""

    NO_FORECAST = 0


def place_with_plan(
    records: Records,
    layout: Layout,
    settings: Reading,
    log: Log,
    future: Source | NoForecast | None,
    tail: int | None = None,
) -> Table:
    """The table, with its last rows as the plan if the forecast is to start with them.

    It is, unless they are too few for the horizon, or a separate `future` has the steps after them.
    """
    options, horizon = settings.ingest, settings.horizon
    parts = _split(records, layout) if layout.known else None
    if parts is None:
        return place(records, layout, options, log, tail)
    history, plan = parts
    own_log = Log(list(log.notes), log.how)
    whole = history if records.padded else records
    # In a log, the plan's rows would make zeros of the steps between them, and hide an incomplete last period.
    unplanned = history if layout.events or layout.whole_periods else whole
    if isinstance(future, NoForecast):
        return place(unplanned, layout, options, log, tail)
    planned = replace(place(history, layout, options, own_log, tail), plan=plan)
    if future is None:
        if (lacking := lacking_steps(plan, True, planned, horizon)).any():
            return replace(place(unplanned, layout, options, log, tail), short_plan=name_lacking(lacking, planned))
    else:
        given = future_records(future, layout, settings, Log())
        table = place(whole, layout, options, log, tail)
        after, within = (lacking_steps(*given, each, horizon).sum() for each in (table, planned))
        if not after or after < within:
            return table
    own_log.tell(f"The last {count(len(plan.stamps), 'row')} without {quote(layout.target)} are the steps to forecast.")
    return planned


def _split(records: Records, layout: Layout) -> tuple[Records, Records] | None:
    """The rows up to each series' last value, and the known covariates of those after it."""
    grid = layout.grid
    measured = ~np.isnan(records.columns[layout.target])
    if measured[records.starts[1:] - 1].all() or not measured.any():
        return None
    ends = np.maximum.reduceat(np.where(measured, records.stamps, NO_TIME), records.starts[:-1])
    if layout.events:  # every series of a log runs to its end
        ends = np.where(ends == NO_TIME, NO_TIME, ends.max())
    past = records.stamps <= ends[records.series]
    if past.all():
        return None
    # A series without any value is new, and starts with the others, if it has rows after their end.
    firsts, finals, last = (
        grid.positions(grid.measure(stamps), grid.phase)
        for stamps in (*records.stamps[[records.starts[:-1], records.starts[1:] - 1]], ends.max(keepdims=True))
    )
    origins = grid.stamps(np.where(finals > last, last, firsts - 1), grid.phase)
    return records.cut(past, origins, layout.static), records.keep(~past).only(layout.known)
