"""A year with a week, month, quarter or half, as planners write them: Q1-17, 2017-1st Quarter, FY24 P03, 201902."""

import re
from typing import NamedTuple

from fusecast.ingest.values.spelling import Unit

# The words for each unit. Those of the second kind are common in product codes too, so they need a plain year.
_WORDS: dict[Unit, tuple[str, str]] = {
    "week": ("w|wk|week|kw|cw|woche|semaine|semana|uge|uke|vecka", "s|v|sem"),
    "month": ("month|mth|monat|period|per", "m|p"),
    "quarter": ("q|qtr|qrtr|quarter|quartal|trimestre|trim|kwartaal|kvartal", "t|k"),
    "half": ("half|halfyear|halbjahr|semester|semestre|hj|hy", "h"),
}
MOST: dict[Unit, int] = {"week": 54, "month": 12, "quarter": 4, "half": 2, "year": 1}
_WEEK_OR_HALF = ("s", "sem")  # semaine or semestre
_SPELLED = {
    word: ordinal
    for ordinal, words in {
        "1st": "first one i erstes premier primer primo primeiro",
        "2nd": "second two ii zweites deuxième segundo secondo",
        "3rd": "third three iii drittes troisième tercer terzo terceiro",
        "4th": "fourth four iv viertes quatrième cuarto quarto",
    }.items()
    for word in words.split()
}
_ORDINAL = "(?:st|nd|rd|th|er|[eè]me|e|o|°)"
_REMARK = re.compile(r" *\([^()]*\)$")  # 2024-W05 (29 Jan)
_FULL = r"(?:19|20)\d\d"
_PARTS = {
    "year": r"(?P<fiscal>fy|gj)? ?'?(?P<year>\d{4}|\d\d)(?:[/-](?P<until>\d\d|\d{4}))??",
    "full": rf"(?P<year>{_FULL})",
    "word": r"(?P<word>[a-z]+)",
    "n": r"(?P<number>\d\d??)",
    "th": _ORDINAL,
    "of": "(?: (?:of|de|del) )?",
    "_": r"[ ._/,'’-]*",
}
_FORMS = [
    re.compile(form.format_map(_PARTS))
    for form in (
        "{year}{_}{word}{_}{n}{th}?",  # 2017Q1, FY17 P03, 2017/18 Q1
        "{word}{_}{n}{_}{full}",  # Q12017, KW 5/2024
        "{word}{_}{n}{th}?{of}{_}{year}",  # Q1-17, Q1 FY17
        "{n}{th}?{_}{word}{of}{_}{year}",  # 1Q17, 1. Quartal 2017, 1st half of 2017
        "{year}{_}{n}{th}{_}{word}[.]?",  # 2017-1st Quarter, FY17 2nd half
        "(?=fy|gj|(?:19|20)[0-9][0-9]){year}[ ._/,-]+{n}{_}{word}[.]?",  # 2017 1Q, 2017, 1. Quartal
        "(?=fy|gj){year}",  # FY17, FY2017/18
        "{full}[ ._/,-]?0?{n}",  # 201902, 20171, 2020.01, 2019002
        "{n}[ ._/,-]?{full}",  # 01.2020
    )
]


class Period(NamedTuple):
    unit: Unit | None
    """None where only the numbers are written."""
    year: int
    number: int
    fiscal: bool = False
    spans: bool = False
    """Whether the year is written as 2017/18, so that `year` is the one in which it begins."""
    may_be_half: bool = False
    """Whether its word means a week in some tables and a half in others, as in 2017-S1."""


def parse_period(text: str) -> Period | None:
    text = _plain(text)
    # Brackets hold a remark, or else the period itself: 2017 (Q1).
    for reading in dict.fromkeys([_REMARK.sub("", text), re.sub("[()]", " ", text).strip()]):
        for form in _FORMS:
            if (match := form.fullmatch(reading)) and (period := _period(match.groupdict())):
                return period
    return None


def parse_yearless(text: str) -> Period | None:
    """A period whose year stands elsewhere: Q1, 1st Quarter, Second half. "2 week" is a duration instead."""
    period = None if re.match(r"\d+(?: |$)", text) else parse_period(f"2000 {text}")
    return period if period and period.unit else None


def period_number(text: str) -> int | None:
    """The number in a period without its year, or in a bare ordinal such as 1st or Second."""
    if period := parse_yearless(text):
        return period.number
    ordinal = re.fullmatch(rf"(\d\d?){_ORDINAL}", _plain(text))
    return int(ordinal[1]) if ordinal else None


def _plain(text: str) -> str:
    """In lower case, and with numbers in words as 1st to 4th."""
    text = re.sub(r"half[ -]year", "halfyear", text.strip().lower())
    return re.sub(r"[^\W\d_]+", lambda word: _SPELLED.get(word[0], word[0]), text)


def _period(parts: dict[str, str | None]) -> Period | None:
    written, word, until = parts["year"] or "", parts.get("word"), parts.get("until")
    year, number, fiscal = int(written), int(parts.get("number") or 1), bool(parts.get("fiscal"))
    unit: Unit | None = None if "number" in parts else "year"
    if word:
        plain = fiscal or len(written) == 4
        words = {unit: f"{sure}|{weak}" if plain else sure for unit, (sure, weak) in _WORDS.items()}
        if (unit := next((unit for unit in words if re.fullmatch(words[unit], word)), None)) is None:
            return None
    if number > MOST[unit or "week"] or (until and int(until) % 100 != (year + 1) % 100):
        return None
    return Period(unit, year, number, fiscal or bool(until), bool(until), word in _WEEK_OR_HALF)
