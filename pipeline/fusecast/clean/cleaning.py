"""What cleaning learns from the training span, and keeps in a saved model."""

from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel

from fusecast.clean.dates import DateEffects
from fusecast.clean.exclusions import Exclusions, named_periods, stand_ins
from fusecast.clean.level_shifts import LevelShift
from fusecast.clean.scaling import centre_and_spread
from fusecast.clean.seasons import Seasons, detect
from fusecast.clean.shocks import find_shocks, lone_spikes
from fusecast.clean.variability import Variability
from fusecast.common.errors import InputError, Note, suggest
from fusecast.ingest import Layout, Table
from fusecast.ingest.grid.layout import Event
from fusecast.ingest.values.names import lookup
from fusecast.settings.stages import EffectsForm, StageSettings, Stamp

Role = Literal["past", "known", "static"]
FEWEST_VALUES = 8  # for a scaler; a series with fewer is scaled by its recent values at each origin


class Scale(BaseModel):
    """Of one series' target."""

    centre: float
    spread: float
    size: float  # mean absolute value
    move: float  # a large but usual change from one step to the next
    negative: bool


class Covariate(BaseModel):
    name: str
    role: Role
    categories: list[str] | None = None  # those with an input of their own
    rare: list[str] = []
    centre: float = 0.0
    spread: float = 1.0
    low: float = 0.0
    high: float = 0.0
    by_series: dict[str, tuple[float, float]] = {}  # centre and spread, where series differ too much to share them
    direction: int = 0  # 1 or -1 where the user has declared one. Only the effects then read it, since they keep to it.


class Cleaning(BaseModel):
    scales: dict[str, Scale]
    covariates: list[Covariate]
    seasons: Seasons
    holidays: list[str]
    dates: DateEffects | None = None  # only in saved models of earlier formats
    effects: EffectsForm = "off"
    stamp: Stamp | None = None
    events: list[Event] = []
    outlier_threshold: float
    drop_outliers: bool
    exclusions: Exclusions = Exclusions()
    bounds: tuple[float | None, float | None] = (None, None)
    percent: list[str] = []  # the targets that stay within 0 and 100
    variability: Variability | None = None
    shifts: dict[str, LevelShift] = {}  # by series; only the last fit looks for them

    @cached_property
    def rows(self) -> dict[str, tuple[float, ...]]:
        return {key: (s.centre, s.spread, s.size, s.move, s.negative) for key, s in self.scales.items()}


def learn(table: Table, settings: StageSettings, scale_until: int, seasons_until: int) -> tuple[Cleaning, list[Note]]:
    """Scalers and categories from the rows before position `scale_until`; seasons from before the other."""
    options, layout = settings.clean, table.layout
    measured = table.values[layout.target].to_numpy(float)
    exclusions = Exclusions(named=named_periods(settings.exclude, layout.grid))
    excluded = exclusions.rows(table)
    if options.shocks:
        usual = np.where(excluded, np.nan, measured)
        exclusions.shocks = find_shocks(table, usual, seasons_until)
        for label, spike in lone_spikes(table, usual, seasons_until, options.outlier_threshold).items():
            exclusions.shocks.setdefault(label, []).append(spike)
        excluded = exclusions.rows(table)
    y, filled = np.where(excluded, np.nan, measured), stand_ins(measured, excluded, table.starts[:-1], layout.grid)
    spans = _rows_before(table, scale_until)
    scales = _scales(y, spans, options.scaler)

    covariates, notes, directions = [], [], _directions(settings, layout)
    roles: dict[Role, list[str]] = {"past": layout.past, "known": layout.known, "static": layout.static}
    seen = table.position < scale_until
    for role, names in roles.items():
        for name in names:
            column = table.values[name]
            if name in layout.categorical:
                covariate = _categorical(name, role, column[seen], options.max_categories)
            else:
                covariate = _numeric(name, role, column.to_numpy(float), seen, spans, options.scaler)
            if not isinstance(covariate, str):
                covariates.append(covariate.model_copy(update={"direction": directions.get(name, 0)}))
            elif role == "known" and column.nunique() > column[seen].nunique():
                text = f"Column {name!r} began to vary only lately. The final model learns it; the backtest could not."
                notes.append(Note(text=text, headline=True))
            else:
                notes.append(Note(text=f"Column {name!r} is {covariate} where the models learn.", warning=True))
    histories = [_measured(filled[rows]) for rows in _rows_before(table, seasons_until).values()]
    cleaning = Cleaning(
        scales=scales,
        covariates=covariates,
        seasons=detect(histories, layout.grid, options.seasons),
        holidays=options.holidays,
        effects=options.effects,
        stamp=settings.stamp,
        events=layout.campaigns,
        outlier_threshold=options.outlier_threshold,
        drop_outliers=options.drop_outliers,
        exclusions=exclusions,
        bounds=settings.bounds,
        percent=layout.percent,
        variability=Variability.of(histories, settings.horizon),
    )
    return cleaning, notes


def with_unseen_series(cleaning: Cleaning, table: Table, settings: StageSettings, steps: int) -> Cleaning:
    """For a model that learned from a sample. The other series are scaled by their latest `steps`."""
    starts, stops = np.maximum(table.starts[:-1], table.starts[1:] - steps), table.starts[1:]
    rows = zip(table.keys.labels, starts, stops, strict=True)
    spans = {label: slice(start, stop) for label, start, stop in rows if label not in cleaning.scales}
    scales = _scales(table.values[table.layout.target].to_numpy(float), spans, settings.clean.scaler)
    # Built anew, since a copy would keep the cached rows.
    fields = {name: getattr(cleaning, name) for name in Cleaning.model_fields}
    return Cleaning.model_construct(None, **fields | {"scales": cleaning.scales | scales})


def _scales(y: np.ndarray, spans: dict[str, slice], scaler: str) -> dict[str, Scale]:
    scales = {}
    for key, rows in spans.items():
        if len(values := _measured(y[rows])) >= FEWEST_VALUES:
            centre, spread = centre_and_spread(values, scaler)
            moves = np.abs(np.diff(values))
            move = np.quantile(moves[moves > 0], 0.9) if spread else 0.0
            size = np.abs(values).mean()
            scales[key] = Scale(centre=centre, spread=spread, size=size, move=move, negative=values.min() < 0)
    return scales


def _directions(settings: StageSettings, layout: Layout) -> dict[str, int]:
    directions: dict[str, int] = {}
    numeric = [name for name in layout.known if name not in layout.categorical]
    for setting, direction in (("increasing", 1), ("decreasing", -1)):
        for written in getattr(settings, setting):
            if (name := lookup(written, numeric)) is None:
                hint = suggest(written, numeric) if numeric else "Name it with --known too."
                raise InputError(f"--{setting} names {written!r}, which is no numeric known covariate. {hint}")
            if directions.setdefault(name, direction) != direction:
                raise InputError(f"{name!r} is both increasing and decreasing. Keep it in one of the two.")
    if directions and settings.clean.effects == "off":
        raise InputError("increasing and decreasing need the effects, but clean.effects is off. Set it to auto.")
    return directions


def _rows_before(table: Table, position: int) -> dict[str, slice]:
    starts = table.starts[:-1]
    counts = np.clip(position - table.position[starts], 0, np.diff(table.starts))
    return {str(key): slice(start, start + count) for key, start, count in zip(table.ids, starts, counts, strict=True)}


def _measured(values: np.ndarray) -> np.ndarray:
    return values[~np.isnan(values)]


def _categorical(name: str, role: Role, column: pd.Series, most: int) -> Covariate | str:
    counts = {str(label): count for label, count in column.value_counts().items() if count}
    if len(counts) < 2:
        return "left out: it is constant or empty"
    ranked = sorted(counts, key=lambda label: (-counts[label], label))
    return Covariate(name=name, role=role, categories=sorted(ranked[:most]), rare=sorted(ranked[most:]))


def _numeric(
    name: str, role: Role, column: np.ndarray, seen: np.ndarray, spans: dict[str, slice], scaler: str
) -> Covariate | str:
    values = _measured(column[seen])
    if not len(values):
        return "left out: it is empty"
    low, high = values.min(), values.max()
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        return "left out: it is constant"
    if len(values) > 200 and np.count_nonzero(values != np.median(values)) < 3:
        return "left out: it is nearly constant"
    centre, spread = centre_and_spread(values, scaler)
    by_series = {}
    if len(spans) > 1 and role != "static" and len(np.unique(values[:: 1 + len(values) // 10_000])) > 2:
        own = {key: _measured(column[rows]) for key, rows in spans.items()}
        scalers = {key: centre_and_spread(v, scaler) for key, v in own.items() if len(v) >= FEWEST_VALUES}
        scalers = {key: pair for key, pair in scalers.items() if pair[1] > 0}
        if scalers and np.quantile([pair[1] for pair in scalers.values()], 0.25, method="lower") < spread / 3:
            by_series = scalers
    return Covariate(name=name, role=role, centre=centre, spread=spread, low=low, high=high, by_series=by_series)
