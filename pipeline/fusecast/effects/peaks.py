"""Dates and weeks that stand out every year, found in the residuals with no list of them."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

from fusecast.clean.seasons import DAY
from fusecast.effects import terms
from fusecast.effects.candidates import PEAK
from fusecast.effects.days import month_and_day
from fusecast.effects.pooling import group_sums
from fusecast.effects.regression import Regression
from fusecast.effects.terms import YEAR_DAYS, Term

MOST_PEAKS = 40
STANDS_OUT = 1.5  # robust deviations among the year's dates
FEWEST_SERIES = 3  # that must show a peak for one year of it to be enough
BEYOND_NOISE = 3.0  # deviations of a series' noise
NEIGHBOURHOOD = {1: 29, 7: 13}  # by the days of a step, the steps whose median a peak is measured from


def yearly_peaks(fit: Regression, by_hour: bool) -> list[Term]:
    """Terms for the likeliest ones. The regression then decides."""
    units, panel = fit.units, fit.units.panel
    step = 1 if by_hour else (panel.grid.seconds or 0) / DAY
    if panel.clock is None or step not in NEIGHBOURHOOD:
        return []
    times = fit.units.seen.any(axis=1)
    days = panel.clock[units.rows.max(axis=1)[times]] // DAY
    series = np.unique(units.series, return_inverse=True)[1]
    if np.ptp(days) < (YEAR_DAYS if series.max() + 1 < FEWEST_SERIES else YEAR_DAYS / 2):
        return []
    residuals = (fit.target - fit.fitted) * units.seen / fit.noise()[1]
    sums, counts = (group_sums(each[times].T.astype(float), series).T for each in (residuals, units.seen))
    means = pd.DataFrame(sums / np.where(counts > 0, counts, np.nan))
    departures = (means - means.rolling(NEIGHBOURHOOD[int(step)], center=True, min_periods=3).median()).to_numpy()

    # Counted back from the newest day, so that the weeks of the latest years keep their places.
    years, into_year = np.divmod(days[-1] - days + step / 2, YEAR_DAYS)
    month, day = month_and_day(days)
    slots = 31 * month + day if step == 1 else (into_year // 7).astype(int)
    by_year = np.full((int(years.max()) + 1, slots.max() + 1, departures.shape[1]), np.nan)
    by_year[years.astype(int), slots] = departures
    date = partial(terms.DayOfMonth, part=PEAK, role="calendar", family="peak")
    week = partial(terms.WeekOfYear, part=PEAK, role="calendar", family="peak")
    newest = {slot: index for index, slot in enumerate(slots)}
    return [
        date(month=month[newest[slot]], day=day[newest[slot]]) if step == 1 else week(day=days[newest[slot]])
        for slot in _standing_out(by_year)
    ]


def _standing_out(by_year: np.ndarray) -> np.ndarray:
    """The slots of (year, slot, series) departures that are far out for the typical series, or for some of them."""
    years = np.isfinite(by_year).sum(axis=0)
    enough = (years >= 2) | ((years == 1) & (np.count_nonzero(years, axis=1) >= FEWEST_SERIES)[:, None])
    if not enough.any():
        return np.empty(0, int)
    # A zero joins an even number of years, so that what happened in one of two does not count.
    ordered = np.sort(np.concatenate([by_year, np.where(years % 2, np.nan, 0.0)[None]]), axis=0)
    usual = np.where(enough, np.take_along_axis(ordered, years[None] // 2, axis=0)[0], np.nan)
    with warnings.catch_warnings(action="ignore"):  # a slot that no series has is NaN, as it should be
        # The regression would fit the mean over the years, and so repeat one year's spike where the others have noise.
        usual[(np.abs(np.nanmean(by_year, axis=0) - usual) > BEYOND_NOISE) & (np.abs(usual) < BEYOND_NOISE)] = 0
        scores = np.abs(np.nanmean(usual, axis=1)), np.sqrt(np.nanmean(usual**2, axis=1))
        distance = [
            (each - np.nanmedian(each)) / (np.nanquantile(each, 0.84) - np.nanmedian(each) + 1e-3) for each in scores
        ]
    score = np.nan_to_num(np.fmax(*distance))
    slots = np.argsort(-score, kind="stable")[:MOST_PEAKS]
    return np.sort(slots[score[slots] > STANDS_OUT])
