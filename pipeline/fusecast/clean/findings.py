"""What a user should be told about the cleaned data."""

import numpy as np

from fusecast.clean.panel import Panel
from fusecast.clean.split import Split
from fusecast.errors import Note, some

GIVEAWAY = 0.995  # share of the target's variance that a known covariate explains


def findings(panel: Panel, split: Split) -> list[Note]:
    notes = []
    if outliers := int(panel.outlier.sum()):
        fate = "They count as gaps." if panel.cleaning.drop_outliers else "clean.drop_outliers would make them gaps."
        notes.append(Note(text=f"Values of {panel.target!r} flagged as outliers: {outliers:,}. {fate}"))
    return notes + _unusual_series(panel, split) + _giveaways(panel, split)


def _unusual_series(panel: Panel, split: Split) -> list[Note]:
    empty = panel.starts > panel.ends
    kinds = {
        "no measured value, so no forecast": empty,
        "constant in the training span; the last value is repeated for as long as that holds": panel.spread == 0,
        "short or starting late; scaled by recent values, with what is missing of the window filled from their own "
        "history": np.isnan(panel.spread) & ~empty & (len(panel.ids) > 1),
        "ended before the others; forecast from their own last step": panel.position[panel.ends] < split.end - 1,
    }
    notes = []
    for kind, which in kinds.items():
        if which.any():
            names = some(panel.ids[index] for index in np.flatnonzero(which))
            subject = f"{panel.target!r}" if panel.ids == [None] else f"Series {names}"
            notes.append(Note(text=f"{subject}: {kind}.", warning=True))
    return notes


def _giveaways(panel: Panel, split: Split) -> list[Note]:
    """Known covariates that, alone or together, all but equal the target: they are hardly known in advance."""
    rows = np.flatnonzero(panel.observed & (panel.position < split.test) & (panel.spread[panel.series] > 0))
    rows = rows[:: 1 + len(rows) // 20_000]
    if not panel.known.sources or len(rows) < 30 + 3 * len(panel.known.sources):
        return []
    series = panel.series[rows]
    targets = np.stack([panel.y[rows], (panel.y[rows] - panel.centre[series]) / panel.spread[series]], axis=1)

    def gives_away(columns: list[str]) -> bool:
        inputs = np.column_stack([*panel.known.only(columns).values[:, rows], np.ones(len(rows))])
        residual = targets - inputs @ np.linalg.lstsq(inputs, targets)[0]
        return bool((residual.var(axis=0) < (1 - GIVEAWAY) * targets.var(axis=0)).any())

    columns = list(dict.fromkeys(panel.known.sources))
    if not gives_away(columns):
        return []
    suspects = [column for column in columns if gives_away([column])] or columns
    text = (
        f"Known covariates all but give {panel.target!r} away: {some(map(repr, suspects))}. Unless they are truly "
        "known in advance, the backtest flatters the model: remove them from --known."
    )
    return [Note(text=text, warning=True)]
