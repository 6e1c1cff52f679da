"""The forecast of a large table, a partition at a time. Each piece of work writes its own results."""

import json
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fusecast.anomalies.episodes import Episode, in_order
from fusecast.anomalies.holding import held_back
from fusecast.common import outputs
from fusecast.common.errors import InputError, Note
from fusecast.evaluate.frames import QuantileColumns, shown_history
from fusecast.forecast.model import Base, Model
from fusecast.forecast.outlook import Outlook
from fusecast.forecast.preparing import Prepared, prepare
from fusecast.large import hierarchy
from fusecast.large.catalogued import Catalogued, residents
from fusecast.large.partitions import Partitions
from fusecast.large.results import NOTES, ORIGIN, SHOWN, Results, piece_file
from fusecast.large.sources import Staged
from fusecast.large.tallies import check_sums, write_tallies
from fusecast.large.tasks import Tasks
from fusecast.orders import orders_for
from fusecast.settings import Settings

MOST_SHOWN = 200  # series that the report draws for each of three reasons: a sum, a poor backtest, a surprise ahead


def can_forecast(model: Model) -> bool:
    """The sums of a model that learned from a whole hierarchy need all their series, and so do older formats."""
    return type(model) is Model and bool(model.learned.sample_of or not model.learned.settings.hierarchy)


def ready_for(model: Model, data: Catalogued, tasks: Tasks) -> Catalogued:
    """With the guests that the model's forecast of a partition needs."""
    data = data if data.newest is not None else data.timed(model.learned.layout, tasks)
    return data if data.neighbours else data.with_neighbours(_neighbours(model), tasks)


def forecast(
    model: Model,
    data: Catalogued,
    settings: Settings,
    names: Collection[str],
    tasks: Tasks,
    stock: Any = None,
    **more: Any,
) -> Results:
    """The results of these file `names`, as `settings` ask for them. `more` are further fields of `Job`."""
    data, count = ready_for(model, data, tasks), data.catalogue.count
    stock = _partitioned_stock(stock, data, settings, tasks) if outputs.ORDERS in names else None
    job = Job(model, data, settings, frozenset(names), stock, **more)
    if not model.learned.settings.hierarchy:
        return Results(tasks.run("forecast", job.forecast, count), tasks)
    check_sums(data.catalogue, model.learned.layout, model.learned.settings)
    bases = tasks.run("forecast each series", job.base, count)
    (reconciliation,) = tasks.run("reconcile", partial(hierarchy.reconcile, model, bases))
    job = replace(job, reconciliation=reconciliation)
    forecasts = tasks.run("forecast", job.forecast, count)
    return Results(forecasts + tasks.run("add up the sums", partial(job.sums, bases, forecasts)), tasks)


@dataclass(frozen=True)
class Job:
    model: Model
    data: Catalogued
    settings: Settings
    names: frozenset[str]
    stock: Partitions | None
    worst: frozenset[str] = frozenset()  # series that the report draws in any case
    suspects: list[Episode] | None = None  # whose readings are held back
    further: Mapping[str, Callable[[Outlook], pd.DataFrame]] = field(default_factory=dict)  # tables, by name
    reconciliation: Path | None = None

    def base(self, folder: Path, partition: int) -> None:
        prepared, base, own = self._based(partition)
        hierarchy.write_base(prepared, base, folder)
        write_tallies(prepared.table, own, self.model.learned.settings, folder, prepared.known)

    def forecast(self, folder: Path, partition: int) -> None:
        """In a hierarchy the members forecast once more. That is cheaper than keeping their quantiles on disk."""
        prepared, base, _ = self._based(partition)
        if self.reconciliation:
            base = hierarchy.reconciled(self.model, base, self.reconciliation, partition)
        outlook, notes = self.model.outlook_from(prepared, base)
        if self.reconciliation:
            outlook = hierarchy.of_means(outlook)
            with_parts = bool(self.names & {outputs.PARTS, outputs.REPORT})
            hierarchy.write_added(outlook, base, self.reconciliation, partition, with_parts, folder)
        if self.stock and len(rows := self.stock.read(partition)):
            orders, remarks = orders_for(outlook, rows, self.settings)
            orders.to_parquet(piece_file(folder, outputs.ORDERS), index=False)
            notes += remarks
        self._write(outlook, [*prepared.table.notes, *notes], self._needing_a_look(outlook), folder)

    def sums(self, bases: list[Path], forecasts: list[Path], folder: Path, _: int) -> None:
        assert self.reconciliation is not None
        outlook = hierarchy.outlook_of_sums(self.model, bases, self.reconciliation, forecasts)
        self._write(outlook, [], np.arange(len(outlook.series))[:MOST_SHOWN], folder)

    def _based(self, partition: int) -> tuple[Prepared, Base, np.ndarray]:
        model, learned = self.model, self.model.learned
        # A series that has been faulty for long is forecast from its readings before that.
        tail = None if self.suspects else model.history_length
        table, future, guests = self.data.table(partition, learned.layout, learned.settings, tail)
        table = held_back(table, in_order(table, self.suspects)) if self.suspects else table
        prepared = prepare(learned, table, future, model.context_length, whole=False)
        own = residents(prepared.table, guests)
        prepared = replace(prepared, new=prepared.new[own[prepared.new]])
        return prepared, model.base(prepared, wanted=own), own

    def _write(self, outlook: Outlook, notes: list[Note], shown: np.ndarray, folder: Path) -> None:
        columns, settings = QuantileColumns.of(self.settings), self.settings
        makers = {
            outputs.FORECAST: lambda: outlook.by_step(columns),
            outputs.TOTALS: lambda: outlook.totals(settings.totals, columns),
            outputs.PARTS: outlook.parts,
        }
        tables = {name: make() for name, make in makers.items() if name in self.names}
        tables |= {name: make(outlook) for name, make in self.further.items()}
        tables[ORIGIN] = pd.DataFrame({ORIGIN: [outlook.table.times(outlook.series, outlook.origins).max()]})
        for name, table in tables.items():
            table.to_parquet(piece_file(folder, name), index=False)
        (folder / NOTES).write_text(json.dumps([note.model_dump() for note in notes]))
        if outputs.REPORT in self.names:
            self._write_shown(outlook, tables, outlook.series[shown], folder)

    def _write_shown(self, outlook: Outlook, tables: dict[str, pd.DataFrame], series: np.ndarray, folder: Path) -> None:
        # The page draws the backtest and the forecast with the same intervals, so those stay the training's.
        columns = QuantileColumns.of(self.model.learned.settings, quantiles=self.settings.quantiles)
        is_same, totals = columns == QuantileColumns.of(self.settings), tables.get(outputs.TOTALS)
        drawn = {
            "history": shown_history(outlook.table, outlook.horizon),
            "last_year": outlook.last_year(),
            "forecast": tables[outputs.FORECAST] if is_same else outlook.by_step(columns),
            "totals": totals if is_same or totals is None else outlook.totals(self.settings.totals, columns),
            "parts": tables[outputs.PARTS] if outputs.PARTS in tables else outlook.parts(),
        }
        for name, table in drawn.items():
            if table is not None:
                own = table[table["series"].isin([outlook.table.ids[each] for each in series])]
                own.to_parquet(piece_file(folder, SHOWN + name), index=False)

    def _needing_a_look(self, outlook: Outlook) -> np.ndarray:
        """The series with a poor backtest, and this partition's share of those that depart most from their past."""
        panel, steps = outlook.panel, np.arange(outlook.horizon)
        ends = panel.ends[outlook.series, None]
        lately = panel.y[np.maximum(ends - steps, panel.first_rows[outlook.series, None])].mean(axis=1)
        change = np.abs(outlook.forecast.mean.mean(axis=1) - lately)
        surprising = np.argsort(-change, kind="stable")[: -(-MOST_SHOWN // self.data.catalogue.count)]
        labels = outlook.table.keys.labels
        return np.union1d(surprising, np.flatnonzero([labels[each] in self.worst for each in outlook.series]))


def _partitioned_stock(stock: Any, data: Catalogued, settings: Settings, tasks: Tasks) -> Partitions:
    if stock is None:
        raise InputError("stock is empty. Give a table with the keys and on_hand.")
    staged = Staged.of(pd.DataFrame(stock) if isinstance(stock, list) else stock, "the stock", settings, tasks)
    if (partitions := Partitions.of(staged, "the stock", data.catalogue, tasks)) is None:
        raise InputError(f"The stock table needs the columns {', '.join(data.catalogue.keys)}. Add them.")
    return partitions


def _neighbours(model: Model) -> dict[str, set[str]]:
    """By label, the series whose covariates a forecast reads."""
    from fusecast.models.by_time.trees import BoostedRegression

    tables = [each.learned.inputs.neighbours for each in model.members.values() if isinstance(each, BoostedRegression)]
    tables += model.learned.effects.neighbours.values() if model.learned.effects else []
    return {label: {other for each in tables for other in each.get(label, [])} for table in tables for label in table}
