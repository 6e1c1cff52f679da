"""The forms that `issue_at`, `delay` and `covers` may be written in."""

import re
from datetime import time, timedelta
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import AfterValidator, BeforeValidator

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
Period = Literal["next_day", "next_week", "next_month"]


def clock_time(written: str) -> tuple[int | None, int]:
    """The weekday, if it names one, and the seconds since midnight."""
    found = re.fullmatch(r"(?:([a-z]{3})[a-z]*\s+)?([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?", written.strip().lower())
    if not found or found[1] not in (None, *WEEKDAYS):
        raise ValueError(f'{written!r} is no time of issue. Write it in quotes, as "10:00" or "Fri 10:00".')
    weekday = WEEKDAYS.index(found[1]) if found[1] else None
    return weekday, 3600 * int(found[2]) + 60 * int(found[3]) + int(found[4] or 0)


def duration(written: str) -> pd.Timedelta:
    text = re.sub(r"(?<=[\d ])[dw]\b", lambda unit: unit[0].upper(), written.strip().replace("H", "h"))
    try:
        length = pd.Timedelta(text) if text == "0" or not text.replace(".", "").isdigit() else pd.NaT
    except ValueError:
        length = pd.NaT
    if not length >= pd.Timedelta(0):
        raise ValueError(f"{written!r} is no delay. Write a length of time with its unit, such as 90min, 6h or 2D.")
    return length


def _clock_times(given: Any) -> Any:
    listed = [] if given is None else given if isinstance(given, list | tuple) else [given]
    return [each.isoformat() if isinstance(each, time) else str(each) for each in listed]


def _checked_times(given: list[str]) -> list[str]:
    for each in given:
        clock_time(each)
    return given


def _delays(given: Any) -> Any:
    if isinstance(given, dict):
        return {str(name): _delays(own) for name, own in given.items()} or None
    if given is None:
        return None
    written = f"{given.total_seconds():g}s" if isinstance(given, timedelta) else str(given)
    duration(written)
    return written


def _covered(given: Any) -> Any:
    if isinstance(given, list | tuple) and len(given) == 1:
        given = given[0]
    if isinstance(given, str):
        word = re.sub(r"[ -]", "_", given.strip().lower())
        if word in ("next_day", "next_week", "next_month"):
            return word
        given = re.split(r"\s*[-, ]\s*", given.strip())
    if given is None:
        return None
    steps = [str(each) for each in given] if isinstance(given, list | tuple) else []
    if len(steps) != 2 or not all(map(str.isdigit, steps)) or not 1 <= int(steps[0]) <= int(steps[1]):
        raise ValueError("write next_day, next_week or next_month; or the first and the last step, such as [3, 6].")
    return int(steps[0]), int(steps[1])


IssueTimes = Annotated[list[str], BeforeValidator(_clock_times), AfterValidator(_checked_times)]
Delay = Annotated[str | dict[str, str] | None, BeforeValidator(_delays)]
Covers = Annotated[Period | tuple[int, int] | None, BeforeValidator(_covered)]
