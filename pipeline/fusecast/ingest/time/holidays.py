"""The holidays of countries, regions and exchanges."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from fusecast.common.errors import InputError, suggest

if TYPE_CHECKING:
    from holidays import HolidayBase


@lru_cache(maxsize=64)
def holiday_days(place: str, first: int, last: int) -> np.ndarray:
    """The holidays in the years from `first` to `last`, as days since 1970."""
    return np.array(list(_calendar(place, range(first, last + 1))), dtype="datetime64[D]").astype(np.int64)


def uncovered_years(place: str, first: int, last: int) -> str | None:
    """A sentence about those of these years for which no holidays are known, if there are any."""
    calendar = _calendar(place, range(0))
    if calendar.start_year <= first and last <= calendar.end_year:
        return None
    return (
        f"The holidays of {place} are known from {calendar.start_year} to {calendar.end_year} only, but the data and "
        f"its forecast run from {first} to {last}, so the other years count as having none."
    )


def _calendar(place: str, years: range) -> "HolidayBase":
    import holidays

    country, _, region = place.strip().upper().partition("-")
    supported = holidays.list_supported_countries()
    if country not in supported:
        if not region and country in holidays.list_supported_financial():
            return holidays.financial_holidays(country, years=years)
        raise InputError(
            f"No public holidays are known for {place!r}: use an ISO code, such as US or DE-BY, "
            "or an exchange, such as NYSE."
        )
    regions = {name.upper(): name for name in supported[country]}
    if region and region not in regions:
        raise InputError(f"{country} has no region {region!r}. {suggest(region, regions)}")
    return holidays.country_holidays(country, subdiv=regions.get(region), years=years)
