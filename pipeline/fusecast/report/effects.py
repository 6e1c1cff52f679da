"""The response to each known covariate, and the effect of each holiday, event and peak."""

from dataclasses import dataclass

import numpy as np

from fusecast.forecast.effects_found import Curve, Day, EffectsFound
from fusecast.forecast.record import Findings
from fusecast.report import charts
from fusecast.report.charts import Spec
from fusecast.report.wording import number, percent

MOST_CURVES, MOST_CATEGORIES, MOST_DAYS = 24, 20, 100
STEEP = 300  # per cent
SMALLEST_SHARE = 0.0005  # less would be shown as 0.0%


@dataclass(frozen=True)
class Responses:
    drawn: list[Curve]  # the strongest first
    not_drawn: list[str]
    without_effect: list[str]

    @property
    def banded(self) -> bool:
        return any(curve.low != curve.high for curve in self.drawn)


@dataclass(frozen=True)
class DayRow:
    day: Day
    zero: float  # this and the rest are places along the row, in per cent of its width
    low: float
    effect: float
    high: float


def responses(found: Findings) -> Responses:
    assert found.effects is not None
    least = SMALLEST_SHARE if found.effects.multiplicative else 0
    curves = sorted((each for each in found.effects.curves if _size(each) > least), key=_size, reverse=True)
    names = [curve.name for curve in curves]
    without = [name for name in found.data.layout.known if name not in names]
    return Responses(curves[:MOST_CURVES], names[MOST_CURVES:], without)


def _size(curve: Curve) -> float:
    return float(np.abs([curve.low, curve.high]).max(initial=0))


def curve_chart(found: Findings, curve: Curve) -> Spec:
    assert found.effects is not None
    shares = found.effects.multiplicative
    low, typical, high = (100 if shares else 1) * np.array([curve.low, curve.typical, curve.high])
    target = charts.shortened(found.data.layout.target, 24)
    y = charts.axis(f"change in {target}", zeroline=True, zerolinecolor=charts.GREY)
    if shares:
        y |= {"ticksuffix": "%", "hoverformat": ".1f"}
    if curve.seen is None:
        largest = np.sort(np.argsort(-np.abs(typical), kind="stable")[:MOST_CATEGORIES])
        names = [charts.as_text(curve.values[at]) for at in largest]
        marks = {"type": "bar", "name": "effect", "x": names, "y": typical[largest], "marker": {"color": charts.BLUE}}
        if (high > low).any():
            spread = {"array": (high - typical)[largest], "arrayminus": (typical - low)[largest]}
            marks["error_y"] = spread | {"color": charts.INK, "thickness": 1}
        return charts.figure([marks], charts.axis(type="category"), y)
    hover: Spec = {}
    if shares and high.max() > STEEP and low.min() > -100:
        # On an even scale, a tenfold rise would flatten all the rest.
        hover = {"customdata": typical, "hovertemplate": "%{customdata:,.1f}%"}
        low, typical, high = 1 + np.array([low, typical, high]) / 100
        y = _factor_axis(f"factor on {target}", low.min(), high.max())
    edge = {"mode": "lines", "hoverinfo": "skip"}
    traces = [
        charts.line("low", curve.values, low, charts.BLUE, 0) | edge,
        charts.line("high", curve.values, high, charts.BLUE, 0, fill="tonexty", fillcolor=charts.tint(0.16)) | edge,
        charts.line("effect", curve.values, typical, charts.BLUE, 2.5, **hover),
    ]
    grey = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "fillcolor": "rgba(139, 149, 165, 0.2)"}
    unseen = [
        grey | {"x0": start, "x1": end, "line": {"width": 0}}
        for start, end in zip((curve.values[0], curve.values[-1]), curve.seen, strict=True)
    ]
    x = charts.axis(charts.shortened(curve.name), hoverformat=charts.ROUNDED)
    return charts.figure(traces, x, y, shapes=unseen, showlegend=False)


def _factor_axis(title: str, least: float, most: float) -> Spec:
    powers = range(int(np.floor(np.log10(least))), int(np.log10(most)) + 1)
    ticks = [first * 10.0**power for power in powers for first in ((1, 3) if len(powers) <= 4 else (1,))]
    return charts.axis(
        title, type="log", tickvals=ticks, ticktext=[f"\N{MULTIPLICATION SIGN}{tick:g}" for tick in ticks]
    )


def day_rows(effects: EffectsFound) -> list[DayRow]:
    """On one scale, which holds zero and every interval."""
    days = effects.days[:MOST_DAYS]
    least, most = min([0, *(day.low for day in days)]), max([0, *(day.high for day in days)])
    width = (most - least) or 1
    return [
        DayRow(day, *(round(100 * (value - least) / width, 1) for value in (0, day.low, day.effect, day.high)))
        for day in days
    ]


def signed(effects: EffectsFound, value: float) -> str:
    size = percent(100 * abs(value)) if effects.multiplicative else number(abs(value), 3)
    return ("+" if value > 0 else "−" if value < 0 else "") + size
