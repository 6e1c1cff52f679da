"""The product's one writer of tables as text."""

import json
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from fusecast.common.exported import FORMULA
from fusecast.ingest.time.zones import DAY, SECOND, offset_name

_NUMBER = r"[+-]?[0-9]+(?:\.[0-9]+)?"  # a plain signed number is no formula, and may be an id


def write_csv(frame: pd.DataFrame, path_or_stream: str | Path | TextIO, separator: str = ",") -> None:
    """Write UTF-8 with ISO 8601 times and empty gaps. Text that would be a formula gets an apostrophe before it."""
    written = pd.DataFrame({index: _cells(column) for index, (_, column) in enumerate(frame.items())})
    header = _defused(pd.Series([str(name) for name in frame.columns], dtype="str")).tolist()
    written.to_csv(path_or_stream, sep=separator, header=header, index=False, encoding="utf-8", lineterminator="\n")


def write_json(frame: pd.DataFrame, stream: TextIO, lines: bool) -> None:
    """An object for each row: one on each line, or all in an array. Unlike pandas' writer, it keeps every digit."""
    columns = {}
    for name, column in frame.items():
        column = _cells(column) if column.dtype.kind == "M" else column
        columns[str(name)] = column.astype(object).where(column.notna() & ~column.isin([np.inf, -np.inf]), None)
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    texts = (json.dumps(row, ensure_ascii=False, default=str) for row in rows)
    stream.writelines((f"{text}\n" for text in texts) if lines else ["[", ",\n".join(texts), "]\n"])


def _cells(column: pd.Series) -> pd.Series:
    column = column.reset_index(drop=True)
    if column.dtype.kind == "M":
        return pd.Series(_iso(pd.DatetimeIndex(column))).where(column.notna())
    return column if column.dtype.kind in "biuf" else _defused(column.astype("str"))


def _defused(text: pd.Series) -> pd.Series:
    # The csv module leaves a lone carriage return unquoted, where it would start a new row.
    text = text.str.replace(r"\r\n?", "\n", regex=True)
    return text.mask(text.str.match(f"(?:{FORMULA})") & ~text.str.fullmatch(_NUMBER), "'" + text)


def _iso(times: pd.DatetimeIndex) -> np.ndarray:
    times = times.as_unit("us")
    wall = times.tz_localize(None)
    present = wall.asi8[wall.notna()]
    if times.tz is None and not (present % DAY).any():
        return np.datetime_as_string(wall.to_numpy(), unit="D")
    text = np.datetime_as_string(wall.to_numpy(), unit="us" if (present % SECOND).any() else "s")
    if times.tz is None:
        return text
    offsets, which = np.unique(wall.asi8 - times.asi8, return_inverse=True)
    names = np.array([offset_name(int(offset)).replace("UTC", "+00:00") for offset in offsets], dtype=str)
    return np.char.add(text, names[which])
