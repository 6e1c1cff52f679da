"""The stages chained in memory, and how a time limit is shared among them."""

import logging
import time
from typing import Any

from fusecast.clean import clean
from fusecast.clean.lifecycle import read_plan
from fusecast.clean.training_table import training_table
from fusecast.common.lazy import import_without_spinning
from fusecast.common.runtime import Runtime, one_blas_thread
from fusecast.effects import backtest_effects
from fusecast.evaluate import evaluate
from fusecast.features.examples import Examples
from fusecast.forecast import Results, forecast
from fusecast.forecast.limits import check_limits
from fusecast.forecast.model import Model
from fusecast.forecast.preparing import up_to_now
from fusecast.forecast.record import Record
from fusecast.fuse import fuse
from fusecast.ingest import Table, read, scheduled
from fusecast.models.catalogue import create
from fusecast.reconcile import reconcile
from fusecast.sample import sample
from fusecast.select import select
from fusecast.settings import Settings
from fusecast.train import Trained, left_out, needless, train
from fusecast.train.timeshare import NO_TIME, SHARES, member_allowance
from fusecast.window.search import search

log = logging.getLogger("fusecast")


def fit(
    source: Any,
    settings: Settings,
    runtime: Runtime,
    future: Any = None,
    needs_forecast: bool = False,
    now: Any = None,
) -> tuple[Model, Record]:
    """Known covariates without their future give a model but no forecast, which `needs_forecast` makes an error.

    With `now`, only what was known at that moment is read.
    """
    with one_blas_thread():
        return _fit(source, settings, runtime, future, needs_forecast, now)


def _fit(
    source: Any, settings: Settings, runtime: Runtime, future: Any, needs_forecast: bool, now: Any
) -> tuple[Model, Record]:
    """Time that a stage leaves unused goes to the later ones."""
    for name in settings.members():
        create(name, settings).prerequisites()  # a missing class or missing weights should not wait for its turn
    log.info("ingest")
    table = source if isinstance(source, Table) else read(source, settings, future, now)
    settings = scheduled(settings, table.layout)
    check_limits(table, future, settings)
    if (future is not None and table.now is None) or needs_forecast:
        _check_future(future, table, settings)
    log.info("clean")
    started, summed = time.time(), training_table(table, settings)
    cleaned, panel = clean(summed, settings)
    split, cleaning_seconds = cleaned.split, time.time() - started
    # The intervals need it anyway. Loaded now, its second or so is known to the plan and not a surprise at the end.
    import_without_spinning("sklearn.linear_model")
    log.info("effects")
    started, effects = time.time(), backtest_effects(panel, split).on(panel)
    cleaning_seconds += (time.time() - started) / 2  # the last fit needs them once more, from more rows
    log.info("select")
    selection = select(panel, split, settings)
    log.info("window")
    tuning, validated = runtime.share(SHARES["window"]), effects.get(split.validation)
    windowing = search(panel, split, selection, settings, tuning, validated, settings.has_own_members)
    examples = Examples(panel, windowing.feature_set, by_cut=effects)
    log.info("sample")
    sampling = sample(examples, split, settings, runtime.share(SHARES["sample"]))

    trained: list[Trained] = []
    skipped = {name: reason for name in settings.members() if (reason := needless(name, examples, split, settings))}
    waiting = [name for name in settings.members() if name not in skipped]
    for name in settings.members():
        if name in skipped:
            trained.append(left_out(name, skipped[name]))
            continue
        done = [each.summary for each in trained]
        allowance = member_allowance(name, waiting[waiting.index(name) :], done, runtime, cleaning_seconds)
        if allowance is None:
            trained.append(left_out(name, NO_TIME))
            continue
        log.info("train %s", name)
        trained.append(train(name, examples, split, sampling.sampler, settings, allowance))

    log.info("fuse")
    fusion = fuse(examples, split, trained, settings)
    if settings.hierarchy:
        log.info("reconcile")
    reconciliation = reconcile(examples, split, trained, fusion, settings)
    log.info("evaluate")
    backtest = evaluate(summed, examples, split, trained, fusion, reconciliation, settings, runtime.share(0.1))
    log.info("forecast")
    results = Results(
        table, summed, cleaned, selection, windowing, examples, sampling, trained, fusion, reconciliation, backtest
    )
    return forecast(results, settings, runtime, future)


def _check_future(future: Any, table: Table, settings: Settings) -> None:
    """A fault here should not wait for the training."""
    # The wanted steps count from the moment of issue, which may lie well after the last row.
    table = table if table.now is None else up_to_now(table, settings)
    read_plan(future, table, settings.horizon, settings)
