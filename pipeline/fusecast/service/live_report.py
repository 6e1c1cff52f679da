"""The champion's report, with a refresh's history and forecast in place of those of its training."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from fusecast.common import outputs
from fusecast.common.errors import Note
from fusecast.evaluate.frames import QuantileColumns, shown_history
from fusecast.forecast.outlook import Outlook
from fusecast.forecast.record import Record
from fusecast.ingest import Table
from fusecast.ingest.export import Rows
from fusecast.report import write_report
from fusecast.service.live import Live
from fusecast.settings import Settings

log = logging.getLogger("fusecast")


def renewed(record: Record, summed: Table, outlook: Outlook, tables: dict[str, Rows], settings: Settings) -> Record:
    """`summed` is the data with its sums, and `tables` are the live files by name."""
    # The page draws the backtest and the forecast with the same intervals, so those stay the training's.
    shown = record.findings.settings.model_copy(update={"quantiles": settings.quantiles})
    columns, totals = QuantileColumns.of(shown), tables.get(outputs.TOTALS)
    if totals is not None and columns != QuantileColumns.of(settings):
        totals = outlook.totals(settings.totals, columns, settings.to_date)
    return replace(
        record,
        findings=record.findings.model_copy(update={"settings": shown}),
        history=shown_history(summed, outlook.horizon),
        forecast=outlook.by_step(columns),
        totals=totals,
        paths=tables.get(outputs.PATHS),
        parts=tables[outputs.PARTS],
        anomalies=tables[outputs.ANOMALIES],
        last_year=outlook.last_year(),
        orders=tables.get(outputs.ORDERS),
    )


def write(record: Record, state: Live, folder: Path) -> str | None:
    """Returns a warning if the page cannot be drawn, which must not keep the forecast from those who wait for it."""
    findings = record.findings.model_copy(update={"final_notes": [*record.findings.final_notes, *_notes(state)]})
    record = replace(record, findings=findings, data_until=str(state.grid.index(np.array([state.newest]))[0]))
    try:
        write_report(record, folder / outputs.REPORT)
    except OSError:
        raise
    except Exception as error:
        log.debug("The report failed", exc_info=True)
        return f"There is no live report: drawing it failed with {error!r}. `fusecast retrain` makes a new one."
    return None


def _notes(state: Live) -> list[Note]:
    text = (
        f"Issued on {state.issued:%Y-%m-%d at %H:%M %Z} by version {state.version}, from data up to "
        f"{state.grid.show(state.newest)}. The backtest and the findings are those of its training."
    )
    alarm = [Note(text=state.high_error, warning=True, headline=True)] if state.high_error else []
    return [Note(text=text, headline=True), *alarm, *(Note(text=each, warning=True) for each in state.warnings)]
