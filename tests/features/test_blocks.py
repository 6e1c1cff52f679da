from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from fusecast.features.blocks import Recipe
from fusecast.features.examples import Examples, Span
from fusecast.features.feature_set import FeatureSet
from fusecast.window import ridge_solver as ridge
from synthetic import cleaned, cycle, panel

FEATURE_SET = FeatureSet(sizes=[1, 2, 4], lags=[1, 2, 5], seasons={24: 7}, season=24, recent=48, calendar=["day"])


@pytest.fixture(scope="module")
def frame():
    return cycle(600)


@pytest.fixture(scope="module")
def examples(frame):
    return Examples(cleaned(frame)[2], FEATURE_SET)


def test_inputs_equal_those_from_pandas(frame, examples):
    origins, y = np.array([300, 411]), frame.y
    batch = examples.at(Span(origins, 10**9))
    unit = examples.panel.spread[0]

    def relative(series):
        return ((series - y) / unit).to_numpy()[origins]

    bins = [y, y.shift(1).rolling(2).mean(), y.shift(3).rolling(4).mean()]
    expected = np.column_stack([relative(series) for series in [*bins, y.shift(1), y.shift(2), y.shift(5)]])
    np.testing.assert_allclose(batch.origin_features[:, :6], expected, atol=1e-5)
    for step in (1, 6):
        days = pd.concat([y.shift(24 * back - step) for back in range(1, 8)], axis=1)
        seasonal = [days.iloc[:, 0], days.iloc[:, 1], days.iloc[:, 2], days.mean(axis=1), days.median(axis=1)]
        np.testing.assert_allclose(
            batch.step_features[:, step - 1, 1:], np.column_stack([*map(relative, seasonal)]), atol=1e-5
        )
        np.testing.assert_allclose(batch.target[:, step - 1], relative(y.shift(-step)), atol=1e-5)


@pytest.mark.parametrize("transform", ["none", "sqrt", "log"])
@pytest.mark.parametrize("anchor", ["last", "season", "mean"])
@pytest.mark.parametrize("volatility", [False, True])
def test_a_target_restores_to_the_truth(examples, transform, anchor, volatility):
    feature_set = FEATURE_SET.but(transform=transform, anchor=anchor, volatility=volatility)
    batch = replace(examples, feature_set=feature_set).at(Span(np.arange(0, 500, 7), 10**9))
    np.testing.assert_allclose(batch.restore(batch.target), batch.truth, rtol=1e-5)


def test_a_young_origin_reads_nothing_of_the_series_before_it():
    inputs = []
    for level in (5.0, 5e6):
        data = cleaned(panel({"a": cycle(300, level=level), "b": cycle(300, seed=1)}), **{"clean.seasons": 24})[2]
        inputs.append(Examples(data, FEATURE_SET).at(Span(data.starts[1] + np.arange(40), 10**9)).pairs)
    np.testing.assert_array_equal(*inputs)


def test_no_target_crosses_a_cut_and_filled_ones_are_masked(frame):
    gappy = frame.assign(y=frame.y.mask(frame.index == 200))
    _, result, data = cleaned(gappy)
    examples, cut = Examples(data, FEATURE_SET), result.split.validation
    batch = examples.at(examples.training(cut))
    rows = batch.origins[:, None] + batch.steps
    np.testing.assert_array_equal(np.isnan(batch.truth), (data.position[rows] >= cut) | (rows == 200))


def test_ridge_equals_scikit_learn_step_by_step(examples, monkeypatch):
    monkeypatch.setitem(ridge.HUBER, "rmse", 1e6)
    batch = examples.at(Span(np.arange(200, 500), 10**9))
    ours = ridge.NormalEquations(batch).solve(0.01, "rmse").predict(batch)
    for step in range(6):
        inputs = np.hstack([batch.origin_features, np.ones((300, 1)), batch.step_features[:, step]])
        size = np.sqrt((inputs**2).mean(axis=0))
        inputs = inputs / np.where(size > 1e-5, size, 1)
        inputs[:, : len(batch.prior_scale)] *= batch.prior_scale
        oracle = Ridge(alpha=0.01 * 300, fit_intercept=False).fit(inputs, batch.target[:, step])
        np.testing.assert_allclose(ours[:, step], oracle.predict(inputs), atol=2e-3)


def test_remembered_blocks_equal_fresh_ones_after_any_change_of_the_feature_set():
    random = np.random.default_rng(0)
    frame = cycle(600).assign(wind=random.normal(size=600), sun=random.normal(size=600), offer=random.random(600))
    data, span = cleaned(frame, known="offer")[2], Span(np.array([20, 300, 411]), 10**9)
    first = FEATURE_SET.but(columns=["wind"], analogues=7, aggregates=["owa"], volatility=True)
    changes = {
        **{"sizes": [2, 3], "aggregates": ["max"], "owa_weights": [0.9, 0.1], "lags": [7], "level": False},
        **{"columns": ["sun"], "linear_columns": ["wind"], "delays": {"wind": [9]}, "calendar": ["week"]},
        **{"seasons": {24: 3, 12: 2}, "season": 12, "analogues": 9, "recent": 30, "transform": "log"},
        **{
            "anchor": "season",
            "volatility": False,
            "equal_series": True,
            "follows_decline": True,
            "change": (300, 2.0),
        },
        **{"noise": {1: 0.5}, "penalty": 1.0, "effects": "all", "nearby": True, "unadjusted": FEATURE_SET},
    }
    assert set(changes) == set(FeatureSet.model_fields)
    remembering = cache(Recipe.build)
    for feature_set in [first, *(first.but(**{name: value}) for name, value in changes.items())]:
        fresh = Examples(data, feature_set).at(span)
        for kept, built in zip(replace(fresh, build=remembering).blocks, fresh.blocks, strict=True):
            assert (kept.source, kept.uses) == (built.source, built.uses)
            np.testing.assert_array_equal(kept.values, built.values)
    assert remembering.cache_info().hits > remembering.cache_info().misses
