"""Finding the columns that give the time, where the user names none."""

import re

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError, some
from fusecast.ingest.log import Log, quote
from fusecast.ingest.time.moments import number_kind
from fusecast.ingest.time.periods import name_parts_of_years, run_like_periods, unit_in_header
from fusecast.ingest.time.time_columns import (
    COUNTS_STEPS,
    Content,
    content,
    is_date_number,
    named_like_time,
    part_numbers,
    part_of,
    plain_numbers,
    read_time,
)
from fusecast.ingest.time.time_format import from_format
from fusecast.ingest.time.zones import DAY, NO_TIME
from fusecast.ingest.values.cells import Cells, cleaned, sample
from fusecast.ingest.values.names import fold, unnamed
from fusecast.ingest.values.spelling import NumberKind, Spelling

_LARGEST = {"year": 2200, "month": 12, "day": 31, "hour": 24, "minute": 59, "second": 59}
_LARGEST |= {"half": 2, "quarter": 4, "week": 53, "yearday": 366}
_PLAIN_NAMES = ("date", "time", "datetime", "timestamp", "ds")
_CLOCK_NAMES = ("time", "hhmm", "zeit", "uhrzeit")
_PERIOD_NAME = re.compile(r"(?:fiscal[ _]?)?per[ií]od[eo]?")
_STEP_NAME = re.compile(r"t|(?:time[ _]?)?(?:step|idx|index)|period|tick|cycle|date|time|timestamp|ds")


def detect_time(cells: Cells, taken: set[str], log: Log, time_format: str | None = None) -> list[str]:
    """The columns that give the time, the surest signs first; none if nothing does."""
    free = [name for name in cells.names if name not in taken]
    # In a very wide table, the time is at either end or goes by its name.
    ends = {*free[:50], *free[-10:]}
    holds = {name: content(cells.columns[name]) for name in free if name in ends or named_like_time(name)}
    if time_format and "%" in time_format:
        spelling = Spelling(time_format=time_format)
        for name in sorted(holds, key=lambda name: not _may_be_date(name)):
            if from_format(name, [sample(cells.columns[name])], spelling, Log()):
                return [name]
    numbers = [name for name in holds if holds[name] == "number"]
    parts: dict[str, str] = {}
    for name in holds:
        if (part := part_of(name)) and part not in parts and _is_part(cells, name, part):
            parts[part] = name
    clock = _time_of_day(cells, holds, parts)
    kinds = {name: _kind(cells, name) for name in numbers if _may_be_date(name)}
    # FY24 or 01-Jan would pass for a date, but with a year in a column of its own it is only a part.
    whole = [name for name in holds if "year" not in parts or name not in parts.values()]
    if dated := [name for name in whole if holds[name] == "moment" or kinds.get(name) not in (None, "steps", "serial")]:
        return _with_clock(cells, _best(cells, dated, log), clock)
    for keys in (["month", "day"], ["yearday"], ["week"], ["month"], ["quarter"], ["half"]):
        if all(key in parts for key in ("year", *keys)):
            return [parts[key] for key in ("year", *keys)] + (clock if keys[-1].endswith("day") else [])
    period = next((name for name in holds if _PERIOD_NAME.fullmatch(fold(name))), None)
    if "year" in parts and period and _is_part(cells, period, "month"):
        return [parts["year"], period]
    if "year" in parts and holds[parts["year"]] == "moment":
        return [parts["year"]]
    for name in holds:
        hinted = _may_be_date(name) or unit_in_header(name) or _PERIOD_NAME.fullmatch(fold(name))
        if (
            (hinted or name == free[0])
            and not COUNTS_STEPS.fullmatch(fold(name))
            and run_like_periods(cells.columns[name])
        ):
            return [name]
    if dated := [name for name in numbers if kinds.get(name) == "serial" or _runs_like_dates(cells, name)]:
        return _with_clock(cells, dated[0], clock)
    for name in sorted(numbers, key=lambda name: not _STEP_NAME.fullmatch(fold(name))):
        if (_STEP_NAME.fullmatch(fold(name)) or part_of(name)) and _counts_steps(cells, name):
            return [name]
    for name in holds:
        if holds[name] == "clock" or (holds[name] == "text" and (named_like_time(name) or part_of(name))):
            raise _unreadable(cells, name)
    return []


def refuse_unread_periods(cells: Cells) -> None:
    """Labels such as "2017 Term 1" are the time, so numbering their rows would give other times than they say."""
    for name, column in cells.columns.items():
        if content(column) != "text":
            continue
        labels = cleaned(sample(column)).drop_duplicates()
        named = unit_in_header(name) or _PERIOD_NAME.fullmatch(fold(name))
        if name_parts_of_years(labels) or (named and len(labels) > 2 and labels.str.contains(r"\d\d").all()):
            raise _unreadable(cells, name)


def _unreadable(cells: Cells, name: str) -> InputError:
    return InputError(
        f"The column {quote(name)} looks like the time, but {quote(sample(cells.columns[name]).iloc[0])} is no "
        "date that can be read. Write it like 2024-01-31 13:00 or 2024Q1, name the time with --time, give "
        f"its pattern with --time-format, or number the rows in their order with --ignore {quote(name)}."
    )


def _time_of_day(cells: Cells, holds: dict[str, Content], parts: dict[str, str]) -> list[str]:
    clocks = [name for name in holds if holds[name] == "clock"]
    if named := [name for name in clocks if named_like_time(name) or part_of(name)]:
        return [min(named, key=lambda name: fold(name) not in _CLOCK_NAMES and not part_of(name))]
    if "hour" in parts:
        return [parts[part] for part in ("hour", "minute", "second") if part in parts]
    for name in holds:  # 1330, or a fraction of a day
        if holds[name] == "number" and (fold(name) in _CLOCK_NAMES or part_of(name) == "hour"):
            values = plain_numbers(cells, name, sample(cells.columns[name]))
            if len(values) and np.mean((values >= 0) & (values <= 240_000)) >= 0.75 and not is_date_number(cells, name):
                return [name]
    return clocks[:1]


def _best(cells: Cells, dated: list[str], log: Log) -> str:
    """The column with the plainest name or the most dates, or a finer spelling of the same time."""
    if len(dated) == 1:
        return dated[0]
    variety = {name: cells.columns[name].nunique() for name in dated}

    def finest(names: list[str]) -> str:
        return next(name for name in names if variety[name] >= 0.5 * max(variety[each] for each in names))

    chosen = finest([name for name in dated if fold(name) in _PLAIN_NAMES] or dated)
    stamps = {name: _glance(cells, name) for name in dated}
    both = {name: (stamps[name] != NO_TIME) & (stamps[chosen] != NO_TIME) for name in dated}
    same = [
        name
        for name in dated
        if name == chosen or (both[name].any() and np.abs(stamps[name] - stamps[chosen])[both[name]].max() < 2 * DAY)
    ]
    chosen = finest(same)
    if rivals := [name for name in dated if name not in same and variety[name] > 1]:
        log.warn(f"Took the time from {quote(chosen)}, but {some(map(quote, rivals))} could be it too. --time chooses.")
    return chosen


def _with_clock(cells: Cells, date: str, clock: list[str]) -> list[str]:
    """The date column, with the time of day if it has none of its own."""
    clock = [name for name in clock if name != date]
    stamps = _glance(cells, date) if clock else np.array([], np.int64)
    # Two, since midnight in UTC moves with summer time.
    if not clock or len(np.unique(stamps[stamps != NO_TIME] % DAY)) > 2:
        return [date]
    # A clock beside daily dates, such as the sunrise, is no part of the time unless the dates need it.
    pairs = pd.DataFrame({name: cells.columns[name].array[:50_000] for name in (date, *clock)})
    needed = len(pairs.drop_duplicates()) > 1.2 * pairs[date].nunique()
    named = fold(clock[0]) in (*_CLOCK_NAMES, unnamed(1)) or part_of(clock[0]) == "hour"
    return [date, *clock] if needed or named else [date]


def _glance(cells: Cells, name: str) -> np.ndarray:
    """The stamps of some rows, read without regard for doubts: those are for the real reading to raise."""
    rows = np.unique(np.r_[: min(len(cells), 100), np.linspace(0, len(cells) - 1, 100).astype(int)])
    few = Cells({name: cells.columns[name].iloc[rows]})
    for day_first in (None, True, False):
        try:
            return read_time(few, [name], Spelling(day_first=day_first), Log()).stamps
        except InputError:
            continue
    return np.full(len(rows), NO_TIME)


def _is_part(cells: Cells, name: str, part: str) -> bool:
    values = part_numbers(cells, name, sample(cells.columns[name]))
    fits = (values >= 0) & (values <= _LARGEST[part]) & (values == np.rint(values))
    return bool(len(values) and np.mean(fits) >= 0.75)


def _may_be_date(name: str) -> bool:
    suggestive = named_like_time(name) or part_of(name) or _STEP_NAME.fullmatch(fold(name))
    return bool(suggestive and not COUNTS_STEPS.fullmatch(fold(name)))


def _kind(cells: Cells, name: str) -> NumberKind:
    return number_kind(plain_numbers(cells, name, sample(cells.columns[name])))


def _runs_like_dates(cells: Cells, name: str) -> bool:
    """Under a name that says nothing, numbers are dates only if they stand first and advance evenly."""
    if name != cells.names[0] or COUNTS_STEPS.fullmatch(fold(name)) or (kind := _kind(cells, name)) == "steps":
        return False
    steps = np.diff(plain_numbers(cells, name, cells.columns[name].iloc[:1000]).astype(np.float64))
    steps = steps[np.isfinite(steps) & (steps != 0)]
    usual = np.median(steps) if len(steps) else 0
    # Order numbers advance by one as well, and can be of any size.
    counter = abs(usual) == 1 and kind != "digits" and name != unnamed(0)
    return bool(usual and not counter and np.mean(np.abs(steps - usual) <= 0.1 * abs(usual)) >= 0.7)


def _counts_steps(cells: Cells, name: str) -> bool:
    """Whether the column holds whole numbers that act as steps, and is no reading that happens to be called T."""
    values = plain_numbers(cells, name)
    values = values[np.isfinite(values)]
    steps, part = np.diff(values), part_of(name)
    if not steps.any() or (values % 1).any():
        return False
    if fold(name) not in ("t", "period", "cycle") and not part:
        return True
    # An hour or a month that starts over is a part of the time, and no count of steps.
    if part not in (None, "year") and (steps < 0).any() and (steps > 0).any() and values.max() <= _LARGEST[part or ""]:
        return False
    repeats = np.unique(values, return_counts=True)[1]
    return bool(max(np.mean(steps >= 0), np.mean(steps <= 0)) >= 0.8 or np.mean(repeats == repeats.max()) >= 0.8)
