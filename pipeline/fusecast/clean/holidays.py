"""Public holidays as known covariates."""

import numpy as np

from fusecast.clean.seasons import DAY
from fusecast.common.errors import InputError, Note
from fusecast.ingest import Grid
from fusecast.ingest.time.holidays import holiday_days, uncovered_years
from fusecast.settings.stages import Stamp

SOURCE = "public holidays"


def step_days(grid: Grid, clock: np.ndarray, stamp: Stamp | None) -> tuple[np.ndarray, np.ndarray]:
    """Each step's first day and the day after its last, for steps of a day or more."""
    days, span = clock // DAY, max(1, round((grid.seconds or DAY) / DAY))
    if span >= 28 and grid.ruler == "month":
        months = _first_months(days, count := round(span / 30.44), stamp == "end")
        return _first_day(months), _first_day(months + count)
    if grid.bin_start is not None:  # rows were gathered into these steps, so their days are known
        days = (clock - grid.bin_start // 1_000_000) // DAY
    elif stamp == "end":
        days = days - span + 1
    return days, days + span


def _first_months(days: np.ndarray, count: int, at_end: bool = False) -> np.ndarray:
    """Of steps of `count` whole months, whether the stamps mark their starts or their ends."""
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    return months - (at_end | ((days + 1).astype("datetime64[D]").astype("datetime64[M]") != months)) * (count - 1)


def _first_day(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[D]").astype(np.int64)


def holiday_inputs(
    places: list[str], clock: np.ndarray, seconds: float | None, stamp: Stamp | None = None
) -> np.ndarray:
    """Per row: holidays within the step, in the next day or step, and in the one before."""
    if seconds is None:
        raise InputError("Holidays need dates, but time is given as step numbers. Remove clean.holidays.")
    days, span = (clock // DAY).astype(np.int64), max(1, round(seconds / DAY))
    first, last = _years(clock)
    listed = np.unique(np.concatenate([holiday_days(place, first - 1, last + 2) for place in places]))
    if span < 28:
        edges = [days + shift * span - (stamp == "end") * (span - 1) for shift in (-1, 0, 1, 2)]
    else:
        months = _first_months(days, count := round(span / 30.44), stamp == "end")
        edges = [_first_day(months + shift * count) for shift in (-1, 0, 1, 2)]
    before, within, after = np.diff(np.searchsorted(listed, edges), axis=0)
    return np.stack([within, after, before]).astype(np.float32)


def holiday_notes(places: list[str], clock: np.ndarray) -> list[Note]:
    """A warning for each place whose holidays are not known for all the years that `clock` spans."""
    problems = [uncovered_years(place, *_years(clock)) for place in places]
    fix = "Leave those years out, or give their holidays as a column named with --known."
    return [Note(text=f"{problem} {fix}", warning=True) for problem in problems if problem]


def _years(clock: np.ndarray) -> tuple[int, int]:
    first, last = (np.datetime64(int(moment // DAY), "D").item().year for moment in (clock.min(), clock.max()))
    return first, last
