"""The forecast of a large table, a partition at a time. Each piece of work writes its own results."""

import json
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fusecast.common import outputs
from fusecast.common.errors import InputError, Note
from fusecast.evaluate.frames import QuantileColumns, recent_history
from fusecast.forecast.model import Base, Model
from fusecast.forecast.outlook import Outlook
from fusecast.forecast.preparing import Prepared, prepare
from fusecast.large import hierarchy
from fusecast.large.catalogued import Catalogued, residents
from fusecast.large.partitions import Partitions
from fusecast.large.results import NOTES, SHOWN, Results, piece_file
from fusecast.large.sources import Staged
from fusecast.large.tallies import write_tallies
from fusecast.large.tasks import Tasks
from fusecast.orders import orders_for
from fusecast.settings import Settings

MOST_SHOWN = 200  # series that the report draws for each of three reasons: a sum, a poor backtest, a surprise ahead


def can_forecast(model: Model) -> bool:
    """The sums of a model that learned from a whole hierarchy need all their series, and so do older formats."""
    return type(model) is Model and bool(model.learned.sample_of or not model.learned.settings.hierarchy)


def forecast(
    model: Model,
    data: Catalogued,
    settings: Settings,
    names: Collection[str],
    tasks: Tasks,
    worst: Collection[str] = (),
    stock: Any = None,
) -> Results:
    """The results of these file `names`, as `settings` ask for them. For the report, `worst` are series to draw."""
    data = data if data.newest is not None else data.timed(model.learned.layout, tasks)
    stock, count = (
        _partitioned_stock(stock, data, settings, tasks) if outputs.ORDERS in names else None,
        data.catalogue.count,
    )
    job = Job(
        model, data.with_neighbours(_neighbours(model), tasks), settings, frozenset(names), stock, frozenset(worst)
    )
    if not model.learned.settings.hierarchy:
        return Results(tasks.run("forecast", job.forecast, count), tasks)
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
    worst: frozenset[str]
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
        table, future, guests = self.data.table(partition, learned.layout, learned.settings, model.context_length)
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
        for name, table in tables.items():
            table.to_parquet(piece_file(folder, name), index=False)
        (folder / NOTES).write_text(json.dumps([note.model_dump() for note in notes]))
        if outputs.REPORT in self.names:
            steps, series = int(np.clip(5 * outlook.horizon, 100, 1000)), outlook.series[shown]
            drawn = {"history": recent_history(outlook.table, steps), "last_year": outlook.last_year()}
            drawn |= {"forecast": tables[outputs.FORECAST], "totals": tables.get(outputs.TOTALS)}
            drawn["parts"] = tables[outputs.PARTS] if outputs.PARTS in tables else outlook.parts()
            for name, table in drawn.items():
                if table is not None:
                    own = table[table["series"].isin([outlook.table.ids[each] for each in series])]
                    own.to_parquet(piece_file(folder, SHOWN + name), index=False)

    def _needing_a_look(self, outlook: Outlook) -> np.ndarray:
        """The origins with a poor backtest, and this partition's share of those that depart most from their past."""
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
