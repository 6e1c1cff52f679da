"""The holidays of countries, regions and exchanges."""

from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from fusecast.common.errors import InputError, suggest

if TYPE_CHECKING:
    from holidays import HolidayBase


@lru_cache(maxsize=64)
def holiday_days(place: str, first: int, last: int) -> np.ndarray:
    """The holidays in the years from `first` to `last`, as days since 1970."""
    return np.array(list(_calendar(place, range(first, last + 1))), dtype="datetime64[D]").astype(np.int64)


def named_holidays(place: str, first: int, last: int) -> list[tuple[int, str, bool]]:
    """Each one's day, its English name, and whether it is a public holiday rather than only observed."""
    years, plain = range(first, last + 1), _calendar(place, range(0))
    english = {"language": "en_US"} if "en_US" in plain.supported_languages else {}
    calendars = [(_calendar(place, years, **english), True)]
    if "unofficial" in plain.supported_categories:
        calendars.append((_calendar(place, years, categories=("unofficial",), **english), False))
    return [
        (int(np.datetime64(day, "D").astype(np.int64)), name, public)
        for calendar, public in calendars
        for day in list(calendar)
        for name in calendar.get_list(day)
    ]


@lru_cache(maxsize=64)
def weekend_of(place: str) -> tuple[int, ...]:
    """Its free days of the week; 0 is Monday."""
    return tuple(sorted(_calendar(place, range(0)).weekend))


def uncovered_years(place: str, first: int, last: int) -> str | None:
    """A sentence about those of these years for which no holidays are known, if there are any."""
    calendar = _calendar(place, range(0))
    if calendar.start_year <= first and last <= calendar.end_year:
        return None
    return (
        f"The holidays of {place} are known from {calendar.start_year} to {calendar.end_year} only, but the data and "
        f"its forecast run from {first} to {last}, so the other years count as having none."
    )


def _calendar(place: str, years: range, **options: Any) -> "HolidayBase":
    import holidays

    country, _, region = place.strip().upper().partition("-")
    supported = holidays.list_supported_countries()
    if country not in supported:
        if not region and country in holidays.list_supported_financial():
            return holidays.financial_holidays(country, years=years, **options)
        raise InputError(
            f"No public holidays are known for {place!r}: use an ISO code, such as US or DE-BY, "
            "or an exchange, such as NYSE."
        )
    regions = {name.upper(): name for name in supported[country]}
    if region and region not in regions:
        raise InputError(f"{country} has no region {region!r}. {suggest(region, regions)}")
    return holidays.country_holidays(country, subdiv=regions.get(region), years=years, **options)
