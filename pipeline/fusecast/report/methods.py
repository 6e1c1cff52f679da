"""Charts of what selection, the partition, tuning and sampling did."""

import numpy as np

from fusecast.common.tuning import Study
from fusecast.features import partition
from fusecast.forecast.record import Findings
from fusecast.report import charts
from fusecast.report.charts import Spec
from fusecast.sample import Sampling
from fusecast.window.partition_search import Partitioning

PARTITIONS = {"tuned": "chosen", "uniform": "equal bins", "singletons": "newest only"}
MOST_SOURCES = 10
FAILED = 1e29  # a trial whose forecasts were not finite is scored above this


def lag_chart(found: Findings) -> Spec:
    information = np.array(found.selection.lag_information)
    lags = np.arange(len(information))
    used, informative = np.isin(lags, found.windowing.feature_set.lags), np.isin(lags, found.selection.lags)
    groups = [
        ("used", used, "#5b86e5"),
        ("informative, not needed", informative & ~used, "#c3d3f5"),
        ("dropped as noise", ~informative & ~used, charts.GREY),
    ]
    traces = [
        {
            "type": "bar",
            "name": name,
            "x": lags[which],
            "y": information[which],
            "width": 1,
            "marker": {"color": colour},
        }
        for name, which, colour in groups
        if which.any()
    ]
    x, y = charts.counting_axis("steps back", len(lags)), charts.axis("information (nats)")
    floor = charts.rule(found.selection.lag_floor, charts.INK)
    return charts.figure(traces, x, y, shapes=[floor], barmode="overlay", showlegend=True)


def partition_chart(chosen: Partitioning) -> Spec:
    """The bins along the window, with the present on the right, above the two plain ways to cut it."""
    length, bins = sum(chosen.sizes), len(chosen.sizes)
    rows = {"tuned": (chosen.sizes, charts.BLUE)}
    if chosen.errors:
        rows["uniform"] = (partition.uniform(length, bins), charts.GREY)
        rows["singletons"] = (partition.singletons(length, bins), charts.GREY)
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "y": [PARTITIONS[name]] * len(sizes),
            "x": sizes,
            "base": np.cumsum([0, *sizes[:-1]]),
            "customdata": sizes,
            "hovertemplate": "a bin of %{customdata}<extra></extra>",
            "marker": {"color": colour, "line": {"color": "white", "width": 1}},
        }
        for name, (sizes, colour) in rows.items()
    ]
    x, y = (
        charts.counting_axis("steps back", length, range=[length, 0]),
        charts.axis(autorange="reversed", ticksuffix=" "),
    )
    return charts.figure(traces, x, y, barmode="overlay", bargap=0.35, showlegend=False, hovermode="closest")


def studies(found: Findings) -> list[Study]:
    """Those with a finished trial. One that two members share is shown once."""
    every = [found.windowing.partition.study, *(study for each in found.trainings for study in each.studies)]
    finished = (study for study in every if study and any(trial.state == "complete" for trial in study.trials))
    return list({study.name: study for study in finished}.values())


def study_chart(study: Study) -> Spec:
    values = np.array([trial.value if trial.value < FAILED else np.nan for trial in study.trials])
    complete = np.array([trial.state == "complete" for trial in study.trials])
    trials = np.arange(1, len(values) + 1)
    best = charts.line("best so far", trials, np.fmin.accumulate(np.where(complete, values, np.nan)), charts.BLUE)
    traces = [best | {"mode": "lines", "line": best["line"] | {"shape": "hv"}}]
    for name, which, symbol in [("trial", complete, "circle"), ("stopped early", ~complete, "circle-open")]:
        if which.any():
            marker = {"color": charts.MUTED, "size": 6, "symbol": symbol}
            traces.append(charts.line(name, trials[which], values[which], charts.MUTED, mode="markers", marker=marker))
    return charts.figure(
        traces, charts.counting_axis("trial", len(trials)), charts.axis("scaled error"), showlegend=False
    )


def density_chart(sampling: Sampling) -> Spec:
    edges = np.array(sampling.edges)
    centres, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    traces = [
        charts.line(label, centres, 100 * widths * density, colour, 3 if label == sampling.sampler.label else 1.5)
        for (label, density), colour in zip(sampling.densities.items(), charts.PALETTE, strict=False)
    ]
    x = charts.axis("weight of the moment", hoverformat=charts.ROUNDED)
    return charts.figure(traces, x, charts.axis("share of examples", ticksuffix="%", hoverformat=".1f"))


def worst_errors(sampling: Sampling) -> dict[str, float]:
    return {label: max(row.values()) for label, row in sampling.table.items()}


def largest_shares(importance: dict[str, float]) -> dict[str, float]:
    total = sum(importance.values()) or 1.0
    return {name: importance[name] / total for name in sorted(importance, key=lambda n: -importance[n])[:MOST_SOURCES]}
