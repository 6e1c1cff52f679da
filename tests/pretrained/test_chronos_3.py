"""Chronos-3 on small random weights. They show how the library is called, and nothing about accuracy."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from chronos import Chronos3Config, Chronos3Model, Chronos3Pipeline

from fusecast import Forecaster, InputError
from models.cases import Case, hourly, sites
from synthetic import cycle, fitted

DECILES, CONTEXT = [tenths / 10 for tenths in range(1, 10)], 48


@pytest.fixture(scope="module")
def weights(tmp_path_factory):
    patches = dict.fromkeys(["input_patch_size", "input_patch_stride", "output_patch_size"], 16)
    forecasting = {"context_length": 512, "quantiles": DECILES, "max_output_patches": 4, **patches}
    torch.manual_seed(0)
    model = Chronos3Model(
        Chronos3Config(d_model=32, d_kv=8, d_ff=32, num_layers=1, num_heads=2, chronos_config=forecasting)
    )
    for layer in model.modules():
        if isinstance(layer, torch.nn.Linear):
            torch.nn.init.normal_(layer.weight, std=0.1)  # the library's are too small for a leak to show
    model.save_pretrained(folder := tmp_path_factory.mktemp("chronos-3"))
    return folder


def options(weights, **more):
    return {"train.chronos": {"checkpoint": str(weights), "context": CONTEXT, "precision": "float32", **more}}


def at_moments(case, *moments):
    span = case.test_span
    position = case.examples.panel.position[span.origins]
    return case.examples.at(replace(span, origins=span.origins[np.isin(position, moments)]))


def test_it_gives_what_the_library_gives_for_related_series_with_a_covariate(weights):
    frame, inputs = sites(), []
    case = Case.of(frame, {"series": "site", "known": "offer"} | options(weights))
    moment = case.split.test + 20
    now = frame.time.min() + pd.Timedelta(hours=moment - case.split.first)
    for _, rows in frame.set_index("time").groupby("site"):
        past, ahead = rows[:now].tail(CONTEXT), rows[now:][1:7]
        offers = {"past_covariates": {"offer": past.offer.values}, "future_covariates": {"offer": ahead.offer.values}}
        inputs.append({"target": past.y.values, **offers})
    expected = torch.cat(Chronos3Pipeline.from_pretrained(weights).predict(inputs, 6)).permute(0, 2, 1)
    forecast = case.trained("chronos").forecast(at_moments(case, moment))
    np.testing.assert_allclose(forecast.quantiles(DECILES), expected, rtol=1e-4)


@pytest.mark.parametrize(("series", "related"), [("abc", True), ("abc", False), ("a", True)])
def test_later_origins_do_not_leak_into_earlier_ones(weights, series, related):
    frame = sites()
    case = Case.of(frame[frame.site.isin(list(series))], {"series": "site"} | options(weights, related=related))
    early, position = case.split.test + 20, case.examples.panel.position
    member, batch = case.trained("chronos"), at_moments(case, early, early + 6)
    together = member.predict(batch)[position[batch.origins] == early]
    np.testing.assert_allclose(together, member.predict(at_moments(case, early)), rtol=1e-6)


def test_centred_values_are_neither_clipped_nor_rounded(weights):
    """At the lower of two levels that are two spreads apart, the centred history is 0 and 2: counts, to the library."""
    values = np.tile([10.25, 10.75], 200)
    case = Case.of(hourly(values), options(weights))
    batch = at_moments(case, case.split.test + 20, case.split.test + 21)
    low = batch.history.last.argmin()
    batch.history.spread[:] = 0.25
    forecast = case.trained("chronos").forecast(batch).quantiles(DECILES)[low]
    assert forecast.min() < 10.25
    assert len(np.unique(forecast)) == forecast.size


def test_it_is_fitted_saved_and_loaded(weights, tmp_path):
    frame = cycle(500)
    model = fitted(frame, models=["chronos"], params=options(weights, origins=60))
    assert np.isfinite(model.leaderboard().set_index("model").loc["chronos", "rmse"])
    model.save(tmp_path / "model")
    pd.testing.assert_frame_equal(Forecaster.load(tmp_path / "model").predict(frame), model.predict(frame))


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (json.dumps({"chronos_pipeline_class": "Chronos4Pipeline"}), r"not supported \(Chronos4Pipeline\)"),
        (json.dumps({"model_type": "t5", "chronos_config": {}}), r"not supported \(t5\)"),  # the first Chronos
        ("{", "damaged"),
    ],
)
def test_an_unknown_kind_is_refused_before_the_data_is_read(weights, tmp_path, config, message):
    folder = shutil.copytree(weights, tmp_path / "other")
    (folder / "config.json").write_text(config)
    with pytest.raises(InputError, match=message):
        fitted("no such file.csv", models=["chronos"], params=options(folder))
