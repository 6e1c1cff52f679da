"""Tables with a column or a row per series, turned into long ones."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError, some
from fusecast.ingest.columns.contents import holds_text
from fusecast.ingest.columns.sheets import TOTAL, without_total_columns, without_total_rows
from fusecast.ingest.grid.records import Records
from fusecast.ingest.limits import check_shape
from fusecast.ingest.log import Log, count, quote
from fusecast.ingest.time.moments import are_moments, run_like_serials
from fusecast.ingest.time.period_spellings import MOST, parse_period
from fusecast.ingest.time.periods import name_parts_of_years, run_like_periods, start_over_early
from fusecast.ingest.time.time_format import from_format
from fusecast.ingest.time.zones import NO_TIME
from fusecast.ingest.values.cells import Cells, cleaned, is_text, typed
from fusecast.ingest.values.spelling import Spelling
from fusecast.settings.reading import Ingest

_KEY_SEPARATORS = ("/", "|", " - ", ":", "_", "-", ".", " ")
# What may stand before or after the period in a header: X2024.01.31, net_sales_2024_01, Sales Jan-24, Jan-24 Actual.
_AFFIXES = (r"^[A-Za-z][A-Za-z _.]*", r"^[A-Za-z]+[ _.:]+", r"[ _(]+[A-Za-z]+\)?$")


def from_wide(
    cells: Cells, shared: list[str], keys: list[str], target: str, limits: Ingest, log: Log, sheet: bool
) -> Cells:
    """Every column but the shared ones (the time, known covariates, other keys) is a series. Headers hold `keys`."""
    members = [name for name in cells.names if name not in shared]
    unusable = [name for name in members if holds_text(cells.columns[name], []) or not cells.columns[name].count()]
    if unusable:
        log.warn(f"Left out {count(len(unusable), 'column')} without numbers: {some(map(quote, unusable))}.")
    members = [name for name in members if name not in unusable]
    if sheet and members and not limits.keep_totals:
        members = without_total_columns(cells, members, log)
    check_layout(cells, members, shared, [*keys, target], limits)
    rows = np.tile(np.arange(len(cells)), len(members))
    columns = {name: cells.columns[name].iloc[rows] for name in shared}
    for key, labels in zip(keys, zip(*_header_keys(cells, members, keys), strict=True), strict=True):
        columns[key] = pd.Series(pd.Categorical(labels).repeat(len(cells)))
    columns[target] = stacked(cells, members)
    log.how["layout"] = f"wide: {count(len(members), 'column')} of a series each"
    return replace(cells, columns=columns)


def _header_keys(cells: Cells, members: list[str], keys: list[str]) -> list[tuple[str, ...]]:
    """Each column's keys: from the rows of its header, or from a name such as north/pens."""
    if len(keys) == 1:
        return [(name,) for name in members]
    readings = [[cells.headings.get(name, ()) for name in members]]
    readings += [[tuple(part.strip() for part in name.split(mark)) for name in members] for mark in _KEY_SEPARATORS]
    for parts in readings:
        if all(len(each) == len(keys) for each in parts):
            return parts
    raise InputError(
        f"The headers have to hold the keys {some(map(quote, keys))}, which are no columns, but not all of them do. "
        f"Write each like {'/'.join(keys)}, or check --series."
    )


def from_rows(
    cells: Cells, keys: list[str], static: list[str], time: str, target: str, limits: Ingest, log: Log, sheet: bool
) -> Cells:
    """Every row is a series. The headers give the times if they are dates or numbers; else their order does."""
    shared = [*keys, *static]
    members = [name for name in cells.names if name not in shared]
    check_layout(cells, members, shared, [time, target], limits)
    headers = _headers(cells, members) if sheet else cleaned(pd.Series(members))
    usable = _are_times(headers, limits.time_format)
    if usable.mean() > 0.5:
        totals = np.array([bool(TOTAL.search(header)) for header in headers]) & ~usable
        totals |= _longer_periods(headers, usable) & sheet
        if totals.any():
            log.tell(f"Left out {count(totals.sum(), 'column')} of totals: {some(map(quote, headers[totals]))}.")
        if (others := ~usable & ~totals).any():
            log.warn(
                f"Left out columns whose header is no time: {some(map(quote, headers[others]))}. "
                "--static keeps them, and --ignore confirms it."
            )
        usable &= ~totals
        members, headers = [name for name, flag in zip(members, usable, strict=True) if flag], headers[usable]
    else:
        members = without_total_columns(cells, members, log) if sheet and not limits.keep_totals else members
        headers = pd.Series(np.arange(1, len(members) + 1))
    if not limits.keep_totals:
        cells = without_total_rows(cells, keys, members, log) if sheet else without_totals(cells, log)
    rows = np.tile(np.arange(len(cells)), len(members))
    columns = {name: cells.columns[name].iloc[rows] for name in shared}
    columns[time] = headers.repeat(len(cells))
    columns[target] = stacked(cells, members)
    log.how["layout"] = f"{count(len(cells), 'row')} of a series each"
    return replace(cells, columns=columns)


def has_periods_across(cells: Cells) -> bool:
    """Whether most headers are dates, periods or years."""
    headers = _headers(cells, cells.names)
    times = are_moments(headers) | headers.str.fullmatch(r"(?:19|20)\d\d").to_numpy(bool)
    return bool(times.sum() >= max(3, len(headers) / 2)) or run_like_periods(headers) or run_like_serials(list(headers))


def refuse_unread_headers(cells: Cells, options: Ingest) -> None:
    """Headers such as "2017 Term 1" are the time, so numbering their columns would give other times than they say."""
    headers = _headers(cells, cells.names)
    unread = headers[~_are_times(headers, options.time_format)]
    if len(unread) > len(headers) / 2 and name_parts_of_years(unread) and not options.start:
        raise InputError(
            f"The headers look like times, but {quote(unread.iloc[len(unread) // 2])} is no date that can be read. "
            "Write them like 2024-01-31 or 2024Q1, give their pattern with --time-format, or date the columns in "
            "their order with --start and --step."
        )


def before_periods(cells: Cells) -> list[str]:
    """The columns to the left of the first whose header is a time."""
    return cells.names[: int(_are_times(_headers(cells, cells.names), None).argmax())]


def _headers(cells: Cells, names: list[str]) -> pd.Series:
    """A year above a month is read as "Jan 2024", and so is "Sales Jan 2024" if most headers have that word."""
    headers = cleaned(pd.Series([" ".join(reversed(cells.headings.get(name, (name,)))) for name in names]))
    for affix in _AFFIXES:
        words = headers.str.extract(f"({affix})", expand=False)
        if (shared := words == next(iter(words.mode()), None)).mean() > 0.5 and are_moments(headers).mean() <= 0.5:
            bare = headers.mask(shared, headers.str.replace(affix, "", regex=True))
            # The word may be a unit that is unknown here: without it, "2017-3 Term" would pass for March.
            if are_moments(bare).mean() > 0.5 and not start_over_early(bare):
                return bare
    return headers


def _are_times(headers: pd.Series, time_format: str | None) -> np.ndarray:
    if time_format and "%" in time_format:
        found = from_format("the header", [headers], Spelling(time_format=time_format), Log())
        return np.zeros(len(headers), bool) if found is None else found.stamps != NO_TIME
    periods = np.array([parse_period(header) is not None for header in headers])
    return pd.to_numeric(headers, errors="coerce").notna().to_numpy() | are_moments(headers) | periods


def _longer_periods(headers: pd.Series, usable: np.ndarray) -> np.ndarray:
    """The headers of quarters or years that stand among shorter periods, and so hold their totals."""
    if headers[usable].str.fullmatch(r"\d{1,4}").all():
        return np.zeros(len(headers), bool)
    periods = map(parse_period, headers.str.replace(r"^(\d{4})$", r"FY\1", regex=True))
    per_year = np.array([MOST[period.unit if period and period.unit else "week"] for period in periods])
    return usable & (per_year <= MOST["quarter"]) & (per_year < np.median(per_year[usable]))


def without_totals(cells: Cells, log: Log) -> Cells:
    """Without a last row that is labelled as a total. Where rows have times, that row's lack of one gives it away."""
    last = [column.iloc[-1] for column in cells.columns.values()]
    if len(cells) < 2 or not isinstance(last[0], str) or not TOTAL.fullmatch(last[0].strip()):
        return cells
    if (next(iter(cells.columns.values())).iloc[:-1] == last[0]).any():
        return cells
    log.tell(f"Left out the row {quote(last[0])} below the table.")
    return cells.take(np.arange(len(cells) - 1))


def without_padding(records: Records, target: str, zeros: bool, plan: bool) -> Records:
    """The rows between each series' first and last value: the empty cells around them only fill up the table.

    With `zeros`, a series runs on to the table's last value, and its empty cells are 0. With `plan`, the rows after
    that stay too.
    """
    values, series, stamps = np.asarray(records.columns[target], np.float64), records.series, records.stamps
    seen = ~np.isnan(values)
    first = np.full(len(records.keys), np.iinfo(np.int64).max)
    last = -first
    np.minimum.at(first, series[seen], stamps[seen])
    np.maximum.at(last, series[seen], stamps[seen])
    ahead = stamps > last.max()
    if zeros:
        last[:] = last.max()
        records = replace(records, columns=records.columns | {target: np.where(seen | ahead, values, 0)})
    kept = (stamps >= first[series]) & ((stamps <= last[series]) | (ahead & plan))
    return replace(records, padded=True).keep(kept)


def check_layout(cells: Cells, members: list[str], shared: list[str], made: list[str], limits: Ingest) -> None:
    if not members:
        raise InputError("No column of numbers is left to hold the series. Check --layout.")
    if clash := set(made) & set(shared):
        raise InputError(
            f"With this --layout, {quote(clash.pop())} names a new column, but is in use. Choose another name."
        )
    check_shape(len(cells) * len(members), len(shared) + 2, limits)


def stacked(cells: Cells, members: list[str]) -> pd.Series:
    columns = [typed(cells.columns[name]) for name in members]
    if any(map(is_text, columns)):
        return pd.concat([column.astype("str") for column in columns], ignore_index=True)
    return pd.Series(np.concatenate([column.to_numpy(np.float64, na_value=np.nan) for column in columns]))
