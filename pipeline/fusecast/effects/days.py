"""Which days are special. Each function marks some of the given days, which count from 1970."""

import re
from collections import defaultdict
from functools import lru_cache

import numpy as np
from dateutil.easter import easter

from fusecast.ingest.time.holidays import named_holidays, weekend_of

EASTER, RAMADAN, BLACK_FRIDAY = "Easter Sunday", "Ramadan", "Black Friday"
FASTING_DAYS = 29
USUAL_WEEKEND = (5, 6)
NO_PLACE = ""  # has only Easter, so that an unnamed Easter is not taken for a peak on last year's date


def weekday(days: np.ndarray) -> np.ndarray:
    return (days + 3) % 7  # 1970 began on a Thursday


def month_and_day(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both count from 1."""
    dates = days.astype("M8[D]")
    months = dates.astype("M8[M]")
    return months.astype(np.int64) % 12 + 1, (dates - months).astype(np.int64) + 1


def is_month_end(days: np.ndarray) -> np.ndarray:
    return month_and_day(days + 1)[1] == 1


def on_or_before_weekend(marked: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Marks of consecutive days, with those on a weekend moved to its Friday, as a payday is."""
    return np.isin(days, np.busday_offset(days[marked].astype("M8[D]"), 0, roll="backward").astype(np.int64))


def is_weekday(place: str, days: np.ndarray) -> np.ndarray:
    return ~np.isin(weekday(days), weekend_of(place) if place else USUAL_WEEKEND)


def is_working_day(place: str, days: np.ndarray) -> np.ndarray:
    return is_weekday(place, days) & ~np.isin(days, holidays_around(place, days)[None])


def is_bridge_day(place: str, days: np.ndarray) -> np.ndarray:
    """A lone working day between two free ones."""
    before, own, after = (is_working_day(place, days + shift) for shift in (-1, 0, 1))
    return own & ~before & ~after


def near_holiday(
    place: str, name: str | None, first: int, last: int, days: np.ndarray, observed: bool = True
) -> np.ndarray:
    """The days from `first` to `last` after one of its days. Those before and after leave out the holiday itself."""
    listed = holidays_around(place, days, observed).get(name, np.empty(0, int))
    near = np.searchsorted(listed, days - first, side="right") > np.searchsorted(listed, days - last)
    return near if first <= 0 <= last else near & ~near_holiday(place, name, 0, 0, days, observed)


def holidays_around(place: str, days: np.ndarray, observed: bool = True) -> dict[str | None, np.ndarray]:
    """By name, the rising days of the place's holidays and observances. Under None are all its public holidays.

    Without `observed`, a name lacks the days off that make up for its falling on a weekend.
    """
    first, last = (1970 + int(day // 365.2425) for day in (days[0], days[-1]))
    return _holidays(place, max(first - 1, 1583), min(max(last + 1, 1584), 4099), observed)


@lru_cache(maxsize=64)
def _listed(place: str, first: int, last: int) -> list[tuple[int, str, bool]]:
    return named_holidays(place, first, last) if place else []


@lru_cache(maxsize=128)
def _holidays(place: str, first: int, last: int, observed: bool) -> dict[str | None, np.ndarray]:
    found: dict[str | None, list[int]] = defaultdict(list, {None: []})
    for day, written, public in _listed(place, first, last):
        # A day that is observed on Monday, or only estimated, is still that holiday.
        is_wanted = observed or not re.search(r"\(.*(observed|in lieu)", written)
        found[re.sub(r"\s*\(.*\)", "", written)] += [day] * is_wanted
        found[None] += [day] * public
    names = " ".join(filter(None, found))
    if not place or re.search("Easter|Good Friday|Christmas", names):
        found[EASTER] += np.array([easter(year) for year in range(first, last + 1)], "M8[D]").astype(int).tolist()
    if "Christmas" in names:
        november = np.array([f"{year}-11" for year in range(first, last + 1)], "M8[M]")
        thanksgiving = np.busday_offset(november, 3, roll="forward", weekmask="Thu")
        found[BLACK_FRIDAY] += (thanksgiving.astype(int) + 1).tolist()
    feast = {day for name, own in found.items() if name and "fitr" in name.lower() for day in own}
    if openings := [day for day in feast if not feast & set(range(day - FASTING_DAYS, day))]:
        found[RAMADAN] += [day - before for day in openings for before in range(1, FASTING_DAYS + 1)]
    return {name: np.unique(np.array(own, np.int64)) for name, own in found.items()}
