import numpy as np
import pandas as pd
import pytest

from fusecast import DataWarning
from synthetic import cycle, fitted, panel

pytestmark = pytest.mark.filterwarnings("ignore::fusecast.DataWarning")


@pytest.mark.parametrize(
    ("models", "params"),
    [
        (["ridge", "theta", "kernel_ridge", "xgboost", "boosted_ridge", "lstm"], {}),
        (["ridge"], {"fuse.operator": "iolf", "sample.method": "auto", "clean.drop_outliers": True, "metric": "mase"}),
        (["ridge", "ets", "intermittent", "gaussian_process"], {"hierarchy": "all", "reconcile.method": "mint"}),
        (["ets", "models.own_members.SlowOracle"], {"hierarchy": "all"}),
    ],
)
def test_changing_the_future_changes_no_earlier_forecast(models, params):
    random = np.random.default_rng(0)
    frame = panel({"a": cycle(900), "b": cycle(900, 1, level=900), "late": cycle(900, 2).iloc[790:]})
    frame = frame.assign(
        past=frame.y.shift(-3).ffill() + random.normal(size=len(frame)),
        plan=random.normal(size=len(frame)),
        kind=random.choice(["x", "y"], len(frame)),
        y=frame.y.mask(random.random(len(frame)) < 0.02),
    )
    moment = frame.time.min() + pd.Timedelta(hours=840)
    changed, later = frame.copy(), frame.time > moment
    changed.loc[later, ["y", "past"]] *= -40
    changed.loc[later, "kind"] = "new"
    # Known covariates are, by definition, read up to a horizon ahead.
    changed.loc[frame.time > moment + pd.Timedelta(hours=6), "plan"] += 100

    first, second = (fitted(data, models=models, params=params, known=["plan"]).backtest() for data in (frame, changed))
    issued = first.origin <= moment
    assert issued.sum() > (100 if "SlowOracle" in models[-1] else 300) and set(first[issued].series) - {"*"} == {
        "a",
        "b",
        "late",
    }
    pd.testing.assert_frame_equal(
        first[issued].drop(columns="actual"), second[issued].drop(columns="actual"), check_exact=True
    )
    assert not np.allclose(first[~issued].forecast, second[~issued].forecast)


@pytest.mark.parametrize("name", ["AsksForNegativeLags", "ReadsTheTruth", "ReadsThePanel"])
def test_a_member_that_reads_the_future_is_left_out(name):
    frame = cycle(400)
    with pytest.warns(DataWarning, match=f"{name} is left out: it reads the future"):
        model = fitted(frame, models=["ridge", f"models.own_members.{name}"])
    forecast = model.predict(frame)
    assert model.leaderboard().rmse.min() > 0.8 and (forecast.upper_80 - forecast.lower_80).min() > 2


def test_a_member_that_draws_random_numbers_is_not_taken_for_one():
    assert "models.own_members.Noisy" in set(
        fitted(cycle(400), models=["models.own_members.Noisy"]).leaderboard().model
    )


def test_a_member_that_keeps_all_that_its_fit_is_shown_gains_nothing():
    assert fitted(cycle(400), models=["models.own_members.LearnsByHeart"]).leaderboard().rmse.min() > 0.8
