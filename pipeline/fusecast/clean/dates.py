"""The local clock, and the yearly dates that saved models of formats 1 and 2 read in place of effects."""

from functools import cached_property

import numpy as np
import pandas as pd
from pydantic import BaseModel

from fusecast.clean.seasons import DAY
from fusecast.ingest import Table

SOURCE = "the same date in earlier years"


class DateEffects(BaseModel):
    """Each year's row holds what the years before it showed, so no example sees its own date."""

    first_year: int
    parts: int  # of a day
    effects: list[list[float]]  # (year, date and part)

    @cached_property
    def _effects(self) -> np.ndarray:
        return np.array(self.effects, np.float32)

    def at(self, clock: np.ndarray) -> np.ndarray:
        year, date = _year_and_date(clock, self.parts)
        return self._effects[np.clip(year - self.first_year, 0, len(self.effects) - 1), date]


def wall_clock(table: Table, series: np.ndarray, position: np.ndarray) -> np.ndarray | None:
    """Seconds since 1970 by the local clock; None for plain step numbers."""
    times = table.times(series, position)
    if not isinstance(times, pd.DatetimeIndex):
        return None
    return (times if times.tz is None else times.tz_localize(None)).to_numpy().astype("datetime64[s]").view(np.int64)


def _year_and_date(clock: np.ndarray, parts: int) -> tuple[np.ndarray, np.ndarray]:
    days = (clock // DAY).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    year, month = np.divmod(months.astype(np.int64), 12)
    return 1970 + year, (31 * month + (days - months).astype(np.int64)) * parts + clock % DAY * parts // DAY
