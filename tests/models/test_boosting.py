from types import SimpleNamespace

from fusecast import runtime
from fusecast.models import boosting
from fusecast.runtime import Runtime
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
