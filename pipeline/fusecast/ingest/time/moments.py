"""One column as moments in time: text with dates, clocks and offsets, or numbers that stand for times."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fusecast.common.errors import InputError
from fusecast.ingest.log import Log, quote
from fusecast.ingest.time.dates import calendar_days, is_date, parse_dates
from fusecast.ingest.time.zones import DAY, HOUR, MINUTE, NO_TIME, SECOND, matching_zone, zone_name
from fusecast.ingest.values.cells import cast, cleaned, distinct, spread
from fusecast.ingest.values.spelling import NumberKind, Spelling

_HALF = r"\s*[AaPp]\.?\s?[Mm]\.?"
_CLOCK = rf"\d\d?[:h]\d\d?(?::\d\d?(?:[.,:]\d+)?)?(?:{_HALF})?|\d\d?{_HALF}"
_ZONE = r"\s*(?P<zone>(?:UTC|GMT)?\s?[+-]\d\d?(?::?\d\d)?|[A-Z]{3,4}|[Zz]|)(?:\s*\[.*\]|\s*\(.*\)|\s*Uhr| [A-Z]{3,4})?"
# A date, a clock and a zone; C's asctime puts the year last.
_MOMENT = rf"^(?P<date>.*?)(?:,?\s+(?:at\s+|-\s+)?|[T_:-])(?P<clock>{_CLOCK}){_ZONE}(?P<year>\s\d{{4}}|)$"
# After a whole numeric date, the clock needs no colon: 13.30, 1330 or 13.
_TERSE = rf"^(?P<date>\d{{8}}|\d+[./-]\d+[./-]\d+)[T_ ](?P<clock>\d\d?(?:\.?\d\d){{0,2}}){_ZONE}(?P<year>)$"
_INTERVAL = r"^(.*\d:\d\d)(?:\s+(?:-|to)\s+|/\d{4}-).*\d:\d\d.*$"
_CLOCK_PARTS = re.compile(
    r"(\d\d?)(?:[:.h]?(\d\d|(?<=:)\d)(?:[:.]?(\d\d|(?<=:)\d)(?:[.,:](\d+))?)?)?\s*(?:([ap])\.?\s?m\.?|uhr|h)?"
    r"(?:\s*-\s*\d\d?:\d\d(?::\d\d)?)?"
)
# Without CST and IST, which mean several things.
_ABBREVIATIONS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "HST": -10},
}
_EPOCH_UNITS: dict[NumberKind, float] = {"s": SECOND, "ms": 1000, "us": 1, "ns": 0.001}
_SERIAL_1970 = 25_569
NUMBER_KINDS = {
    "steps": "step numbers",
    "digits": "dates as digits",
    "serial": "spreadsheet serial numbers",
    **{unit: f"{unit} since 1970" for unit in _EPOCH_UNITS},
}


@dataclass(frozen=True, eq=False)
class Moments:
    stamps: np.ndarray
    """NO_TIME where a cell is empty or unreadable."""
    spelling: Spelling
    timezone: str | None = None

    @property
    def dated(self) -> bool:
        return self.spelling.time_numbers != "steps"


def from_datetimes(column: pd.Series, spelling: Spelling, log: Log) -> Moments:
    array = column.array
    stamps = (array if array.unit == "us" else array.as_unit("us")).asi8
    if array.tz is None:
        return Moments(stamps, spelling)
    name = zone_name(array.tz)
    if name is None:
        name = _zone_of(stamps, array.tz_localize(None).as_unit("us").asi8 - stamps, log)
    return Moments(stamps, spelling, name)


def from_text(name: str, column: pd.Series, spelling: Spelling, log: Log) -> Moments:
    if (iso := _from_iso(column, spelling, log)) is not None:
        return iso
    codes, text = distinct(column)
    parts = _split(cleaned(text))
    date_codes, dates = distinct(parts["date"])
    days, spelling = parse_dates(name, dates.tolist(), spelling, log)
    stamps = add(spread(days, date_codes, NO_TIME), parse_clocks(parts["clock"].mask(parts["clock"] == "", "0")))
    zone_codes, zones = distinct(parts["zone"])
    offsets = spread(np.array([_offset(each, log) for each in zones], np.int64), zone_codes, NO_TIME)
    aware, naive = (stamps != NO_TIME) & (offsets != NO_TIME), (stamps != NO_TIME) & (offsets == NO_TIME)
    if not aware.any():
        return Moments(spread(stamps, codes, NO_TIME), spelling)
    if naive.any():
        raise InputError(
            f"The column {quote(name)} has times with an offset ({text[aware].iloc[0]}) and without "
            f"({text[naive].iloc[0]}). Write them all one way."
        )
    stamps = np.where(aware, stamps - offsets, NO_TIME)
    return Moments(spread(stamps, codes, NO_TIME), spelling, _zone_of(stamps, offsets, log))


def are_moments(text: pd.Series) -> np.ndarray:
    """Which cleaned values hold a date."""
    return np.array([is_date(date) for date in _split(text)["date"]], bool)


def moment_share(text: pd.Series) -> float:
    return float(are_moments(text).mean()) if len(text) else 0.0


def clock_share(text: pd.Series) -> float:
    pattern = rf"(?:{_CLOCK}|\d\d?\.[0-5]\d\.[0-5]\d)(?:\s*-\s*\d\d?:\d\d(?::\d\d)?|\s*Uhr)?"
    return float(text.str.fullmatch(pattern).mean()) if len(text) else 0.0


def parse_clocks(text: pd.Series) -> np.ndarray:
    """Microseconds since midnight; 24:00 is a whole day, and an interval counts from its start."""
    codes, clocks = distinct(text)
    return spread(np.array([_clock(clock) for clock in cleaned(clocks)], np.int64), codes, NO_TIME)


def add(stamps: np.ndarray, durations: np.ndarray) -> np.ndarray:
    return np.where((stamps == NO_TIME) | (durations == NO_TIME), NO_TIME, stamps + durations)


def number_kind(values: np.ndarray, counts_steps: bool = False) -> NumberKind:
    """What these numbers stand for, by their size. `counts_steps`: the column's name says that it is no date."""
    values = values[np.isfinite(values)]
    if not len(values) or counts_steps:
        return "steps"
    values = values[:: len(values) // 20_000 + 1]
    low, high = np.quantile(values, [0.02, 0.98], method="nearest")  # a mistyped one must not decide
    if low >= 100_000:
        years = _from_digits(values).view("M8[us]").astype("M8[Y]").view(np.int64)
        if np.mean((years >= 1800 - 1970) & (years <= 2100 - 1970)) >= 0.95:
            return "digits"
    for kind, unit in _EPOCH_UNITS.items():
        if high * unit >= 1e8 * SECOND and high * unit < 1e10 * SECOND:
            return kind
    return "serial" if low >= 15_000 and high <= 80_000 else "steps"


def run_like_serials(labels: Sequence[str]) -> bool:
    """Whether most labels are a spreadsheet's dates that lost their format: days, weeks, months or quarters apart."""
    numbers = np.array([int(label) for label in labels if re.fullmatch(r"\d{5}", label.strip())])
    if len(numbers) < max(5, len(labels) / 2) or number_kind(numbers) != "serial":
        return False
    days = np.abs(np.diff(numbers))
    return any(((days >= low) & (days <= high)).all() for low, high in ((1, 1), (7, 7), (28, 31), (89, 92)))


def from_numbers(name: str, values: np.ndarray, kind: NumberKind, spelling: Spelling) -> Moments:
    spelling = spelling.model_copy(update={"time_numbers": kind})
    present = np.isfinite(values)
    if kind == "digits":
        return Moments(_from_digits(np.where(present, values, 0)), spelling)
    if kind == "steps":
        if values.dtype.kind == "f" and (broken := present & (values != np.rint(values))).any():
            raise InputError(
                f"The time column {quote(name)} holds {values[broken][0]:g}, which is neither a date nor a whole step "
                "number. Write dates or whole numbers there, or name another column with --time."
            )
        exact = values
    elif kind == "serial":
        # A serial has too few digits to hit its second, or even its minute, exactly.
        seconds = (values - _SERIAL_1970) * (DAY / SECOND)
        minutes = np.rint(seconds / 60) * 60
        exact = (minutes if (np.abs(seconds - minutes)[present] <= 5).all() else np.rint(seconds)) * SECOND
    else:
        exact = np.rint(values * float(_EPOCH_UNITS[kind]))
    present &= np.abs(exact) < 2**62
    stamps = np.where(present, np.where(present, exact, 0).astype(np.int64), NO_TIME)
    return Moments(stamps, spelling, "UTC" if kind in _EPOCH_UNITS else None)


def _from_digits(values: np.ndarray) -> np.ndarray:
    """202401, 20240131, 2024013113, 202401311330 or 20240131133000."""
    width = len(str(int(np.median(values))))
    if width not in (6, 8, 10, 12, 14):
        return np.full(len(values), NO_TIME)
    whole = np.where((values == np.rint(values)) & (np.abs(values) < 1e14), values, 0).astype(np.int64)
    whole = (whole * 100 + 1) * 10**6 if width == 6 else whole * 10 ** (14 - width)
    month, day, hour, minute, second = (whole // 10**power % 100 for power in (8, 6, 4, 2, 0))
    clock = hour * HOUR + minute * MINUTE + second * SECOND
    clock[(clock > DAY) | (minute > 59) | (second > 59)] = NO_TIME
    return add(calendar_days(whole // 10**10, month, day), clock)


def _from_iso(column: pd.Series, spelling: Spelling, log: Log) -> Moments | None:
    """Arrow reads clean ISO 8601 many times faster than the general way."""
    for timezone in (None, "UTC"):
        if (times := cast(column, pa.timestamp("us", timezone))) is None:
            continue
        stamps = times.view(np.int64)
        if timezone is None or column.str.endswith("Z").all():
            return Moments(stamps, spelling, timezone)
        codes, ends = distinct(column.str.slice(-6))
        offsets = np.array([_offset(re.sub(r".*(?=[+Z-])", "", end), log) for end in ends], np.int64)
        return Moments(stamps, spelling, _zone_of(stamps, spread(offsets, codes, 0), log))
    return None


def _split(text: pd.Series) -> pd.DataFrame:
    if text.str.contains(r":\d\d.*(?: - | to |/\d{4}-)").any():
        text = text.str.replace(_INTERVAL, r"\1", regex=True)
    array = pa.array(text)
    found = pc.extract_regex(array, _MOMENT)
    if found.null_count:
        found = pc.coalesce(found, pc.extract_regex(array, _TERSE))
    date, clock, zone, year = (
        pd.Series(pc.struct_field(found, key), dtype="str") for key in ("date", "clock", "zone", "year")
    )
    whole = text.reset_index(drop=True)
    return pd.DataFrame({"date": (date + year).fillna(whole), "clock": clock.fillna(""), "zone": zone.fillna("")})


def _clock(text: str) -> int:
    match = _CLOCK_PARTS.fullmatch(text.lower())
    if not match:
        return NO_TIME
    hour, minute, second = (int(part or 0) for part in match.group(1, 2, 3))
    if match[5] and hour <= 12:
        hour = hour % 12 + 12 * (match[5] == "p")
    clock = hour * HOUR + minute * MINUTE + second * SECOND + int((match[4] or "").ljust(6, "0")[:6])
    return clock if clock <= DAY and minute < 60 and second <= 60 else NO_TIME


def _offset(text: str, log: Log) -> int:
    if match := re.search(r"([+-])(\d\d?):?(\d\d)?$", text):
        return int(match[1] + "1") * (int(match[2]) * HOUR + int(match[3] or 0) * MINUTE)
    if text.upper() in _ABBREVIATIONS:
        return _ABBREVIATIONS[text.upper()] * HOUR
    if text:
        log.warn(f"The abbreviation {text} names no single time zone, and was passed over. --timezone names one.")
    return NO_TIME


def _zone_of(stamps: np.ndarray, offsets: np.ndarray, log: Log) -> str:
    """Offsets fix every moment, but only a zone says when the clocks change next."""
    present = stamps != NO_TIME
    stamps, offsets = stamps[present], offsets[present]
    if not len(stamps):
        return "UTC"
    name = matching_zone(stamps, offsets)
    if (offsets != offsets[0]).any():
        log.how["offsets"] = f"change as in {name}" if name else "follow no one zone"
        log.how["offsets"] += "; --timezone names the zone"
    return name or "UTC"
