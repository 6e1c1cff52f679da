"""The filter and the pooling against direct formulas; and what must not be learned."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

from effects.truths import Learned, days_of, table
from fusecast.effects import learn_effects
from fusecast.effects.local_level import innovations, likeliest_smoothing
from fusecast.effects.pooling import posterior, prior_variances


@pytest.mark.parametrize("smoothing", [0.0, 0.1, 0.9])
def test_the_filter_equals_a_loop_over_values_with_gaps(smoothing):
    random = np.random.default_rng(0)
    values, seen = random.normal(size=(40, 5, 3)), random.random((40, 5)) < 0.7
    seen[:, 2] = False
    expected, logs = np.zeros(values.shape), np.zeros(5)
    for unit in range(5):
        level = np.zeros(3)
        for count, time in enumerate(np.flatnonzero(seen[:, unit]), 1):
            gain, error = max(smoothing, 1 / count), values[time, unit] - level
            expected[time, unit], level = error * np.sqrt(1 - gain), level + gain * error
            logs[unit] -= np.log(1 - gain) if count > 1 else 0
    errors, log_variances = innovations(values, seen, smoothing)
    np.testing.assert_allclose(errors, expected, atol=1e-12)
    np.testing.assert_allclose(log_variances, logs)


def test_the_filter_settles_on_generalised_least_squares_with_a_wandering_level():
    steps, smoothing = np.arange(200), 0.25
    values = np.random.default_rng(0).normal(size=200).cumsum()
    covariance = np.eye(200) + smoothing**2 / (1 - smoothing) * np.minimum.outer(steps, steps) + 1e6
    errors = innovations(values[:, None, None], np.ones((200, 1), bool), smoothing)[0].ravel()
    np.testing.assert_allclose(errors[60:], np.linalg.solve(np.linalg.cholesky(covariance), values)[60:], atol=1e-5)


@pytest.mark.parametrize("smoothing", [0.0, 0.1, 0.5])
def test_the_likeliest_smoothing_is_the_true_one(smoothing):
    wander, noise = np.random.default_rng(0).normal(size=(2, 500, 8))
    values = smoothing / np.sqrt(1 - smoothing) * wander.cumsum(axis=0) + noise
    assert likeliest_smoothing(values, np.ones(values.shape, bool)) == smoothing


def test_the_pooled_posterior_and_its_prior_equal_the_direct_formulas():
    random = np.random.default_rng(0)
    x, truth = random.normal(size=(30, 12, 3)), random.normal(size=(30, 3, 1)) * [[0], [0.8], [0]]
    y = (x @ truth)[..., 0] + random.normal(size=(30, 12))
    gram, moment = x.transpose(0, 2, 1) @ x, np.einsum("gtp,gt->gp", x, y)

    def evidence(variance):
        covariances = [np.eye(12) + variance * np.outer(own, own) for own in x[..., 1]]
        return sum(multivariate_normal.logpdf(own, cov=each) for own, each in zip(y, covariances, strict=True))

    found = prior_variances(gram, moment, ["curve"] * 3, np.ones(3))
    assert found[0] == found[2] == 0
    assert evidence(found[1]) > max(evidence(0.97 * found[1]), evidence(1.03 * found[1]))

    prior = np.diag([0.3, 0.0, 2.0])
    coefficients, covariance = posterior(gram, moment, np.diag(prior))
    for group in range(30):
        gain = prior @ x[group].T @ np.linalg.inv(x[group] @ prior @ x[group].T + np.eye(12))
        np.testing.assert_allclose(coefficients[group], gain @ y[group])
        np.testing.assert_allclose(covariance[group], (prior - gain @ x[group] @ prior)[::2, ::2])


@pytest.mark.parametrize(("freq", "steps"), [("h", 1000), ("D", 500), ("W-MON", 130)])
def test_values_after_the_cut_change_nothing(freq, steps):
    times, random = pd.date_range("2022-01-03", periods=steps, freq=freq), np.random.default_rng(0)
    price = random.uniform(2, 3, (3, steps))
    frame = table(times, 0.5 * times.normalize().isin(days_of("US")) - np.log(price), price=price)
    learned = Learned.of(frame, ahead=10, known="price", **{"clean.holidays": "US"})
    panel, later = learned.panel, learned.panel.position >= learned.until

    def other(values):
        return np.where(later, random.normal(0, 50, len(later)), values)

    changed = replace(panel, y=other(panel.y), actual=other(panel.actual), given={"price": other(panel.given["price"])})
    assert learn_effects(changed, learned.until).model_dump_json() == learned.fitted.model_dump_json()

    late = frame["time"] >= times[-10]
    frame.loc[late, ["y", "price"]] = random.normal(0, 50, (late.sum(), 2))
    again = Learned.of(frame, ahead=10, known="price", **{"clean.holidays": "US"})
    assert again.fitted.model_dump_json() == learned.fitted.model_dump_json()


NOISES = {
    "plain": lambda random, shape: random.normal(100, 10, shape),
    "random walk": lambda random, shape: 200 + random.normal(size=shape).cumsum(axis=1),
    "intermittent": lambda random, shape: random.poisson(3, shape) * (random.random(shape) < 0.2),
}


def false_finds(noise, seed):
    """The largest effect of each calendar or covariate part, against the noise from step to step."""
    freq, steps, sites = [("D", 800, 1), ("W-MON", 130, 12), ("D", 400, 4), ("MS", 72, 3)][seed % 4]
    times, random = pd.date_range("2018-01-01", periods=steps, freq=freq), np.random.default_rng(seed)
    y = NOISES[noise](random, (sites, steps))
    frame = table(times, np.zeros(y.shape), y=y, x=random.normal(size=y.shape))
    learned = Learned.of(frame, known="x", **{"clean.holidays": "US"})
    unit = np.diff(y).std() / (y.mean() if learned.fitted.multiplicative else 1)
    named = {term.part for term in learned.fitted.terms if term.role in ("season", "trend")}
    return {name: np.abs(values).max() / unit for name, values in learned.parts().items() if name not in named}


@pytest.mark.parametrize("noise", NOISES)
def test_noise_seldom_has_an_effect(noise):
    """Each fit tries up to 200 terms."""
    found = [false_finds(noise, seed) for seed in range(8)]
    assert sum(map(len, found)) <= 4, found
