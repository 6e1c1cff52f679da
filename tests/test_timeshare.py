from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fusecast import chain, forecast
from fusecast.common import runtime
from fusecast.common.runtime import Runtime
from fusecast.models.ridge import Ridge
from fusecast.settings import parse
from fusecast.train import Training, issuing, timeshare
from synthetic import cycle, fitted

MEMBERS = parse({"target": "y"}).members()
CLEANING = 0.2


def served(limit, ridge_seconds):
    """The members that start, and the seconds spent with their last fits, if each uses all the time it is given."""
    clock, done = SimpleNamespace(now=0.0), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runtime, "time", SimpleNamespace(time=lambda: clock.now))
        patch.setattr(timeshare, "sys", SimpleNamespace(modules={}))
        whole = Runtime.within(limit)
        for index, name in enumerate(MEMBERS):
            if allowance := timeshare.member_allowance(name, MEMBERS[index:], done, whole, CLEANING):
                seconds = {"naive": 0, "seasonal_naive": 0, "ridge": ridge_seconds}.get(name, allowance.left)
                done.append(Training(name=name, seconds=seconds, fit_seconds=seconds / 5))
                clock.now += seconds
    closing = CLEANING + min(2.0, 2 * ridge_seconds)
    return [each.name for each in done], clock.now + sum(each.fit_seconds for each in done) + closing


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.floats(8.5, 1000), st.floats(0, 5))
def test_the_plan_leaves_time_for_the_last_fits(limit, ridge_seconds):
    assert served(limit, ridge_seconds)[1] <= limit


@pytest.mark.parametrize(("limit", "count"), [(0, 3), (5, 4), (7, 6), (14, 9), (120, 12)])
def test_time_goes_to_the_most_useful_members_first(limit, count):
    assert served(limit, 1.0)[0] == MEMBERS[:count]


def test_costly_inputs_leave_out_more_members():
    assert len(served(14, 5.0)[0]) < len(served(14, 0.5)[0])


@pytest.mark.parametrize("late", [False, True])
def test_a_last_fit_that_is_late_learns_from_fewer_examples_up_to_the_end(late, monkeypatch):
    spans, fit, frame = [], Ridge.fit, cycle(1500)
    monkeypatch.setattr(issuing, "FEWEST_EXAMPLES", 300)
    monkeypatch.setattr(issuing, "EXAMPLES_PER_SECOND", 0)
    monkeypatch.setattr(Ridge, "fit", lambda self, *given: (spans.append(given[1]), fit(self, *given)))
    left = Runtime(deadline=0) if late else Runtime()
    monkeypatch.setattr(chain, "forecast", lambda results, chosen, _, __: forecast.forecast(results, chosen, left))
    model = fitted(frame[:-6], time_limit=600, params={"fuse.operator": "best"})
    assert len(spans[-1]) == 300 if late else len(spans[-1]) > 1000
    assert spans[-1].origins[-1] > 1480
    assert any("the last fit" in note.text for note in model._record.notes) == late
    assert abs(model.predict(frame[:-6]).forecast.to_numpy() - frame.y[-6:].to_numpy()).mean() < 2
