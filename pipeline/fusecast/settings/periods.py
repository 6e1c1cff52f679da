"""The calendar periods over which forecasts are summed."""

from pandas.tseries.frequencies import to_offset

WHOLE_HORIZON = "horizon"
# People's words, and the codes that pandas once had, as today's codes.
SPELLINGS = {
    **{"h": "h", "hour": "h", "hourly": "h", "d": "D", "day": "D", "daily": "D", "w": "W", "week": "W", "weekly": "W"},
    **{"m": "MS", "month": "MS", "monthly": "MS", "q": "QS", "quarter": "QS", "quarterly": "QS", "qs": "QS"},
    **{"y": "YS", "a": "YS", "year": "YS", "yearly": "YS", "ys": "YS", "ms": "MS"},
}


def calendar_period(written: str | None) -> str | None:
    """Its code in pandas; None for the whole horizon."""
    if written is None or written.strip().lower() == WHOLE_HORIZON:
        return None
    code = SPELLINGS.get(written.strip().lower(), written.strip())
    try:
        if to_offset(code).n > 0:
            return code
    except ValueError:
        pass
    raise ValueError(f"{written!r} is no period. Write horizon, or a period such as D, W, MS, QS or YS.")
