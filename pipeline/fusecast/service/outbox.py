"""An issue's way from the live files into the history and the database.

No transaction spans the three. So the issue is packed into one file, a parcel, which is swapped in with the live files:
it exists just if they were published. It then goes into the history, and waits in published/outbox until the database
has it. Both take the same issue only once, so a step that a kill cut off is simply done again.
"""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zipfile import BadZipFile, ZipFile

import pandas as pd
import pyarrow.parquet as pq
from pydantic import BaseModel

from fusecast.common.errors import InputError
from fusecast.ingest.export import Rows
from fusecast.ingest.log import count
from fusecast.report import database
from fusecast.report.table_files import write_parquet
from fusecast.service import archive, live
from fusecast.service.journal import history
from fusecast.workspace.workspace import Workspace

PARCEL = ".issue.zip"  # among the live files
LABEL, HISTORY = "label.json", "history"  # in a parcel, beside the tables for the database


class Label(BaseModel):
    subject: str
    origin: str
    version: int
    fingerprint: str
    issued: datetime
    early: bool  # see `History.append`


@dataclass(frozen=True)
class Packed:
    """A table in a parcel, which is read piece by piece."""

    parcel: Path
    name: str

    def __iter__(self) -> Iterator[pd.DataFrame]:
        with ZipFile(self.parcel) as parcel, pq.ParquetFile(parcel.open(self.name)) as file:
            yield from (file.read_row_group(group).to_pandas() for group in range(file.num_row_groups))

    def digest(self) -> bytes:
        with ZipFile(self.parcel) as parcel:
            return hashlib.file_digest(parcel.open(self.name), "sha256").digest()  # type: ignore[call-overload]


def pack(folder: Path, label: Label, for_history: pd.DataFrame, for_database: Mapping[str, Rows]) -> None:
    """Into the draft of the live files."""
    with ZipFile(folder / PARCEL, "w") as parcel:
        parcel.writestr(LABEL, label.model_dump_json())
        for name, table in {HISTORY: for_history, **for_database}.items():
            with parcel.open(name, "w", force_zip64=True) as file:
                write_parquet(table, file)


def collect(workspace: Workspace) -> None:
    """Take the live files' parcel, if they still have one, into the history and the outbox."""
    if not (parcel := live.forecast_path(workspace).with_name(PARCEL)).exists():
        return
    label, tables = _unpack(parcel)
    rows = pd.concat(list(tables.pop(HISTORY)), ignore_index=True)
    archive.collect(workspace, parcel.parent, label.issued, label.version)
    history(workspace).append(label.subject, rows, label.version, label.fingerprint, label.issued, label.early)
    waiting = _waiting(workspace)
    # While the database is down, refreshes without new data must not fill the disk.
    if not tables or (waiting and _holds(waiting[-1], label, tables)):
        parcel.unlink()
        return
    _folder(workspace).mkdir(exist_ok=True)
    parcel.replace(_folder(workspace) / f"{int(waiting[-1].stem) + 1 if waiting else 1:09d}.zip")


def deliver(workspace: Workspace, table: str | None) -> str | None:
    """Write what waits to the database, oldest first. Returns why some of it still waits.

    `table` is today's setting, so that a wrong name can be put right without losing an issue.
    """
    if table is None or not _waiting(workspace):
        return None
    refusals = []
    try:
        database.check_destination(table, connect=True, folder=workspace.root)
        for parcel in _waiting(workspace):
            try:
                _write(parcel, table, workspace)
            except InputError as error:  # of this issue alone, which must not hold up the later ones
                refusals.append(str(error))
    except (InputError, OSError) as error:
        refusals.append(str(error))
    if not refusals:
        return None
    waiting = count(len(_waiting(workspace)), "issue")
    return f"The table {table!r} lacks {waiting}, which published/outbox keeps for the next refresh. {refusals[-1]}"


def _write(parcel: Path, table: str, workspace: Workspace) -> None:
    label, tables = _unpack(parcel)
    del tables[HISTORY]
    database.publish_issue(
        table, tables, origin=label.origin, model=str(label.version), issued=label.issued, folder=workspace.root
    )
    parcel.unlink()


def _folder(workspace: Workspace) -> Path:
    return workspace.published / "outbox"


def _waiting(workspace: Workspace) -> list[Path]:
    return sorted(path for path in _folder(workspace).glob("*.zip") if path.stem.isdecimal())


def _unpack(path: Path) -> tuple[Label, dict[str, Packed]]:
    try:
        with ZipFile(path) as parcel:
            if damaged := parcel.testzip():
                raise BadZipFile(damaged)
            label, names = Label.model_validate_json(parcel.read(LABEL)), parcel.namelist()
    except BadZipFile:
        raise InputError(f"The issue in {path} is damaged. Restore that file, or remove it to go on without.") from None
    return label, {name: Packed(path, name) for name in names if name != LABEL}


def _holds(parcel: Path, label: Label, tables: dict[str, Packed]) -> bool:
    try:
        other, held = _unpack(parcel)
    except InputError:
        return False  # `deliver` reports it
    del held[HISTORY]
    same_source = (other.origin, other.version) == (label.origin, label.version)
    return (
        same_source
        and held.keys() == tables.keys()
        and all(held[name].digest() == tables[name].digest() for name in held)
    )
