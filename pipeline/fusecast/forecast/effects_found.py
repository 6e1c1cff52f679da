"""What the report shows of the effects."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pydantic import BaseModel

from fusecast.effects import RowEffects
from fusecast.effects.candidates import ANY_HOLIDAY, PEAK, SPECIAL_DAYS
from fusecast.effects.terms import Category, Slope

CURVE_POINTS, MOST_SERIES = 41, 500
CONCERNED = 0.25  # of the strong effects, which a series' must reach for a holiday of several places to be its own


class Curve(BaseModel):
    """The effect of a covariate at its own step, against its median. The bands hold four in five series or hours."""

    name: str
    values: list[float] | list[str]  # for the typical series
    typical: list[float]
    low: list[float]
    high: list[float]
    seen: tuple[float, float] | None = None  # the training range


class Day(BaseModel):
    """A holiday, an event or a peak, at the step where its effect on the series that it concerns is largest."""

    name: str
    time: str
    effect: float
    low: float  # of its 95% interval
    high: float


class EffectsFound(BaseModel):
    multiplicative: bool  # effects are then shares, such as 0.2 for a fifth more; else they are in the target's units
    curves: list[Curve] = []
    days: list[Day] = []

    @classmethod
    def of(cls, effects: RowEffects) -> "EffectsFound":
        return cls(multiplicative=effects.multiplicative, curves=list(_curves(effects)), days=_days(effects))


def _shown(effects: RowEffects, values: np.ndarray) -> np.ndarray:
    return np.expm1(values) if effects.multiplicative else values


def _curves(effects: RowEffects) -> Iterator[Curve]:
    terms, coefficients = effects.coefficients
    singles = coefficients[~effects.panel.keys.is_sum]
    by_unit = singles.reshape(singles.shape[0] * singles.shape[1], len(terms))
    for reading in effects.fitted.readings:
        margin = (reading.high - reading.low) / 10
        points = np.linspace(reading.low - margin, reading.high + margin, CURVE_POINTS)
        columns = np.zeros((len(terms), len(reading.categories or points)))
        for column, term in zip(columns, terms, strict=True):
            if isinstance(term, Slope) and term.name == reading.name and term.is_response:
                column[:] = term.of_distance(points)
            elif isinstance(term, Category) and term.name == reading.name and not term.lag:
                column[term.number] = 1
        low, typical, high = _shown(effects, np.quantile(by_unit @ columns, [0.1, 0.5, 0.9], axis=0)).tolist()
        seen = None if reading.categories else tuple(reading.value(np.array([reading.low, reading.high])))
        values = reading.categories or reading.value(points).tolist()
        yield Curve(name=reading.name, values=values, typical=typical, low=low, high=high, seen=seen)


def _days(effects: RowEffects) -> list[Day]:
    """The interval is that of the whole panel's coefficients, and of the mean of the series' departures from them."""
    panel, fitted = effects.panel, effects.fitted
    singles = np.flatnonzero(~panel.keys.is_sum & (panel.starts <= panel.ends))
    singles = singles[:: 1 + len(singles) // MOST_SERIES]
    positions = np.arange(panel.position[panel.starts[singles]].min(), panel.position[panel.ends].max() + 1)
    positions = positions[-round(2 * (panel.grid.steps_per_year or 0)) :][
        :: 1 + int(panel.grid.steps_per_day or 0) // 24
    ]
    rows, exists = panel.row_at(singles[:, None], positions)
    named = [place for place, term in enumerate(fitted.terms) if term.family in SPECIAL_DAYS]
    if not named or panel.clock is None:
        return []
    of_all_places = {PEAK, *(event.name for event in panel.cleaning.events)}
    days, parts = [], effects.parts(rows.ravel(), families=SPECIAL_DAYS)
    for (_, name), values in parts.items():
        values = np.where(exists, values.reshape(rows.shape), 0)
        for step in _steps_shown(name, values):
            size = np.abs(values[:, step]) / (1.0 if fitted.multiplicative else np.fmax(panel.spread[singles], 1e-300))
            size = np.nan_to_num(size)
            is_local = len(panel.cleaning.holidays) > 1 and name not in of_all_places
            concerned = np.flatnonzero(size > is_local * CONCERNED * np.quantile(size, 0.98, method="higher"))
            own, at = values[concerned, step], effects.setting.at(rows[concerned[:1], step])
            column = np.zeros(len(fitted.terms))
            for place in named:
                if fitted.terms[place].part in (name, ANY_HOLIDAY):
                    column[place] = fitted.terms[place].column(at)[0]
            scale = 1.0 if fitted.multiplicative else np.nanmean(panel.spread[singles[concerned]])
            column *= scale
            unsure = 0.0 if fitted.departure_covariance is None else column @ fitted.departure_covariance @ column
            variance = column @ fitted.covariance @ column + max(own.var(), unsure) / len(own)
            effect, low, high = _shown(effects, own.mean() + 1.96 * np.sqrt(variance) * np.array([0, -1, 1]))
            time = str(pd.Timestamp(panel.clock[at.rows[0]], unit="s")).removesuffix(" 00:00:00")
            days.append(Day(name=name, time=time, effect=effect, low=low, high=high))
    return sorted(days, key=lambda day: -abs(day.effect))


def _steps_shown(name: str, values: np.ndarray) -> np.ndarray:
    """The latest of the steps with the largest effect; of yearly peaks, one for each."""
    size = np.abs(values.sum(axis=0) / np.maximum(np.count_nonzero(values, axis=0), 1)).round(4)[::-1]
    sizes, first = np.unique(size, return_index=True)
    return len(size) - 1 - first[sizes > 0][-(8 if name == PEAK else 1) :]
