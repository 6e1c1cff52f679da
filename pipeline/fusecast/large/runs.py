"""What the commands, the stages and `Forecaster` ask of a large table."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from fusecast import chain
from fusecast.common import outputs
from fusecast.common.runtime import Runtime
from fusecast.forecast import storage
from fusecast.forecast.model import Model
from fusecast.forecast.record import Record
from fusecast.large import forecasting
from fusecast.large.catalogued import Catalogued, catalogued, is_large
from fusecast.large.results import Results
from fusecast.large.sample import check_plan, sample_of, with_gathered_sums
from fusecast.large.tasks import Tasks
from fusecast.report.backtest import series_scores
from fusecast.settings import Settings

Fitted = tuple[Model, Record]
# Settings that a saved model has from its training, and that are not meant for later forecasts.
OF_THE_TRAINING = {"overrides": None, "paths": None, "to_date": False}


@dataclass
class Run:
    data: Catalogued
    settings: Settings
    tasks: Tasks
    has_plan: bool = True  # false once `fit` has found known covariates without their future

    def fit(self, runtime: Runtime, needs_forecast: bool = True) -> Fitted:
        """From a sample. Known covariates without their future are an error if it `needs_forecast`."""

        def from_sample() -> Fitted:
            table, self.data = sample_of(self.data, self.settings, self.tasks)
            self.has_plan = self.data.future is not None or table.plan is not None or not table.layout.known
            if needs_forecast or self.has_plan:
                check_plan(self.data, table.layout, self.settings)
            return chain.fit(with_gathered_sums(table, self.data, self.settings, self.tasks), self.settings, runtime)

        return self.kept(from_sample)

    def reported(self, model: Model, record: Record) -> tuple[Record, Results]:
        """The results that the settings ask for, and the record with some of them for the report."""
        results = self.forecast(model, [outputs.REPORT, *result_names(self.settings)], worst=worst_series(record))
        return results.shown_in(record), results

    def kept(self, fit: Callable[[], Fitted]) -> Fitted:
        """A run that resumes must go on with the model that made its finished partitions."""
        if (folder := self.tasks.folder / outputs.MODEL).exists():
            return storage.load(folder, self.settings.train.models)
        fitted = fit()
        if self.tasks.resumes:
            storage.save(*fitted, folder)
        return fitted

    def forecast(self, model: Model, names: Collection[str], stock: Any = None, **more: Any) -> Results:
        """The results of these file `names`. `more` are further fields of `forecasting.Job`."""
        stock = self.settings.orders.stock if stock is None else stock
        return forecasting.forecast(model, self.data, self.settings, names, self.tasks, stock, **more)


def result_names(settings: Settings) -> list[str]:
    asked = {outputs.FORECAST: True, outputs.TOTALS: settings.totals, outputs.ORDERS: settings.orders.stock is not None}
    return [name for name, wanted in asked.items() if wanted]


def worst_series(record: Record) -> frozenset[str]:
    return frozenset(series_scores(record).index[: forecasting.MOST_SHOWN])


@contextmanager
def partitioned(
    source: Any, future: Any, settings: Settings, model: Model | None = None, given: dict | None = None, **options: Any
) -> Iterator[Run | None]:
    """None for a table that is to be read whole.

    `given` are the call's other arguments, of which some need the whole table. `options` are those of `catalogued`.
    """
    given, layout = dict(given or {}), None
    if model is not None:
        layout = model.learned.layout
        given["lifecycle"] = given.get("lifecycle") if not layout.lives else True
        given["a model trained on the whole hierarchy, or by an earlier release,"] = not forecasting.can_forecast(model)
    if not is_large(source, settings, **given):
        yield None
        return
    with catalogued(source, future, settings, layout, **options) as (data, tasks):
        yield None if data is None else Run(data, settings, tasks)
