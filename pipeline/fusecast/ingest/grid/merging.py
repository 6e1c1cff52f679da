"""Several rows in one step: duplicates, finer measurements, or events."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError, some
from fusecast.ingest.grid.layout import Layout
from fusecast.ingest.grid.records import Records
from fusecast.ingest.log import Log, count, quote
from fusecast.ingest.time.weeks import CONVENTIONS

_SHARED_STAMPS = 0.1  # of the rows


def merge(records: Records, positions: np.ndarray, layout: Layout, log: Log) -> tuple[Records, np.ndarray]:
    """One row per step: the mean of numbers and the last of text, or the target's count or sum if asked."""
    opens = np.ones(len(positions), bool)
    opens[1:] = (positions[1:] != positions[:-1]) | (records.series[1:] != records.series[:-1])
    heads, split = np.flatnonzero(opens), False
    if layout.aggregate or layout.grid.bin_start is not None:
        _tell_gathered(records, heads, layout, log)
    elif split := _are_split_weeks(records, opens, layout):
        log.warn(
            "The week of New Year has a row in each year, such as week 53 and week 1; the two were added up. "
            "If the target is no total, give --step W --aggregate mean."
        )
    else:
        _tell_duplicates(records, opens, layout, log)
    columns = {}
    for name, given in records.columns.items():
        column = np.asarray(given, np.float64)
        seen = np.isfinite(column)
        if infinite := np.count_nonzero(np.isinf(column)):
            log.warn(f"Read {count(infinite, 'infinite value')} in {quote(name)} as missing.")
        if name in records.categories:
            latest = np.maximum.reduceat(np.where(seen, np.arange(len(column)), -1), heads)
            columns[name] = np.where(latest >= 0, column[latest], np.nan)
            continue
        column = np.where(seen, column, np.nan)
        number = np.add.reduceat(seen, heads, dtype=np.int64)
        with np.errstate(over="ignore"):  # an infinite total is reported as such later
            total = np.where(number > 0, np.add.reduceat(np.where(seen, column, 0), heads), np.nan)
        if name == layout.target and (split or layout.aggregate in ("count", "sum")):
            columns[name] = number if layout.aggregate == "count" else total
        else:
            # Equal values stay exactly themselves, which their sum over their number does not promise.
            low, high = np.fmin.reduceat(column, heads), np.fmax.reduceat(column, heads)
            columns[name] = np.where(low == high, low, total / np.maximum(number, 1))
    merged = replace(records, series=records.series[heads], stamps=records.stamps[heads], columns=columns)
    return merged, positions[heads]


def _are_split_weeks(records: Records, opens: np.ndarray, layout: Layout) -> bool:
    """Whether the rows that share a step are only the two parts of weeks that a year's end cuts through."""
    if layout.spelling.weeks is None or not CONVENTIONS[layout.spelling.weeks].splits:
        return False
    days = layout.grid.index(records.stamps[~opens])
    return bool((days.month != (days + pd.Timedelta(days=6)).month).all())


def _tell_gathered(records: Records, heads: np.ndarray, layout: Layout, log: Log) -> None:
    done = {"count": "Counted", "sum": "Summed"}.get(layout.aggregate or "", "Averaged")
    advice = "" if layout.aggregate else " --aggregate sum adds the target up instead."
    # Rows that share their stamps are no meter's readings, and seldom meant to be averaged.
    like_a_log = not layout.aggregate and np.count_nonzero(records.gaps == 0) > _SHARED_STAMPS * len(records.stamps)
    advice += " --aggregate mean confirms the average." if like_a_log else ""
    log.tell(f"{done} {count(len(records.stamps), 'row')} per {layout.grid.label}.{advice}", warning=bool(like_a_log))
    if layout.aggregate in ("count", "sum") and len(heads) > 2 and layout.target in records.columns:
        sizes = np.diff(heads, append=len(records.stamps))
        usual, last = np.median(sizes), np.median(sizes[np.searchsorted(heads, records.starts[1:]) - 1])
        if usual >= 3 and last < (0.5 if layout.events else 0.88) * usual:
            log.warn(
                f"The last step has {count(int(last), 'row')} where {usual:,.0f} are usual. "
                "If it is not over yet, its total is too low: leave its rows out."
            )


def _tell_duplicates(records: Records, opens: np.ndarray, layout: Layout, log: Log) -> None:
    repeats = np.flatnonzero(~opens)
    name = layout.target if layout.target in records.columns else next(iter(records.columns))
    differ = _differs(records.columns[name], repeats)
    first = layout.grid.show(records.stamps[repeats[differ.argmax()]])
    conflicts = np.count_nonzero(differ & (records.stamps[repeats] == records.stamps[repeats - 1]))
    if conflicts > max(0.25 * len(opens), 2):
        raise InputError(
            f"{conflicts:,} of {len(opens):,} rows repeat a time with another value, first at {first}. "
            f"{_series_advice(records, opens, layout)} If the time is spread over several columns, give each with "
            "--time. For a log of events, give --step and --aggregate count, sum or mean."
        )
    rule = f"{differ.sum():,} with another value, which were averaged" if differ.any() else "all with the same value"
    issued = [own for own in layout.known if own in records.columns and _differs(records.columns[own], repeats).any()]
    if issued and not differ.any():
        rule = (
            f"their values of {some(map(quote, issued))} differ, and were averaged. If they are issues of a forecast, "
            "give them as the future table, and name the column of their times with --issued"
        )
    text = f"Merged {count(len(repeats), 'duplicate row')} into the same step, first at {first}: {rule}."
    grid = layout.grid
    if grid.ruler == "elapsed" and grid.timezone is None and _like_clock_change(records.stamps[repeats]):
        text += " If the clocks went back then, give --timezone."
    elif differ.any():
        text += " If they add up, as sales do, give --step and --aggregate sum."
    log.warn(text)


def _differs(column: np.ndarray, repeats: np.ndarray) -> np.ndarray:
    later, earlier = (np.asarray(column[rows], np.float64) for rows in (repeats, repeats - 1))
    return (later != earlier) & np.isfinite(later) & np.isfinite(earlier)


def _like_clock_change(stamps: np.ndarray) -> bool:
    """Whether all lie in the small hours of a Sunday."""
    hour_of_week = (stamps.view("M8[us]").astype("M8[h]").view(np.int64) + 3 * 24) % (7 * 24)
    return bool(((hour_of_week >= 6 * 24) & (hour_of_week <= 6 * 24 + 3)).all())


def _series_advice(records: Records, opens: np.ndarray, layout: Layout) -> str:
    step = np.cumsum(opens)
    widest = np.bincount(step).max()
    for name, column in records.columns.items():
        labels, codes = np.unique(column, return_inverse=True)
        few = name != layout.target and len(labels) <= max(2 * widest, 2)
        if few and len(np.unique(step * len(labels) + codes)) >= 0.98 * len(step):
            if layout.series is None:
                return f"The column {quote(name)} tells them apart: give --series {quote(name)}."
            return f"The column {quote(name)} tells them apart: add --series {quote(name)}."
    return "If there are several series, name their id column with --series (--series file for a file each)."
