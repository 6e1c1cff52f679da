"""What a reader calls each series. A single series keeps its id; a sum, such as "*/pen", is put in words."""

import re

import pandas as pd

from fusecast.forecast.record import Record
from fusecast.report.series_tables import key_table

TOTAL = "Total"


class Labels:
    def __init__(self, record: Record) -> None:
        keys, layout = key_table(record), record.findings.data.layout
        sums = keys[keys.isna().any(axis=1)]
        self.sums: dict[str, str] = {}
        for name, row in zip(sums.index, sums.to_dict("records"), strict=True):
            kept = ", ".join(f"{key} {value}" for key, value in row.items() if not pd.isna(value))
            label = f"{TOTAL} for {kept}" if kept else TOTAL
            # The data may have a series of that very name.
            self.sums[name] = f"{label} (sum)" if label in keys.index else label
        self._columns = [layout.target, *layout.known, *layout.past, *layout.static]

    def of(self, series: object) -> str:
        return self.sums.get(str(series), str(series))

    def series(self, label: str) -> str:
        """The id that has this label. An id stands for itself."""
        return next((name for name, own in self.sums.items() if own == label), label)

    def within(self, text: str) -> str:
        """A note with the ids of sums put in words. A star in a column's name is left alone."""
        found = [name for name in self.sums if name in text and not any(name in each for each in self._columns)]
        if not found:
            return text
        ids = "|".join(map(re.escape, sorted(found, key=len, reverse=True)))
        return re.sub(rf"(?<![^\s'\"(])(?:{ids})(?=[.,:;'\")]*(?:\s|$))", lambda match: self.sums[match[0]], text)
