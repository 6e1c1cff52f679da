"""Calendar dates in text. The order of day, month and year is decided once, from the whole column."""

import re
import unicodedata

import numpy as np

from fusecast.common.errors import InputError
from fusecast.ingest.log import Log, quote
from fusecast.ingest.time.period_spellings import parse_period
from fusecast.ingest.time.zones import DAY, NO_TIME
from fusecast.ingest.values.spelling import Spelling

# English, German, French, Spanish, Italian, Portuguese, Dutch and Scandinavian, without accents.
_MONTH_NAMES = [
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
]
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
}
_FILLER = re.compile(
    r"st|nd|rd|th|er|of|fy|de|del|[年月日년월일]|(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?"
    r"|mo|di|mi|do|fr|sa|so|montag|dienstag|mittwoch|donnerstag|freitag|samstag|sonntag"
)
# Words that say which day stands for a week, and a remark in brackets.
_AROUND = re.compile(
    r"^(?:w/?[bce]|(?:week|wk|month|period)\.?(?: ?(?:of|end(?:ing|ed)?|commencing|beginning|starting))?)[ :.]+"
    r"|(?<=\d) *\([^()]*\)$"
)
_RANGE = re.compile(r"(.+?)(?: +(?:-|–|to|bis) +|–|/(?=\d{4}-))(.+)")
_ORDERS = {"day first": [2, 1, 0], "month first": [2, 0, 1], "year first": [0, 1, 2]}
_FIXED, _OPEN, _SHORT, _MONTH_AND_NUMBER, _NO_DATE = range(5)

Parts = tuple[int, int, int, int]


def month_number(name: str) -> int | None:
    return _MONTHS.get(_plain(name).strip(" ."))


def is_date(text: str) -> bool:
    return _parts(text)[0] != _NO_DATE or bool((period := parse_period(text)) and period.unit)


def calendar_days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """The stamps of these dates' midnights; NO_TIME where there is no such date."""
    valid = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).view("M8[M]")
    days = months.astype("M8[D]") + np.where(valid, day - 1, 0).astype(np.int64)
    return np.where(valid & (days.astype("M8[M]") == months), days.view(np.int64) * DAY, NO_TIME)


def full_years(years: np.ndarray) -> np.ndarray:
    """Two-digit years as one unbroken run that ends no later than 2045."""
    short = (years >= 0) & (years < 100)
    if not short.any():
        return years
    seen = np.unique(years[short])
    last = seen[np.diff(seen, append=seen[0] + 100).argmax()]
    return np.where(short, last + (2000 if last <= 45 else 1900) - (last - years) % 100, years)


def parse_dates(name: str, texts: list[str], spelling: Spelling, log: Log) -> tuple[np.ndarray, Spelling]:
    """The midnights of distinct dates, in the file's order, and the spelling with what they decided."""
    table = np.array([_parts(text) for text in texts], np.int64).reshape(-1, 4)
    kind, numbers = table[:, 0], table[:, 1:]
    yearless = numbers[kind == _MONTH_AND_NUMBER]
    if len(yearless) > 2 and np.mean(np.diff(yearless[:, 1]) == 0) > 0.5 and len(set(yearless[:, 1])) > 1:
        raise InputError(f"The dates in {quote(name)}, such as {quote(texts[0])}, have no year. Add it.")
    undecided = (kind == _OPEN) | (kind == _SHORT)
    readings = {}
    for order, columns in _ORDERS.items():
        if order != "year first" or not (kind == _OPEN).any():
            year, month, day = np.where(undecided[:, None], numbers[:, columns], numbers).T
            readings[order] = calendar_days(full_years(np.where(kind == _NO_DATE, -1, year)), month, day)
    if not undecided.any():
        return readings["day first"], spelling
    examples = [text for text, flag in zip(texts, undecided, strict=True) if flag]
    order = _choose_order(name, examples, {key: days[undecided] for key, days in readings.items()}, spelling, log)
    log.how["dates"] = order
    decided = {"year_first": True} if order == "year first" else {"day_first": order == "day first"}
    return readings[order], spelling.model_copy(update=decided)


def _choose_order(name: str, texts: list[str], readings: dict[str, np.ndarray], spelling: Spelling, log: Log) -> str:
    failures = {order: np.count_nonzero(days == NO_TIME) for order, days in readings.items()}
    if spelling.year_first and "year first" in readings:
        return "year first"
    if spelling.day_first is not None:
        order, other = ("day first", "month first") if spelling.day_first else ("month first", "day first")
        misfits = (readings[order] == NO_TIME) & (readings[other] != NO_TIME)
        if misfits.any():
            raise InputError(
                f"{quote(texts[misfits.argmax()])} in {quote(name)} is not a date with the {order}, as "
                f"--{order.replace(' ', '-')} or the training data has it. Give --{other.replace(' ', '-')}, "
                "or write the dates as 2024-01-31."
            )
        return order
    if "year first" in readings:
        others = min(failures["day first"], failures["month first"])
        denser = _density(readings["year first"]) > 5 * max(_density(readings[key]) for key in list(_ORDERS)[:2])
        if failures["year first"] < others or (failures["year first"] == others and denser):
            log.warn(
                f"Read {quote(texts[0])} in {quote(name)} with the year first. "
                "If not, give --day-first or --month-first."
            )
            return "year first"
    day_first, month_first = readings["day first"], readings["month first"]
    only_day, only_month = (
        (a != NO_TIME) & (b == NO_TIME) for a, b in ((day_first, month_first), (month_first, day_first))
    )
    if only_day.any() and only_month.any():
        raise InputError(
            f"The column {quote(name)} mixes day-first dates ({texts[only_day.argmax()]}) with month-first ones "
            f"({texts[only_month.argmax()]}), so neither --day-first nor --month-first fits. Write them all one way."
        )
    if only_day.any() or only_month.any():
        return "day first" if only_day.any() else "month first"
    if "." in texts[0] or (day_first == month_first).all():
        return "day first"  # nobody writes the month first with dots
    example = quote(texts[(day_first != month_first).argmax()])
    if _regular(day_first) != _regular(month_first):
        order, other = ("day first", "month") if _regular(day_first) else ("month first", "day")
        log.warn(
            f"Read {example} in {quote(name)} with the {order}, since only that spaces the dates evenly. "
            f"If it is wrong, give --{other}-first."
        )
        return order
    raise InputError(
        f"The dates in {quote(name)}, such as {example}, can be read with the day or the month first. "
        "Say which with --day-first or --month-first."
    )


def _regular(stamps: np.ndarray) -> bool:
    """Whether the dates are the same number of days, or of months, apart, over more than a year's first days."""
    days = np.unique(stamps[stamps != NO_TIME] // DAY).view("M8[D]")
    months = days.astype("M8[M]")
    monthly = len(set((days - months).tolist())) == 1 and len(set(np.diff(months).tolist())) == 1
    return monthly or len(set(np.diff(days).tolist())) == 1


def _density(stamps: np.ndarray) -> float:
    stamps = stamps[stamps != NO_TIME]
    return len(stamps) / (np.ptp(stamps) + DAY) if len(stamps) else 0.0


def _plain(text: str) -> str:
    text = text.lower()
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text)))


def _range_start(start: str, end: str) -> Parts | None:
    """Of a range of days. Its year may stand at the end only, as in "Dec 30 - Jan 5, 2025"."""
    first, last = _parts(start), _parts(end)
    if first[0] == _MONTH_AND_NUMBER and last[0] == _FIXED:
        return _FIXED, last[1] - (first[2] > last[2]), first[2], first[1]
    return first if first[0] == last[0] != _NO_DATE else None


def _parts(text: str) -> Parts:
    """A kind and three numbers: year, month and day, unless the kind leaves their order open."""
    text = _plain(text).strip()
    if (bare := _AROUND.sub("", text)) != text and not parse_period(text):
        return _parts(bare)
    if (ends := _RANGE.fullmatch(text)) and (start := _range_start(ends[1], ends[2])):
        return start
    tokens = [token for token in re.findall(r"[0-9]+|[^\W\d_]+", text) if not _FILLER.fullmatch(token)]
    digits = [token for token in tokens if token.isascii() and token.isdigit()]
    months = [_MONTHS.get(token) for token in tokens if token not in digits]
    shape = "".join("y" if len(token) == 4 else "n" if len(token) <= 2 else "?" for token in digits)
    if len(tokens) == 1 and len(text) == 8 and text.isdecimal():
        return _FIXED, int(text[:4]), int(text[4:6]), int(text[6:])
    if "?" in shape or None in months or len(months) > 1 or re.search(r"[:+%$€]|^-", text):
        return _NO_DATE, 0, 0, 0
    a, b, c = [*map(int, digits), 1, 1, 1][:3]
    if months:
        month = months[0] or 0
        named = {"y": (a, month, 1), "yn": (a, month, b), "ny": (b, month, a), "nn": (b, month, a)}
        if shape == "n":
            return _MONTH_AND_NUMBER, a, month, 1
        return (_FIXED, *named[shape]) if shape in named else (_NO_DATE, 0, 0, 0)
    if len(digits) == 2 and re.search(r"\d(?:st|nd|rd|th|er)", text):
        return _NO_DATE, 0, 0, 0  # 2017-1st names no month
    if shape == "ynn" or (shape == "yn" and not re.search("[,.]", text)):
        return _FIXED, a, b, c
    if shape == "ny" and not re.search("[,.]", text):
        return _FIXED, b, a, 1
    return {"nny": _OPEN, "nnn": _SHORT}.get(shape, _NO_DATE), a, b, c
