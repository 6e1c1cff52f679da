"""Public holidays as known covariates."""

import numpy as np

from fusecast.clean.seasons import DAY
from fusecast.common.errors import InputError, Note
from fusecast.ingest.time.holidays import holiday_days, uncovered_years

SOURCE = "public holidays"


def holiday_inputs(places: list[str], clock: np.ndarray, seconds: float | None) -> np.ndarray:
    """Per row: holidays within the step, in the next day or step, and in the one before."""
    if seconds is None:
        raise InputError("Holidays need dates, but time is given as step numbers. Remove clean.holidays.")
    days, span = (clock // DAY).astype(np.int64), max(1, round(seconds / DAY))
    first, last = _years(clock)
    listed = np.unique(np.concatenate([holiday_days(place, first - 1, last + 2) for place in places]))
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


def holiday_notes(places: list[str], clock: np.ndarray) -> list[Note]:
    """A warning for each place whose holidays are not known for all the years that `clock` spans."""
    problems = [uncovered_years(place, *_years(clock)) for place in places]
    fix = "Leave those years out, or give their holidays as a column named with --known."
    return [Note(text=f"{problem} {fix}", warning=True) for problem in problems if problem]


def _years(clock: np.ndarray) -> tuple[int, int]:
    first, last = (np.datetime64(int(moment // DAY), "D").item().year for moment in (clock.min(), clock.max()))
    return first, last
