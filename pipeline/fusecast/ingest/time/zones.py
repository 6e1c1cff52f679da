"""Time zones. A stamp is an int64 of microseconds since 1970: in UTC if it has a zone, as written if not."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError, suggest

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
MONDAY = 4 * DAY  # the first Monday of 1970
NO_TIME = np.iinfo(np.int64).min  # NaT

# Many zones share their clock changes; these stand for their groups.
_WELL_KNOWN = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "Australia/Sydney",
    "Australia/Adelaide",
    "Pacific/Auckland",
)


@cache
def zone(name: str) -> tzinfo:
    """The zone of a name such as Europe/Oslo, UTC or +05:30."""
    name = name.strip()
    if name.upper() in ("UTC", "Z"):
        return UTC
    if match := re.fullmatch(r"(?:UTC|GMT)?([+-])([01]?\d)(?::?([0-5]\d))?", name, re.IGNORECASE):
        return timezone(int(match[1] + "1") * timedelta(hours=int(match[2]), minutes=int(match[3] or 0)))
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = {key.casefold(): key for key in sorted(available_timezones())}
    if name.casefold() in known:
        return ZoneInfo(known[name.casefold()])
    hint = suggest(name, known.values())
    hint = hint if hint.startswith("Did") else "Use a name such as Europe/Oslo, or an offset such as +05:30."
    raise InputError(f"Unknown time zone {name!r} (--timezone). {hint}")


def offset_name(offset: int) -> str:
    hours, minutes = divmod(abs(offset) // MINUTE, 60)
    return f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}" if offset else "UTC"


def zone_name(tz: tzinfo) -> str | None:
    """The name that `zone` turns back into `tz`, if it has one."""
    if name := getattr(tz, "key", None) or getattr(tz, "zone", None):  # zoneinfo, pytz
        return name
    if "zoneinfo/" in (path := getattr(tz, "_filename", "")):  # dateutil
        return path.rpartition("zoneinfo/")[2]
    offset = tz.utcoffset(None)
    return None if offset is None else offset_name(offset // timedelta(microseconds=1))


def as_index(stamps: np.ndarray, name: str | None) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(stamps.view("M8[us]"))
    return index if name is None else index.tz_localize(UTC).tz_convert(zone(name))


def to_wall(stamps: np.ndarray, name: str | None) -> np.ndarray:
    """What the zone's clocks show."""
    return stamps if name in (None, "UTC") else as_index(stamps, name).tz_localize(None).asi8


def from_wall(wall: np.ndarray, name: str | None, first: bool = True, skipped: str = "shift_forward") -> np.ndarray:
    """When the zone's clocks show `wall`: the first or the second time, where they show it twice."""
    if name is None or name == "UTC":
        return wall
    index = as_index(wall, None)
    one, other = (
        index.tz_localize(zone(name), ambiguous=np.full(len(wall), summer), nonexistent=skipped).asi8
        for summer in (True, False)
    )
    # Not simply summer time first: Ireland's rules call winter the saving time.
    return np.minimum(one, other) if first else np.maximum(one, other)


def matching_zone(stamps: np.ndarray, offsets: np.ndarray) -> str | None:
    """A zone that has these UTC offsets at these moments."""
    if (offsets == offsets[0]).all():
        return offset_name(int(offsets[0]))
    order = np.argsort(stamps, kind="stable")
    changes = np.flatnonzero(np.diff(offsets[order]))[:200]
    sample = order[np.concatenate([changes, changes + 1, np.linspace(0, len(order) - 1, 200).astype(int)])]
    stamps, offsets = stamps[sample], offsets[sample]
    moment = pd.Timestamp(stamps[0], unit="us", tz=UTC).to_pydatetime()

    def fits(name: str) -> bool:
        if moment.astimezone(zone(name)).utcoffset() != timedelta(microseconds=int(offsets[0])):
            return False
        return bool((to_wall(stamps, name) - stamps == offsets).all())

    return next(filter(fits, _WELL_KNOWN), None) or next(filter(fits, sorted(available_timezones())), None)
