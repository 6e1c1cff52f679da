"""The optional stage that says what to order."""

import logging

import pandas as pd

from fusecast.common import outputs
from fusecast.common.atomic import replacing
from fusecast.forecast import storage
from fusecast.forecast.overrides import overridden
from fusecast.ingest import write_csv
from fusecast.ingest.future import NotKnownYet
from fusecast.orders import planned_orders
from fusecast.orders.policy import FIGURES
from fusecast.workspace.stages.steps import tell
from fusecast.workspace.stages.work import Work

log = logging.getLogger("fusecast")


def orders(work: Work) -> None:
    """DVC expects the file even where there is nothing to order for."""
    table = _planned(work) if work.settings.orders.stock else None
    with replacing(work.workspace.reports / outputs.ORDERS) as draft:
        write_csv(pd.DataFrame(columns=FIGURES) if table is None else table, draft)
    if table is not None:
        work.entry.measure({"items": len(table), "units": float(table["order"].sum())})


def _planned(work: Work) -> pd.DataFrame | None:
    settings, table = work.workspace.located(work.settings), work.stored.table
    future = settings.future or None
    if table.layout.known and future is None and table.plan is None:
        log.warning("There are no orders, as the known covariates have no values ahead. Set future in params.yaml.")
        return None
    model = storage.load(work.workspace.model, settings.train.models)[0]
    try:
        outlook = model.outlook(table, future, work.workers.map)[0]
    except NotKnownYet as reason:
        log.warning("There are no orders yet. %s", reason)
        return None
    planned, notes = planned_orders(overridden(outlook, settings.overrides)[0], settings)
    tell(notes)
    return planned
