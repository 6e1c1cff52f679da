"""The parts of a forecast, last year's values, the effects, and the names of sums."""

from dataclasses import replace

import numpy as np
import pytest

from fusecast.common.errors import Note
from fusecast.forecast.effects_found import Curve, Day, EffectsFound
from fusecast.report import forecast_figure, forecast_parts
from fusecast.report.series_labels import Labels

MARKUP = "<u>a</u> %{y}"


def with_parts(record, effects):
    """Constant effects and a level of 10; the remainder makes up the forecast."""
    rows = record.forecast.assign(level=10.0, **effects)
    rows["remainder"] = rows["forecast"] - 10 - sum(effects.values())
    return replace(record, parts=rows.melt(["series", "time", "step"], ["level", "remainder", *effects], "part"))


def test_the_smallest_parts_are_folded_and_all_still_add_up(panel):
    record = with_parts(panel, {f"effect {size}": float((-1) ** size * size) for size in range(10)})
    [parts] = forecast_parts.by_series(record, ["south"])
    names, colours, values = zip(*parts, strict=True)
    assert names == ("level", *(f"effect {size}" for size in range(9, 3, -1)), "other (3 parts)", "remainder")
    assert len(set(colours)) == len(parts)
    assert np.sum(values, axis=0) == pytest.approx(panel.forecast.query("series == 'south'")["forecast"])


def test_sums_are_named_in_words(panel):
    def summed(table):
        ids = table["series"].map({"north": "*/*", "south": "*/pen", "west": "1/pen"})
        return table.assign(series=ids, shop=ids.map({"1/pen": "1"}), item=ids.map({"1/pen": "pen", "*/pen": "pen"}))

    record = replace(panel, history=summed(panel.history), forecast=summed(panel.forecast))
    assert forecast_figure(record, "*/*").layout.title.text == "Forecast of load: Total"
    assert forecast_figure(record, "Total for item pen") == forecast_figure(record, "*/pen")
    assert Labels(record).within("In */*, 1/pen and */pen: a/*/*") == "In Total, 1/pen and Total for item pen: a/*/*"


def test_parts_and_effects_are_shown_and_text_from_the_data_stays_text(open_report, marked_up, markup):
    found, sizes = marked_up.findings, dict.fromkeys(["typical", "low", "high"], (0, 0.5))
    effects = EffectsFound(
        multiplicative=True,
        curves=[
            Curve(name=MARKUP, values=[1, 2], seen=(1.1, 1.9), **sizes),
            Curve(name="sky", values=["clear", MARKUP], **sizes),
            Curve(name="deal", values=[0, 1], seen=(0, 1), **dict.fromkeys(sizes, (0, 0))),
        ],
        days=[Day(name=MARKUP, time="2023-12-25", effect=-0.2, low=-0.45, high=0.15)],
    )
    data = found.data.model_copy(update={"layout": found.data.layout.model_copy(update={"known": ["sky", "deal"]})})
    note = Note(text="<script>window.ran=1</script> <u>note</u>", warning=True)
    untested = Note(text="The steps ahead hold what the backtest never tested: Easter.", headline=True)
    record = replace(
        with_parts(marked_up, {MARKUP: -3.0, "price": -2.0, "feat": 1.0}),
        findings=found.model_copy(update={"effects": effects, "data": data, "final_notes": [note, untested]}),
        last_year=marked_up.forecast[["series", "time"]].assign(actual=7.0),
    )
    page = open_report(record, width=360)
    bases = page.evaluate("document.getElementById('parts-chart').data.slice(0, 3).map(part => part.base[0])")
    assert bases == [10, 7, 10]
    assert "Last year" in page.locator("#forecast-chart .legendtext").all_text_contents()
    for label in ["#parts-chart .legendtext", "#response-chart-1 .xtitle", "#response-chart-2 .xtick"]:
        assert MARKUP in page.locator(label).all_text_contents()
    assert f"{MARKUP} −20% −45% to +15%" in " ".join(page.inner_text("#special-days").split())
    assert "No effect was found for deal" in page.inner_text("#responses")
    assert untested.text in page.inner_text("#verdict")
    for name in markup["series"]:
        page.select_option("#series-picker", label=name)
    assert page.evaluate("window.ran") is None
    assert page.locator("main :is(img, u), h1 *, label *, .chart a, .ytitle tspan").count() == 0
    assert page.title().startswith(f"Forecast of {markup['load']}")
    assert page.text_content("#forecast-chart .ytitle") == markup["load"]
    assert page.text_content(".picker label") == markup["site"]
    assert markup["noise"] in page.text_content("#columns")
    assert note.text in page.text_content("#notes")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
