"""Times in the user's own pattern: --time-format."""

import re
from datetime import datetime

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError
from fusecast.ingest.log import Log, quote
from fusecast.ingest.time.dates import full_years
from fusecast.ingest.time.moments import Moments, from_datetimes
from fusecast.ingest.time.periods import period_starts
from fusecast.ingest.time.zones import NO_TIME
from fusecast.ingest.values.cells import cleaned, distinct, spread
from fusecast.ingest.values.spelling import Spelling, Unit
from fusecast.settings.reading import Ingest, Weeks

_UNITS: dict[str, Unit] = {"week": "week", "month": "month", "quarter": "quarter"}
# The directives that number a period within its year.
_PERIODS: dict[str, tuple[Unit, Weeks | None]] = {
    "%q": ("quarter", None),
    "%m": ("month", None),
    "%V": ("week", None),
    "%U": ("week", "first-sunday"),
    "%W": ("week", "first-monday"),
}
_YEARS = {"%Y": r"(?P<year>\d{4})", "%G": r"(?P<year>\d{4})", "%y": r"(?P<year>\d\d)"}


def given_format(options: Ingest) -> dict[str, object]:
    """The fields of a `Spelling` that --time-format sets."""
    text = options.time_format
    if not text:
        return {}
    if text.lower() in _UNITS:
        return {"unit": _UNITS[text.lower()]}
    if text.lower() == "steps":
        return {"time_numbers": "steps"}
    if not any(year in text for year in _YEARS):
        raise InputError(
            f"--time-format {text!r} has no year. Give a pattern such as %d%m%Y or %y-%q, "
            f"or one of the words {', '.join(_UNITS)} and steps."
        )
    return {"time_format": text}


def from_format(name: str, columns: list[pd.Series], spelling: Spelling, log: Log) -> Moments | None:
    """None if no value fits. Several columns are joined by spaces."""
    pattern = spelling.time_format or ""
    texts = [column.astype("str").str.replace(r"^(\d+)\.0$", r"\1", regex=True) for column in columns]
    codes, text = distinct(
        texts[0].str.cat([each.to_numpy() for each in texts[1:]], sep=" ") if texts[1:] else texts[0]
    )
    text = cleaned(text)
    if re.fullmatch(r"(%[YGymdHMSjVUW])+", pattern) and not pattern.startswith(("%Y", "%G")):
        text = text.str.zfill(len(datetime(2000, 1, 3).strftime(pattern)))  # a number loses its leading zero
    pieces = re.split(r"(%.)", pattern)
    others = [piece for piece in pieces[1::2] if piece not in _YEARS]
    if len(others) == 1 and others[0] in _PERIODS and len(pieces[1::2]) == 2:
        unit, weeks = _PERIODS[others[0]]
        groups = _YEARS | {others[0]: r"(?P<number>\d\d?)"}
        form = "".join(groups.get(piece) or re.escape(piece) for piece in pieces)
        parts = text.str.extract(f"(?i)^{form}$").astype(float)
        spelling = spelling.model_copy(update={"weeks": spelling.weeks or weeks})
        year = full_years(parts["year"].to_numpy())
        moments = period_starts(name, unit, year, parts["number"].to_numpy(), spelling, log)
    else:
        try:
            times = pd.to_datetime(text, format=pattern, errors="coerce", utc="%z" in pattern)
        except (ValueError, re.error) as error:
            raise InputError(f"--time-format {quote(pattern)} is no pattern of strftime: {error}") from None
        moments = from_datetimes(times, spelling, log)
    if np.all(moments.stamps == NO_TIME):
        return None
    return Moments(spread(moments.stamps, codes, NO_TIME), moments.spelling, moments.timezone)
