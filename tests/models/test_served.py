"""The papers' models through the Forecaster: fused, saved, and served from the tail of a history."""

import pandas as pd
import pytest

from fusecast import Forecaster
from models.cases import SMALL, daily_cycle, sites

PARAMS = {"train": SMALL, "fuse.operator": "mean", "window.trials": 1, "clean.folds": 1}


def test_a_loaded_forecaster_forecasts_and_shows_its_matches(tmp_path):
    frame, models = sites().drop(columns="offer"), ["arima", "knn", "kmeans_svr", "mge_sp"]
    fitted = Forecaster("y", "time", 6, "site", models=models, params=PARAMS, verbose=False).fit(frame)
    assert set(models) <= set(fitted.leaderboard()["model"])
    fitted.save(tmp_path / "model")
    loaded = Forecaster.load(tmp_path / "model")
    pd.testing.assert_frame_equal(loaded.predict(frame), fitted.predict(frame))

    one = frame[frame["site"] == "b"].dropna()
    (match,) = loaded.describe(one)["mge_sp"]["matches"]
    assert (match["series"], match["live"][-1]) == ("b", pytest.approx(one["y"].iloc[-1]))
    # A series of a single row has no window at all.
    assert loaded.predict(one.tail(1).assign(site="new"))["forecast"].notna().all()


def test_a_model_that_cannot_suit_the_data_is_left_out():
    fitted = Forecaster("y", "time", 2, models=["mge_sp", "ridge"], params=PARAMS, verbose=False).fit(daily_cycle(90))
    assert {"mge_sp", "ridge"} & set(fitted.leaderboard()["model"]) == {"ridge"}
