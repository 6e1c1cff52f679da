from types import SimpleNamespace

import numpy as np
import pytest

from fusecast.common import runtime
from fusecast.common.runtime import Runtime
from fusecast.features.loss import Loss
from fusecast.models.boosting import member as boosting
from fusecast.models.boosting.trials import STARTS, Objective
from fusecast.models.catalogue import create
from fusecast.models.member import Trials
from models.cases import Case, daily_cycle


def test_trees_short_of_time_take_fewer_longer_strides(monkeypatch):
    case = Case.of(daily_cycle())
    member, span = case.trained("xgboost"), case.examples.training(case.split.test)
    member.chosen |= {"rounds": 80, "params": member.chosen["params"] | {"eta": 0.03}}
    member.fit(case.examples, span, Runtime())
    unhurried, clock, boost = case.error(member), SimpleNamespace(now=0.0), boosting.Pairs.boost

    def a_second_a_round(pairs, booster, rounds):
        clock.now += rounds
        boost(pairs, booster, rounds)

    monkeypatch.setattr(boosting.Pairs, "boost", a_second_a_round)
    for module in (boosting, runtime):
        monkeypatch.setattr(module, "time", SimpleNamespace(time=lambda: clock.now))
    limit = Runtime.within(35)
    member.fit(case.examples, span, limit)
    assert member.booster.num_boosted_rounds() == 35 and limit.cuts
    assert case.error(member) < 1.03 * unhurried


DEFAULT_TRIALS = {"train.xgboost.trials": boosting.XGBoost.Options().trials, "train.xgboost.rounds": 20}


@pytest.mark.parametrize("preset", ["fast", "balanced", "best", "full"])
def test_six_suggestions_follow_the_objective(preset, monkeypatch):
    """Under opposite objectives, a fixed or a random trial is the same, and one of the sampler's model is not."""

    def suggested(sign):
        def error(_, params, report):
            report(10, 0.0)
            return sign * params["eta"]

        monkeypatch.setattr(Objective, "__call__", error)
        return Case.of(daily_cycle(400), DEFAULT_TRIALS | {"preset": preset}).trained("xgboost").studies[0].trials

    slow, fast = suggested(1), suggested(-1)
    differ = [one.params != other.params for one, other in zip(slow, fast, strict=True)]
    assert differ == [trial.chosen_by == "model" for trial in slow] and sum(differ) >= 6
    assert sum(trial.params["eta"] for trial in slow) < sum(trial.params["eta"] for trial in fast)


def test_both_members_share_one_search_whichever_comes_first(monkeypatch):
    searches, search = [], boosting.search
    monkeypatch.setattr(boosting, "search", lambda *args, **named: searches.append(1) or search(*args, **named))
    together = Case.of(daily_cycle(400), DEFAULT_TRIALS)
    plain, on_ridge = together.trained("xgboost"), together.trained("boosted_ridge")
    assert len(searches) == 1
    alone = Case.of(daily_cycle(400), DEFAULT_TRIALS).trained("boosted_ridge")
    assert alone.studies == plain.studies and alone.chosen == on_ridge.chosen


def tuned(name, case):
    examples, split = case.examples, case.split
    member, loss = create(name, case.settings), Loss.of(examples.panel, case.settings, split.test)
    trials = Trials(examples.training(split.validation), examples.testing(split.validation, split.test), loss)
    member.tune(examples, trials, Runtime())
    return member, trials.train


@pytest.mark.parametrize("name", ["xgboost", "boosted_ridge"])
def test_the_first_fold_takes_the_trees_of_tuning_which_a_new_fit_would_repeat(name, monkeypatch):
    case, rounds, boost = Case.of(daily_cycle(), {"train.xgboost.rounds": 100}), [], boosting.Pairs.boost
    member, span = tuned(name, case)
    monkeypatch.setattr(boosting.Pairs, "boost", lambda *given: rounds.append(given[2]) or boost(*given))
    member.fit(case.examples, span, Runtime())
    reused, trees = member.predict(case.test), member.booster.num_boosted_rounds()
    assert not rounds

    member.chosen["rounds"] = boosting.MORE_ROUNDS * trees
    member.fit(case.spoiled(case.examples.panel.position >= span.until).examples, span, Runtime())
    assert sum(rounds) == trees
    np.testing.assert_allclose(member.predict(case.test), reused, rtol=1e-6)


def test_a_fit_at_a_later_cut_grows_new_trees():
    case = Case.of(daily_cycle())
    member, _ = tuned("xgboost", case)
    of_tuning = member.predict(case.test)
    member.fit(case.examples, case.examples.training(case.split.test), Runtime())
    assert not np.allclose(member.predict(case.test), of_tuning)


@pytest.mark.parametrize(("error", "finalists"), [(0.995, 1), (0.98, 2)])
def test_the_winner_of_the_search_is_tried_again_only_after_a_clear_gain(error, finalists, monkeypatch):
    tried, run = [], Objective.run
    monkeypatch.setattr(Objective, "__call__", lambda _, params, report: 1.0 if params == STARTS[0] else error)
    monkeypatch.setattr(Objective, "run", lambda self, params: tried.append(params) or run(self, params))
    tuned("boosted_ridge", Case.of(daily_cycle(400), DEFAULT_TRIALS))
    assert len(tried) == finalists and tried[-1] == STARTS[0]
