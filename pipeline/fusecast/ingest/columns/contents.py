"""Series ids, the target and covariates as typed arrays, and which columns are no covariates at all."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from fusecast.common.errors import InputError
from fusecast.ingest.log import Log, count, quote
from fusecast.ingest.time.time_columns import content, named_like_time, part_of
from fusecast.ingest.values.cells import Cells, cast, cleaned, distinct, is_text, sample, spread, typed
from fusecast.ingest.values.names import fold
from fusecast.ingest.values.numbers import MISSING, are_numbers, is_missing, parse_numbers, without_sentinels
from fusecast.ingest.values.spelling import Spelling

_COUNTER = re.compile(
    r"column_1|unnamed: \d+|#|n[or]?\.?|num(ber)?|id|idx|index|instant|seq|(row|record|line)[ _]?(id|no|num(ber)?)?"
)
# "None" and "NA" can be answers or places, so among categories fewer words mean a gap.
_MISSING_LABELS = MISSING - {"none", "nil", "nd", "missing", "*", "undefined"}


def read_ids(column: pd.Series, written: bool) -> tuple[list, np.ndarray]:
    """The sorted ids, and each row's index into them (-1 where it has none)."""
    codes, found = distinct(_hashable(column))
    if written:
        found = found.astype("str").str.strip().str.normalize("NFC")
    labels = [label if isinstance(label, str | int | float) else str(label) for label in _labels(found)]
    if len(set(map(str, labels))) < len(set(labels)):  # both 7 and "7"
        labels = [str(label) for label in labels]
    ids = sorted(set(labels) - {""}, key=lambda label: (isinstance(label, str), label))
    index = {label: at for at, label in enumerate(ids)}
    return ids, spread(np.array([index.get(label, -1) for label in labels], index_type(len(ids))), codes, -1)


def index_type(size: int) -> type[np.signedinteger]:
    """A narrow type lets numpy sort by radix."""
    return np.int16 if size < np.iinfo(np.int16).max else np.int64


def holds_text(column: pd.Series, missing: list[str]) -> bool:
    """Whether the column has categories, rather than numbers with perhaps a few slips among them."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    column = typed(column)
    if not is_text(column):
        return column.dtype.kind == "M"
    # Rare labels, such as a holiday's name among zeros or gaps, would slip through a sample.
    some = sample(column, 1000)
    if cast(some, pa.float64()) is not None and some.nunique() > 20:
        return False
    counts = column.value_counts()
    text = cleaned(counts.index.to_series())
    filled = ~is_missing(text, missing)
    words = filled & ~are_numbers(text)
    mostly = counts[words].sum() > 0.3 * counts[filled].sum()
    return bool(mostly or (words.any() and filled.sum() <= min(20, 2 * words.sum())))


def read_numbers(name: str, cells: Cells, spelling: Spelling, log: Log) -> np.ndarray:
    column = typed(cells.columns[name])
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        values = column.values
    elif dtype.kind in "biuf":
        values = column.to_numpy(np.float64, na_value=np.nan)
    elif dtype.kind == "m":
        values = column.dt.total_seconds().to_numpy()
    else:
        values, wrong = parse_numbers(name, column.astype("str"), cells, spelling, log)
        if number := np.count_nonzero(wrong):
            example = quote(column.iloc[wrong.argmax()])
            if number > 0.5 * np.count_nonzero(~np.isnan(values)):
                raise InputError(
                    f"The column {quote(name)} has to hold numbers, but {count(number, 'value')} in it, such as "
                    f"{example}, cannot be read as one. Check the column's name, or give --missing {example} "
                    'if that means "not measured".'
                )
            log.warn(
                f"Read {count(number, 'value')} in {quote(name)} as missing for being no number, such as {example}. "
                "Correct them, or confirm with --missing."
            )
    return without_sentinels(values, spelling.missing) if spelling.missing else values


def read_categories(column: pd.Series, written: bool, missing: list[str]) -> tuple[np.ndarray, list[str]]:
    """Codes as floats with NaN for gaps, and their sorted labels."""
    codes, found = distinct(_hashable(column))
    labels = [str(label) for label in _labels(found)]
    if written:
        labels = pd.Series(labels, dtype="str").str.strip(" \t\r\n\0\xa0").str.normalize("NFC").tolist()
    gaps = (_MISSING_LABELS if written else {""}) | {value.strip().lower() for value in missing}
    categories = sorted({label for label in labels if label.strip().lower() not in gaps})
    index = {label: at for at, label in enumerate(categories)}
    return spread(np.array([index.get(label, np.nan) for label in labels], np.float64), codes, np.nan), categories


def no_covariate(name: str, cells: Cells, stamps: np.ndarray, dated: bool) -> str | None:
    """What the column is instead, if it is plainly no covariate."""
    column = cells.columns[name]
    holds = content(column)
    if holds in ("moment", "clock") and typed(sample(column)).dtype.kind != "m":
        return "dates or times"
    if holds == "text":
        text = typed(column)
        variety, filled = text.nunique(), text.count()
        wordy = cleaned(sample(text)).str.len().mean() > 40
        return "free text" if variety > 0.5 * filled and (variety > 50 or wordy) else None
    if re.fullmatch(r"column_\d+", name) and cells.written and is_missing(cleaned(sample(column))).all():
        return "empty"
    part, counter = part_of(name), _COUNTER.fullmatch(fold(name))
    if holds != "number" or not (counter or (dated and (part or named_like_time(name)))):
        return None
    column = typed(column)
    if is_text(column):
        values = parse_numbers(name, column, cells, Spelling(decimal="."), Log())[0]
    else:
        values = column.to_numpy(np.float64, na_value=np.nan)
    if counter:
        steps = np.diff(values)
        return "a row counter" if len(steps) > 1 and np.mean(np.abs(steps) == 1) >= 0.95 else None
    return "another spelling of the time" if _follows_time(values, stamps, part) else None


def _hashable(column: pd.Series) -> pd.Series:
    """Lists, dictionaries and bytes as text."""
    odd = column.dtype == object and pd.api.types.infer_dtype(column) in ("mixed", "bytes")
    return typed(column) if odd else column


def _labels(found: pd.Series) -> list:
    """A column of whole numbers turns to floats once it has a gap; its labels must not change with that."""
    return [int(label) if isinstance(label, float) and label.is_integer() else label for label in found.astype(object)]


def _follows_time(values: np.ndarray, stamps: np.ndarray, part: str | None) -> bool:
    rows = np.linspace(0, len(values) - 1, min(len(values), 2000)).astype(int)
    rows = rows[np.isfinite(values[rows])]
    values, times = values[rows], pd.DatetimeIndex(stamps[rows].view("M8[us]"))
    if len(rows) < 3:
        return False
    if part in ("year", "month", "day", "hour", "minute", "quarter"):
        # The column may count from another origin, or in another zone with its summer time.
        shifted = (values - getattr(times, part)) % (24 if part == "hour" else np.inf)
        shares = np.sort(np.unique(shifted, return_counts=True)[1]) / len(rows)
        return not (values % 1).any() and shares[-2:].sum() >= 0.9 and (part == "hour" or shares[-1] >= 0.5)
    return bool(np.ptp(values) > 0 and np.ptp(stamps[rows]) > 0 and np.corrcoef(values, stamps[rows])[0, 1] > 0.9999)
