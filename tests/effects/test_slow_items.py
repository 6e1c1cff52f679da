"""Slow items take the season of their catalogue."""

import numpy as np
import pandas as pd
import pytest

from synthetic import fitted


@pytest.mark.filterwarnings("ignore::fusecast.DataWarning")
def test_slow_items_follow_the_season_that_they_share():
    weeks = pd.date_range("2021-01-04", periods=160, freq="W-MON")
    rates = 0.5 * np.exp(0.5 * np.cos(2 * np.pi * weeks.day_of_year.to_numpy() / 365.25))
    rows = pd.MultiIndex.from_product([range(80), weeks[:-4]], names=["site", "time"]).to_frame(index=False)
    sales = rows.assign(y=np.random.default_rng(0).poisson(np.tile(rates[:-4], 80)))
    forecast = fitted(sales, 4, models=["intermittent"]).predict(sales)
    assert forecast["forecast"].mean() == pytest.approx(rates[-4:].mean(), rel=0.1)  # the plain mean is a third lower
