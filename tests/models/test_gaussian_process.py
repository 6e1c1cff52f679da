"""The Gaussian process against its formula, and on the drift that it is there for."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

from fusecast import Forecaster
from fusecast.models.catalogue import create
from fusecast.models.gaussian_process.covariance import JITTER, TERMS, UNKNOWN_LEVEL, Covariance, Stretch
from models.cases import Case, hourly

NAME = "gaussian_process"


def by_formula(covariance, covariates):
    """Cell by cell, as the module's description has it."""
    count, width = covariates.shape
    terms = dict(zip(TERMS, np.exp(covariance.parameters[: 4 * len(TERMS)]).reshape(-1, 4), strict=True))
    mixing, matrix = covariance.parameters[4 * len(TERMS) :].reshape(width, width), JITTER * np.eye(count)
    for i, j in np.ndindex(count, count):
        apart, (one, other) = abs(i - j), covariates[[i, j]]
        distances = [apart, *(np.sin(np.pi * apart / season) ** 2 for season in covariance.seasons)]
        likeness = {"slopes": one @ other, "curve": np.exp(-np.sum(((one - other) @ mixing) ** 2) / 2)}
        matrix[i, j] += UNKNOWN_LEVEL + sum(
            size * np.exp(-np.dot(rates, distances)) * likeness.get(name, 1) for name, (size, *rates) in terms.items()
        )
    return matrix


@pytest.mark.parametrize("seed", range(3))
def test_the_likelihood_is_that_of_the_measured_values_and_its_gradient_is_right(seed):
    random = np.random.default_rng(seed)
    start = Covariance.initial([4, 12], seed).parameters
    covariance = Covariance([4, 12], start + random.normal(0, 0.5, len(start)))
    stretch = Stretch(random.normal(size=30), random.random(30) > 0.2, random.normal(size=(30, seed)))
    values, matrix = stretch.values[stretch.measured], by_formula(covariance, stretch.covariates)
    matrix = matrix[stretch.measured][:, stretch.measured]
    scale = values @ np.linalg.solve(matrix, values) / len(values)
    expected = -multivariate_normal(cov=scale * matrix).logpdf(values) - len(values) / 2 * np.log(2 * np.pi * np.e)

    surprise, gradient = covariance.surprise(stretch)
    assert surprise == pytest.approx(expected)
    by_differences = approx_fprime(covariance.parameters, lambda p: Covariance([4, 12], p).surprise(stretch)[0], 1e-6)
    np.testing.assert_allclose(gradient, by_differences, atol=1e-3)


def drifting(rows=1500):
    """The load's effect on the price turns from rising to falling and back, over some weeks."""
    random, hours = np.random.default_rng(0), np.arange(rows)
    load = random.normal(size=rows)
    price = 50 + 8 * np.sin(hours / 130) * load + random.normal(size=rows)
    return hourly(np.where(random.random(rows) < 0.03, np.nan, price), load=load)


def test_origins_that_share_a_window_each_get_the_mean_given_their_own_past():
    case = Case.of(drifting(400), {"known": "load", "train.gaussian_process.context": 40})
    member, panel = case.trained(NAME), case.examples.panel
    covariance = Covariance(member.learned.seasons, np.array(member.learned.parameters))
    for origin, forecast in list(zip(case.test.origins, member.predict(case.test), strict=True))[:24:5]:
        rows = np.arange(origin + 1 - 40 - panel.position[origin] % 10, origin + 7)
        matrix = by_formula(covariance, panel.known.values[:, rows].T.astype(float))
        known, level = panel.observed[rows] & (rows <= origin), panel.y[rows[0]]
        weights = np.linalg.solve(matrix[known][:, known], panel.y[rows][known] - level)
        np.testing.assert_allclose(forecast, level + matrix[-6:, known] @ weights, rtol=1e-7)


def test_the_default_preset_follows_an_effect_that_drifts():
    model = Forecaster("y", "time", 6, known="load", preset="fast", params={"train.xgboost.trials": 1}, verbose=False)
    errors = model.fit(drifting()).leaderboard().set_index("model")["rmse"]
    # The noise alone leaves 1, and a forecast that ignores the load about 6.
    assert errors[NAME] < 1.5 and errors["fused"] < 1.5 and errors["ridge"] > 3


@pytest.mark.parametrize(("load", "needless"), [(np.sin, False), (lambda hours: hours % 2, True)])
def test_a_preset_runs_it_for_a_known_quantity_and_not_for_a_flag(load, needless):
    case = Case.of(drifting(300).assign(load=load(np.arange(300))), {"known": "load"})
    assert bool(create(NAME, case.settings).needless(case.examples, case.split.test)) == needless
