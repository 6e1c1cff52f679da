"""Where a table comes from: a frame, files or a query."""

import glob
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError, some, suggest
from fusecast.ingest.files.formats import parse
from fusecast.ingest.files.frames import ArrowTable, PolarsFrame, read_frame
from fusecast.ingest.files.sql import is_query, read_query
from fusecast.ingest.files.unpack import is_table_name, unpack
from fusecast.ingest.files.workbook import every_sheet
from fusecast.ingest.limits import check_shape
from fusecast.ingest.log import Log, count, quote
from fusecast.ingest.time.time_columns import content
from fusecast.ingest.values.cells import Cells, typed
from fusecast.ingest.values.names import distinct_names, fold, lookup
from fusecast.settings.reading import Reading

Source: TypeAlias = pd.DataFrame | ArrowTable | PolarsFrame | str | os.PathLike[str]


def source_files(source: Source) -> list[Path]:
    """The files that `source` stands for, in the order in which they are read; none for a frame or a query."""
    if not isinstance(source, str | os.PathLike) or (isinstance(source, str) and is_query(source)):
        return []
    if "://" in str(source):
        raise InputError("The data must be a local file, folder or glob, not an address. Download it first.")
    path = Path(source).expanduser()
    try:
        if path.is_dir():
            found = [each for each in path.rglob("*") if each.is_file() and is_table_name(each.relative_to(path))]
            if not found:
                raise InputError(f"The folder {path} holds no CSV, text, Parquet, Excel or JSON Lines file.")
            return sorted(found)
        if path.exists():
            return [path]
        found = [Path(each) for each in glob.glob(str(path), recursive=True)]  # noqa: PTH207 (the pattern may be absolute)
        if found := sorted(each for each in found if each.is_file() and not each.name.startswith("~$")):
            return found
        nearby = [each.name for each in path.parent.iterdir()] if path.parent.is_dir() else []
    except OSError as error:
        raise InputError(f"Cannot read {quote(path)}: {error.strerror}. Check the path.") from None
    hint = suggest(path.name, nearby)
    problem = f"No file matches {path}" if glob.has_magic(str(path)) else f"There is no file {path}"
    raise InputError(f"{problem}. {hint if hint.startswith('Did') else 'Check the path.'}")


def load(source: Source, settings: Reading, log: Log, expected: Sequence[str] = ()) -> Cells:
    """The source's cells. Column names that are expected help to find a file's encoding, separator and header."""
    if isinstance(source, pd.Series):
        source = source.to_frame(settings.targets[0] if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        cells = from_frame(source, settings)
    elif isinstance(source, str) and is_query(source):
        log.how["source"] = "SQL query"
        cells = from_frame(read_query(source, settings.ingest), settings)
    elif isinstance(source, str | os.PathLike):
        named = [*settings.targets, *settings.keys, *settings.time, *settings.known, *settings.static, *expected]
        cells = _from_files(source_files(source), settings, list(dict.fromkeys(filter(None, named))), log)
    elif isinstance(source, ArrowTable | PolarsFrame):
        cells = from_frame(read_frame(source, settings.ingest), settings)
    else:
        raise InputError(
            "The data must be a pandas DataFrame, a Polars frame, an Arrow table, a path or a SQL query, "
            f"not {type(source).__name__}."
        )
    if not len(cells):
        raise InputError("The table has no rows of data. Check the export or the query.")
    return cells


def from_frame(frame: pd.DataFrame, settings: Reading) -> Cells:
    """A frame's columns, and those levels of its index that are named or hold times."""
    check_shape(len(frame), len(frame.columns), settings.ingest)
    columns = dict(zip(distinct_names(frame.columns.tolist()), (column for _, column in frame.items()), strict=True))
    index, levels = frame.index, {}
    for number, name in enumerate(index.names):
        if name is None and index.dtype.kind in "iuf":
            continue
        level = pd.Series(index.get_level_values(number))
        if name is None and content(level) == "moment":
            # The index can stand in for a time column that is named but absent.
            wanted = settings.time[0] if len(settings.time) == 1 else "time"
            name = wanted if lookup(wanted, list(columns)) is None else "index"
        if name is not None and str(name) not in columns:
            levels[str(name)] = level
    headings = zip(columns, frame.columns, strict=True) if frame.columns.nlevels > 1 else ()
    return Cells(levels | columns, headings={name: tuple(map(str, parts)) for name, parts in headings})


def _from_files(paths: list[Path], settings: Reading, expected: list[str], log: Log) -> Cells:
    tables: list[tuple[str, Cells]] = []
    rows, by_sheet = 0, next((name for name in settings.keys if fold(name) == "sheet"), None)
    for name, data in unpack(paths, settings.ingest):
        sheets = every_sheet(data, settings.ingest) if settings.ingest.sheet else []
        for options in [settings.ingest.model_copy(update={"sheet": sheet}) for sheet in sheets] or [settings.ingest]:
            parsed, sheet = parse(name, data, options, expected, log), options.sheet
            cells = from_frame(parsed, settings) if isinstance(parsed, pd.DataFrame) else parsed
            if sheets and by_sheet and len(cells) and lookup(by_sheet, cells.names) is None:
                cells = replace(cells, columns={by_sheet: pd.Series([sheet] * len(cells), dtype="str")} | cells.columns)
            rows += len(cells)
            check_shape(rows, len(cells.columns), settings.ingest)
            tables.append((f"{name} [{sheet}]" if sheets else name, cells))
        if sheets:
            log.how["sheet"] = some(sheets)
    if empty := [name for name, cells in tables if not len(cells)]:
        if len(empty) == len(tables):
            raise InputError(f"{some(empty)} has no rows of data. Check the export.")
        log.warn(f"Passed over {count(len(empty), 'file')} without rows: {some(empty)}.")
        tables = [(name, cells) for name, cells in tables if len(cells)]
    cells = tables[0][1] if len(tables) == 1 else _joined(tables, expected, log)
    key = next((name for name in settings.keys if fold(name) == "file"), None)
    if key and lookup(key, cells.names) is None:
        ids = np.repeat(_stems([name for name, _ in tables]), [len(each) for _, each in tables])
        cells = replace(cells, columns=cells.columns | {key: pd.Series(ids, dtype="str")})
    return cells


def _joined(tables: list[tuple[str, Cells]], expected: list[str], log: Log) -> Cells:
    """One below the other, matching columns by name."""
    log.how["files"] = f"{len(tables):,}: {some(Path(name).name for name, _ in tables)}"
    names: list[str] = []
    renamed = []
    for _, cells in tables:
        own = {name: lookup(name, names) or name for name in cells.names}
        names += [name for name in own.values() if name not in names]
        renamed.append({own[name]: column for name, column in cells.columns.items()})
    needed = {lookup(name, names) for name in expected}
    for (file, _), columns in zip(tables, renamed, strict=True):
        if lacking := [name for name in names if name not in columns]:
            problem = f"{file} lacks the {'column' if len(lacking) == 1 else 'columns'} {some(map(quote, lacking))}"
            if needed & set(lacking):
                raise InputError(
                    f"{problem}, which other files have. Move it away, hide such a sheet, or use a narrower glob."
                )
            log.warn(f"{problem}; its rows have gaps there.")
    joined = {}
    for name in names:
        parts = [columns[name] for columns in renamed if name in columns]
        if len({str(part.dtype) for part in parts}) > 1:
            parts = [typed(part) for part in parts]
            if len({part.dtype.kind in "biuf" or str(part.dtype) for part in parts}) > 1:
                parts = [part.astype("str") for part in parts]
        rows = np.repeat([name in columns for columns in renamed], [len(cells) for _, cells in tables])
        joined[name] = pd.concat(parts).set_axis(np.flatnonzero(rows)).reindex(pd.RangeIndex(len(rows)))
    written = next((cells for _, cells in tables if cells.written), tables[0][1])
    return replace(written, columns=joined)


def _stems(names: list[str]) -> list[str]:
    """The shortest telling form of each file's name: without its endings, and without folders if that is enough."""
    paths = []
    for path in map(Path, names):
        while path.suffix and is_table_name(Path(path.name)):
            path = path.with_suffix("")
        paths.append(path)
    if len({path.name for path in paths}) == len(set(paths)):
        return [path.name for path in paths]
    common = os.path.commonpath(paths)
    return [path.relative_to(common).as_posix() for path in paths]
