"""The optional stage that says what to order."""

import logging
from contextlib import ExitStack

import numpy as np
import pandas as pd

from fusecast.common import outputs
from fusecast.forecast import storage
from fusecast.forecast.overrides import overridden
from fusecast.ingest.export import Rows, pieces_of
from fusecast.ingest.future import NotKnownYet
from fusecast.orders import planned_orders
from fusecast.orders.policy import FIGURES
from fusecast.report.table_files import write_table
from fusecast.workspace.stages import large
from fusecast.workspace.stages.steps import tell
from fusecast.workspace.stages.work import Work

log = logging.getLogger("fusecast")


def orders(work: Work) -> None:
    """DVC expects the file even where there is nothing to order for."""
    with ExitStack() as partitions_last:
        table = _planned(work, partitions_last) if work.settings.orders.stock else None
        write_table(pd.DataFrame(columns=FIGURES) if table is None else table, work.workspace.reports / outputs.ORDERS)
        if table is not None:
            units = np.concatenate([piece["order"] for piece in pieces_of(table)])
            work.entry.measure({"items": len(units), "units": float(units.sum())})


def _planned(work: Work, partitions_last: ExitStack) -> Rows | None:
    settings, table = work.workspace.located(work.settings), work.stored.ingested
    future = settings.future or None
    if table.layout.known and future is None and table.plan is None:
        log.warning("There are no orders, as the known covariates have no values ahead. Set future in params.yaml.")
        return None
    model = storage.load(work.workspace.model, settings.train.models)[0]
    if run := partitions_last.enter_context(large.partitions(work, model, paths=None, to_date=False)):
        results = run.forecast(model, [outputs.ORDERS])
        tell(results.notes)
        return results.table(outputs.ORDERS)
    try:
        table = model.read(settings.data, future=future) if table.sample_of else table
        outlook = model.outlook(table, future, work.workers.map)[0]
    except NotKnownYet as reason:
        log.warning("There are no orders yet. %s", reason)
        return None
    planned, notes = planned_orders(overridden(outlook, settings.overrides)[0], settings)
    tell(notes)
    return planned
