"""The reconciliation formulas against hierarchicalforecast, and against their dense form."""

import numpy as np
import pytest
from hierarchicalforecast.methods import BottomUp, MinTrace

from fusecast.common.distribution import SCORES, Forecast
from fusecast.common.keys import SeriesKeys
from fusecast.reconcile import Reconciliation
from fusecast.reconcile.projection import shrinkage

SINGLES = SeriesKeys(("shop", "item"), [(shop, item) for shop in "abc" for item in "wxyz"][1:])
SUMS, SUMMING = SINGLES.sums([[], ["shop"], ["item"]])
KEYS = SeriesKeys(SINGLES.names, SINGLES.values + SUMS.values)
COUNT, SAMPLES = len(SINGLES), 300
# hierarchicalforecast has the sums first.
THEIR_ORDER = np.roll(np.arange(len(KEYS)), len(SUMS))
THEIR_MATRIX = np.vstack([SUMMING.toarray(), np.eye(COUNT)])


def case(seed):
    """Base forecasts that do not add up, and errors that partly do."""
    random = np.random.default_rng(seed)
    errors = random.normal(size=(COUNT, SAMPLES)) * random.lognormal(size=(COUNT, 1)) + random.normal(size=SAMPLES)
    errors = np.vstack([errors, SUMMING @ errors + 2 * random.normal(size=(len(SUMS), SAMPLES))])
    singles = random.uniform(50, 100, (COUNT, 3))
    means = np.vstack([singles, SUMMING @ singles]) * random.uniform(0.9, 1.1, (len(KEYS), 3))
    return means, errors - errors.mean(axis=1, keepdims=True) + 1e-5  # it refuses errors that sum to zero


def ours(method, means, errors, low=-np.inf):
    deviation = errors.std(axis=1, keepdims=True)
    scaled = errors / deviation
    how = Reconciliation(
        method=method, residuals=dict(zip(KEYS.labels, scaled.tolist(), strict=True)), shrinkage=shrinkage(scaled)
    )
    forecast = Forecast(means, SCORES[None, None], deviation * np.ones(3), low=low)
    singles = how.single_means(KEYS, np.arange(len(KEYS)), forecast, deviation[:, 0])
    return np.vstack([singles, SUMMING @ singles])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("method", "oracle"),
    [
        ("bottom_up", BottomUp()),
        ("ols", MinTrace("ols")),
        ("wls", MinTrace("wls_var")),
        ("mint", MinTrace("mint_shrink")),
    ],
)
def test_equals_hierarchicalforecast(method, oracle, seed, monkeypatch):
    monkeypatch.setattr("fusecast.reconcile.projection.LEAST_SHRINKAGE", 1e-6)
    means, errors = case(seed)
    fitted = {} if method == "bottom_up" else {"y_insample": errors[THEIR_ORDER], "y_hat_insample": 0 * errors}
    theirs = oracle.fit_predict(S=THEIR_MATRIX, y_hat=means[THEIR_ORDER], **fitted)["mean"]
    np.testing.assert_allclose(
        ours(method, means, errors)[THEIR_ORDER], theirs, rtol=2e-3 if method == "mint" else 1e-6
    )


@pytest.mark.parametrize("method", ["ols", "wls", "mint"])
def test_a_floor_holds(method):
    means, errors = case(0)
    means[0], means[COUNT:] = 0.1, 0.05 * means[COUNT:]
    assert ours(method, means, errors).min() < 0
    floored = ours(method, means, errors, low=0.0)
    assert floored.min() == 0
