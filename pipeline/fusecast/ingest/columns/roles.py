"""Which column plays which role."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError, some
from fusecast.common.keys import TARGET
from fusecast.ingest.columns.calendar_sheet import find_calendar, from_calendar
from fusecast.ingest.columns.contents import holds_text
from fusecast.ingest.columns.reshape import (
    before_periods,
    from_rows,
    from_wide,
    has_periods_across,
    refuse_unread_headers,
)
from fusecast.ingest.columns.sheets import unmerged, unmerged_long
from fusecast.ingest.columns.targets import stacked_name
from fusecast.ingest.log import Log, quote
from fusecast.ingest.time.time_search import detect_time, refuse_unread_periods
from fusecast.ingest.values.cells import Cells
from fusecast.ingest.values.names import find, lookup
from fusecast.settings.reading import Reading, Shape


@dataclass(frozen=True)
class Roles:
    target: str
    time: list[str]
    keys: dict[str, str]
    """The column that holds each key."""
    known: list[str] = field(default_factory=list)
    static: list[str] = field(default_factory=list)
    categorical: list[str] = field(default_factory=list)
    padded: bool = False
    """Whether the empty cells before and after a series are padding."""
    counted: bool = False
    """Whether the target is a count of rows."""
    zeros: bool = False
    """Whether, in a padded table, the empty cells after a series' first value are zeros."""
    targets: list[str] = field(default_factory=list)
    """The columns of several targets, which are yet to be stacked into `target`."""

    shape: Shape = "long"

    def others(self, names: list[str]) -> list[str]:
        taken = {self.target, *self.targets, *self.keys.values(), *self.time, *self.known, *self.static}
        return [name for name in names if name not in taken]


def first_roles(cells: Cells, settings: Reading, log: Log) -> tuple[Cells, Roles]:
    """The table in its long form, and the roles by its own column names."""
    options = settings.ingest
    cells = cells.without(find(name, cells.names, "--ignore") for name in options.ignore)

    def named(names: list[str], flag: str) -> list[str]:
        return list(dict.fromkeys(find(name, cells.names, flag) for name in names))

    known, static = named(settings.known, "--known"), named(settings.static, "--static")
    categorical, counted = named(options.categorical, "--categorical"), options.aggregate == "count"
    targets = settings.targets
    if options.layout != "long" and len(targets) > 1:
        raise InputError(
            f"With --layout {options.layout}, --target only names the values, so give it once. "
            "If a column or the headers say what is measured, name that with --series."
        )
    unnamed = options.layout == "long" and len(targets) == 1 and not counted and not lookup(targets[0], cells.names)
    if options.layout == "rows" or (unnamed and not known and (has_periods_across(cells) or find_calendar(cells))):
        refuse_unread_headers(cells, options)
        cells, roles = rows_roles(cells, targets[0], named(settings.keys, "--series"), static, settings, log)
        return cells, replace(roles, categorical=categorical, zeros=options.absent == "zero")
    if options.layout == "wide":
        if static:
            raise InputError(f"A wide table has no place for --static {some(static)}. Use a long one.")
        keys, own = _wide_keys(cells, settings.keys)
        time = named(settings.time, "--time") or detect_time(cells, {*known, *own}, log, options.time_format)
        in_headers = [key for key in keys if key not in own]
        cells = from_wide(cells, [*time, *known, *own], in_headers, targets[0], options, log, sheet=True)
    else:
        if unnamed:
            _suggest_wide(cells, targets[0])
        if not counted or len(targets) > 1 or lookup(targets[0], cells.names):
            targets = named(targets, "--target")
        keys = named(settings.keys, "--series")
        time = named(settings.time, "--time") or detect_time(
            cells, {*targets, *keys, *static}, log, options.time_format
        )
        cells = unmerged_long(cells, [*keys, *time], log)
    # A part of the time, such as the hour, may serve as a known covariate too.
    only_time = [name for name in time if len(time) == 1 or name not in known]
    _refuse_two_roles(
        {"--target": targets, "--series": keys, "--known": known, "--static": static, "--time": only_time}
    )
    if len(targets) > 1 and TARGET in keys:
        raise InputError(f"Several targets are told apart by a key {TARGET!r}, so rename your column of that name.")
    if not time and not options.start:
        refuse_unread_periods(cells.without([*targets, *keys, *known, *static, *categorical]))
        log.warn("Found no time column, so the rows are numbered in their order. If there is one, name it with --time.")
    return cells, Roles(
        target=stacked_name(targets, cells.names),
        targets=targets if len(targets) > 1 else [],
        time=time,
        keys={key: key for key in keys},
        known=known,
        static=static,
        categorical=categorical,
        padded=options.layout == "wide",
        counted=counted,
        shape=options.layout,
        zeros=options.absent == "zero",
    )


def rows_roles(
    cells: Cells, target: str, keys: list[str], static: list[str], settings: Reading, log: Log, sheet: bool = True
) -> tuple[Cells, Roles]:
    """Without named keys, the first columns of text hold them; failing that, rows are numbered."""
    if settings.known:
        raise InputError(
            f"A table with a row per series has no place for --known {some(settings.known)}. Use a long one."
        )
    if sheet and (calendar := find_calendar(cells)) and calendar.side not in keys:
        beside = cells.names[: cells.names.index(calendar.across[0])]
        keys = keys or [name for name in beside if name not in (calendar.side, *static)]
        cells = unmerged(cells, [*keys, calendar.side], log)
        cells, parts = from_calendar(cells, calendar, [*keys, *static], target, settings.ingest, log)
        return cells, Roles(target, parts, {key: key for key in keys}, static=static, padded=True, shape="rows")
    if not keys:
        keys = _leading_keys(cells, static, settings.missing, before_periods(cells) if sheet else [])
        keys = keys if sheet else keys[:1]
    if sheet:
        cells = unmerged(cells, keys, log)
    if not keys:
        keys = ["series"]
        cells = replace(cells, columns=cells.columns | {"series": pd.Series(np.arange(1, len(cells) + 1))})
    labels = [name for name in cells.names[:20] if name not in (*keys, *static) and holds_text(cells.columns[name], [])]
    if labels:
        log.tell(f"Left out columns of text: {some(map(quote, labels))}. --static keeps them.")
        cells = cells.without(labels)
    time = "time" if "time" not in (target, *keys, *static) else "step"
    cells = from_rows(cells, keys, static, time, target, settings.ingest, log, sheet)
    return cells, Roles(target, [time], {key: key for key in keys}, static=static, padded=True, shape="rows")


def _leading_keys(cells: Cells, static: list[str], missing: list[str], labels: list[str]) -> list[str]:
    """As many of the first columns as it takes to tell the rows apart. They hold text, or are among the `labels`."""
    keys: list[str] = []
    for name in cells.names:
        if name in static or not (name in labels or holds_text(cells.columns[name], missing)):
            break
        keys.append(name)
        if not pd.DataFrame({key: cells.columns[key].to_numpy() for key in keys}).ffill().duplicated().any():
            break
    return keys


def _suggest_wide(cells: Cells, target: str) -> None:
    """The target is no column. Unless it is a slip of the pen, it may name the values of a column per series."""
    try:
        find(target, cells.names, "--target")
    except InputError as error:
        if "Did you mean" in str(error) or len(cells.names) < 3:
            raise
        raise InputError(
            f"{error} If each column is a series, give --layout wide; if each row is, --layout rows."
        ) from None


def _wide_keys(cells: Cells, named: list[str]) -> tuple[list[str], list[str]]:
    """All keys of a wide table, and those of them that are columns. The headers hold the others."""
    keys = [lookup(name, cells.names) or name for name in named]
    own = [key for key in keys if key in cells.columns]
    if len(keys) == 1 and own and not (holds_text(cells.columns[own[0]], []) and cells.columns[own[0]].nunique() > 1):
        return named, []  # the column tells no rows apart, so the name is meant for the headers
    if own == keys:
        keys = [*keys, "column" if keys else "series"]
    return keys, own


def _refuse_two_roles(flags: dict[str, list[str]]) -> None:
    for name in dict.fromkeys(name for names in flags.values() for name in names):
        if len(both := [flag for flag, names in flags.items() if name in names]) > 1:
            raise InputError(f"The column {quote(name)} is both {both[0]} and {both[1]}. Give it one role.")
