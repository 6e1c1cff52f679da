"""On a long history, one fit of a learned member serves every validation fold."""

from dataclasses import replace

import numpy as np
import pytest

from fusecast.common.runtime import Runtime
from fusecast.effects.stage import backtest_effects
from fusecast.models.catalogue import create
from fusecast.sample import Sampler
from fusecast.train import train
from fusecast.train.issuing import backtest_spans
from models.cases import Case, daily_cycle

SHARING = ["ridge", "kernel_ridge", "xgboost", "boosted_ridge", "lstm"]
# One epoch and one look at the validation error leave tuning nothing to choose by the folds' values.
NO_CHOICE = {
    "train.networks.epochs": 1,
    "train.xgboost.rounds": 10,
    "window.anchor": "last",
    "window.transform": "none",
}


def case_of(frame):
    case = Case.of(frame, NO_CHOICE | {"known": "plan", "train.kernel_ridge.units": 64})
    panel = case.examples.panel
    return replace(case, examples=replace(case.examples, by_cut=backtest_effects(panel, case.split).on(panel)))


def planned(rows):
    frame = daily_cycle(rows).assign(plan=np.random.default_rng(1).normal(size=rows))
    return frame.assign(y=frame.y + 3 * frame.plan)


def trained(name, case):
    result = train(name, case.examples, case.split, Sampler(), case.settings, Runtime())
    assert not result.summary.left_out
    return result


@pytest.mark.parametrize(
    ("name", "rows", "shares"), [("ridge", 4000, True), ("ridge", 3000, False), ("theta", 4000, False)]
)
def test_only_a_long_history_spares_a_fit_and_never_that_for_the_test_span(name, rows, shares, monkeypatch):
    case, cuts = case_of(planned(rows)), []
    kind = type(create(name, case.settings))
    fit = kind.fit
    monkeypatch.setattr(kind, "fit", lambda *given: cuts.append(given[2].until) or fit(*given))
    assert len(trained(name, case).issued) == 3
    first, second = case.split.folds
    assert cuts == ([first, case.split.test] if shares else [first, second, case.split.test])


@pytest.mark.parametrize("name", SHARING)
def test_the_shared_fit_and_its_effects_see_nothing_after_their_cut(name, monkeypatch):
    """Values change from the cut to the middle of the first fold, beyond the reach of the second fold's inputs."""
    monkeypatch.setattr("fusecast.models.kernel_ridge.PENALTIES", np.array([0.1]))
    frame = planned(4000)
    case = case_of(frame)
    changed, start = frame.copy(), case.split.validation - case.split.first
    changed.loc[start : start + 200, "y"] += 6 * changed.plan
    other = case_of(changed)
    assert other.split == case.split and len(backtest_spans(case.examples, case.split, case.settings)[1]) > 500

    one, two = ([each.forecast.mean for each in trained(name, each).issued] for each in (case, other))
    np.testing.assert_array_equal(one[0][0], two[0][0])  # issued at the cut
    np.testing.assert_allclose(one[1], two[1], rtol=1e-6)
    assert not np.allclose(one[2], two[2], rtol=1e-4)  # the fit for the test span learns from them
