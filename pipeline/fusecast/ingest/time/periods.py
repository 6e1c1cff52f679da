"""A column of periods as the moments at which they begin."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError
from fusecast.ingest.log import Log, quote
from fusecast.ingest.time.dates import calendar_days, full_years, month_number
from fusecast.ingest.time.moments import Moments
from fusecast.ingest.time.period_spellings import MOST, Period, parse_period
from fusecast.ingest.time.weeks import week_starts
from fusecast.ingest.time.zones import NO_TIME
from fusecast.ingest.values.cells import cleaned, distinct, sample, spread
from fusecast.ingest.values.names import fold
from fusecast.ingest.values.spelling import Spelling, Unit

_HEADER_WORDS: dict[Unit, str] = {
    "week": r"week|woche|semaine|semana|yyyyww|(?<![a-z])(?:wk|kw|cw|yw)(?![a-z])",
    "quarter": r"quarter|quartal|trimest|qtr|yyyyq",
    "month": r"month|monat|mois|maand|yyyymm|(?<![a-z])(?:mes|ym)(?![a-z])",
}
_MONTHS_IN: dict[Unit, int] = {"month": 1, "quarter": 3, "half": 6, "year": 12}
_YEAR_IN_TEXT = r"(?i)(?:^|\D)(?:(?:19|20)\d\d|fy ?\d\d)(?:\D|$)"
_FEWEST_LABELS = 4
_NEARLY_ALL = 0.9  # of the distinct values; the others may be slips or a footer


def unit_in_header(name: str) -> Unit | None:
    return next((unit for unit, words in _HEADER_WORDS.items() if re.search(words, fold(name))), None)


def first_month(written: str) -> int:
    """The month of --fiscal-start."""
    month = int(written) if written.isdecimal() else month_number(written)
    if month is None or not 1 <= month <= 12:
        raise InputError(f"--fiscal-start {written!r} is no month. Give its name, or a number from 1 to 12.")
    return month


def fiscal_turn(year: np.ndarray, month: np.ndarray, log: Log) -> int | None:
    """The month other than January with which the year's number goes up, where the rows follow the months' order."""
    following = np.diff(month) % 12 == 1
    turns = np.unique(month[1:][following & (np.diff(year) == 1)])
    runs_on = following & (month[1:] == 1) & (np.diff(year) == 0)
    if len(turns) != 1 or turns[0] == 1 or not runs_on.any():
        return None
    log.warn(
        f"The years change in month {turns[0]:.0f}, so they were read as fiscal years. Confirm with "
        f"--fiscal-start {turns[0]:.0f}; --fiscal-named-by says whether they bear the year of their start or their end."
    )
    return int(turns[0])


def run_like_periods(column: pd.Series) -> bool:
    """Whether the values are periods that mostly follow each other, which prices and ids hardly do."""
    if not _may_be_periods(column):
        return False
    found = sorted({(period.year, period.number) for period in _parsed(distinct(column)[1]) if period})
    following = [after in ((year, n + 1), (year + 1, 1)) for (year, n), after in pairwise(found)]
    return len(following) >= 2 and bool(np.mean(following) >= 0.7)


def name_parts_of_years(labels: pd.Series) -> bool:
    """Whether most of these distinct labels have a year and something else that varies, in any spelling."""
    dated = labels[labels.str.contains(_YEAR_IN_TEXT)]
    parts = dated.str.replace(_YEAR_IN_TEXT, "", regex=True)  # "Model 2019" and "Model 2020" have only one
    return len(dated) >= max(_FEWEST_LABELS, 0.7 * len(labels)) and parts.nunique() > 1


def start_over_early(labels: pd.Series) -> bool:
    """Whether labels such as 2017-3 go on to the next year where neither quarters, months nor weeks would."""
    unpadded = labels[~labels.str.contains(r"(?:^|\D)0\d(?:\D|$)")]
    bare = [period for period in map(parse_period, unpadded) if period and period.unit is None]
    last_year = max((period.year for period in bare), default=0)
    turn = max((period.number for period in bare if period.year < last_year), default=MOST["month"])
    return len(bare) > len(labels) / 2 and turn < MOST["month"] and turn != MOST["quarter"]


def from_periods(name: str, column: pd.Series, spelling: Spelling, log: Log) -> Moments | None:
    """None if the column holds something else."""
    if not _may_be_periods(column):
        return None
    codes, values = distinct(column)
    periods = _parsed(values)
    found = [period for period in periods if period]
    if len(found) < min(_NEARLY_ALL * len(periods), len(periods) - 2) or not found:
        return None
    bare = [period for period in found if period.unit is None]
    example = quote(values[periods.index(found[0])])
    unit = _bare_unit(name, bare, example, spelling, log) if bare else None
    if bare and unit is None:
        return None
    units = {period.unit or unit for period in found}
    if len(units) > 1:
        raise InputError(
            f"{quote(name)} mixes periods of several lengths. Keep the rows of one kind, such as {example}."
        )
    if any(period.fiscal for period in found) and spelling.fiscal_start is None:
        log.warn(f"Read {example} in {quote(name)} as a calendar year's. --fiscal-start gives the year's first month.")
    unit = "half" if _are_halves(found, spelling) else units.pop() or "month"
    year, number = np.array([(period.year, period.number) for period in found]).T
    moments = period_starts(name, unit, full_years(year), number, spelling, log, spans=found[0].spans)
    stamps = np.full(len(periods), NO_TIME)
    stamps[[period is not None for period in periods]] = moments.stamps
    log.how["periods"] = f"year and {unit}" if unit != "year" else "years"
    return Moments(spread(stamps, codes, NO_TIME), moments.spelling.model_copy(update={"unit": unit}))


def period_starts(
    name: str, unit: Unit, year: np.ndarray, number: np.ndarray, spelling: Spelling, log: Log, spans: bool = False
) -> Moments:
    """`spans` says that a fiscal year is given by the year in which it begins, whatever its name."""
    start, one = spelling.fiscal_start or 1, np.ones(len(year))
    earlier = start > 1 and spelling.fiscal_named_by == "end" and not spans
    years = calendar_days(year - earlier, start * one, one)
    valid = (years != NO_TIME) & (number >= (unit != "week")) & (number <= MOST[unit])
    months, number = years[valid].view("M8[us]").astype("M8[M]"), number[valid].astype(np.int64)
    stamps = np.full(len(year), NO_TIME)
    if unit == "week":
        stamps[valid], weeks = week_starts(name, months, number, spelling, log)
        spelling = spelling.model_copy(update={"weeks": weeks})
    else:
        stamps[valid] = (months + (number - 1) * _MONTHS_IN[unit]).astype("M8[us]").view(np.int64)
    if start > 1:
        named = f"named by their {spelling.fiscal_named_by} (--fiscal-named-by)"
        log.how["fiscal years"] = f"begin in month {start}" + ("" if spans else f", {named}")
    return Moments(stamps, spelling)


def _are_halves(periods: list[Period], spelling: Spelling) -> bool:
    """S1 and S2 are halves where they were in training, or where a new year starts without an S3."""
    if not all(period.may_be_half and period.number <= MOST["half"] for period in periods):
        return False
    return spelling.unit == "half" if spelling.unit else len({period.year for period in periods}) > 1


def _may_be_periods(column: pd.Series) -> bool:
    some = _parsed(distinct(sample(column, 50))[1])
    return sum(period is not None for period in some) > len(some) / 2


def _parsed(values: pd.Series) -> list[Period | None]:
    text = cleaned(values).str.removesuffix(".0")
    # As a number, October's 2020.10 has lost its zero.
    if values.dtype.kind == "f" or text.str.fullmatch(r"\d{4}[.,]0\d").any():
        padded = text.str.replace(r"^(\d{4}[.,]\d)$", r"\g<1>0", regex=True)
        text = padded if text.str.fullmatch(r"\d{4}[.,]\d\d").any() else text
    if values.dtype.kind == "f" and text.str.fullmatch(r"\d\d?\.(?:19|20)\d\d").any():
        text = values.map("{:.4f}".format).where(values.round(4) == values, "")  # and so has January's 01.2020
    years = text.str.extract(r"^(\d{4})[/-](\d\d|\d{4})$").astype(float).dropna()
    if len(years) > 1 and ((years[0] + 1) % 100 == years[1] % 100).all():
        text = "fy" + text  # 2017/18, 2018/19
    return [parse_period(each) for each in text.fillna("")]


def _bare_unit(name: str, periods: list[Period], example: str, spelling: Spelling, log: Log) -> Unit | None:
    """What 2019 and 02 mean: as in training, or by the header's word, or by where the numbers start over."""
    if spelling.unit or spelling.periods != "detect":
        return spelling.unit
    highest = max(period.number for period in periods)
    last_year = max(period.year for period in periods)
    turn = max((period.number for period in periods if period.year < last_year), default=None)
    if (named := unit_in_header(name)) and highest <= MOST[named]:
        return named
    if turn == highest == 13:
        raise InputError(
            f"{quote(name)} has 13 periods a year, which follow no calendar. Write each one's first day there, "
            f"or number the rows in their order with --ignore {quote(name)}."
        )
    if highest > MOST["month"]:
        return "week" if turn is None or turn > 40 else None
    if turn == 12:
        return "month"
    padded = bool(re.search(r"\d{4}\W?0\d|\b0\d\W?\d{4}", example))
    if turn is None and len(example) == len("'20171'") and example[1:-1].isdecimal() and highest > MOST["quarter"]:
        return None  # a spreadsheet's serial numbers
    unit: Unit = "quarter" if highest <= MOST["quarter"] and not padded else "month"
    if turn != MOST[unit] and (turn or not re.fullmatch(r"'\d{4}-\d\d'", example)):
        others = " or ".join(each for each in _HEADER_WORDS if each != unit and highest <= MOST[each])
        log.warn(f"Read {example} in {quote(name)} as a year and a {unit}. If it is not, give --time-format {others}.")
    return unit
