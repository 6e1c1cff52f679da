"""The pieces that the partitions left, as one table or one file."""

import json
import re
import shutil
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fusecast.common.errors import Note
from fusecast.forecast.record import Record
from fusecast.ingest import write_csv
from fusecast.large.tasks import Tasks
from fusecast.report.table_files import write_table

NOTES, SHOWN, ORIGIN = "notes.json", "shown_", "origin"
MARK = "no_history"  # only pieces with a new series have this column
_SUBJECT = re.compile(r"^Series .*?: |[\d,.]*\d")


def piece_file(folder: Path, name: str) -> Path:
    return folder / f"{Path(name).stem}.parquet"


@dataclass(frozen=True)
class Pieces:
    """Of one table. Each is read with the columns and types that they have together."""

    files: list[Path]
    schema: pa.Schema

    @classmethod
    def of(cls, folders: list[Path], name: str) -> "Pieces":
        files = [file for folder in folders if (file := piece_file(folder, name)).exists()]
        schemas = [pq.read_schema(file).remove_metadata() for file in files]
        return cls(files, pa.unify_schemas(schemas or [pa.schema([])], promote_options="permissive"))

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return map(self.read, range(len(self.files))) if self.files else iter([pd.DataFrame()])

    def read(self, number: int) -> pd.DataFrame:
        with pq.ParquetFile(self.files[number]) as file:
            table = file.read()
        if MARK in self.schema.names and MARK not in table.column_names:
            table = table.append_column(MARK, pa.repeat(False, len(table)))
        frame = table.select(self.schema.names).cast(self.schema).to_pandas()
        # A sum has no value for some keys, and whole numbers must stay whole beside that.
        keys = self.schema.names[1 : self.schema.names.index("time")] if "time" in self.schema.names else []
        whole = [name for name in keys if pa.types.is_integer(self.schema.field(name).type) and name in self._gaps]
        return frame.assign(
            **{
                name: pd.array(table[name].to_pylist(), "Int64")
                if table[name].null_count
                else frame[name].astype("Int64")
                for name in whole
            }
        )

    @property
    def _gaps(self) -> list[str]:
        """The columns with gaps in the last piece, which holds the sums."""
        with pq.ParquetFile(self.files[-1]) as file:
            about = file.metadata
        groups = [about.row_group(group) for group in range(about.num_row_groups)]
        columns = [group.column(at) for group in groups for at in range(about.num_columns)]
        return [each.path_in_schema for each in columns if not each.statistics or each.statistics.null_count]


@dataclass(frozen=True)
class Result:
    """One table, which can be gone through piece by piece or written where the pieces are."""

    name: str
    pieces: Pieces
    tasks: Tasks

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return iter(self.pieces)

    @property
    def row_count(self) -> int:
        return sum(pq.read_metadata(file).num_rows for file in self.pieces.files)

    def write(self, draft: Path, name: Path) -> None:
        """As one file, in the format of `name`."""
        subject = Path(self.name).stem
        if name.suffix.lower() == ".csv":  # spelling the numbers takes long, so each piece is spelled on its own
            texts = self.tasks.run(f"format the {subject}", partial(_spell, self.pieces), len(self.pieces.files))
            work = partial(_join, texts, name.name)
        else:
            work = partial(_write, self.pieces, name.name)
        (folder,) = self.tasks.run(f"write the {subject}", work)
        taken = folder.rename(folder.with_name(f".{uuid.uuid4().hex}"))  # a run that fails from here writes it again
        shutil.move(taken / name.name, draft)


@dataclass(frozen=True)
class Results:
    folders: list[Path]
    tasks: Tasks

    def table(self, name: str) -> Result:
        return Result(name, Pieces.of(self.folders, name), self.tasks)

    def tables(self, names: Iterable[str]) -> dict[str, Result]:
        return {name: self.table(name) for name in names}

    def frame(self, name: str) -> pd.DataFrame:
        return pd.concat(list(self.table(name)), ignore_index=True)

    @property
    def origin(self) -> str:
        """The latest time that a series was forecast from."""
        return str(self.frame(ORIGIN)[ORIGIN].max())

    @property
    def notes(self) -> list[Note]:
        """A note that several partitions have, but for its series and numbers, stands once."""
        alike: dict[str, list[Note]] = defaultdict(list)
        for folder in self.folders:
            for note in map(Note.model_validate, json.loads((folder / NOTES).read_bytes())):
                alike[_SUBJECT.sub("", note.text)].append(note)
        more = {key: len({note.text for note in notes}) - 1 for key, notes in alike.items()}
        return [
            notes[0].model_copy(
                update={"text": notes[0].text + f" Likewise in {more[key]:,} more partitions." * bool(more[key])}
            )
            for key, notes in alike.items()
        ]

    def shown_in(self, record: Record, with_notes: bool = True) -> Record:
        """With the sums and the series that need a look, in place of all series."""
        tables = {name: self.frame(SHOWN + name) for name in ("history", "forecast", "totals", "parts", "last_year")}
        text = "The charts show the sums, the series with the worst backtests, and those forecast to change most."
        notes = [note for note in record.findings.final_notes if note.text != text]
        notes += [Note(text=text, headline=True), *(self.notes if with_notes else [])]
        findings = record.findings.model_copy(update={"final_notes": notes})
        shown: dict[str, Any] = {name: None if each.empty else each for name, each in tables.items()}
        return replace(record, findings=findings, **shown)


def _spell(pieces: Pieces, folder: Path, number: int) -> None:
    write_csv(pieces.read(number), folder / "text", header=number == 0)


def _join(texts: list[Path], name: str, folder: Path, _: int) -> None:
    with (folder / name).open("wb") as whole:
        for each in texts:
            with (each / "text").open("rb") as piece:
                shutil.copyfileobj(piece, whole)


def _write(pieces: Pieces, name: str, folder: Path, _: int) -> None:
    write_table(pieces, folder / name)
