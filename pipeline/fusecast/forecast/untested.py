"""What the steps ahead hold that the backtest could not test."""

import numpy as np

from fusecast.clean import Split
from fusecast.common.errors import Note, some
from fusecast.effects.candidates import PEAK, SPECIAL_DAYS
from fusecast.features.examples import Examples
from fusecast.forecast.outlook import Outlook

MOST_SERIES = 500  # that are looked at
NOTICEABLE = 0.02  # a smaller effect needs no remark; as a logarithm, or in spreads
BEYOND = 0.05  # of the tested range, by which a covariate must leave it


def untested_notes(outlook: Outlook, tested: Examples, split: Split) -> list[Note]:
    """On the peaks, holidays and covariates' values in the steps ahead of which the test span held none."""
    panel, effects, before = outlook.panel, outlook.effects, tested.panel
    singles = outlook.series[~panel.keys.is_sum[outlook.series]]
    ahead = (panel.ends[singles[:: 1 + len(singles) // MOST_SERIES], None] + np.arange(1, panel.horizon + 1)).ravel()
    rows = np.flatnonzero(before.observed & (before.position >= split.test) & ~before.keys.is_sum[before.series])
    untested = []
    for covariate in panel.cleaning.covariates:
        if covariate.name in before.given and len(rows):
            seen, coming = before.given[covariate.name][rows], panel.given[covariate.name][ahead]
            margin = BEYOND * (np.fmax.reduce(seen) - np.fmin.reduce(seen))
            outside = (coming < np.fmin.reduce(seen) - margin) | (coming > np.fmax.reduce(seen) + margin)
            if covariate.categories is None and outside.any():
                furthest = coming[outside][np.abs(coming[outside] - np.nanmedian(seen)).argmax()]
                untested.append(f"{covariate.name} at {furthest:.4g}")
    if effects and len(rows):
        in_test = tested.effects.parts(rows[:: 1 + len(rows) // 200_000], SPECIAL_DAYS) if tested.effects else {}
        unit = 1.0 if effects.multiplicative else np.fmax(panel.spread[panel.series[ahead]], 1e-300)
        for key, values in effects.parts(ahead, SPECIAL_DAYS).items():
            # One peak says nothing of another, and a test span of less than a year cannot have held this one.
            was_tested = key in in_test and bool(in_test[key].any())
            was_tested &= key[1] != PEAK or split.end - split.test + panel.horizon >= (panel.grid.steps_per_year or 0)
            if np.abs(values / unit).max() > NOTICEABLE and not was_tested:
                untested.append("a yearly peak" if key[1] == PEAK else key[1])
    text = (
        f"The steps ahead hold what the backtest never tested: {some(untested)}. Expect larger errors there than it "
        "shows. A larger clean.test_share would test more."
    )
    return [Note(text=text, headline=True)] * bool(untested)
