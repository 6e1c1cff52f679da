"""Days on which the forecast may be far off for a reason. A model has seen each once a year at most."""

import numpy as np

from fusecast.clean import Panel
from fusecast.clean.holidays import holiday_inputs
from fusecast.clean.seasons import DAY
from fusecast.effects import RowEffects

DATED = ("any holiday", "holiday", "near a holiday", "peak")  # families of effects
LARGE_EFFECT = 0.3  # as a share of the level
WEEK = 7 * DAY
YEARS_BACK = (364, 365, 366)  # days to the same weekday or the same date
WEEKS_AROUND = (-5, -4, -3, -2, -1, 1, 2, 3, 4, 5)
STOOD_OUT, ALIKE = 3, 0.4  # times the usual departure of the weeks around it; and as a share of this year's error


def named_days(panel: Panel, effects: RowEffects | None) -> np.ndarray:
    """The rows on a public holiday, in one of the user's events, or on a date with a large effect.

    Most weeks and months hold a holiday, so for those only its effect counts.
    """
    named, cleaning, clock = np.zeros(len(panel.y), bool), panel.cleaning, panel.clock
    if clock is None or (step := panel.grid.seconds) is None:
        return named
    if cleaning.holidays and step <= DAY:
        named = holiday_inputs(cleaning.holidays, clock, step, cleaning.stamp)[0] > 0
    starts = clock - (step if step < DAY else step - DAY) * (cleaning.stamp == "end")
    for event in cleaning.events:
        rows = np.flatnonzero((starts < event.stop) & (starts + step > event.start))
        named[rows[np.isin(panel.series[rows], panel.keys.matching(event.keys))]] = True
    if effects and any(term.family in DATED for term in effects.fitted.terms):
        effect = np.abs(sum(effects.parts(np.arange(len(named)), DATED).values()))
        named |= effect > (LARGE_EFFECT if effects.multiplicative else LARGE_EFFECT * panel.size[panel.series])
    return named


def stood_out_last_year(panel: Panel, row: int, error: float) -> bool:
    """Whether the same day of last year lay about this far from the weeks around it, as an unnamed holiday does."""
    if panel.clock is None or (panel.grid.seconds or WEEK + 1) > WEEK:
        return False
    own = slice(panel.first_rows[panel.series[row]], row)
    clock, actual = panel.clock[own], panel.actual[own]
    for days in YEARS_BACK if len(clock) else ():
        wanted = panel.clock[row] - days * DAY + WEEK * np.array([0, *WEEKS_AROUND])
        places = np.minimum(np.searchsorted(clock, wanted), len(clock) - 1)
        then, *weeks = np.where(clock[places] == wanted, actual[places], np.nan)
        around = np.array(weeks)[~np.isnan(weeks)]
        if len(around) < len(WEEKS_AROUND) / 2:
            continue
        # One of those weeks may hold a holiday too, as New Year follows Christmas.
        usual = np.sort(np.abs(around - np.median(around)))[-2]
        if abs(then - np.median(around)) > max(STOOD_OUT * usual, ALIKE * error):
            return True
    return False
