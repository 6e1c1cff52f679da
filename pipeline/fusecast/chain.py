"""The stages chained in memory, and how a time limit is shared among them."""

import logging
from typing import Any

from fusecast.clean import clean
from fusecast.evaluate import evaluate
from fusecast.forecast import Results, forecast
from fusecast.forecast.model import Model
from fusecast.forecast.record import Record
from fusecast.fuse import fuse
from fusecast.ingest import read, read_future
from fusecast.runtime import Runtime, one_blas_thread
from fusecast.sample import sample
from fusecast.select import select
from fusecast.settings import Settings
from fusecast.timeshare import SHARES, member_share, too_late
from fusecast.train import Trained, left_out, train
from fusecast.window.examples import Examples
from fusecast.window.search import search

log = logging.getLogger("fusecast")


def fit(source: Any, settings: Settings, runtime: Runtime, future: Any = None) -> tuple[Model, Record]:
    with one_blas_thread():
        return _fit(source, settings, runtime, future)


def _fit(source: Any, settings: Settings, runtime: Runtime, future: Any) -> tuple[Model, Record]:
    """Time that a stage leaves unused goes to the later ones."""
    log.info("ingest")
    table = read(source, settings)
    if future is not None:
        read_future(future, table, settings.horizon, settings)  # a fault here should not wait for the training
    log.info("clean")
    cleaned, panel = clean(table, settings)
    split = cleaned.split
    log.info("select")
    selection = select(panel, split, settings)
    log.info("window")
    windowing = search(panel, split, selection, settings, runtime.share(SHARES["window"]))
    examples = Examples(panel, windowing.design)
    log.info("sample")
    sampling = sample(examples, split, settings, runtime.share(SHARES["sample"]))

    trained: list[Trained] = []
    names, closing = settings.members(), min(0.1 * runtime.left, 4.0)
    for index, name in enumerate(names):
        # Each member trained so far will need the time of one more fit at the end.
        reserve = closing + sum(each.summary.fit_seconds for each in trained)
        available = runtime.share(1.0, reserve).left
        # No clock stops the building of inputs. Ridge does little else, so it shows what that costs here.
        inputs = sum(each.summary.seconds for each in trained if each.summary.name == "ridge")
        if reason := too_late(name, max(0.0, available - inputs)):
            trained.append(left_out(name, reason))
            continue
        log.info("train %s", name)
        allowance = runtime.share(0.82 * member_share(name, names[index:], available), reserve)
        trained.append(train(name, examples, split, sampling.sampler, settings, allowance))

    log.info("fuse")
    fusion = fuse(examples, split, trained, settings)
    log.info("evaluate")
    backtest = evaluate(table, examples, split, trained, fusion, settings, runtime.share(0.1))
    log.info("forecast")
    results = Results(table, cleaned, selection, windowing, examples, sampling, trained, fusion, backtest)
    return forecast(results, settings, runtime, future)
