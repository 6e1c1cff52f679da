"""Reading the time from one column or several."""

import re
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError, some
from fusecast.ingest.log import Log, quote
from fusecast.ingest.time import moments
from fusecast.ingest.time.dates import calendar_days, full_years, month_number
from fusecast.ingest.time.moments import Moments
from fusecast.ingest.time.period_spellings import period_number
from fusecast.ingest.time.periods import fiscal_turn, from_periods, period_starts
from fusecast.ingest.time.time_format import from_format
from fusecast.ingest.time.zones import DAY, HOUR, MINUTE, NO_TIME, SECOND
from fusecast.ingest.values.cells import Cells, cleaned, distinct, is_text, sample, spread, typed
from fusecast.ingest.values.names import fold
from fusecast.ingest.values.numbers import is_missing, number_share, parse_numbers
from fusecast.ingest.values.spelling import Spelling, Unit

Content = Literal["moment", "clock", "number", "text"]

_PARTS = {
    "year": "fy|year|yr|yyyy|yy|jahr|année|annee|año|ano|anno|jaar|år|rok|год|年|년",
    "month": "month|mnth|mon|mo|mm|monat|mois|mes|mês|mese|maand|месяц|月|월",
    "day": "day|dy|dd|day_?of_?month|tag|jour|día|dia|giorno|dag|день|日|일",
    "hour": "hour|hr|hh|he|hour[ _]?(?:ending|beginning|of[ _]?day)|stunde|heure|hora|ora|uur|saat|час|时|時|시",
    "minute": "minute|min|mi|minuto|分|분",
    "second": "second|sec|ss|sekunde|秒",
    "quarter": "quarter|qtr|quartal|trimestre",
    "half": "half(?:[ _-]?year)?|halbjahr|semester|semestre",
    "week": "week|wk|kw|woche|semaine|semana",
    "yearday": "doy|day[ _]?of[ _]?year",
}
_PERIOD_PARTS: tuple[Unit, ...] = ("month", "quarter", "week", "half")
_TIME_NAME = re.compile(
    r"(?:^|[^a-z])(?:date|time|datetime|timestamp|stamp|epoch|unix|unixtime|utc|ts|ds|dt|datum|zeit|uhrzeit|zeitpunkt"
    r"|zeitstempel|fecha|tarih|tid|tijd|dato|yyyymm(?:dd)?)(?:$|[^a-z])|^data$|_at$|дата|время|日期|时间|時間|日付|日時|날짜"
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_FISCAL_MONTH = r"[a-z]{3,}\W+fy ?\d+|fy ?\d+\W+[a-z]{3,}"  # Jul FY24
_PART_WORD = re.compile(r"^(?:fy|kw|cw|wk|week|month|period|quarter|qtr|[qwpm]) ?", re.I)
COUNTS_STEPS = re.compile(r"(?:time[ _]?)?(?:step|idx|index)|tick|cycle|n|no|id")


def part_of(name: str) -> str | None:
    """The part of a time that a column's name suggests: "year", "hour", ..."""
    forms = {
        part: rf"(?:(?:fiscal|fisc|iso|calendar)[ _]?)?(?:{names})(?:[ _]?(?:no|num|number))?"
        for part, names in _PARTS.items()
    }
    return next((part for part, form in forms.items() if re.fullmatch(form, fold(name))), None)


def named_like_time(name: str) -> bool:
    return bool(_TIME_NAME.search(fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def content(column: pd.Series) -> Content:
    """What a column mostly holds, judged by a sample."""
    column = typed(sample(column, 100))
    if not is_text(column):
        return "moment" if column.dtype.kind == "M" else "clock" if column.dtype.kind == "m" else "number"
    if number_share(column) > 0.5:
        return "number"
    text = cleaned(column)
    text = text[~is_missing(text)]
    dates = moments.moment_share(text)
    # 13.10.24 fits both, but only a clock has zeros for its minutes.
    dotted = text.str.contains(".", regex=False).all() and not text.str.contains(r"\.00\.|:").any()
    return (
        "clock"
        if moments.clock_share(text) > 0.5 and not (dotted and dates > 0.5)
        else "moment"
        if dates > 0.5
        else "text"
    )


def read_time(cells: Cells, names: list[str], spelling: Spelling, log: Log) -> Moments:
    if spelling.time_format:
        columns = [typed(cells.columns[name]) for name in names]
        if found := from_format(names[0], columns, spelling, log):
            return found
        # A later table may have plain dates, as our own results do.
        if spelling.periods == "detect":
            example = " ".join(str(sample(column).iloc[0]) for column in columns if column.count())
            raise InputError(
                f"The time in {some(map(quote, names))}, such as {quote(example)}, does not fit --time-format "
                f"{spelling.time_format!r}. Correct the pattern, or check --time."
            )
    if len(names) == 1:
        return _one_column(cells, names[0], spelling, log)
    holds = {name: content(cells.columns[name]) for name in names}
    dated = [name for name in names if holds[name] == "moment" and not _is_only_part(cells, name)]
    dated = dated or [name for name in names if holds[name] == "number" and is_date_number(cells, name)]
    rest = [name for name in names if name not in dated[:1]]
    if dated:
        base = _one_column(cells, dated[0], spelling, log)
    else:
        base, rest = _from_parts(cells, names, spelling, log)
    stamps = base.stamps
    if len(rest) > 3:
        raise InputError(f"The columns {some(map(quote, names), 9)} are more than one time needs. Check --time.")
    for name, unit in zip(rest, (HOUR, MINUTE, SECOND), strict=False):
        unit = {"hour": HOUR, "minute": MINUTE, "second": SECOND}.get(part_of(name) or "", unit)
        stamps = moments.add(stamps, _within_day(cells, name, holds[name], unit, log))
    return replace(base, stamps=stamps)


def _is_only_part(cells: Cells, name: str) -> bool:
    """Such as FY24 or 01-Jan, which would pass for a date."""
    return bool(part_of(name) and np.isfinite(part_numbers(cells, name, sample(cells.columns[name]))).all())


def _one_column(cells: Cells, name: str, spelling: Spelling, log: Log) -> Moments:
    column = typed(cells.columns[name])
    kind = spelling.time_numbers
    spelling = spelling.model_copy(update={"time_numbers": None}) if kind else spelling
    if column.dtype.kind == "M":
        return moments.from_datetimes(column, spelling, log)
    if column.dtype.kind == "m":
        raise InputError(f"The time column {quote(name)} holds durations. Add them to a date, or use step numbers.")
    if _holds_iso_dates(column):  # ruling out periods and numbers would take longer than a forecast does
        return moments.from_text(name, column, spelling, log)
    counts_steps = kind == "steps" or bool(COUNTS_STEPS.fullmatch(fold(name)))
    if not counts_steps and (found := from_periods(name, column, spelling, log)):
        return found
    if is_text(column) and cleaned(sample(column, 20)).str.fullmatch(_FISCAL_MONTH, case=False).all():
        parts = {"year": column.str.extract(r"(\d+)")[0], "month": column.str.extract(r"([^\W\d_]{3,})")[0]}
        return _from_parts(Cells(parts), list(parts), spelling, log)[0]
    if is_text(column) and number_share(sample(column)) <= 0.5:
        return moments.from_text(name, column, spelling, log)
    values = plain_numbers(cells, name)
    if kind != "steps":
        kind = moments.number_kind(values, counts_steps)
    log.how["time numbers"] = moments.NUMBER_KINDS[kind]
    return moments.from_numbers(name, values, kind, spelling)


def _holds_iso_dates(column: pd.Series) -> bool:
    cells = sample(column, 20).tolist() if is_text(column) else []
    return bool(cells) and all(map(_ISO_DATE.match, cells))


def _from_parts(cells: Cells, names: list[str], spelling: Spelling, log: Log) -> tuple[Moments, list[str]]:
    """The date that year, month and day columns give, and the columns left for the time of day."""
    parts = {part_of(name): name for name in names}
    if "year" not in parts or not parts.keys() & {*_PERIOD_PARTS, "yearday"}:
        parts = dict(zip(("year", "month", "day"), names, strict=False))  # names that say nothing: by their order
    keys = [key for key in ("year", "day", "yearday", *_PERIOD_PARTS) if key in parts]
    number = {key: part_numbers(cells, parts[key]) for key in keys}
    year, one = full_years(number["year"]), np.ones(len(cells))
    named_months = "month" in parts and any(map(_named_month, sample(cells.columns[parts["month"]]).astype("str")))
    if "day" in number and "month" in number:
        stamps = calendar_days(year, number["month"], number["day"])
    elif "yearday" in number and not number.keys() & {"month", "quarter"}:
        stamps = moments.add(calendar_days(year, one, one), _scaled(number["yearday"] - 1, DAY, 365))
    else:
        unit = next(unit for unit in _PERIOD_PARTS if unit in number)
        if named_months and spelling.periods == "detect" and spelling.fiscal_start is None:
            start = fiscal_turn(year, number["month"], log)
            spelling = spelling.model_copy(update={"fiscal_start": start})
        # January is the tenth month of a year that begins in April.
        within = (number[unit] - (spelling.fiscal_start or 1)) % 12 + 1 if named_months else number[unit]
        found = period_starts(parts[unit], unit, year, within, spelling, log)
        stamps, spelling = found.stamps, found.spelling
    used = {parts[key] for key in keys}
    return Moments(stamps, spelling), [name for name in names if name not in used]


def _within_day(cells: Cells, name: str, holds: Content, unit: int, log: Log) -> np.ndarray:
    column = typed(cells.columns[name])
    if column.dtype.kind == "m":
        return column.array.as_unit("us").asi8
    if holds == "moment":  # spreadsheets give a bare clock a dummy date
        stamps = _one_column(cells, name, Spelling(), log).stamps
        return np.where(stamps == NO_TIME, NO_TIME, stamps % DAY)
    if holds != "number" or (is_text(column) and sample(column).str.fullmatch(r"\s*\d\d?\.(?:[0-5]\d)\s*").all()):
        return moments.parse_clocks(column)
    values = plain_numbers(cells, name).astype(np.float64)
    largest = np.quantile(values[np.isfinite(values)], 0.99, method="lower") if np.isfinite(values).any() else 0
    if unit != HOUR:
        return _scaled(values, unit, 60)
    if largest >= 100:  # 1330, or 133000
        hours, rest = np.divmod(values * (100 if largest <= 2400 else 1), 10_000)
        return _scaled(np.where(rest < 6000, hours * 3600 + rest // 100 * 60 + rest % 100, np.nan), SECOND, 86_400)
    if largest > 25:
        raise InputError(
            f"The column {quote(name)} goes up to {largest:g}, so it holds no hours. Write clock times such as 13:30 "
            "there, or check --time."
        )
    if largest <= 1 and (values % 1 > 0).any():  # a spreadsheet's fraction of a day
        return _scaled(values, DAY, 1)
    if largest >= 24:
        log.tell(f"The hours in {quote(name)} go up to 24, which was read as midnight of the next day.")
    return _scaled(values, HOUR, 24)


def _scaled(values: np.ndarray, unit: int, most: int) -> np.ndarray:
    valid = (values >= 0) & (values <= most)
    return np.where(valid, np.rint(np.where(valid, values, 0) * (unit / SECOND)).astype(np.int64) * SECOND, NO_TIME)


def plain_numbers(cells: Cells, name: str, column: pd.Series | None = None) -> np.ndarray:
    column = typed(cells.columns[name] if column is None else column)
    if is_text(column):
        return parse_numbers(name, column, cells, Spelling(decimal="."), Log())[0]
    return column.to_numpy() if column.dtype == np.int64 else column.to_numpy(np.float64, na_value=np.nan)


def part_numbers(cells: Cells, name: str, column: pd.Series | None = None) -> np.ndarray:
    """Numbers, also where months have names or quarters are written as Q1 or 1st Quarter."""
    column = typed(cells.columns[name] if column is None else column)
    if not is_text(column):
        return plain_numbers(cells, name, column) if column.dtype.kind in "iuf" else np.full(len(column), np.nan)
    codes, text = distinct(column)
    named = cleaned(text).map(lambda value: _named_month(value) or period_number(value) or _PART_WORD.sub("", value))
    return spread(pd.to_numeric(named, errors="coerce").to_numpy(np.float64), codes, np.nan)


def _named_month(text: str) -> int | None:
    """Also with the number before it that makes a spreadsheet sort it, as in 01-Jan."""
    if numbered := re.fullmatch(r"(\d\d?)\W+(\w+)", text):
        return int(numbered[1]) if month_number(numbered[2]) == int(numbered[1]) else None
    return month_number(text)


def is_date_number(cells: Cells, name: str) -> bool:
    return moments.number_kind(plain_numbers(cells, name, sample(cells.columns[name]))) != "steps"
