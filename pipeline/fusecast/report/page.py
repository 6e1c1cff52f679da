"""The page, put together and written."""

import base64
import gzip
import json
from functools import cache, partial
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from fusecast.common.atomic import replacing
from fusecast.forecast.record import Record
from fusecast.ingest.log import count
from fusecast.report import (
    backtest,
    effects,
    glossary,
    inner_views,
    methods,
    picker,
    planning,
    series_charts,
    series_tables,
    verdict,
    weights,
    wording,
)
from fusecast.report.library import plotly_script
from fusecast.report.series_labels import Labels


def write_report(record: Record, path: Path) -> None:
    """A reader of `path` sees the old report or the new one, never a part."""
    page = _render(record).encode("utf-8", "replace")
    with replacing(path) as draft:
        draft.write_bytes(page)


def render_page(template: str, **values: object) -> str:
    """Another page in the report's style."""
    return _environment().get_template(template).render(**values)


def _render(record: Record) -> str:
    found, scores = record.findings, backtest.series_scores(record)
    choice = picker.choose(record, scores)
    choice.data["hierarchy"] = planning.drill_down(record, choice.shown)
    # Each template asks its section's module for tables and charts, and does the wording itself.
    template = _environment().get_template("report.html")
    return template.render(
        record=record,
        found=found,
        settings=found.settings,
        layout=found.data.layout,
        metric=record.backtest.verdict.metric,
        levels=series_charts.levels(record),
        quantile_columns=series_tables.quantile_columns(record),
        summary=verdict.summarise(record, scores),
        scores=scores,
        choice=choice,
        labels=Labels(record),
        anomalies=series_tables.named(record.anomalies) if series_tables.has_anomalies(record) else None,
        has_last_year=series_tables.has_last_year(record),
        duration=partial(wording.duration, found.data.layout.grid),
        meaning=partial(glossary.model, found),
        backtest=backtest,
        effects=effects,
        glossary=glossary,
        inner_views=inner_views,
        methods=methods,
        planning=planning,
        series_charts=series_charts,
        weights=weights,
        series_data=_pack(json.dumps(choice.data, separators=(",", ":"), allow_nan=False).encode()),
        plotly=_plotly(),
    )


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("fusecast.report"),
        autoescape=True,
        undefined=StrictUndefined,
    )
    environment.filters |= {
        "number": wording.number,
        "percent": wording.percent,
        "p_value": wording.p_value,
        "moment": wording.moment,
        "counted": count,
        "metric": glossary.metric_label,
    }
    return environment


@cache
def _plotly() -> str:
    return _pack(plotly_script().encode())


def _pack(content: bytes) -> str:
    """The browser unpacks it. That more than halves the page, and leaves no character that could end a tag."""
    return base64.b64encode(gzip.compress(content, compresslevel=4, mtime=0)).decode()
