"""The parts that each series' forecast adds up from, few enough to tell apart in a chart."""

import numpy as np
import pandas as pd

from fusecast.forecast.parts import LEVEL, REMAINDER
from fusecast.forecast.record import Record
from fusecast.report import charts
from fusecast.report.series_tables import named

MOST_EFFECTS = 7  # of one series, the folded ones counting as one
COLOURS = [charts.TEAL, charts.AMBER, "#9345c9", "#4aa8e0", charts.RED, "#7a8b1e", "#d6569b", "#7a5236"]
OTHER_COLOUR, REMAINDER_COLOUR = "#7d8797", "#cfd5df"

Part = tuple[str, str, np.ndarray]  # its name, its colour, and its value at each step


def most_parts(record: Record) -> int:
    """That any series is drawn with."""
    return 0 if record.parts is None else min(record.parts["part"].nunique(), MOST_EFFECTS + 2)


def by_series(record: Record, shown: list[str]) -> list[list[Part]]:
    """For each of these series, the level, the effects from the largest down, and the remainder."""
    assert record.parts is not None
    rows = named(record.parts)
    rows = rows[rows["series"].isin(shown)]
    wide = rows.set_index(["series", "part", "step"])["value"].unstack("step")
    names, values = wide.index.get_level_values("part").to_numpy(), wide.to_numpy(float)
    sizes = pd.Series(np.nansum(np.abs(values), axis=1), wide.index)
    # The effects that matter most overall keep their colour from one series to the next.
    shares = (sizes / sizes.groupby("series").transform("sum")).groupby("part").sum()
    leading = shares.drop([LEVEL, REMAINDER], errors="ignore").nlargest(len(COLOURS)).index
    colours, places = dict(zip(leading, COLOURS, strict=False)), wide.groupby("series").indices
    return [
        _folded(dict(zip(names[places[name]], values[places[name]], strict=True)), colours) if name in places else []
        for name in shown
    ]


def _folded(parts: dict[str, np.ndarray], colours: dict[str, str]) -> list[Part]:
    level, remainder = parts.pop(LEVEL), parts.pop(REMAINDER)
    # By the largest step, so that a holiday of one day is not lost in a long horizon.
    sizes = {name: np.fmax.reduce(np.abs(values)) for name, values in parts.items()}
    ranked = sorted((name for name in parts if sizes[name] > 0), key=lambda name: -sizes[name])
    kept = ranked if len(ranked) <= MOST_EFFECTS else ranked[: MOST_EFFECTS - 1]
    free = (colour for colour in COLOURS if colour not in map(colours.get, kept))
    effects = [(name, colours.get(name) or next(free), parts[name]) for name in kept]
    if rest := ranked[len(kept) :]:
        effects.append((f"other ({len(rest)} parts)", OTHER_COLOUR, np.sum([parts[name] for name in rest], axis=0)))
    return [(LEVEL, charts.INK, level), *effects, (REMAINDER, REMAINDER_COLOUR, remainder)]
