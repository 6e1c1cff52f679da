"""Seeded Bayesian search with Optuna, the same whether it is resumed, local or on a cluster."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from pydantic import BaseModel

from fusecast.common.lazy import LazyModule
from fusecast.common.runtime import Runtime

if TYPE_CHECKING:
    import optuna
else:
    optuna = LazyModule("optuna")

# Trials are asked for in fixed groups, so that the number of workers cannot change the result.
GROUP = 2

Params = dict[str, Any]
Report = Callable[[int, float], None]  # takes an intermediate error; raises when the trial is to be pruned
Objective = Callable[[Params, Report], float]


class Trial(BaseModel):
    params: Params
    value: float
    state: Literal["complete", "pruned"] = "complete"
    curve: dict[int, float] = {}
    # The sampler's model needs a few results to start from, so the first trials are given or drawn at random.
    chosen_by: Literal["start", "chance", "model"] | None = None


class Study(BaseModel):
    name: str
    trials: list[Trial] = []

    @property
    def guided(self) -> int:
        """How many trials the sampler's model chose."""
        return sum(trial.chosen_by == "model" for trial in self.trials)

    @property
    def best(self) -> Trial:
        return min((trial for trial in self.trials if trial.state == "complete"), key=lambda trial: trial.value)

    def gains(self, share: float) -> bool:
        """Whether the best trial lowers the error of the first by at least this share."""
        return self.best.value <= (1 - share) * self.trials[0].value


def search(
    name: str,
    space: Callable[[optuna.Trial], Params],
    objective: Objective,
    *,
    trials: int,
    seed: int,
    runtime: Runtime,
    first: Sequence[Params] = (),
    least_gain: float = 0.0,
) -> Study:
    """Minimise `objective`, starting with the suggestions in `first`. At least one trial runs.

    It stops for futility if half of the trials, some of them Bayesian, have not gained `least_gain` on the first.
    A resumed search replays its journal: the seeded sampler asks the same questions and gets the stored answers.
    The objective must be picklable for a cluster.
    """
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    unguided = max(3, min(10, trials // 3))  # Optuna counts those in `first` among them
    study = optuna.create_study(
        sampler=optuna.samplers.TPESampler(seed=seed, n_startup_trials=unguided),
        pruner=optuna.pruners.MedianPruner(n_startup_trials=GROUP),
    )
    for params in first:
        study.enqueue_trial(params)
    journal = {} if runtime.journal is None else runtime.journal
    record, trials = Study(name=name), max(1, trials)
    while (done := len(record.trials)) < trials and not (done and runtime.out_of_time(f"the {name} search")):
        asked = [study.ask() for _ in range(min(GROUP, trials - done) if done else 1)]
        jobs = {f"{name}-{trial.number}": (space(trial), trial) for trial in asked}
        new = {key: job for key, job in jobs.items() if not _answers(journal.get(key), job[0])}
        for key, result in zip(new, runtime.map(partial(_run, objective), new.values()), strict=True):
            journal[key] = result.model_dump_json()
        for key, (_, trial) in jobs.items():
            result = Trial.model_validate_json(journal[key])
            result.chosen_by = "start" if trial.number < len(first) else "model" if done >= unguided else "chance"
            record.trials.append(result)
            _tell(study, trial, result)
        if 2 * len(record.trials) >= trials and record.guided >= GROUP and not record.gains(least_gain):
            break
    return record


def _answers(stored: str | None, params: Params) -> bool:
    return stored is not None and Trial.model_validate_json(stored).params == params


def _run(objective: Objective, job: tuple[Params, optuna.Trial]) -> Trial:
    # The copy lets the pruner judge against finished trials without touching the coordinator's study.
    params, trial = job[0], copy.deepcopy(job[1])
    curve: dict[int, float] = {}

    def report(step: int, value: float) -> None:
        curve[step] = value
        trial.report(value, step)
        if trial.should_prune():
            raise optuna.TrialPruned

    try:
        return Trial(params=params, value=objective(params, report), curve=curve)
    except optuna.TrialPruned:
        return Trial(params=params, value=min(curve.values()), state="pruned", curve=curve)


def _tell(study: optuna.Study, trial: optuna.Trial, result: Trial) -> None:
    for step, value in result.curve.items():
        trial.report(value, step)
    if result.state == "pruned":
        study.tell(trial, state=optuna.trial.TrialState.PRUNED)
    else:
        study.tell(trial, result.value)
