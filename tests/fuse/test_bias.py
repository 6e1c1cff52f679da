import numpy as np
import pytest

from fuse.test_adaptive_weights import past_forecasts
from fusecast.fuse.bias import persistent_bias
from synthetic import cycle, fitted

GROWTH = np.sqrt(np.arange(1, 7))


def bias_of_one(found, forecasts):
    return persistent_bias(found, forecasts[..., None], np.ones((len(found.index), len(GROWTH), 1)))


def test_a_steady_bias_is_found_with_its_sign_and_size():
    found, truth = past_forecasts([300, 417], 0)
    np.testing.assert_allclose(bias_of_one(found, truth - 2 * GROWTH), np.tile(-2 * GROWTH, (2, 1)))


def test_a_bias_that_the_weights_have_left_is_not_taken_off_again():
    found, truth = past_forecasts([300, 417], 0)
    members = np.stack([truth, truth + 4 * GROWTH], axis=-1)
    weights = np.repeat([[[0.5, 0.5]], [[1.0, 0.0]]], len(GROWTH), axis=1)
    np.testing.assert_allclose(persistent_bias(found, members, weights), [2 * GROWTH, 0 * GROWTH])


def test_too_few_horizons_since_the_fit_correct_nothing():
    found, truth = past_forecasts([412], 400)
    assert not bias_of_one(found, truth + 2 * GROWTH).any()


def test_noise_alone_is_seldom_corrected():
    found, truth = past_forecasts([500], 0)
    random = np.random.default_rng(0)
    alarms = [bias_of_one(found, truth + random.normal(size=truth.shape) * GROWTH).any() for _ in range(1000)]
    assert np.mean(alarms) == pytest.approx(0.01, abs=0.01)


def test_a_trend_that_began_after_the_fit_is_corrected():
    frame = cycle(1500, noise=1)
    frame.loc[1300:, "y"] += 0.5 * np.arange(200)
    off, on = (
        fitted(frame[:1300], models=["ridge"], params={"fuse.correct_bias": corrects}).predict(frame[:-6]).forecast
        for corrects in (False, True)
    )
    actual = frame.y[-6:].to_numpy()
    assert np.abs(on[:6] - actual).mean() < 0.7 * np.abs(off[:6] - actual).mean()
