"""What tells series apart: their keys, their ids, and which of them add up to which."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from fusecast.common.exported import likeness

if TYPE_CHECKING:
    from scipy.sparse import csr_array

SEPARATOR, SUMMED = "/", "*"
# In place of None, it makes a sum an ordinary series, for a table that lacks the series that add up to it.
GATHERED = "\0*"
TARGET = "target"  # the key that tells several targets apart
# Results have these columns, so a key of such a name gets an underscore after it.
RESULT_COLUMNS = {"series", "time", "step", "steps", "end", "origin", "actual", "forecast", "path", "value", "model"}
RESULT_COLUMNS |= {"no_history"}


@dataclass(frozen=True)
class SeriesKeys:
    names: tuple[str, ...]
    """The key columns; none for a table of one series."""
    values: list[tuple[Hashable, ...]]
    """For each series, its value of each key. A sum has None for the keys that it was summed over."""
    in_hierarchy: bool = False
    """Whether they are some single series of a hierarchy, and so named as they are beside its sums."""

    @classmethod
    def lone(cls) -> Self:
        return cls((), [()])

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def has_sums(self) -> bool:
        return any(None in values for values in self.values)

    @cached_property
    def is_gathered(self) -> np.ndarray:
        return np.array([GATHERED in values for values in self.values], bool)

    def as_gathered(self) -> Self:
        """With its sums as ordinary series. Their ids stay."""
        return type(self)(
            self.names, [tuple(GATHERED if each is None else each for each in own) for own in self.values]
        )

    @property
    def is_total(self) -> np.ndarray:
        """The sums, whether or not their series are here."""
        return self.is_sum | self.is_gathered

    @property
    def has_levels(self) -> bool:
        return self.has_sums or bool(self.is_gathered.any())

    @property
    def is_plain(self) -> bool:
        """Whether the id says all, so that results need no column per key."""
        return len(self.names) <= 1 and not (self.has_levels or self.in_hierarchy)

    @cached_property
    def ids(self) -> list:
        """Unique and readable: one key's value as it was written, or the keys joined, as in "north/*/pens"."""
        if self.is_plain:
            return [values[0] if values else None for values in self.values]
        return [SEPARATOR.join(map(_escaped, values)) for values in self.values]

    @cached_property
    def labels(self) -> list[str]:
        """The ids as text, by which series are matched between tables: a file has "7" where a frame has 7."""
        return [str(name) for name in self.ids]

    @cached_property
    def column_names(self) -> list[str]:
        """What results call the keys."""
        taken, names = {*RESULT_COLUMNS, *self.names}, []
        for name in self.names:
            if name in RESULT_COLUMNS:
                while name in taken:
                    name += "_"
                taken.add(name)
            names.append(name)
        return names

    def columns(self, series: np.ndarray, with_target: bool = False) -> dict[str, Any]:
        """The leading columns of a result whose rows belong to these series: the id, then each key.

        `with_target` asks for the key's column even where it is the only key, as several targets do.
        """
        if not self.names:
            return {}
        columns = {"series": pd.Index(self.ids).take(series)}
        if with_target or not self.is_plain:
            for index, name in enumerate(self.column_names):
                columns[name] = _key_column([values[index] for values in self.values]).take(series)
        return columns

    @cached_property
    def is_sum(self) -> np.ndarray:
        return np.array([None in values for values in self.values])

    @cached_property
    def levels(self) -> np.ndarray:
        """The name of each series' level in a hierarchy: the keys that it keeps, or "total"."""
        names = {
            kept: SEPARATOR.join(compress(self.column_names, kept)) or "total" for kept in dict.fromkeys(self._kept)
        }
        return np.array([names[kept] for kept in self._kept])

    @cached_property
    def _kept(self) -> list[tuple[bool, ...]]:
        return [tuple(value is not None and value != GATHERED for value in values) for values in self.values]

    @cached_property
    def summing_matrix(self) -> "csr_array":
        """(sum, single series), each in their order here."""
        patterns = [kept for kept in dict.fromkeys(self._kept) if not all(kept)]
        sums, matrix = self.take(np.flatnonzero(~self.is_sum)).sums(
            [[*compress(self.names, kept)] for kept in patterns]
        )
        rows = {values: row for row, values in enumerate(sums.values)}
        return matrix[[rows[values] for values in compress(self.values, self.is_sum)]]

    def summing_among(self, series: np.ndarray) -> "csr_array":
        """The rows and columns of `summing_matrix` for the sums and the single series among these."""
        is_sum = self.is_sum[series]
        return self.summing_matrix[series[is_sum] - self.summing_matrix.shape[1]][:, series[~is_sum]]

    def matching(self, wanted: Mapping[str, str]) -> list[int]:
        """The single series whose keys, as text, have these values; or else those that our files would write so."""
        return self._matching(wanted, str) or self._matching(wanted, likeness)

    def _matching(self, wanted: Mapping[str, str], form: Callable[[object], str]) -> list[int]:
        index = form, *wanted
        if index not in self._matches:
            found = self._matches.setdefault(index, {})
            places = [self.names.index(name) for name in wanted]
            for series in np.flatnonzero(~self.is_sum).tolist():
                found.setdefault(tuple(form(self.values[series][place]) for place in places), []).append(series)
        return self._matches[index].get(tuple(map(form, wanted.values())), [])

    @cached_property
    def _matches(self) -> dict[tuple, dict[tuple[str, ...], list[int]]]:
        return {}

    def take(self, series: Sequence[int] | np.ndarray) -> Self:
        return replace(self, values=[self.values[index] for index in series])

    def sums(self, groupings: Sequence[Sequence[str]]) -> tuple[Self, "csr_array"]:
        """The sums that keep each grouping's keys, and the (sum, series) matrix of ones that makes them."""
        from scipy.sparse import csr_array

        found: dict[tuple, int] = {}
        rows = []
        for grouping in groupings:
            kept = [name in grouping for name in self.names]
            for values in self.values:
                group = tuple(value if keep else None for value, keep in zip(values, kept, strict=True))
                rows.append(found.setdefault(group, len(found)))
        series = np.tile(np.arange(len(self)), len(groupings))
        matrix = csr_array((np.ones(len(rows)), (np.array(rows, int), series)), shape=(len(found), len(self)))
        return type(self)(self.names, list(found)), matrix


def _escaped(value: Hashable) -> str:
    """A backslash marks the characters that would otherwise let two different sets of keys share an id."""
    if value is None or value == GATHERED:
        return SUMMED
    text = str(value).replace("\\", "\\\\").replace(SEPARATOR, "\\" + SEPARATOR)
    return "\\" + text if text == SUMMED else text


def _key_column(values: list) -> pd.Index:
    """Whole numbers stay whole beside the gaps of sums."""
    values = [None if value == GATHERED else value for value in values]
    present = [value for value in values if value is not None]
    whole = len(present) < len(values) and all(type(value) is int for value in present)
    return pd.Index(values, dtype="Int64" if whole and present else None)
