"""The GEFCom2014 benchmark scores as the contest did."""

import numpy as np
import pytest
from sklearn.metrics import mean_pinball_loss

from benchmarks import gefcom


def test_pinball_and_rating_match_independent_calculations():
    random = np.random.default_rng(0)
    quantiles, actual = np.sort(random.normal(size=(20, 99))), random.normal(1, size=20)
    actual[0] = np.nan
    losses = [mean_pinball_loss(actual[1:], quantiles[1:, k - 1], alpha=k / 100) for k in range(1, 100)]
    assert gefcom.pinball(quantiles, actual) == pytest.approx(np.mean(losses))

    # Gains of 50%, -25% and 90%, of which the later count for more.
    rating = gefcom.rating(np.array([1.0, 5.0, 1.0]), np.array([2.0, 4.0, 10.0]))
    assert rating == pytest.approx((0.5 - 2 * 0.25 + 3 * 0.9) / 6)
