"""Reading a workspace's data, which something else may be writing."""

import time
from pathlib import Path

from pydantic import BaseModel

from fusecast.common.errors import InputError
from fusecast.ingest import Table, read, read_future, scheduled
from fusecast.settings import Settings
from fusecast.settings.reading import TABLES
from fusecast.workspace.faults import Fault
from fusecast.workspace.workspace import Workspace, source_state

READINGS, PAUSE = 4, 1.0  # tries, and seconds between them, while the data is being written
WHOLE = "whole.json"


class Whole(BaseModel):
    """Stored beside a sample, so that DVC sees a change in any series."""

    rows: int
    digest: str

    def write(self, folder: Path) -> None:
        (folder / WHOLE).write_text(self.model_dump_json(indent=1))


def extent(table: Table, folder: Path) -> dict[str, int]:
    """The rows and the series of the data, of which the `table` that is stored in `folder` may be a sample."""
    if not table.sample_of:
        return {"rows": len(table.position), "series": len(table.ids)}
    return {"rows": Whole.model_validate_json((folder / WHOLE).read_bytes()).rows, "series": table.sample_of}


def read_inputs(workspace: Workspace, settings: Settings) -> Table:
    """A fault in `future` should not wait for the training."""
    future = workspace.source(settings.future) if settings.future else None
    table = _read_at_rest(workspace.source(settings.data), workspace.located(settings, TABLES), future)
    if table.issues is None:  # a model may be trained before the issue that its first forecast needs
        read_future(future, table, scheduled(settings, table.layout).horizon, settings)
    return table


def _read_at_rest(source: str, settings: Settings, future: str | None) -> Table:
    for _ in range(READINGS):
        before = source_state(source)
        try:
            table = read(source, settings, future)
        except InputError:
            if source_state(source) == before:
                raise
        else:
            if source_state(source) == before:
                return table
        time.sleep(PAUSE)
    raise Fault(f"{source} keeps changing while it is read. Run again once it is fully written.")
