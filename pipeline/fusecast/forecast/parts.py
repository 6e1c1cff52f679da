"""A forecast as a sum of named parts, in the target's units."""

from collections import defaultdict
from collections.abc import Collection, Iterable

import numpy as np

from fusecast.clean import Panel
from fusecast.effects import RowEffects
from fusecast.effects.level import MEMORIES, level_at
from fusecast.effects.units import HOURS
from fusecast.ingest import Grid

LEVEL, REMAINDER, OVERRIDE = "level", "remainder", "override"
# Factors are turned into amounts in this order: a holiday lifts the season, and a price cut lifts both.
LAYERS = [("trend", "season"), ("calendar",), ("directed", "covariates", "lead")]
LONGEST_MEMORY = 30  # of the level, in steps, or in days where a day has several


def level_length(grid: Grid) -> int:
    """The most steps of history that the level is read from."""
    return int(MEMORIES * LONGEST_MEMORY * max(1, min(grid.steps_per_day or 1, HOURS)))


def giving_way(names: Iterable[str], reserved: Collection[str]) -> list[str]:
    """The names, with underscores after those that a result needs for columns of its own."""
    free = list(names)
    for place, name in enumerate(free):
        if name in reserved:
            while name in free or name in reserved:
                name += "_"
            free[place] = name
    return free


def forecast_parts(
    panel: Panel, effects: RowEffects | None, series: np.ndarray, point: np.ndarray
) -> dict[str, np.ndarray]:
    """By name, the (series, step) parts of the forecast `point` of these series. A sum's are those of its series.

    The remainder is what the members forecast beyond the level and the effects.
    """
    single = ~panel.keys.is_sum[series]
    origins, own = panel.ends[series[single]], point[single]
    if effects is None:
        first = np.minimum(panel.starts[series[single]], origins)[:, None]
        recent = panel.y[np.maximum(origins[:, None] - np.arange(LONGEST_MEMORY), first)]
        parts = {LEVEL: recent.mean(axis=1, keepdims=True)}
    else:
        parts = _of_effects(panel, effects, origins, own)
    live = ~panel.zero_after(origins)
    parts = {name: values * live for name, values in parts.items()}
    for name in panel.given:
        parts.setdefault(name, np.zeros(own.shape))
    parts[REMAINDER] = own - sum(parts.values())
    if single.all():
        return parts
    summing = panel.keys.summing_among(series)
    parts = {name: np.vstack([values, summing @ values]) for name, values in parts.items()}
    parts[REMAINDER] += point - sum(parts.values())
    return parts


def _of_effects(panel: Panel, effects: RowEffects, origins: np.ndarray, point: np.ndarray) -> dict[str, np.ndarray]:
    rows, fitted = origins[:, None] + np.arange(1, panel.horizon + 1), effects.fitted
    found = {key: values.reshape(rows.shape) for key, values in effects.parts(rows.ravel()).items()}
    memory = 1 / max(fitted.smoothing, 1 / LONGEST_MEMORY) * ((panel.grid.steps_per_day or 1) if fitted.by_hour else 1)
    level = level_at(effects, panel, origins, min(memory, level_length(panel.grid) / MEMORIES))[:, None]
    if (trend := effects.total(["trend"])) is not None:  # the level is the origin's, and the trend counts from there
        level = effects.put_back(level, trend[origins, None])
        found = {key: values - trend[origins, None] * (key[0] == "trend") for key, values in found.items()}
    if (new := panel.starts[panel.series[origins]] > origins).any():
        level[new] = effects.put_back(point, -sum(found.values(), np.zeros(rows.shape)))[new].mean(
            axis=1, keepdims=True
        )
    parts: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(rows.shape))
    so_far = np.repeat(level, panel.horizon, axis=1)
    parts[LEVEL] += so_far
    for roles in LAYERS:
        own = {key: values for key, values in found.items() if key[0] in roles}
        total = sum(own.values(), np.zeros(rows.shape))
        # Within a layer, the lift is shared by the logarithms (the log-mean Divisia index of Ang 2005).
        per_log = (
            so_far * np.divide(np.expm1(total), total, out=np.ones(rows.shape), where=total != 0)
            if effects.multiplicative
            else 1
        )
        for (_, name), values in own.items():
            parts[f"{name} (given)" if name in (LEVEL, REMAINDER) else name] += per_log * values
        so_far = effects.put_back(so_far, total)
    return dict(parts)
