"""From the stamps as written to the moments they mean: unreadable rows, slips of the pen, time zones."""

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError, some
from fusecast.ingest.log import Log, count, quote
from fusecast.ingest.time.zones import DAY, HOUR, NO_TIME, as_index, from_wall
from fusecast.ingest.values.cells import Cells, cleaned
from fusecast.ingest.values.numbers import is_missing

_EARLIEST, _LATEST = (int(np.datetime64(year, "us").view(np.int64)) for year in ("0002", "9990"))
_FOOTER = 20


def readable_rows(cells: Cells, names: list[str], stamps: np.ndarray, log: Log, stacked: bool) -> np.ndarray | None:
    """The rows that have a time, or None if all do. Footers and a few slips are left out; more is an error.

    `stacked`: the table was wide, so that its footer now follows every series.
    """
    if stamps.min() != NO_TIME:
        return None
    rows, lost = np.flatnonzero(stamps != NO_TIME), np.flatnonzero(stamps == NO_TIME)
    where = some(map(quote, names), 9)
    texts = [cleaned(cells.columns[name].iloc[lost]).fillna("").reset_index(drop=True) for name in names]
    text = texts[0].str.cat(texts[1:], sep=" ").str.strip() if len(texts) > 1 else texts[0]
    empty = is_missing(text)
    if not len(rows):
        found = f"{quote(text[~empty].iloc[0])} is no date that can be read" if not empty.all() else "it is empty"
        raise InputError(
            f"The time cannot come from {where}: {found}. Write it like 2024-01-31 13:00, give its pattern "
            "with --time-format, or check --time."
        )
    like_date = text.str.match(r"\W*\d").to_numpy(bool)
    footer = (lost > rows[-1]) & ~like_date if len(stamps) - rows[-1] <= _FOOTER else np.zeros(len(lost), bool)
    if stacked:
        footer = ~like_date
    header = (texts[0].str.casefold() == names[0].casefold()).to_numpy(bool) & ~footer
    if footer.any():
        example = f", such as {quote(text[footer & ~empty].iloc[0])}" if (footer & ~empty).any() else ""
        log.tell(f"Left out {count(footer.sum(), 'row')} without a time below the table{example}.")
    if header.any():
        log.tell(f"Left out {count(header.sum(), 'repeated header row')}.")
    blank, wrong = empty & ~footer, ~empty & ~footer & ~header
    if blank.sum() > 0.3 * len(stamps) and blank.sum() > 3:
        raise InputError(
            f"{blank.sum():,} of {len(stamps):,} rows have no time in {where}. Fill it in, or check --time."
        )
    if blank.any():
        log.warn(
            f"Left out {count(blank.sum(), 'row')} with no time in {where}, first data row {lost[blank][0] + 1:,}."
        )
    if wrong.any():
        example = f"{quote(text[wrong].iloc[0])} in data row {lost[wrong][0] + 1:,}"
        if wrong.sum() > max(1, 0.02 * len(stamps)) and (wrong & like_date).any():
            raise InputError(
                f"{wrong.sum():,} of {len(stamps):,} times in {where} cannot be read, such as {example}. "
                "Write them like 2024-01-31 13:00, give their pattern with --time-format, or check --time."
            )
        log.warn(f"Left out {count(wrong.sum(), 'row')} whose time in {where} cannot be read, such as {example}.")
    return rows


def refuse_impossible(stamps: np.ndarray) -> None:
    for stamp in (stamps.min(), stamps.max()):
        if not _EARLIEST <= stamp <= _LATEST:
            raise InputError(
                f"The time {stamp.view('M8[us]').astype('M8[s]')} cannot be right. Correct or remove its row."
            )


def mend_midnights(stamps: np.ndarray, series: np.ndarray, log: Log) -> np.ndarray:
    """Some loggers write the midnight that ends a day with that day's date. Its neighbours in the file show it."""
    if not (stamps[1:] < stamps[:-1]).any():
        return stamps
    order = np.argsort(series, kind="stable")
    ordered = stamps[order]
    gaps, joined = np.diff(ordered), series[order][1:] == series[order][:-1]
    suspects = np.flatnonzero(joined & (gaps < 0) & (gaps > -DAY))
    suspects = suspects[ordered[suspects + 1] % DAY == 0]
    if not len(suspects) or np.mean(gaps[joined] >= 0) < 0.7 or not (gaps[joined] > 0).any():
        return stamps
    near = min(1.5 * np.median(gaps[joined & (gaps > 0)]), 12 * HOUR)
    follows = np.append(np.where(joined, gaps, DAY + 1), DAY + 1)[suspects + 1]  # a series may end there
    rows = order[suspects[(gaps[suspects] + DAY <= near) & (follows > DAY)] + 1]
    if not len(rows):
        return stamps
    first = stamps[rows[0]].view("M8[us]").astype("M8[D]")
    log.warn(
        f"Moved {count(len(rows), 'midnight')} a day on: each ends its day but bore that day's date, first {first}."
    )
    mended = stamps.copy()
    mended[rows] += DAY
    return mended


def localize(wall: np.ndarray, series: np.ndarray, timezone: str, log: Log) -> np.ndarray:
    """The moments at which the zone's clocks showed these times; NO_TIME for a row that has to go."""
    codes, times = pd.factorize(wall)
    stamps, later = (from_wall(times, timezone, first, skipped="NaT")[codes] for first in (True, False))
    if len(twice := np.flatnonzero(stamps != later)):
        rows = pd.DataFrame({"series": series[twice], "wall": wall[twice], "night": wall[twice] // DAY})
        newest_first = np.mean(np.diff(wall) < 0) > np.mean(np.diff(wall) > 0)
        rows = rows[::-1] if newest_first else rows
        # The second pass starts where a time repeats, or where the clock is seen to run back.
        nights = rows.groupby(["series", "night"], sort=False)
        second = rows.duplicated(["series", "wall"]) | (rows["wall"] < nights["wall"].cummax())
        again = twice[second.sort_index().to_numpy()]
        stamps[again] = later[again]
        log.tell(f"{count(len(twice), 'row')} fell in an hour that the clocks repeat; the file's order placed them.")
    if len(never := np.flatnonzero(stamps == NO_TIME)):
        shifted = from_wall(wall[never], timezone)
        near = np.flatnonzero(np.isin(stamps, shifted))
        taken = pd.MultiIndex.from_arrays([series[never], shifted]).isin(
            list(zip(series[near], stamps[near], strict=True))
        )
        stamps[never] = np.where(taken, NO_TIME, shifted)
        if taken.any():
            first = as_index(wall[never[taken]], None)[0]
            log.warn(
                f"Left out {count(taken.sum(), 'row')} at times that the clocks of {timezone} skip, first {first}. "
                "If the stamps ignore summer time, give a fixed offset such as --timezone +01:00."
            )
    return stamps
