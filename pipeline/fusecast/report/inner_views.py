"""Charts of what two models can show of their own working: matched events, and attention."""

from typing import Any

from fusecast.forecast.record import Findings
from fusecast.report import charts
from fusecast.report.charts import Spec

MOST_MATCHES, MOST_INSTANCES = 4, 5


def description(found: Findings, name: str) -> dict[str, Any]:
    """Empty where the model did not run."""
    return next((each.description for each in found.trainings if each.name == name), {})


def matches(described: dict[str, Any]) -> list[dict[str, Any]]:
    """Neighbouring origins match the same event, and only the latest of them is shown."""
    found: dict[tuple[object, str], dict[str, Any]] = {}
    for match in sorted(described.get("matches", []), key=lambda match: -match["origin"]):
        if match["instances"] and match["live"]:
            found.setdefault((match["series"], match["event"]), match)
    return [match | {"instances": match["instances"][:MOST_INSTANCES]} for match in found.values()][:MOST_MATCHES]


def match_chart(match: dict[str, Any]) -> Spec:
    """Instances differ in level and length, so all are drawn relative to their last value."""

    def stretch(name: str, before: list[float], after: list[float], colour: str, width: float) -> Spec:
        change = [None if value is None else value - before[-1] for value in [*before, *after]]
        return charts.line(name, range(1 - len(before), len(after) + 1), change, colour, width, mode="lines")

    traces = [
        stretch("earlier matches", instance["values"], instance["followed"], charts.tint(0.55), 1.5)
        | {"legendgroup": "earlier", "showlegend": at == 0}
        for at, instance in enumerate(match["instances"])
    ]
    traces.append(stretch("before the forecast", match["live"], [], charts.INK, 2.5))
    x = charts.axis("steps from the end of the match", zeroline=True, zerolinecolor=charts.GREY)
    return charts.figure(traces, x, charts.axis("change"))


def attention_chart(values: list[float], title: str) -> Spec:
    """`values` are per input step, oldest first."""
    bars = {"type": "bar", "name": title, "x": range(len(values) - 1, -1, -1), "y": values}
    x = charts.counting_axis("input step, 0 being the newest", len(values), autorange="reversed")
    return charts.figure([bars | {"marker": {"color": charts.BLUE}}], x, charts.axis(title))
