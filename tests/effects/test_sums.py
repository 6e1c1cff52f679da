"""The effects on a hierarchy's sums, and what changes when a panel is large."""

import numpy as np
import pandas as pd
import pytest

from effects.truths import table
from fusecast.clean import build
from fusecast.clean.cleaning import learn
from fusecast.clean.status import Status
from fusecast.clean.training_table import training_table
from fusecast.effects import RowEffects, learn_effects, rows
from fusecast.ingest import read
from fusecast.settings import parse
from synthetic import fitted

DAYS = pd.date_range("2024-01-01", periods=200)
FAIRS = pd.DataFrame({"name": "fair", "start": DAYS[[17, 46, 80, 111, 150, 185]]})
SUMS = [[], ["region"]]


@pytest.fixture
def shops():
    """Four sites in two regions, each with a Saturday of its own. One opens late."""
    logs = np.outer([0.1, 0.3, 0.5, 0.7], DAYS.day_of_week == 5) + 0.5 * DAYS.isin(FAIRS["start"])
    frame = table(DAYS, logs, region=np.array([["north"], ["north"], ["south"], ["south"]]))
    return frame[(frame["site"] != "s01") | (frame["time"] >= DAYS[60])]


@pytest.mark.parametrize("form", ["multiplicative", "additive"])
def test_a_sum_has_the_effect_of_its_series_however_the_rows_are_cut(shops, monkeypatch, form):
    monkeypatch.setattr(rows, "ROWS_AT_ONCE", 97)
    given = {"target": "y", "time": "time", "series": ["region", "site"], "horizon": 6, "hierarchy": SUMS}
    settings = parse(given, {"clean.effects": form})
    summed = training_table(read(shops, settings), settings)
    until = int(summed.position.max()) + 1
    panel = build(summed, learn(summed, settings, until, until)[0], settings.horizon)
    effects = RowEffects(learn_effects(panel, until), panel)
    found = pd.DataFrame({"label": np.array(panel.keys.labels)[panel.series], "position": panel.position})
    found = found.assign(effect=effects.total(["season"]).astype(float))[panel.status < Status.CLOSED]
    by_series = found.pivot_table("effect", "position", "label")
    sizes = pd.Series(effects.fitted.sizes[effects.fitted.places(panel)], panel.keys.labels)
    for label, prefix in {"*/*": "", "north/*": "north", "south/*": "south"}.items():
        own = by_series[[each for each in by_series if each.startswith(prefix) and "*" not in each]]
        weights = own.notna() * sizes[own.columns]
        mean_factor = (np.exp(own) * weights).sum(axis=1) / weights.sum(axis=1)
        expected = np.log(mean_factor) if form == "multiplicative" else own.sum(axis=1)
        assert np.ptp(expected) > 0.1
        np.testing.assert_allclose(by_series[label], expected, rtol=1e-5, atol=1e-6)


def test_a_fit_that_releases_its_adjusted_panels_gives_the_same_forecast(shops, monkeypatch):
    def forecast():
        arguments = {"series": ["region", "site"], "hierarchy": SUMS, "events": FAIRS}
        params = {"window.trials": 0, "evaluate.origins": 100}
        return fitted(shops, models=("ridge", "ets"), params=params, **arguments).predict(shops)

    kept = forecast()
    monkeypatch.setattr(rows, "ROWS_AT_ONCE", 97)
    pd.testing.assert_frame_equal(forecast(), kept, rtol=1e-6)
