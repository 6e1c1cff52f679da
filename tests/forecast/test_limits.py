"""The grid's limit counts all that a table grows by, and a fit meets its limits before it trains."""

import numpy as np
import pandas as pd
import pytest

from fusecast import InputError, chain
from fusecast.clean.sums import with_sums
from fusecast.common.runtime import Runtime
from fusecast.ingest import Table, read, with_new_series
from fusecast.settings import parse
from synthetic import fitted

DAYS = pd.date_range("2024-01-01", periods=44)
SALES = pd.concat(
    pd.DataFrame({"time": DAYS[:40], "shop": shop, "item": item, "y": np.random.default_rng(0).poisson(20, 40)})
    for shop in ("north", "south")
    for item in ("ink", "pens", "tape")
)
ROWS = 6 * 40
LAUNCHES = pd.DataFrame({"time": DAYS[40], "shop": "north", "item": ["glue", "clips"]})
RANGE = pd.DataFrame({"time": DAYS[40], "shop": "north", "item": [f"card {number}" for number in range(100)]})
LIKE_INK = pd.DataFrame({"item": ["glue"], "like": "ink", "starts": DAYS[41]})
ENDED = SALES[(SALES["item"] != "ink") | (SALES["time"] < DAYS[10])]


class Started(Exception):
    pass


def settings_with(cells=10**6, **given):
    usual = {"target": "y", "time": "time", "series": ["shop", "item"], "horizon": 4}
    return parse(usual, {"ingest.max_grid_cells": cells} | given)


@pytest.fixture
def fit(monkeypatch):
    """It ends in `Started` once the work begins."""

    def started(*_):
        raise Started

    monkeypatch.setattr(chain, "clean", started)
    return lambda frame, settings, future=None: chain.fit(frame, settings, Runtime.within(None), future)


@pytest.mark.parametrize(
    ("frame", "given", "future", "cells", "cause"),
    [
        (SALES, {"hierarchy": "all"}, None, ROWS + 6 * 40, "hierarchy's 6 sums"),
        (ENDED, {"hierarchy": [[]]}, None, ROWS + 40, "every series up to the last step"),
        (SALES.assign(z=1.5, heat=np.arange(ROWS)), {"target": ["y", "z"]}, None, 2 * ROWS * 2, "2 targets"),
        (SALES.assign(z=1.5), {"target": ["y", "z"], "hierarchy": [[]]}, None, 2 * (ROWS + 40), "2 sums"),
        (SALES, {}, LAUNCHES, ROWS + 2, "2 new series"),
        (SALES, {"hierarchy": [["item"]]}, LAUNCHES, ROWS + 2 + 3 * 40 + 2, "5 sums"),
        (SALES, {"lifecycle": "lives.csv"}, None, ROWS + 2 * 40, "life cycle"),
        (SALES, {"hierarchy": [[]]}, RANGE, 4 * 107, "4 steps ahead of 107 series"),
    ],
    ids=["sums", "ended", "targets", "sums of targets", "new", "sums of new", "borrowed", "ahead"],
)
def test_the_grid_is_counted_exactly_before_the_work(fit, tmp_path, monkeypatch, frame, given, future, cells, cause):
    monkeypatch.chdir(tmp_path)
    LIKE_INK.to_csv("lives.csv", index=False)
    with pytest.raises(InputError, match=f"{cause}.* {cells:,} values.*--max-grid-cells"):
        fit(frame, settings_with(cells - 1, **given), future)
    with pytest.raises(Started):
        fit(frame, settings_with(cells, **given), future)


def test_the_count_is_that_of_the_table_that_is_built():
    settings = settings_with()
    table = with_new_series(read(ENDED, settings), LAUNCHES, settings)
    rows = len(with_sums(table, "all").position)
    with pytest.raises(InputError, match=f"would have {rows} rows"):
        with_sums(with_new_series(read(ENDED, settings_with(rows - 1)), LAUNCHES, settings), "all")


def test_a_later_table_is_held_to_the_limit_with_its_sums():
    model = fitted(SALES, 4, series=["shop", "item"], hierarchy="all", params={"ingest.max_grid_cells": 2 * ROWS})
    assert model.predict(SALES)["series"].nunique() == 12
    with pytest.raises(InputError, match=r"7 sums.*--max-grid-cells"):
        model.predict(pd.concat([SALES, SALES.query("shop == 'north'").assign(shop="west")]))


@pytest.mark.parametrize(
    ("frame", "given", "message"),
    [
        (SALES, {"paths": 10**12}, r"paths of 4 steps for 6 series take [\d,.]+ GB to draw.*at most"),
        (SALES, {"paths": 10**12, "hierarchy": "all"}, "for 12 series.*fewer sums"),
        (SALES.assign(time=SALES["time"].dt.day_of_year), {"totals": "MS"}, "need dates"),
        (SALES, {"totals": "2W", "to_date": True}, "fixed beginning"),
    ],
)
def test_results_that_cannot_be_given_are_refused_before_the_work(fit, frame, given, message):
    with pytest.raises(InputError, match=message):
        fit(frame, settings_with(**given))


@pytest.mark.parametrize("stage", ["clean", "forecast"])
def test_a_workspace_meets_its_limits_before_it_trains_or_refits(project, stage):
    before, cells = project.results(), Table.load(project.output("ingest")).values.size
    project.change({"paths": 10**12})
    assert "GB to draw" in project.fusecast("stage", stage, code=2).stderr
    project.change({"paths": None, "hierarchy": [[]], "ingest.max_grid_cells": cells})
    assert "hierarchy's 1 sum" in project.fusecast("stage", stage, code=2).stderr
    assert project.results() == before
