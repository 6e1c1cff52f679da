"""held_back.json: the readings that training leaves out. Refreshes write it, and git and DVC track it as an input."""

from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import BaseModel, ValidationError

from fusecast.common import atomic
from fusecast.common.errors import InputError, Note, some
from fusecast.ingest import Table
from fusecast.ingest.log import count

FILE = "held_back.json"


class HeldBack(BaseModel):
    target: str = ""  # they are readings of this column, at this step
    step: str = ""
    periods: list[tuple[str, int, int]] = []  # a series' label, and the first and the last stamp

    @classmethod
    def read(cls, root: Path) -> Self:
        try:
            return cls.model_validate_json((root / FILE).read_bytes())
        except FileNotFoundError:
            return cls()
        except ValidationError:
            raise InputError(f"{root / FILE} is damaged. `fusecast refresh` writes it anew.") from None

    @property
    def text(self) -> str:
        return (self if self.periods else HeldBack()).model_dump_json(indent=1) + "\n"

    def write(self, root: Path) -> None:
        if not (root / FILE).exists() or (root / FILE).read_bytes() != self.text.encode():
            atomic.write_text(root / FILE, self.text)

    def left_out_of(self, table: Table) -> Table:
        """With gaps in their place, which are neither learned nor scored."""
        layout = table.layout
        if not self.periods or (self.target, self.step) != (layout.target, layout.grid.label):
            return table
        values = table.values[layout.target].to_numpy(float).copy()
        for rows in table.rows_between(self.periods):
            values[rows] = np.nan
        readings = int(np.isnan(values).sum() - table.values[layout.target].isna().sum())
        where = f" of series {some(dict.fromkeys(label for label, _, _ in self.periods))}" * bool(table.keys.names)
        text = f"Left out {count(readings, 'suspect reading')}{where}. `fusecast accept` declares them real."
        notes = [*table.notes, Note(text=text)] if readings else table.notes
        return replace(table, values=table.values.assign(**{layout.target: values}), notes=notes)
