"""The look that all charts share. Figures are plain dicts: Plotly's classes would take seconds to check them."""

import html
import math
from typing import Any

import numpy as np
import pandas as pd

Spec = dict[str, Any]

INK, MUTED, RULE = "#1c2533", "#5d6878", "#e6e9ef"
BLUE, AMBER, TEAL, GREY, RED = "#2458d3", "#d9820b", "#0e9384", "#8b95a5", "#c8372d"
PALETTE = [BLUE, AMBER, TEAL, "#9345c9", RED, "#4aa8e0", "#7a8b1e", "#d6569b", "#7a5236", GREY, INK]
FONT = '-apple-system, BlinkMacSystemFont, "Segoe UI", Roboto, "Liberation Sans", sans-serif'
ROUNDED = ",.4~r"


def as_text(value: object) -> str:
    """Plotly reads tags, entities, %{templates} and $formulas$ in its labels; this keeps them all as text."""
    return html.escape(str(value), quote=False).replace("%{", "&#37;{").replace("$", "&#36;")


def shortened(name: str, most: int = 40) -> str:
    return name if len(name) <= most else name[: most - 1] + "…"


def tint(opacity: float) -> str:
    return f"rgba(36, 88, 211, {opacity:.2f})"


def line(name: str, x: Any, y: Any, colour: str, width: float = 2, dash: str = "solid", **more: Any) -> Spec:
    """A line of few points gets markers too, without which a single point would not show."""
    return {
        "type": "scatter",
        "mode": "lines+markers" if len(x) <= 12 else "lines",
        "name": as_text(name),
        "x": x,
        "y": y,
        "line": {"color": colour, "width": width, "dash": dash},
        "marker": {"color": colour, "size": 5},
    } | more


def rule(y: float, colour: str = GREY) -> Spec:
    """A dotted line across the chart, to compare with."""
    style = {"color": colour, "width": 1.5, "dash": "dot"}
    return {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": style}


def axis(title: str = "", **more: Any) -> Spec:
    return {
        "title": {"text": as_text(title), "standoff": 8, "font": {"size": 12}},
        "gridcolor": RULE,
        "linecolor": RULE,
        "zeroline": False,
        "automargin": True,
    } | more


def counting_axis(title: str, most: int, **more: Any) -> Spec:
    """Plotly would put ticks between the first few whole numbers."""
    return axis(title, **({"dtick": 1} if most <= 8 else {}), **more)


def figure(traces: list[Spec], x: Spec, y: Spec, **more: Any) -> Spec:
    layout = {
        "font": {"family": FONT, "size": 12, "color": MUTED},
        "margin": {"l": 8, "r": 8, "t": 12, "b": 8},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hovermode": "x unified",
        "hoverlabel": {"bgcolor": "white", "bordercolor": RULE, "font": {"color": INK}, "namelength": -1},
        "showlegend": len(traces) > 1,
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "xaxis": {"showgrid": False, "showline": True} | x,
        "yaxis": {"hoverformat": ROUNDED} | y,
    }
    return _plain({"data": traces, "layout": layout | more})


def _plain(value: Any) -> Any:
    """Only what JSON can hold."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray | pd.Series | pd.Index):
        return [_plain(item) for item in value]
    if isinstance(value, float | np.floating):
        return float(f"{value:.10g}") if math.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value
