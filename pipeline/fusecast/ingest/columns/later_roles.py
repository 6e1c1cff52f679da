"""Finding the training data's columns in a later history, or in a future table."""

from dataclasses import replace

from fusecast.common.keys import TARGET, SeriesKeys
from fusecast.ingest.columns.key_columns import split_ids
from fusecast.ingest.columns.reshape import from_wide
from fusecast.ingest.columns.roles import Roles, rows_roles
from fusecast.ingest.columns.sheets import unmerged_long
from fusecast.ingest.grid.layout import Layout
from fusecast.ingest.log import Log
from fusecast.ingest.values.cells import Cells
from fusecast.ingest.values.names import find, lookup
from fusecast.settings.reading import Reading

_IN_HISTORY, _IN_FUTURE = "the model was trained with it", "in the future table, --future"


def history_roles(cells: Cells, layout: Layout, settings: Reading, log: Log) -> tuple[Cells, Roles, dict[str, str]]:
    """The long table, its roles, and what it calls the target and the covariates."""
    long, keys = _with_keys(cells, layout)
    is_long = layout.shape == "long" or bool(lookup(layout.target, cells.names) and keys.keys() >= set(layout.keys))
    if is_long:
        cells, time = long, _time(cells, layout, _IN_HISTORY)
        keys = {key: keys.get(key) or find(key, cells.names, _IN_HISTORY) for key in layout.keys} | keys
        if layout.sheet_rules:
            cells = unmerged_long(cells, [*keys.values(), *time], log)
    elif layout.shape == "rows":
        static = [find(name, cells.names, _IN_HISTORY) for name in layout.static]
        if len(layout.keys) > 1:
            own = [find(key, cells.names, _IN_HISTORY) for key in layout.keys]
        else:
            own = [name for key in layout.keys if (name := lookup(key, cells.names))]
        cells, roles = rows_roles(cells, layout.target, own, static, settings, log, layout.sheet_rules)
        time, keys = roles.time, dict(zip(layout.keys, roles.keys, strict=False))
    else:
        time, keys = _time(cells, layout, _IN_HISTORY), keys if len(layout.keys) > 1 else {}
        shared = [*time, *(find(name, cells.names, _IN_HISTORY) for name in layout.known), *keys.values()]
        in_headers = [key for key in layout.keys if key not in keys]
        cells = from_wide(cells, shared, in_headers, layout.target, settings.ingest, log, layout.sheet_rules)
        keys = {key: keys.get(key, key) for key in layout.keys}
    # Our own tidy table has several targets stacked already.
    targets = [] if TARGET in keys and layout.target in cells.columns else layout.targets
    keys = {key: column for key, column in keys.items() if not targets or key != TARGET}
    counted = layout.aggregate == "count"
    wanted = [*(targets or [layout.target]), *layout.columns[1:]]
    if counted and not targets and lookup(layout.target, cells.names) is None:
        wanted.remove(layout.target)
    found = {name: name if name in cells.columns else find(name, cells.names, _IN_HISTORY) for name in wanted}
    roles = Roles(layout.target, time, keys, layout.known, padded=not is_long, counted=counted, targets=targets)
    return cells, replace(roles, zeros=layout.absent == "zero"), found


def future_roles(cells: Cells, layout: Layout) -> tuple[Cells, Roles, dict[str, str]]:
    """The same for a future table, which is long and may have all of the keys, some or none."""
    # Without known covariates it only names new series, for which a bare list will do.
    timed = layout.known or any(lookup(name, cells.names) for name in (*layout.time, "time"))
    time = _time(cells, layout, _IN_FUTURE) if timed else []
    cells, keys = _with_keys(cells, layout)
    found = {name: find(name, cells.names, _IN_FUTURE) for name in layout.known}
    return cells, Roles(layout.target, time, keys), found


def _with_keys(cells: Cells, layout: Layout) -> tuple[Cells, dict[str, str]]:
    """The column of each key that the table has. Our own `series` column stands in for those that it lacks."""
    names = [*layout.keys, *([TARGET] if layout.targets else [])]
    found = {}
    for key, in_results in zip(names, SeriesKeys(tuple(names), []).column_names, strict=True):
        renamed = _ours(in_results, cells, layout) if len(names) > 1 else None
        if column := renamed or (lookup(key, cells.names) if key in layout.keys else None):
            found[key] = column
    complete = found.keys() >= set(layout.keys or names)
    if complete or not _ours("series", cells, layout) or "series" in found.values():
        return cells, found
    if len(names) == 1:
        return cells, {names[0]: "series"}
    parts = split_ids(cells.columns["series"], names, len(layout.keys))
    columns = {f"{key} (in series)": column for key, column in parts.items()}
    return replace(cells, columns=cells.columns | columns), dict(zip(parts, columns, strict=True))


def _time(cells: Cells, layout: Layout, role: str) -> list[str]:
    found = [lookup(name, cells.names) for name in layout.time]
    if not (found and all(found)) and _ours("time", cells, layout):
        return ["time"]
    return [own or find(name, cells.names, role) for name, own in zip(layout.time, found, strict=True)]


def _ours(name: str, cells: Cells, layout: Layout) -> str | None:
    """Forecasts and tidy tables have the columns `series` and `time`, so a table made from one may have them too."""
    return name if name in cells.columns and name not in (*layout.columns, *layout.targets) else None
