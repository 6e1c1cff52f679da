"""A request to the served model: its ids as training knew them, and the tables that it holds."""

import io
from typing import Any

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


def history_and_issues(frame: pd.DataFrame, layout: Layout) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """A request is one table, so the issues of the known covariates are among its rows."""
    if not (layout.schedule and (issued := layout.schedule.issued)):
        return frame, None
    targets = [name for name in layout.targets or [layout.target] if name in frame]
    measured, dated = frame[targets].notna().any(axis=1), frame[issued].notna()
    # Without a time of issue, a row of the plan has always been known.
    is_issue = dated | (~measured & frame[layout.known].notna().any(axis=1) & bool(targets))
    if not is_issue.any() or (is_issue & ~measured).all():
        raise InputError(
            f"The request needs the rows of the history, and rows of issues: those have {issued!r} and "
            f"{some(map(repr, layout.known))} filled in, and the target empty."
        )
    history = frame[measured | ~is_issue].drop(columns=issued)
    if (measured & dated).any():  # a history that was joined with its issues repeats each value
        history = history.assign(
            **{name: history[name].mask(dated[measured | ~is_issue].array) for name in layout.known}
        )
        history = history.drop_duplicates()
    issues = frame[is_issue]
    keys = [name for name in layout.keys if name in issues and issues[name].notna().any()]  # others serve all series
    return _whole_keys(history, layout), _whole_keys(issues[[*keys, *layout.time, issued, *layout.known]], layout)


def _whole_keys(rows: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """The empty keys of other rows have turned the id 7 into 7.0."""
    floats = [name for name in layout.keys if name in rows and rows[name].dtype.kind == "f"]
    return rows.astype({name: "int64" for name in floats if (rows[name] % 1 == 0).all()})


def table_parameter(params: dict[str, Any], name: str) -> pd.DataFrame | None:
    """A parameter cannot be a table, so it is CSV text. It is never taken for a file's name or a query."""
    if not (text := params.get(name)):
        return None
    try:
        return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False, na_values=[""])
    except ValueError as error:
        raise InputError(f"The parameter {name} is no CSV table: {error}") from None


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
