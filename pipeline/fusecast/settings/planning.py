"""The forms that `hierarchy`, `bounds` and `exclude` may be written in."""

from datetime import date
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import AfterValidator, BeforeValidator

from fusecast.settings.section import Name

GRAND_TOTAL = "total"


def _groupings(given: Any) -> Any:
    """A grouping may be a list of keys, or their names with commas between, or the word for the grand total."""
    groupings = [given] if isinstance(given, str) else [] if given is None else given
    if not isinstance(groupings, list | tuple):
        return given
    words = [each.strip().lower() for each in groupings if isinstance(each, str)]
    if "all" in words:
        return "all"
    return [
        each if not isinstance(each, str) else [] if each.strip().lower() == GRAND_TOTAL else each.split(",")
        for each in groupings
    ]


def _open_ended(given: Any) -> Any:
    if not isinstance(given, list | tuple):
        return (None, None) if given is None else given
    if len(given) != 2:
        raise ValueError("it takes two values, the lowest and the highest. Either may be none.")
    unlimited = ("none", "null", "inf", "-inf", "")
    return tuple(None if str(each).strip().lower() in unlimited else each for each in given)


def _ordered(bounds: tuple[float | None, float | None]) -> tuple[float | None, float | None]:
    low, high = bounds
    if low is not None and high is not None and low >= high:
        raise ValueError(f"the lower bound {low:g} is not below the upper bound {high:g}. Give the lowest first.")
    return bounds


def _periods(given: Any) -> Any:
    """One pair alone stands for a list of one."""
    if isinstance(given, list | tuple) and given and not isinstance(given[0], list | tuple):
        given = [given]
    for pair in given if isinstance(given, list | tuple) else []:
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise ValueError(f"{pair!r} is no period. Give its start and its end, such as [2020-03, 2020-10].")
    return [] if given is None else given


def _moment(given: Any) -> Any:
    if isinstance(given, date):
        # A stamp at midnight means its whole day, as a date does.
        return pd.Timestamp(given).tz_localize(None).isoformat().removesuffix("T00:00:00")
    return str(given) if isinstance(given, int | pd.Period) else given


Hierarchy = Annotated[list[list[Name]] | Literal["all"], BeforeValidator(_groupings)]
Bounds = Annotated[tuple[float | None, float | None], BeforeValidator(_open_ended), AfterValidator(_ordered)]
Moment = Annotated[str, BeforeValidator(_moment)]
Periods = Annotated[list[tuple[Moment, Moment]], BeforeValidator(_periods)]
