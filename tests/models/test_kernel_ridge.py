import numpy as np
import pytest
from sklearn.linear_model import Ridge

from fusecast.models import kernel_ridge
from fusecast.window import ridge_solver as ridge
from models.cases import Case, daily_cycle, hourly


def test_it_learns_a_bend_that_ridge_cannot():
    random = np.random.default_rng(0)
    heat = random.normal(size=3000)
    frame = hourly(50 + 10 * np.abs(heat) + random.normal(size=3000), heat=heat)
    case = Case.of(frame, {"known": "heat", "horizon": 1})
    assert case.error(case.trained("kernel_ridge")) < 0.65 * case.error(case.trained("ridge"))


def test_on_a_linear_series_it_stays_with_ridge():
    case = Case.of(daily_cycle())
    assert case.error(case.trained("kernel_ridge")) == pytest.approx(case.error(case.trained("ridge")), rel=0.02)


def test_its_weights_equal_scikit_learns(monkeypatch):
    monkeypatch.setitem(ridge.HUBER, "rmse", 1e6)
    case = Case.of(daily_cycle(), {"horizon": 1})
    member, batch = case.trained("kernel_ridge"), case.examples.at(case.examples.training(case.split.test))
    start = member.linear.predict(batch)
    units = member.features.of(*kernel_ridge._inputs(batch, start))
    oracle = Ridge(alpha=member.penalty * len(batch)).fit(units, (batch.target - start).ravel())
    np.testing.assert_allclose(member.weights[:-1, 0], oracle.coef_, atol=1e-3 * np.abs(oracle.coef_).max())


@pytest.mark.parametrize(("metric", "expected"), [("rmse", 54), ("mae", 50)])
def test_the_metric_decides_between_mean_and_median(metric, expected):
    random = np.random.default_rng(0)
    case = Case.of(hourly(50 + 20 * (random.random(4000) < 0.2) + random.normal(0, 0.3, 4000)), {"metric": metric})
    assert case.trained("kernel_ridge").predict(case.test).mean() == pytest.approx(expected, abs=1.2)
