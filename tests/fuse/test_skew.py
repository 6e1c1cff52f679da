"""Quantiles that lean to one side, depending on the origin."""

import numpy as np
import pytest

from fusecast.distribution import DECILES, SCORES, Forecast
from fusecast.uncertainty.skew import Skew

ORIGINS, STEPS = 3000, 4
EVERY = np.ones(ORIGINS, bool)
NORMAL = Forecast(np.zeros((ORIGINS, STEPS)), SCORES[None, None], np.ones((ORIGINS, STEPS)))


def leaning(seed):
    """The first input says to which side the errors have their long tail. The others are noise."""
    random = np.random.default_rng(seed)
    inputs = random.normal(size=(ORIGINS, STEPS, 5)).astype(np.float32)
    inputs[..., 0] = np.sign(inputs[..., 0])
    return inputs, inputs[..., 0] * (random.exponential(size=(ORIGINS, STEPS)) - 1)


def test_it_finds_the_true_quantiles_on_new_errors():
    skew = Skew.of(NORMAL, *leaning(0), NORMAL.scale, keeps_median=False, say=1.0)
    inputs, _ = leaning(1)
    quantiles = skew.apply(NORMAL, inputs, EVERY).quantiles([0.1, 0.5, 0.9])
    exponential = -np.log([0.9, 0.5, 0.1]) - 1
    np.testing.assert_allclose(quantiles[inputs[..., 0] > 0].mean(axis=0), exponential, atol=0.12)
    np.testing.assert_allclose(quantiles[inputs[..., 0] < 0].mean(axis=0), -exponential[::-1], atol=0.12)


def test_errors_that_already_have_their_shape_are_left_alone():
    truth = np.random.default_rng(2).normal(size=(ORIGINS, STEPS))
    assert Skew.of(NORMAL, leaning(0)[0], truth, NORMAL.scale, keeps_median=False, say=1.0) is None


def test_a_forecast_that_stands_for_the_median_keeps_it():
    inputs, truth = leaning(0)
    skew = Skew.of(NORMAL, inputs, truth, NORMAL.scale, keeps_median=True, say=1.0)
    np.testing.assert_allclose(skew.apply(NORMAL, inputs, EVERY).quantiles([0.5]), 0, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_no_coefficients_make_quantiles_cross_or_touch_other_origins(seed):
    random, wanted = np.random.default_rng(seed), np.arange(ORIGINS) % 2 == 0
    skew = Skew(centre=[0] * 5, spread=[1] * 5, coefficients=random.normal(0, 3, (6, 3)).tolist())
    moved = skew.apply(NORMAL, leaning(seed)[0], wanted)
    assert (np.diff(moved.offsets) >= 0).all()
    np.testing.assert_allclose(moved.quantiles(DECILES)[~wanted], NORMAL.quantiles(DECILES)[~wanted], atol=1e-6)
