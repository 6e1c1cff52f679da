"""A covariate as the inputs that members read: scaled numbers, or a mark for each category."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fusecast.clean.cleaning import Covariate
from fusecast.clean.panel import Inputs, Panel
from fusecast.common.errors import Note, some

FURTHEST = 12.0  # spreads; no input is larger, whatever the column holds


def with_given(panel: Panel, given: dict[str, np.ndarray]) -> Panel:
    """With other values of the known covariates."""
    values, sources = panel.known.values.copy(), np.array(panel.known.sources)
    for covariate in panel.cleaning.covariates:
        if covariate.name in given and not covariate.direction:
            encoded = encode(given[covariate.name], covariate, panel.known_as, panel.cell_series, [])
            values[sources == covariate.name] = encoded
    return replace(panel, known=Inputs(values, panel.known.sources), given=given)


def as_numbers(column: pd.Series, covariate: Covariate, notes: list[Note]) -> np.ndarray:
    """The column's values, or its categories' numbers, with -1 for one that has no input of its own."""
    if covariate.categories is None:
        return column.to_numpy(float)
    codes, labels = pd.factorize(column)
    names = [str(label) for label in labels]
    numbers = {name: number for number, name in enumerate(covariate.categories)}
    if unseen := sorted({*names} - {*numbers, *covariate.rare}):
        text = (
            f"Column {covariate.name!r} has categories that training did not see ({some(unseen)}); they count as none."
        )
        notes.append(Note(text=text, warning=True))
    return np.array([*(numbers.get(name, -1) for name in names), np.nan])[codes]


def held_at_the_edge(raw: np.ndarray, covariate: Covariate, widths: float) -> np.ndarray:
    """Values that lie further outside the training range than so many of its widths take that range's edge."""
    margin = widths * (covariate.high - covariate.low)
    far = (raw < covariate.low - margin) | (raw > covariate.high + margin)
    return np.where(far, np.clip(raw, covariate.low, covariate.high), raw) if far.any() else raw


def encode(raw: np.ndarray, covariate: Covariate, keys: list[str], series: np.ndarray, notes: list[Note]) -> np.ndarray:
    if covariate.categories is not None:
        return raw == np.arange(len(covariate.categories))[:, None]
    if (held := held_at_the_edge(raw, covariate, 1)) is not raw:
        fate = "it is held at that range's edge" if covariate.role != "known" else "its effect there is extrapolated"
        text = f"Column {covariate.name!r} goes far outside the range seen in training; {fate}. Check its values."
        notes.append(Note(text=text, warning=True))
        raw = held
    if np.isnan(raw[-1]) and np.isnan(raw).all():
        notes.append(Note(text=f"Column {covariate.name!r} is empty; its usual value stands in.", warning=True))
    centre, spread = covariate.centre, covariate.spread
    if covariate.by_series:
        centre, spread = np.array([covariate.by_series.get(key, (centre, spread)) for key in keys]).T[:, series]
    scaled = np.clip((raw - centre) / spread, -FURTHEST, FURTHEST).astype(np.float32)
    scaled[np.isnan(scaled)] = 0
    return scaled[None]
