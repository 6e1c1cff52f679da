"""What every model in the table must do."""

import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from fusecast.common.runtime import Runtime
from fusecast.models.catalogue import MODELS, is_network, preset_members
from models.cases import Case, daily_cycle, sites

TRAINED_HERE = preset_members("full")
# These forecast a level, so they can do no more than match the last value on a cycle.
WITHOUT_SEASON = {"naive", "intermittent"}


@pytest.fixture(scope="module")
def single():
    """Networks stand alone here, so that ridge cannot carry them."""
    return Case.of(daily_cycle(), {"train.networks.residual": False}, with_effects=True)


@pytest.fixture(scope="module")
def panel():
    return Case.of(sites(), {"series": "site", "known": "offer", "train.networks.epochs": 2}, with_effects=True)


def test_the_full_preset_holds_every_model_but_the_pretrained():
    assert {*MODELS} - {*TRAINED_HERE} == {"chronos"} and len(TRAINED_HERE) >= 26


@pytest.mark.parametrize("name", TRAINED_HERE)
def test_learns_a_daily_cycle(name, single):
    member = single.trained(name)
    assert member.predict(single.test).shape == (len(single.test), 6)
    # Noise alone leaves 0.16 of naive's error.
    assert single.error(member) <= (1.1 if name in WITHOUT_SEASON else 0.4) * single.error(single.trained("naive"))


@pytest.mark.parametrize("name", TRAINED_HERE)
def test_keeps_the_contract_on_a_panel(name, panel, tmp_path):
    """One test per model, since training is what costs."""
    member, examples, position = panel.trained(name), panel.examples, panel.examples.panel.position
    forecast = member.predict(panel.test)
    assert forecast.shape == (len(panel.test), 6)
    assert np.isfinite(forecast).all()
    assert panel.error(member) <= (1.1 if name in WITHOUT_SEASON else 0.6) * panel.error(panel.trained("naive"))

    # A forecast reads nothing after its origin, nothing before its context, and nothing of the other origins.
    moment, context = panel.split.test + 20, max(examples.feature_set.context_length, member.context_length)
    now = position[panel.test_span.origins] == moment
    span = replace(panel.test_span, origins=panel.test_span.origins[now])
    outside = panel.spoiled((position > moment) | (position <= moment - context))
    assert now.any()
    np.testing.assert_allclose(member.predict(outside.examples.at(span)), forecast[now], rtol=1e-5)

    loaded = panel.reloaded(member, tmp_path)
    assert_runs_no_code(tmp_path)
    np.testing.assert_array_equal(loaded.predict(panel.test), forecast)
    one = examples.at(replace(span, origins=span.origins[:1]))
    assert json.dumps(loaded.describe(one), allow_nan=False) == json.dumps(member.describe(one))

    # A refit is the same after loading, and whatever follows its cut.
    cut = panel.split.test + 40
    member.fit(examples, examples.training(cut), Runtime())
    loaded.fit(panel.spoiled(position >= cut).examples, examples.training(cut), Runtime())
    np.testing.assert_allclose(loaded.predict(panel.test), member.predict(panel.test), rtol=1e-5)


@pytest.mark.parametrize("name", [name for name in TRAINED_HERE if not is_network(name)])
@pytest.mark.parametrize("deadline", [0, np.inf])
def test_one_step_under_an_absolute_metric_with_or_without_time(name, deadline):
    case = Case.of(daily_cycle(400), {"horizon": 1, "metric": "mae"}, with_effects=name == "regression")
    forecast = case.trained(name, Runtime(deadline)).predict(case.test)
    assert forecast.shape == (len(case.test), 1)
    assert np.abs(forecast - case.test.truth).mean() < (7 if name == "intermittent" else 4)


def assert_runs_no_code(folder):
    for path in folder.iterdir():
        assert path.suffix in {".json", ".npy", ".npz", ".ubj", ".skops", ".keras"}
        if path.suffix == ".keras":
            assert b'"Lambda"' not in zipfile.ZipFile(path).read("config.json")
