"""The stages around training. Each reads earlier results, calls its step, writes the result and notes figures."""

import json
import logging
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from fusecast.common import outputs
from fusecast.common.errors import Note, some
from fusecast.ingest import read_future, scheduled
from fusecast.workspace.held_back import HeldBack
from fusecast.workspace.inputs import extent, read_inputs
from fusecast.workspace.stages import large

if TYPE_CHECKING:
    from fusecast.workspace.stages.work import Work

log = logging.getLogger("fusecast")


def tell(notes: Iterable[Note]) -> None:
    for note in notes:
        if note.warning:
            log.warning("Warning: %s", note.text)


def ingest(work: "Work") -> None:
    from fusecast.workspace.digest import digest

    settings, table = work.settings, large.read_sample(work) or read_inputs(work.workspace, work.settings)
    if settings.anomalies.hold_back:
        table = HeldBack.read(work.workspace.root).left_out_of(table)
    table.save(work.out)
    settings = scheduled(settings, table.layout)
    # Issues are saved with the table, and a sample with a digest of the future table.
    if settings.future and table.issues is None and not table.sample_of:
        # DVC cannot watch a query, but it sees this file change.
        future = read_future(work.workspace.source(settings.future), table, settings.horizon, settings)
        (work.out / "future.sha256").write_text(digest([], future.to_csv()))
    work.entry.measure(size := extent(table, work.out))
    tell(table.notes)
    if size["rows"] < 0.99 * (before := work.workspace.last_run().get("rows", 0)):
        fix = "If it was caught half written, run again once it is whole."
        tell([Note(text=f"The data has shrunk from {before:,} steps to {size['rows']:,}. {fix}", warning=True)])


def clean(work: "Work") -> None:
    from fusecast.clean import clean
    from fusecast.effects import backtest_effects
    from fusecast.workspace.stages.stored import EFFECTS, WITH_SUMS

    if work.stored.ingested.sample_of and work.settings.hierarchy:
        work.stored.table = large.with_sums(work, work.stored.ingested)
        work.stored.table.save(work.out / WITH_SUMS)
    cleaned, panel = clean(work.stored.summed, work.settings)
    work.write(cleaned)
    (work.out / EFFECTS).write_text(backtest_effects(panel, cleaned.split).model_dump_json(), encoding="utf-8")
    work.entry.measure({"outliers": panel.outlier.sum(), "measured": panel.observed.sum()})
    tell(cleaned.notes)


def select(work: "Work") -> None:
    from fusecast.select import select

    selection = select(work.stored.panel, work.stored.cleaned.split, work.settings)
    work.write(selection)
    work.entry.measure({"columns_kept": len(selection.kept), "lags_kept": len(selection.lags)})
    work.entry.tags["fusecast.columns"] = some(selection.kept, 50)[:2000]
    tell(selection.notes)


def window(work: "Work") -> None:
    from fusecast.window.search import search

    if work.journal:
        log.info("resuming the partition search after %d finished trials", len(work.journal))
    stored = work.stored
    split = stored.cleaned.split
    effects, plan = stored.effects.get(split.validation), work.workspace.output("plan/window.json")
    # An older dvc.yaml may run this stage before the plan.
    own = json.loads(plan.read_bytes())["has_own_members"] if plan.exists() else work.settings.has_own_members
    windowing = search(stored.panel, split, stored.selection, work.settings, work.runtime(), effects, own)
    work.write(windowing)
    partition = windowing.partition
    work.entry.measure({f"gain_over_{name}": gain for name, gain in partition.gains.items()})
    work.entry.tags["fusecast.bins"] = str(partition.sizes)[:2000]
    if partition.study:
        work.entry.add_study(partition.study)
    if partition.gains:
        gains = " and ".join(f"{gain:.1f}% over {name}" for name, gain in partition.gains.items())
        log.info("the tuned partition gains %s", gains)
    tell(windowing.notes)


def sample(work: "Work") -> None:
    from fusecast.sample import sample
    from fusecast.workspace.stages.shared_ridge import store_fits

    examples, split = work.stored.plain_examples(), work.stored.cleaned.split
    sampling = sample(examples, split, work.settings, work.runtime())
    store_fits(examples, split, sampling.sampler, work.settings, work.out)
    work.write(sampling)
    work.entry.measure({f"worst_error/{name}": max(row.values()) for name, row in sampling.table.items()})
    work.entry.tags["fusecast.sampler"] = sampling.sampler.label
    tell(sampling.notes)


def fuse(work: "Work") -> None:
    from fusecast.fuse import fuse

    stored = work.stored
    work.write(fuse(stored.examples, stored.cleaned.split, stored.trained, work.settings))


def reconcile(work: "Work") -> None:
    from fusecast.reconcile import Reconciliation, reconcile

    stored, reconciliation = work.stored, Reconciliation()
    if work.settings.hierarchy:
        reconciliation = reconcile(stored.examples, stored.cleaned.split, stored.trained, stored.fusion, work.settings)
        work.entry.tags["fusecast.reconciliation"] = str(reconciliation.method)
    work.write(reconciliation)
    work.entry.measure({f"validation_error/{method}": error for method, error in reconciliation.errors.items()})


def evaluate(work: "Work") -> None:
    from fusecast.evaluate import evaluate
    from fusecast.workspace.stages.figures import level_scores, scores, write_figures

    stored = work.stored
    backtest = evaluate(
        stored.summed,
        stored.examples,
        stored.cleaned.split,
        stored.trained,
        stored.fusion,
        stored.reconciliation,
        work.settings,
        work.runtime(),
    )
    backtest.save(work.out)
    write_figures(backtest, work.workspace.reports)
    work.entry.measure(scores(backtest)["fused"] | level_scores(backtest))
    tell(backtest.verdict.notes)


def forecast(work: "Work") -> None:
    from fusecast.evaluate import Backtest
    from fusecast.forecast import Results, forecast, storage
    from fusecast.report.results import writing_results

    stored, workspace, settings = work.stored, work.workspace, work.settings
    results = Results(
        stored.table,
        stored.summed,
        stored.cleaned,
        stored.selection,
        stored.windowing,
        stored.examples,
        stored.sampling,
        stored.trained,
        stored.fusion,
        stored.reconciliation,
        Backtest.load(stored.folder("evaluate")),
    )
    future = workspace.source(settings.future) if settings.future else None
    planned = settings.model_copy(update={"overrides": workspace.located(settings).overrides})
    with large.forecast_of_all(work, partial(forecast, results, planned, work.runtime(), future)) as (
        model,
        record,
        tables,
    ):
        rows = tables[outputs.FORECAST].row_count if tables else 0 if record.forecast is None else len(record.forecast)
        # The overrides belong to this forecast and not to the model, and their path to this machine.
        saved = {"settings": settings.model_copy(update={"overrides": None})}
        model = replace(model, learned=model.learned.model_copy(update=saved))
        record = replace(record, findings=record.findings.model_copy(update=saved))
        storage.save(model, record, work.out / outputs.MODEL)
        with writing_results(record, workspace.reports, tables):
            work.deliver(work.out / outputs.MODEL, workspace.model)
    work.entry.measure({"rows": rows, "members": len(model.members)})
    tell(record.findings.final_notes)
