import pickle

import pytest

from fusecast.common.runtime import Runtime
from fusecast.common.tuning import search


def space(trial):
    return {"x": trial.suggest_float("x", -5, 5)}


def parabola(params, report):
    for step in range(3):
        report(step, (params["x"] - 1) ** 2 + 2 - step)
    return (params["x"] - 1) ** 2


def run(runtime, objective=parabola, trials=25, **options):
    return search("test", space, objective, trials=trials, seed=3, runtime=runtime, first=[{"x": 4.0}], **options)


def test_it_starts_where_told_prunes_and_nears_the_minimum():
    study = run(Runtime())
    assert study.trials[0].params == {"x": 4.0} and len(study.trials) == 25
    assert study.best.params["x"] == pytest.approx(1, abs=0.3)
    assert any(trial.state == "pruned" and len(trial.curve) < 3 for trial in study.trials)


def test_a_resumed_search_repeats_no_trial_and_ends_the_same():
    journal, calls = {}, []

    def dying(params, report):
        calls.append(params)
        if len(calls) == 10:
            raise KeyboardInterrupt
        return parabola(params, report)

    with pytest.raises(KeyboardInterrupt):
        run(Runtime(journal=journal), dying)
    assert run(Runtime(journal=journal), dying) == run(Runtime())
    assert len(calls) == 26


def test_trials_may_run_elsewhere():
    def remote(function, jobs):
        return [pickle.loads(pickle.dumps(function))(pickle.loads(pickle.dumps(job))) for job in jobs]

    assert run(Runtime(map=remote)) == run(Runtime())


def test_without_time_one_trial_runs_and_the_cut_is_noted():
    runtime = Runtime(deadline=0)
    assert len(run(runtime).trials) == 1
    assert [note.text for note in runtime.take_notes()] == ["The time limit cut short the test search."]


def flat(params, report):
    """No trial can gain 1% on the first."""
    return 100 + (params["x"] - 1) ** 2 / 10


@pytest.mark.parametrize(("trials", "run_until"), [(25, 13), (14, 7), (6, 5), (4, 4)])
def test_a_futile_search_stops_halfway_but_not_before_its_model_has_chosen(trials, run_until):
    whole, stopped = (run(Runtime(), flat, trials, least_gain=gain) for gain in (0, 0.01))
    assert len(whole.trials) == trials and stopped.trials == whole.trials[:run_until]
    assert stopped.guided >= min(2, whole.guided) > 0


def test_a_search_that_gains_runs_to_its_end():
    assert run(Runtime(), least_gain=0.01) == run(Runtime())


def test_a_resumed_search_stops_where_it_did_and_no_cut_is_noted():
    runtime = Runtime(journal={})
    study = run(runtime, flat, least_gain=0.01)
    assert len(study.trials) == 13 and not runtime.take_notes()
    assert run(runtime, lambda *_: pytest.fail("A trial ran again."), least_gain=0.01) == study
