"""An issue: all that a refresh makes of the data, before any of it is published."""

from dataclasses import dataclass
from datetime import datetime
from typing import Self

import pandas as pd

from fusecast.common import outputs
from fusecast.common.errors import InputError, Note
from fusecast.evaluate.frames import QuantileColumns
from fusecast.forecast.model import Learned, Map, Model
from fusecast.forecast.outlook import Outlook
from fusecast.forecast.overrides import overridden
from fusecast.forecast.record import Record
from fusecast.ingest import NoForecast, Table, conform
from fusecast.ingest.export import Rows
from fusecast.orders import planned_orders
from fusecast.service import live_report
from fusecast.service.history import figure_columns, own_column
from fusecast.service.scoring import actuals, last_stamps
from fusecast.service.watch import Sightings, Watch
from fusecast.settings import Settings
from fusecast.workspace.workspace import Workspace, source_state


@dataclass(frozen=True)
class Issue:
    tables: dict[str, Rows]  # the live files, by name
    origin: str
    report: Record
    notes: list[Note]
    sightings: Sightings
    # Each series' newest stamp, as the data came: a hierarchy gives an ended series zeros, which would hide a file
    # that is cut short.
    ends: dict[str, int]
    for_history: pd.DataFrame
    demand: pd.DataFrame  # the actuals that the history is scored on
    now: int | None = None  # the moment as of which the data was read
    outlook: Outlook | None = None  # with its overrides; a large table has none
    for_archive: Rows | None = None  # of a large table, whose history holds only some series

    @classmethod
    def of(
        cls,
        workspace: Workspace,
        model: Model,
        record: Record,
        settings: Settings,
        now: datetime | str | None,
        spread: Map,
    ) -> Self:
        """Of a table that is read whole."""
        located = workspace.located(settings)
        future = workspace.source(settings.future) if settings.future else None
        table = read_data(workspace, model.learned, future, now)
        watch = Watch.over(workspace, model, record, table, settings, spread)
        outlook, notes = model.outlook(watch.to_forecast, future, spread)
        planned, unused = overridden(outlook, located.overrides or None)
        tables = _tables(planned, settings)
        orders, remarks = planned_orders(planned, located)
        if orders is not None:
            tables[outputs.ORDERS] = orders
        tables[outputs.ANOMALIES] = watch.frame
        summed = model.with_sums(table)
        return cls(
            tables=tables,
            origin=outlook.origin,
            report=live_report.renewed(record, summed, planned, tables, settings),
            notes=[*table.notes, *notes, *unused, *remarks],
            sightings=watch.sightings,
            ends=last_stamps(table),
            for_history=as_issued(planned, settings, model.learned.settings),
            demand=actuals(summed if watch.to_score is table else model.with_sums(watch.to_score), in_stock=True),
            now=table.now,
            outlook=planned,
        )


def read_data(
    workspace: Workspace,
    learned: Learned,
    future: str | NoForecast | None = NoForecast.NO_FORECAST,
    now: datetime | str | None = None,
) -> Table:
    """All of it, so that forecasts from before a long pause meet their actuals too."""
    source = workspace.source(workspace.settings().data)
    sources = [source, future] if isinstance(future, str) and learned.settings.issued else [source]
    before = [source_state(each) for each in sources]
    try:
        return conform(source, learned.layout, learned.settings, future=future, now=now)
    except InputError:
        if [source_state(each) for each in sources] != before:
            raise BlockingIOError("The data is being written. Run again when that is done.") from None
        raise


def _tables(outlook: Outlook, settings: Settings) -> dict[str, Rows]:
    """By today's params.yaml, since other quantiles, totals or paths need no other model."""
    columns = QuantileColumns.of(settings)
    tables = {outputs.FORECAST: outlook.by_step(columns), outputs.PARTS: outlook.parts()}
    if settings.totals:
        tables[outputs.TOTALS] = outlook.totals(settings.totals, columns, settings.to_date)
    if settings.paths:
        tables[outputs.PATHS] = outlook.paths_in_pieces(settings.paths)
    return tables


def as_issued(outlook: Outlook, settings: Settings, trained: Settings) -> pd.DataFrame:
    """For the history: the published rows with their origins, and the model's own figures where they are overridden.

    The quantile loss needs the columns that the backtest scored.
    """
    columns = QuantileColumns.of(settings)
    if trained.metric == "quantile":
        columns = QuantileColumns([*columns.levels, *trained.fuse.levels], [*columns.quantiles, *trained.quantiles])
    rows = outlook.by_step(columns)
    figures = figure_columns(rows)
    rows = rows.filter(["series", "time", "step", *figures]).assign(origin=outlook.row_origins)
    if outlook.statistical is None:
        return rows
    own = outlook.statistical.by_step(columns)
    return rows.assign(**{own_column(name): own[name].where(own[name] != rows[name]) for name in figures})
