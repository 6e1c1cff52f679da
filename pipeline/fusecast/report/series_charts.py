"""The charts of one series.

Their traces name their data, as in "history.actual". The page's script fills them in for the series that is picked,
and `forecast_figure` does the same in Python.
"""

from typing import TYPE_CHECKING

from fusecast.common.errors import InputError, suggest
from fusecast.forecast.record import Record
from fusecast.report import charts, series_tables
from fusecast.report.charts import Spec
from fusecast.report.series_labels import Labels
from fusecast.report.wording import wall_clock

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

FILLED = ("x", "y", "customdata")
IN_FULL = ",.10~g"


def levels(record: Record) -> list[str]:
    """As the columns spell them, narrowest first."""
    return [f"{level:g}" for level in sorted(set(record.findings.settings.fuse.levels))]


def forecast_chart(record: Record) -> Spec:
    horizon, shown = record.findings.settings.horizon, levels(record)
    forecast = _line("Forecast", "forecast.forecast", charts.BLUE, 2.5)
    traces = []
    for at, level in enumerate(reversed(shown)):
        traces += _band("forecast", level, (0.12 + 0.1 * at) * min(1, 2 / len(shown)), horizon == 1)
    for at, name in enumerate(series_tables.path_columns(record)):
        grouped = {"legendgroup": "paths", "showlegend": not at, "hoverinfo": "skip"}
        traces.append(_line("Possible paths", f"forecast.{name}", charts.GREY, 0.8) | grouped)
    for name, heading in series_tables.quantile_columns(record).items():
        traces.append(charts.line(heading, "forecast.time", f"forecast.{name}", charts.AMBER, 1.2, "dot", mode="lines"))
    if series_tables.has_last_year(record):
        traces.append(_line("Last year", "forecast.year before", charts.TEAL, 1.5))
        traces[-1]["line"]["dash"] = "dash"
        if horizon <= 12:
            traces[-1]["mode"] = "lines+markers"
    traces += [_line("Actual", "history.actual", charts.INK, 1.5), forecast]
    if series_tables.has_anomalies(record):
        traces.append(_line("Anomaly", "history.anomaly", charts.RED, 0) | {"mode": "markers"})
        traces[-1]["marker"] |= {"size": 8, "symbol": "x-thin", "line": {"width": 2, "color": charts.RED}}
    if horizon <= 12:
        forecast["mode"] = "lines+markers"
        forecast["marker"]["size"] = 9 if horizon == 1 else 5
    return _figure(record, traces)


def parts_chart(record: Record) -> Spec:
    """Series differ in their parts, so the page's script adds those."""
    forecast = _line("Forecast", "forecast.forecast", charts.BLUE, 2)
    if record.findings.settings.horizon <= 60:
        forecast["mode"] = "lines+markers"
        forecast["marker"] |= {"size": 8, "line": {"color": "white", "width": 1}}
    spec = _figure(record, [forecast])
    spec["layout"] |= {"showlegend": True, "barmode": "overlay", "bargap": 0.3}
    return spec


def replay_chart(record: Record) -> Spec:
    traces = [trace for level in levels(record)[:1] for trace in _band("replay", level, 0.18, False)]
    traces += [
        _line("Actual", "replay.actual", charts.INK, 1.5),
        _line("Forecast", "replay.forecast", charts.BLUE, 1.5),
    ]
    if record.findings.settings.horizon > 1:
        traces.append(_line("New forecast", "replay.issued", charts.BLUE, 0) | {"mode": "markers", "hoverinfo": "skip"})
    return _figure(record, traces)


def forecast_figure(record: Record, series: object = None) -> "Figure":
    """The forecast of one series, by default the first, with its intervals and recent history.

    A sum goes by its id or by its label, such as "Total".
    """
    from plotly.graph_objects import Figure

    tables, names = series_tables.outlook(record), series_tables.names(record)
    if series is not None and "series" not in record.history:
        raise InputError(f"There is no series {series!r}: the data has no series column. Leave the series out.")
    labels = Labels(record)
    name = next(iter(tables["forecast"]["series"]), names[0]) if series is None else labels.series(str(series))
    if name not in names:
        raise InputError(f"Unknown series {series!r}. {suggest(name, [*names, *labels.sums.values()])}")
    tables = {key: table[table["series"] == name] for key, table in tables.items()}
    spec = forecast_chart(record)
    if "year before" in tables["forecast"] and tables["forecast"]["year before"].isna().all():
        spec["data"] = [trace for trace in spec["data"] if trace["name"] != "Last year"]
    for trace in spec["data"]:
        for key in trace.keys() & FILLED:
            table, _, column = trace[key].partition(".")
            trace[key] = wall_clock(tables[table][column]).tolist()
    title = f"Forecast of {record.findings.data.layout.target}" + (f": {labels.of(name)}" if name else "")
    if record.forecast is None:
        title += " (the last of the backtest: no future values were given)"
    spec["layout"] |= {
        "title": {"text": charts.as_text(title), "x": 0.01},
        "margin": {"l": 8, "r": 16, "t": 90, "b": 8},
    }
    spec["layout"]["yaxis"]["hoverformat"] = ",.7~g"
    return Figure(spec)


def _line(name: str, source: str, colour: str, width: float) -> Spec:
    return charts.line(name, f"{source.partition('.')[0]}.time", source, colour, width, mode="lines")


def _band(table: str, level: str, opacity: float, single: bool) -> list[Spec]:
    lower, upper = (
        _line(f"{level}% interval", f"{table}.{side}_{level}", charts.tint(opacity), 0)
        | {"legendgroup": level, "legendrank": 1001 + float(level)}
        for side in ("lower", "upper")
    )
    lower |= {"showlegend": False, "hoverinfo": "skip"}
    upper |= {"customdata": lower["y"], "hovertemplate": f"%{{customdata:{IN_FULL}}} to %{{y:{IN_FULL}}}"}
    if single:
        # One step has no area to fill, so its bounds are drawn as ticks.
        tick = {"symbol": "line-ew", "size": 14, "line": {"width": 2, "color": charts.tint(1.3 - float(level) / 100)}}
        return [bound | {"mode": "markers", "marker": tick} for bound in (lower, upper)]
    return [lower, upper | {"fill": "tonexty", "fillcolor": charts.tint(opacity)}]


def _figure(record: Record, traces: list[Spec]) -> Spec:
    layout = record.findings.data.layout
    if layout.grid.seconds is None:
        x = charts.axis("step number", type="linear", tickformat="d", hoverformat="d")
    else:
        x = charts.axis(f"time in {layout.grid.timezone}" if layout.grid.timezone else "", type="date")
    title = charts.shortened(layout.target)
    return charts.figure(traces, x, charts.axis(title, hoverformat=IN_FULL, exponentformat="SI", minexponent=5))
