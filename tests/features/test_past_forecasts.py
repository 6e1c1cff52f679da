import numpy as np

from fusecast.features.examples import Examples, Span
from fusecast.features.feature_set import FeatureSet
from fusecast.features.past_forecasts import PastForecasts
from synthetic import cleaned, cycle, panel

FEATURE_SET = FeatureSet(sizes=[1, 2], season=24)


def past_forecasts(origins, since, frame=None):
    examples = Examples(cleaned(cycle(600) if frame is None else frame)[2], FEATURE_SET)
    batch = examples.at(Span(np.array(origins), 10**9))
    found = PastForecasts.track(batch, since + examples.panel.position[0])
    return found, examples.at(Span(found.origins, 10**9)).truth


def test_each_past_value_meets_its_own_forecast():
    found, truth = past_forecasts([300, 417], 0)
    np.testing.assert_allclose(found.errors(truth + 2), np.full((2, 56), 2))
    np.testing.assert_array_equal(found.actual[1], cycle(600).y[417:361:-1])


def test_what_the_members_trained_on_does_not_count():
    found, _ = past_forecasts([399, 430], 400)
    assert np.isnan(found.actual[0]).all() and found.origins.min() >= 399
    assert 24 <= np.isfinite(found.actual[1]).sum() <= 31


def test_another_series_does_not_count():
    found, _ = past_forecasts([606 + 40], 0, panel({"a": cycle(600), "b": cycle(600, level=900)}))
    assert found.origins.min() >= 606 and np.nanmin(found.actual) > 800
