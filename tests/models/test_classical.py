"""The scikit-learn members against their definitions."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import skops.io
from sklearn.svm import SVR

from fusecast.common.runtime import Runtime
from fusecast.features.feature_set import FeatureSet
from fusecast.models.catalogue import create
from models.cases import Case, daily_cycle, hourly


def test_one_cluster_is_one_support_vector_regression_per_step():
    case = Case.of(daily_cycle(300), {"horizon": 2, "train.kmeans_svr": {"clusters": 1, "window": 5}})
    train, y = case.examples.training(case.split.test).origins, case.examples.panel.y

    def windows(origins):
        return y[origins[:, None] - np.arange(1, 5)] - y[origins, None]

    change, origins = y[train + 1] - y[train], case.test.origins
    svr = SVR(gamma=1 / windows(train).var(axis=0).sum()).fit(windows(train), change / change.std())
    expected = y[origins] + svr.predict(windows(origins)) * change.std()
    np.testing.assert_allclose(case.trained("kmeans_svr").predict(case.test)[:, 0], expected, atol=0.05)


@pytest.mark.parametrize("name", ["knn", "kmeans_svr"])
def test_an_exact_pattern_is_recalled(name):
    case = Case.of(hourly(np.tile([1.0, 5, 2, 8, 3, 3], 70)), feature_set=FeatureSet(sizes=[1] * 6))
    np.testing.assert_allclose(case.trained(name).predict(case.test), case.test.truth, atol=0.01)


@pytest.mark.parametrize("name", ["knn", "kmeans_svr"])
def test_series_too_young_for_a_scale_do_no_harm(name):
    random = np.random.default_rng(0)
    walks = [hourly(10 + random.normal(size=random.integers(6, 22)).cumsum(), site=site) for site in range(80)]
    case = Case.of(pd.concat(walks), {"series": "site", "horizon": 3}, FeatureSet(sizes=[1, 2, 3]))
    assert np.nanmax(np.abs(case.trained(name).predict(case.test) - case.test.truth)) < 12


def test_validation_prefers_many_neighbours_and_few_rounds_on_noise():
    case = Case.of(hourly(100 + np.cumsum(np.random.default_rng(0).normal(size=600))), {"horizon": 1})
    assert case.trained("knn").k == 30
    assert case.trained("gradient_boosting").rounds < 10


def test_a_forest_stops_growing_when_time_is_up():
    runtime = Runtime(deadline=0)
    assert len(Case.of(daily_cycle(300)).trained("random_forest", runtime).estimator) == 2
    assert runtime.cuts == ["the training of random_forest"]


def test_a_file_with_a_foreign_type_is_refused(tmp_path):
    skops.io.dump({"estimator": Fraction}, tmp_path / "trees.skops")
    with pytest.raises(TypeError, match="Untrusted"):
        create("bagging", Case.of(daily_cycle(100)).settings).load(tmp_path)
