"""Numbers, times and lengths of time, as a person would write them."""

import math
import re

import numpy as np
import pandas as pd

from fusecast.ingest import Grid
from fusecast.ingest.log import count

MISSING = "–"
_LARGER = {"second": (60, "minute", 2), "minute": (60, "hour", 1), "hour": (24, "day", 2)}  # and from how many on


def number(value: object, digits: int = 4) -> str:
    """So many significant digits, but every digit before the point."""
    if value is None or not isinstance(value, float | np.floating):
        return MISSING if value is None else str(value)
    value = float(value)
    if not math.isfinite(value):
        return MISSING
    if value == 0:
        return "0"
    magnitude = math.floor(math.log10(abs(value)))
    text = f"{value:,.{max(0, digits - 1 - magnitude)}f}" if -5 < magnitude < 12 else f"{value:.{digits - 1}e}"
    return text.replace("-", "−")


def percent(value: float) -> str:
    """Of a value already in per cent. Rounding never turns "nearly all" into "all"."""
    if not math.isfinite(value):
        return MISSING
    places = 1 if 0 < abs(value) < 9.95 or 99 < value < 100 else 0
    shown = min(value, 99.9) if value < 100 else value
    return f"{shown:,.{places}f}%".replace("-", "−")


def p_value(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.{3 if value < 0.1 else 2}f}"


def moment(time: object, grid: Grid) -> str:
    """The wall clock, as finely as the grid needs. Step numbers stay as they are."""
    text = re.sub(r"(?<=:\d\d)(\.\d+)?[+-]\d\d:\d\d(:\d\d)?$", r"\1", str(time).replace("T", " "))
    if grid.seconds is None or grid.seconds < 60:
        return text
    text = re.sub(r"( \d\d:\d\d):00$", r"\1", text)
    return text.removesuffix(" 00:00") if grid.seconds >= 86_400 else text


def wall_clock(times: pd.Series) -> pd.Series:
    """Plotly knows no time zones, so it is given what the clocks showed."""
    return times.dt.tz_localize(None) if isinstance(times.dtype, pd.DatetimeTZDtype) else times


def duration(grid: Grid, steps: int) -> str:
    """So many steps in the grid's own unit: 96 steps of 15 minutes are "24 hours"."""
    if grid.seconds is None or "," in grid.label.partition(" ")[2]:
        return count(int(steps), "step")
    size, _, unit = grid.label.partition(" ")
    amount, unit = int(steps) * int(size.replace(",", "")), unit.removesuffix("s")
    while unit in _LARGER:
        parts, larger, least = _LARGER[unit]
        if amount % parts or amount < least * parts:
            break
        amount, unit = amount // parts, larger
    return count(amount, unit)
