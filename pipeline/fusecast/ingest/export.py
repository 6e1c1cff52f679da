"""The product's one writer of tables as text."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, Protocol, TextIO, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd

from fusecast.common.exported import FORMULA
from fusecast.ingest.time.zones import DAY, SECOND, offset_name

_NUMBER = r"[+-]?[0-9]+(?:\.[0-9]+)?"  # a plain signed number is no formula, and may be an id


# A table, or its pieces one after the other. They have the same columns, and can be gone through more than once.
Rows: TypeAlias = pd.DataFrame | Iterable[pd.DataFrame]
Unit = Literal["D", "s", "us"]


@runtime_checkable
class Foreseen(Protocol):
    """Pieces that know this much of their table before they are made."""

    @property
    def row_count(self) -> int: ...
    @property
    def times(self) -> pd.Series: ...


def pieces_of(table: Rows) -> Iterable[pd.DataFrame]:
    return [table] if isinstance(table, pd.DataFrame) else table


def write_csv(table: Rows, path_or_stream: str | Path | TextIO, separator: str = ",", header: bool = True) -> None:
    """Write UTF-8 with ISO 8601 times and empty gaps. Text that would be a formula gets an apostrophe before it."""
    unit = _time_unit(table)
    for number, frame in enumerate(pieces_of(table)):
        written = pd.DataFrame(
            {at: _cells(column, unit if name == "time" else None) for at, (name, column) in enumerate(frame.items())}
        )
        names = _defused(pd.Series([str(name) for name in frame.columns], dtype="str")).tolist()
        options: dict[str, Any] = {"mode": "a" if number else "w", "header": header and not number and names}
        written.to_csv(path_or_stream, sep=separator, index=False, encoding="utf-8", lineterminator="\n", **options)


def write_json(table: Rows, stream: TextIO, lines: bool) -> None:
    """An object for each row: one on each line, or all in an array. Unlike pandas' writer, it keeps every digit."""
    unit = _time_unit(table)
    texts = (text for frame in pieces_of(table) for text in _objects(frame, unit))
    if lines:
        stream.writelines(f"{text}\n" for text in texts)
        return
    stream.write("[")
    stream.writelines(f",\n{text}" if number else text for number, text in enumerate(texts))
    stream.write("]\n")


def _time_unit(table: Rows) -> Unit | None:
    """That of the whole column `time`. By itself, a piece with only a midnight would be written as a date."""
    if isinstance(table, pd.DataFrame) or not isinstance(table, Foreseen) or table.times.dtype.kind != "M":
        return None
    return _unit(pd.DatetimeIndex(table.times))


def _objects(frame: pd.DataFrame, unit: Unit | None) -> Iterator[str]:
    columns = {}
    for name, column in frame.items():
        column = _cells(column, unit if name == "time" else None) if column.dtype.kind == "M" else column
        columns[str(name)] = column.astype(object).where(column.notna() & ~column.isin([np.inf, -np.inf]), None)
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return (json.dumps(row, ensure_ascii=False, default=str) for row in rows)


def _cells(column: pd.Series, unit: Unit | None) -> pd.Series:
    column = column.reset_index(drop=True)
    if column.dtype.kind == "M":
        return pd.Series(_iso(pd.DatetimeIndex(column), unit)).where(column.notna())
    return column if column.dtype.kind in "biuf" else _defused(column.astype("str"))


def _defused(text: pd.Series) -> pd.Series:
    # The csv module leaves a lone carriage return unquoted, where it would start a new row.
    text = text.str.replace(r"\r\n?", "\n", regex=True)
    return text.mask(text.str.match(f"(?:{FORMULA})") & ~text.str.fullmatch(_NUMBER), "'" + text)


def _unit(times: pd.DatetimeIndex) -> Unit:
    """The coarsest that loses nothing."""
    present = times.dropna().as_unit("us").tz_localize(None).asi8
    if times.tz is None and not (present % DAY).any():
        return "D"
    return "us" if (present % SECOND).any() else "s"


def _iso(times: pd.DatetimeIndex, unit: Unit | None) -> np.ndarray:
    times = times.as_unit("us")
    wall = times.tz_localize(None)
    text = np.datetime_as_string(wall.to_numpy(), unit=unit or _unit(times))
    if times.tz is None:
        return text
    offsets, which = np.unique(wall.asi8 - times.asi8, return_inverse=True)
    names = np.array([offset_name(int(offset)).replace("UTC", "+00:00") for offset in offsets], dtype=str)
    return np.char.add(text, names[which])
