"""Moving a distribution to another mean, held against the families for which Wang's transform is known."""

import numpy as np
import pytest
from scipy.stats import norm, poisson

from fusecast.common import distribution
from fusecast.common.distribution import PROBABILITIES, SCORES, Forecast

ASKED = [0.025, 0.1, 0.5, 0.9, 0.975]


def forecast_of(mean, quantiles, **fields):
    return Forecast(np.array([[mean]]), (quantiles - mean)[None, None], holds_mean=0.0, **fields)


def test_a_normal_distribution_is_shifted():
    moved = forecast_of(10.0, 10 + 2 * SCORES).with_mean(np.array([[11.3]]))
    np.testing.assert_allclose(moved.quantiles(ASKED)[0, 0], norm.ppf(ASKED, 11.3, 2), atol=0.01)
    np.testing.assert_allclose(np.ravel(moved.moments()), [11.3, 2], rtol=0.005)


def test_a_lognormal_distribution_is_scaled():
    moved = forecast_of(np.exp(0.125), np.exp(0.5 * SCORES), low=0.0).with_mean(np.array([[1.5 * np.exp(0.125)]]))
    np.testing.assert_allclose(moved.quantiles(ASKED)[0, 0], 1.5 * np.exp(0.5 * norm.ppf(ASKED)), rtol=0.02)


@pytest.mark.parametrize("mean", [0.05, 0.3, 0.8])
def test_counts_keep_their_zeros_and_their_paths_have_the_mean(mean):
    moved = forecast_of(0.3, poisson.ppf(PROBABILITIES, 0.3), low=0.0, whole=True).with_mean(np.array([[mean]]))
    paths = moved.values_at(norm.ppf((np.arange(5000) + 0.5) / 5000)[None, None])
    assert paths.mean() == pytest.approx(mean, rel=0.1) and (paths % 1 == 0).all()
    assert (paths == 0).mean() == pytest.approx(np.exp(-mean), abs=0.06)


@pytest.mark.parametrize("cells", [1, 6, 9])
def test_many_origins_are_moved_in_parts_with_the_same_result(monkeypatch, cells):
    random = np.random.default_rng(0)
    mean, whole = random.uniform(1, 5, (7, 3)), random.random((7, 1)) < 0.5
    high = random.uniform(6, 9, (7, 1))
    forecast = Forecast(mean, SCORES[None, None], random.uniform(1, 2, (7, 3)), low=0.0, high=high, whole=whole)

    def figures():
        moved = forecast.with_mean(1.2 * mean)
        return np.dstack([moved.mean, moved.quantiles(ASKED), *moved.moments()])

    at_once = figures()
    monkeypatch.setattr(distribution, "CELLS_AT_ONCE", cells)
    np.testing.assert_allclose(figures(), at_once, rtol=1e-6)
