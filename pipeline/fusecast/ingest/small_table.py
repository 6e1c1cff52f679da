"""A small table beside the data, such as the user's events. Its keys and times are read as the data's are."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError, some, suggest
from fusecast.ingest.columns.contents import read_ids
from fusecast.ingest.files.sources import load
from fusecast.ingest.grid.layout import Layout
from fusecast.ingest.log import Log, quote
from fusecast.ingest.time.time_columns import read_time
from fusecast.ingest.time.zones import NO_TIME, to_wall
from fusecast.ingest.values.cells import cleaned, is_text, typed
from fusecast.ingest.values.names import lookup
from fusecast.ingest.values.numbers import choose_decimal, parse_numbers
from fusecast.ingest.values.spelling import Spelling
from fusecast.settings.reading import Reading


class SmallTable:
    def __init__(self, source: Any, title: str, layout: Layout, needed: Sequence[str], optional: Sequence[str]) -> None:
        """`title` names it in messages. A column that is neither expected nor a key may be a slip, and is refused."""
        self.title, self.layout = title, layout
        expected = [*needed, *optional, *layout.keys]
        source = pd.DataFrame(source, dtype=object) if isinstance(source, list) else source
        self.cells = load(source, Reading(target=expected[0]), Log(), expected)
        self.decimal = choose_decimal(self.cells, layout.spelling.decimal, Log()) if self.cells.written else None
        self.found = {name: own for name in expected if (own := lookup(name, self.cells.names))}
        if lacking := [name for name in needed if name not in self.found]:
            has = some(map(quote, self.cells.names), 12)
            raise InputError(f"The {title} table needs the column {quote(lacking[0])}. It has {has}.")
        for name in set(self.cells.names) - set(self.found.values()):
            if (hint := suggest(name, set(expected) - set(self.found))).startswith("Did"):
                raise InputError(f"The {title} table has a column {quote(name)}, which means nothing there. {hint}")

    def __len__(self) -> int:
        return len(self.cells)

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"Row {row + 1} of the {self.title} table {problem}")

    def text(self, name: str) -> list[str | None]:
        """As a key is written: 7 and 7.0 are both "7". None for an empty cell, and in a column that is not there."""
        if name not in self.found:
            return [None] * len(self)
        labels, codes = read_ids(self.cells.columns[self.found[name]], self.cells.written)
        whole = [int(each) if isinstance(each, float) and each.is_integer() else each for each in labels]
        return [str(whole[code]) if code >= 0 else None for code in codes]

    def keys(self) -> list[dict[str, str]]:
        """Each row's filled keys."""
        columns = {name: self.text(name) for name in self.layout.keys}
        return [{name: own for name, each in columns.items() if (own := each[row])} for row in range(len(self))]

    def amounts(self, name: str) -> np.ndarray:
        """NaN for an empty cell, and in a column that is not there."""
        if name not in self.found:
            return np.full(len(self), np.nan)
        column, spelling = typed(self.cells.columns[self.found[name]]), Spelling(decimal=self.decimal)
        if not is_text(column):
            values, wrong = column.to_numpy(float, na_value=np.nan), np.zeros(len(self), bool)
        else:
            values, wrong = parse_numbers(name, column, self.cells, spelling, Log())
        if (wrong := wrong | np.isinf(values)).any():
            raise self.error(
                int(wrong.argmax()), f"has {quote(column.iloc[wrong.argmax()])} as its {name}. Write a number."
            )
        return values

    def times(self, name: str) -> np.ndarray:
        """Microseconds on the data's wall clock, or step numbers; NO_TIME for an empty cell."""
        stamps = np.full(len(self), NO_TIME)
        if name not in self.found:
            return stamps
        column = self.cells.columns[self.found[name]]
        filled = np.flatnonzero(column.notna().to_numpy() & (cleaned(column) != "").to_numpy())
        if not len(filled):
            return stamps
        dated, zone = self.layout.grid.seconds is not None, self.layout.grid.timezone
        spelling = Spelling(day_first=self.layout.spelling.day_first)
        moments = read_time(self.cells.take(filled), [self.found[name]], spelling, Log())
        stamps[filled] = moments.stamps
        if len(wrong := filled[(moments.stamps == NO_TIME) | (moments.dated != dated)]):
            example = "a date such as 2024-01-31" if dated else "a step number, as the data has no dates"
            raise self.error(wrong[0], f"has {quote(column.iloc[wrong[0]])} as its {name}. Write {example}.")
        if moments.timezone:
            stamps[filled] = to_wall(moments.stamps, zone or moments.timezone)
        return stamps
