"""What the commands and `Forecaster` ask of a large table."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fusecast import chain
from fusecast.common import outputs
from fusecast.common.runtime import Runtime
from fusecast.forecast import storage
from fusecast.forecast.model import Model
from fusecast.forecast.record import Record
from fusecast.large import forecasting
from fusecast.large.catalogued import Catalogued, is_large
from fusecast.large.results import Results
from fusecast.large.sample import sample_of
from fusecast.large.sources import state
from fusecast.large.tasks import AsFinished, Tasks, scratch
from fusecast.report.backtest import series_scores
from fusecast.settings import Settings


@dataclass
class Run:
    data: Catalogued
    settings: Settings
    tasks: Tasks
    resumes: bool

    def fit(self, runtime: Runtime, needs_forecast: bool = True) -> tuple[Model, Record, Results | None]:
        """With the results that the settings ask for, unless known covariates lack their future."""
        settings, kept = self.settings, self.tasks.folder / outputs.MODEL
        if self.resumes and kept.exists():
            model, record = storage.load(kept, settings.train.models)
        else:
            table, self.data = sample_of(self.data, settings, self.tasks)
            needs_forecast |= not table.layout.known or self.data.future is not None or table.plan is not None
            model, record = chain.fit(table, settings, runtime)
            if self.resumes:
                storage.save(model, record, kept)
        if not needs_forecast:
            return model, record, None
        results = self.forecast(model, [outputs.REPORT, *result_names(settings)], worst_series(record))
        return model, results.shown_in(record), results

    def forecast(self, model: Model, names: Collection[str], worst: Collection[str] = (), stock: Any = None) -> Results:
        stock = self.settings.orders.stock if stock is None else stock
        return forecasting.forecast(model, self.data, self.settings, names, self.tasks, worst, stock)


def result_names(settings: Settings) -> list[str]:
    asked = {outputs.FORECAST: True, outputs.TOTALS: settings.totals, outputs.ORDERS: settings.orders.stock is not None}
    return [name for name, wanted in asked.items() if wanted]


def worst_series(record: Record) -> list[str]:
    return list(series_scores(record).index[: forecasting.MOST_SHOWN])


def needs_partitions(source: Any, settings: Settings, model: Model | None = None, **given: Any) -> bool:
    """`given` are the call's other arguments, of which some need the whole table in memory."""
    if model is not None:
        given["a model trained on the whole hierarchy, or by an earlier release,"] = not forecasting.can_forecast(model)
    return is_large(source, settings, **given)


@contextmanager
def partitioned(
    source: Any,
    future: Any,
    settings: Settings,
    spread: AsFinished | None = None,
    model: Model | None = None,
    beside: Path | None = None,
    purpose: str = "",
) -> Iterator[Run | None]:
    """None if the table has few series after all.

    The partitions lie in the folder `beside`, or else in a temporary one. There a run goes on from where a killed one
    stopped, if its files, its settings and its `purpose` are the same.
    """
    states = [state(each) for each in (source, future, settings.orders.stock)]
    same_run = beside is not None and None not in states
    identity = f"{purpose} {states} {settings.model_dump_json(exclude={'cluster'})}" if same_run else None
    with scratch(Path(own) if (own := settings.cluster.scratch) else beside, identity, spread) as tasks:
        tasks.folder.mkdir(parents=True, exist_ok=True)
        data = Catalogued.of(source, future, settings, tasks, model and model.learned.layout)
        yield None if data is None else Run(data, settings, tasks, same_run)
