"""A request to the served model: its ids as training knew them."""

import pandas as pd

from fusecast.common.errors import InputError, Note, some
from fusecast.common.keys import SeriesKeys
from fusecast.ingest import Layout, Table

# A series with so many zeros before the end of training has ended, and no sum misses it. A slow seller has fewer.
QUIET_STEPS = 30


def trained_keys(layout: Layout, history: pd.DataFrame) -> dict[str, list]:
    """Each key's values in the training data. `history` is a result, where a lone key is the column `series`."""
    columns = SeriesKeys(tuple(layout.keys), []).column_names
    return {
        key: history[column if column in history else "series"].dropna().unique().tolist()
        for key, column in zip(layout.keys, columns, strict=True)
    }


def with_written_ids(frame: pd.DataFrame, trained: dict[str, list]) -> tuple[pd.DataFrame, list[Note]]:
    """A client's CSV reader turns the id 007 into the number 7, which would be taken for a new series."""
    notes = []
    for key, values in trained.items():
        if key not in frame or not pd.api.types.is_numeric_dtype(column := frame[key].infer_objects()):
            continue
        texts = pd.Series([value for value in values if isinstance(value, str)], dtype=object)
        numbers = pd.to_numeric(texts, errors="coerce")
        sent = numbers.isin(column.dropna())
        fix = f"Send the column {key!r} as text."
        if (alike := sent & numbers.duplicated(keep=False)).any():
            raise InputError(f"As numbers, the ids {some(texts[alike])} cannot be told apart. {fix}")
        written = dict(zip(numbers[sent], texts[sent], strict=True))
        if changed := [text for number, text in written.items() if text != f"{number:.15g}"]:
            ids = column.map(lambda number, written=written: written.get(number, f"{number:.15g}"), na_action="ignore")
            frame = frame.assign(**{key: ids})
            notes.append(Note(text=f"Numbers were taken for the ids {some(changed)}. {fix}", warning=True))
    return frame, notes


def strangers(table: Table, history: pd.DataFrame, trained: dict[str, list]) -> list[Note]:
    """A mistyped id would else get a forecast without a word, from none of what was learned about its series."""
    if "series" not in history:
        return []
    # Beside sums, the id of a lone key is escaped, so its own values are compared.
    seen = next(iter(trained.values())) if len(table.keys.names) == len(trained) == 1 else history["series"].unique()
    if not (new := sorted(set(table.keys.labels) - set(map(str, seen)))):
        return []
    text = f"Series {some(new)}: not in the training data, so forecast as new. If that is a mistake, check the ids."
    return [Note(text=text, warning=True)]


def absent_from_sums(table: Table, history: pd.DataFrame) -> list[Note]:
    """A sum is that of the series in the request. With some left out, it is not the sum that its name suggests."""
    names = table.keys.column_names
    if not (names and set(names) <= set(history) and history[names].isna().any(axis=None)):
        return []
    recent = history.dropna(subset=[*names, "actual"]).groupby("series", sort=False).tail(QUIET_STEPS)
    last = recent[recent["actual"] != 0].drop_duplicates("series")
    sent = {tuple(map(str, values)) for values in table.keys.values}
    keys = last[names].astype(str).itertuples(index=False, name=None)
    if not (absent := [name for name, values in zip(last["series"], keys, strict=True) if values not in sent]):
        return []
    text = f"Series {some(absent)}: not in the request, so left out of the sums. Send every series of the hierarchy."
    return [Note(text=text, warning=True)]
