"""Reading the stock table."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fusecast.common.errors import InputError
from fusecast.common.keys import SeriesKeys
from fusecast.ingest import Table
from fusecast.ingest.log import quote
from fusecast.ingest.small_table import SmallTable
from fusecast.orders.items import Items
from fusecast.settings.orders import Orders

DUE = [f"due_{step}" for step in range(1, 1000)]
# For each column: which values are right, and how a message says so.
RULES = {
    "lead_time": (lambda values: (values >= 0) & (values < 1e9) & (values % 1 == 0), "a whole number of steps, from 0"),
    "review": (lambda values: (values >= 1) & (values < 1e9) & (values % 1 == 0), "a whole number of steps, from 1"),
    "holding_cost": (lambda values: values > 0, "a number above 0"),
    "service_level": (lambda values: (values > 0) & (values < 1), "a chance between 0 and 1, such as 0.95"),
    "pack": (lambda values: values > 0, "a number above 0, or nothing"),
}
AMOUNT = (lambda values: values >= 0, "0 or more")


@dataclass(frozen=True)
class Stock:
    keys: SeriesKeys  # of each row, as text
    items: Items

    @classmethod
    def read(cls, source: Any, table: Table, terms: Orders) -> Self:
        """`terms` serve where a row has none of its own."""
        if source is None:
            raise InputError("stock is empty. Give a table with the keys and on_hand.")
        optional = [*RULES, "shortage_cost", "minimum", *DUE]
        rows = SmallTable(source, "stock", table.layout, ["on_hand", *table.keys.names], optional)
        on_hand = _column(rows, "on_hand")
        _refuse(rows, np.isnan(on_hand), "has no on_hand. Write 0 if there is none in stock.")
        last_due = max((step for step, name in enumerate(DUE, 1) if name in rows.found), default=1)
        items = Items(
            on_hand,
            np.column_stack([_column(rows, name, 0) for name in DUE[:last_due]]),
            _column(rows, "lead_time", terms.lead_time).astype(int),
            _column(rows, "review", terms.review).astype(int),
            *_aims(rows, terms),
            _column(rows, "pack", 0),
            _column(rows, "minimum", 0),
        )
        return cls(_keys(rows, table.keys.names), items)

    def series_in(self, keys: SeriesKeys) -> np.ndarray:
        """Each row's single series among these; -1 where there is none."""
        found = (keys.matching(dict(zip(keys.names, map(str, own), strict=True))) for own in self.keys.values)
        return np.array([each[0] if each else -1 for each in found], int)

    def refuse_beyond(self, horizon: int) -> None:
        reach = self.items.reach
        if reach.max() > horizon:
            row = int(reach.argmax())
            where = f" in row {row + 1} of the stock table" if np.ptp(reach) else ""
            raise InputError(
                f"A lead time of {self.items.lead_time[row]} and a review of {self.items.review[row]}{where} need a "
                f"horizon of {reach[row]}, but the model has {horizon}. Train it with --horizon {reach[row]}."
            )


def _column(rows: SmallTable, name: str, default: float | None = None) -> np.ndarray:
    values, (is_right, wanted) = rows.amounts(name), RULES.get(name, AMOUNT)
    if (wrong := ~np.isnan(values) & ~is_right(values)).any():
        raise rows.error(int(wrong.argmax()), f"has {values[wrong.argmax()]:g} as its {name}. Write {wanted}.")
    return values if default is None else np.where(np.isnan(values), default, values)


def _aims(rows: SmallTable, terms: Orders) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The two costs and the service level. A row's own choice between them comes before that of `terms`."""
    has_cost = ~np.isnan(_column(rows, "holding_cost")) | ~np.isnan(_column(rows, "shortage_cost"))
    both = has_cost & ~np.isnan(_column(rows, "service_level"))
    _refuse(rows, both, "has both a cost and a service_level, and each decides the order. Keep one.")
    level = np.where(has_cost, np.nan, _column(rows, "service_level", terms.service_level))
    holding = np.where(np.isnan(level), _column(rows, "holding_cost", terms.holding_cost), np.nan)
    shortage = np.where(np.isnan(level), _column(rows, "shortage_cost", terms.shortage_cost), np.nan)
    fix = "Give holding_cost and shortage_cost, or else service_level, for all items or as columns."
    _refuse(rows, np.isnan(level) & np.isnan(holding) & np.isnan(shortage), f"has nothing to decide its order. {fix}")
    for name, cost in (("holding_cost", holding), ("shortage_cost", shortage)):
        _refuse(rows, np.isnan(level) & np.isnan(cost), f"has no {name}. {fix}")
    return holding, shortage, level


def _keys(rows: SmallTable, names: tuple[str, ...]) -> SeriesKeys:
    columns, first_rows = [rows.text(name) for name in names], dict[tuple, int]()
    for row in range(len(rows)):
        own = tuple(column[row] for column in columns)
        if None in own:
            raise rows.error(row, f"has no {quote(names[own.index(None)])}. Orders are for single series: fill it in.")
        if (first := first_rows.setdefault(own, row)) != row:
            raise rows.error(row, f"is for the same series as row {first + 1}. Add them up in one row.")
    return SeriesKeys(names, list(first_rows))


def _refuse(rows: SmallTable, wrong: np.ndarray, problem: str) -> None:
    if wrong.any():
        raise rows.error(int(wrong.argmax()), problem)
