"""Writing a fit's forecast and report."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd

from fusecast.common import outputs
from fusecast.common.atomic import replacing
from fusecast.forecast.record import Record
from fusecast.ingest.export import Rows
from fusecast.report import write_report
from fusecast.report.table_files import write_table

# A workspace has these files even where nobody asked for them, since DVC expects every output.
EMPTY = {
    outputs.FORECAST: ["time", "step", "forecast"],
    outputs.TOTALS: ["time", "steps", "forecast"],
    outputs.PATHS: ["time", "step", "path", "value"],
}


def result_tables(record: Record) -> dict[str, Rows]:
    """By file name, those that the settings ask for."""
    tables = {outputs.FORECAST: record.forecast, outputs.TOTALS: record.totals, outputs.PATHS: record.paths}
    return {name: table for name, table in tables.items() if table is not None}


@contextmanager
def writing_results(
    record: Record, folder: Path, tables: Mapping[str, Rows] | None = None, emptied: Iterable[str] = EMPTY
) -> Iterator[None]:
    """They replace the earlier ones only once the body, which puts the model in its place, has succeeded.

    `tables` stand in for those of the record. Of those not asked for, the `emptied` are written without rows.
    """
    tables = {name: pd.DataFrame(columns=EMPTY[name]) for name in emptied} | dict(tables or result_tables(record))
    with ExitStack() as drafts:
        for name, table in tables.items():
            write_table(table, drafts.enter_context(replacing(folder / name)))
        write_report(record, drafts.enter_context(replacing(folder / outputs.REPORT)))
        yield
