"""Public holidays as known covariates."""

from functools import lru_cache

import numpy as np

from fusecast.clean.seasons import DAY
from fusecast.errors import InputError, suggest

SOURCE = "public holidays"


def holiday_inputs(places: list[str], clock: np.ndarray, seconds: float | None) -> np.ndarray:
    """Per row: holidays within the step, in the next day or step, and in the one before."""
    if seconds is None:
        raise InputError("Holidays need dates, but time is given as step numbers. Remove clean.holidays.")
    days, span = (clock // DAY).astype(np.int64), max(1, round(seconds / DAY))
    first, last = (int(str(np.datetime64(int(day), "D"))[:4]) for day in (days.min(), days.max()))
    listed = np.unique(np.concatenate([_days(place, first - 1, last + 2) for place in places]))
    if span < 28:
        edges = [days + shift * span for shift in (-1, 0, 1, 2)]
    else:
        # Whole months, whether the stamps mark their starts or their ends.
        months, count = days.astype("datetime64[D]").astype("datetime64[M]"), round(span / 30.44)
        at_end = (days + 1).astype("datetime64[D]").astype("datetime64[M]") != months
        months = months - at_end * (count - 1)
        edges = [(months + shift * count).astype("datetime64[D]").astype(np.int64) for shift in (-1, 0, 1, 2)]
    before, within, after = np.diff(np.searchsorted(listed, edges), axis=0)
    return np.stack([within, after, before]).astype(np.float32)


@lru_cache(maxsize=64)
def _days(place: str, first: int, last: int) -> np.ndarray:
    import holidays

    country, _, region = place.strip().upper().partition("-")
    supported = holidays.list_supported_countries()
    if country not in supported:
        raise InputError(f"No public holidays are known for {place!r}: use an ISO code, such as US or DE-BY.")
    regions = {name.upper(): name for name in supported[country]}
    if region and region not in regions:
        raise InputError(f"{country} has no region {region!r}. {suggest(region, regions)}")
    dates = holidays.country_holidays(country, subdiv=regions.get(region), years=range(first, last + 1))
    return np.array(list(dates), dtype="datetime64[D]").astype(np.int64)
