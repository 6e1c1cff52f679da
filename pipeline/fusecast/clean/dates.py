"""Dates that stand out every year, such as fixed holidays, learned from the data with no list of them."""

from functools import cached_property

import numpy as np
import pandas as pd
from pydantic import BaseModel

from fusecast.clean.seasons import DAY
from fusecast.ingest import Table

SOURCE = "the same date in earlier years"
MOST_YEARS = 12
DATES = 12 * 31
WEEKS = (-3, -2, -1, 1, 2, 3)  # a day is compared with the same weekday in these
MOST_SERIES = 3000
STANDS_OUT = 3.0  # times an ordinary day's departure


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


def learn_dates(table: Table, scaled: np.ndarray, until: int, horizon: int) -> DateEffects | None:
    """From the `scaled` target before position `until`, pooled over series. None where no date stands out."""
    step, elapsed = table.layout.grid.seconds, table.layout.grid.mean_seconds or 0
    # A sample of a large catalogue's series shows their common dates as well as all of them do.
    sampled = np.repeat(np.arange(len(table.ids)) % (1 + len(table.ids) // MOST_SERIES) == 0, np.diff(table.starts))
    rows = np.flatnonzero(sampled & ~np.isnan(scaled) & (table.position < until))
    # A forecast that reached most of a year ahead would read dates later than its origin.
    if step is None or step > DAY or horizon * elapsed > 300 * DAY or len(rows) * elapsed < 730 * DAY:
        return None
    clock = wall_clock(table, np.searchsorted(table.starts, rows, side="right") - 1, table.position[rows])
    assert clock is not None
    parts = 4 if step <= DAY / 4 else 1
    means = pd.Series(scaled[rows]).groupby(clock // (DAY // parts)).mean()
    means = means[means.index > means.index[-1] - MOST_YEARS * 366 * parts]
    usual = pd.DataFrame({weeks: means.reindex(means.index + 7 * parts * weeks).to_numpy() for weeks in WEEKS})
    departure = means.to_numpy() - usual.median(axis=1).to_numpy()

    year, date = _year_and_date(means.index.to_numpy() * (DAY // parts), parts)
    seen = np.full((np.ptp(year) + 1, DATES * parts), np.nan)
    seen[year - year.min(), date] = departure
    effects = np.zeros((len(seen) + 1, DATES * parts))
    for index in range(2, len(effects)):
        # A zero joins an even number of years, so that a moving feast in one of two does not count.
        years = np.isfinite(seen[:index]).sum(axis=0)
        effects[index] = np.nanmedian(np.vstack([seen[:index], np.where(years % 2, np.nan, 0.0)]), axis=0)
        ordinary = np.nanmedian(np.abs(np.append(seen[:index], 0)))
        effects[index, (years < 2) | (np.abs(effects[index]) <= STANDS_OUT * ordinary)] = 0
    if not effects.any():
        return None
    return DateEffects(first_year=year.min(), parts=parts, effects=effects.round(3).tolist())


def _year_and_date(clock: np.ndarray, parts: int) -> tuple[np.ndarray, np.ndarray]:
    days = (clock // DAY).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    year, month = np.divmod(months.astype(np.int64), 12)
    return 1970 + year, (31 * month + (days - months).astype(np.int64)) * parts + clock % DAY * parts // DAY
