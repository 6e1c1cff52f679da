"""The pieces that the partitions left, as one table or one file."""

import json
import re
import shutil
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fusecast.common.errors import Note
from fusecast.forecast.record import Record
from fusecast.ingest import write_csv
from fusecast.large.tasks import Tasks
from fusecast.report.table_files import write_table

NOTES, SHOWN = "notes.json", "shown_"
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
        return map(self.read, range(len(self.files)))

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
class Results:
    folders: list[Path]
    tasks: Tasks

    def pieces(self, name: str) -> Pieces:
        return Pieces.of(self.folders, name)

    def frame(self, name: str) -> pd.DataFrame:
        return pd.concat(list(self.pieces(name)) or [pd.DataFrame()], ignore_index=True)

    def write(self, name: str, path: Path) -> None:
        """As one file, in the format of its suffix. It is put together aside, so `path` should be a draft."""
        pieces = self.pieces(name)
        if path.suffix.lower() == ".csv":  # spelling the numbers takes long, so each piece is spelled where it can be
            texts = self.tasks.run(f"spell {name}", partial(_spell, pieces), len(pieces.files))
            work = partial(_join, texts, path.name)
        else:
            work = partial(_write, pieces, path.name)
        (folder,) = self.tasks.run(f"write {name}", work)
        shutil.move(folder / path.name, path)
        folder.rmdir()  # a run that fails from here on must write it again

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

    def shown_in(self, record: Record) -> Record:
        """With the sums and the series that need a look, in place of all series."""
        tables = {name: self.frame(SHOWN + name) for name in ("history", "forecast", "totals", "parts", "last_year")}
        text = "The charts show the sums, the series with the worst backtests, and those forecast to change most."
        notes = [*record.findings.final_notes, Note(text=text, headline=True), *self.notes]
        findings = record.findings.model_copy(update={"final_notes": notes})
        return replace(
            record, findings=findings, **{name: None if each.empty else each for name, each in tables.items()}
        )


def _spell(pieces: Pieces, folder: Path, number: int) -> None:
    write_csv(pieces.read(number), folder / "text", header=number == 0)


def _join(texts: list[Path], name: str, folder: Path, _: int) -> None:
    with (folder / name).open("wb") as whole:
        for each in texts:
            with (each / "text").open("rb") as piece:
                shutil.copyfileobj(piece, whole)


def _write(pieces: Pieces, name: str, folder: Path, _: int) -> None:
    write_table(pieces, folder / name)
