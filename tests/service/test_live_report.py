import base64
import gzip
import json
import re

import pandas as pd
import pytest

from fusecast.service import live_report
from service.plant import HORIZON, START, TIMES


def page_and_data(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    return page, json.loads(gzip.decompress(base64.b64decode(re.search(r'id="series-data">(.*?)<', page)[1])))


def test_a_refresh_renews_the_report_also_with_other_intervals_than_in_training(plant):
    plant.set({"fuse.levels": [50], "quantiles": [0.3], "totals": "horizon", "paths": 8})
    plant.arrive(30)
    plant.refresh()
    page, data = page_and_data(plant.workspace.published / "live")
    assert pd.Timestamp(data["times"][data["history"]["time"][-1]]) == TIMES[START + 29]
    for name in ("forecast", "q0.3"):
        assert sorted(data["forecast"][name]) == pytest.approx(sorted(plant.forecast[name]), rel=1e-3)
    assert len(data["totals"]["forecast"]) == 2 and len(data["parts"][0][0][2]) == HORIZON
    assert "by version 1" in page and plant.live.warnings == []


def test_it_shows_the_orders_and_how_far_the_data_reaches(plant):
    plant.file.with_name("stock.csv").write_text("site,on_hand\nnorth,3\n=south,0\n<b>,1\n")
    plant.set({"orders.stock": "stock.csv", "orders.service_level": 0.9})
    plant.arrive(30)
    plant.refresh()
    page, _ = page_and_data(plant.workspace.published / "live")
    assert "<span>data up to 2024-01-27 05:00" in page
    assert re.findall(r"<td>(.*?)</td>", page.partition('id="orders"')[2])[:3] == ["=south", "north", "&lt;b&gt;"]


def test_a_report_that_cannot_be_drawn_stops_no_forecast(plant, monkeypatch):
    monkeypatch.setattr(live_report, "write_report", lambda *_: {}["series"])
    plant.arrive(1)
    plant.refresh()
    assert plant.forecast["time"].min() == TIMES[START + 1]
    assert plant.live.warnings[0].startswith("There is no live report")
    assert not (plant.workspace.published / "live" / "report.html").exists()
