"""Optuna's search for the partition, and its gain over the uniform and singleton ones."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from pydantic import BaseModel

from fusecast.common.errors import InputError
from fusecast.common.runtime import Runtime
from fusecast.common.tuning import Params, Report, Study, search
from fusecast.features import partition
from fusecast.features.feature_set import FeatureSet
from fusecast.settings.stages import StageSettings, Window
from fusecast.window.validator import Validator

if TYPE_CHECKING:
    import optuna

AGGREGATES = ["mean", "median", "max", "min", "mean+max"]
START = {"epsilon": 0.25, "base": 1, "length": 48, "aggregates": "mean"}


class Partitioning(BaseModel):
    """Errors are ridge's on the validation span, without the single lags that would hide what the bins do."""

    kind: str
    sizes: list[int]
    aggregates: list[str]
    params: Params = {}
    errors: dict[str, float] = {}  # of "tuned", "uniform" and "singletons"
    study: Study | None = None

    @property
    def gains(self) -> dict[str, float]:
        """In per cent, over each baseline."""
        baselines = [name for name in self.errors if name != "tuned"]
        return {name: partition.improvement(self.errors[name], self.errors["tuned"]) for name in baselines}


def sizes_of(options: Window, params: Params) -> list[int]:
    length, bins = params["length"], options.bins
    match options.partition:
        case "exponential":
            return partition.exponential(length, bins, params["epsilon"], params["base"], options.rounding)
        case "linear":
            return partition.linear(length, bins, params["base"])
        case "uniform":
            return partition.uniform(length, bins)
        case "singletons":
            return partition.singletons(length, bins)
    if not options.sizes:
        raise InputError("window.partition is explicit, but window.sizes is empty. List the bin sizes, newest first.")
    return options.sizes


def starting_params(options: Window, longest: int) -> Params:
    return START | {"length": min(longest, 48)} | _fixed(options)


def _fixed(options: Window) -> Params:
    given = {"epsilon": options.epsilon, "base": options.base, "length": options.length}
    given = {key: value for key, value in given.items() if value is not None}
    return given | ({"aggregates": "+".join(options.aggregates)} if options.aggregates else {})


@dataclass
class _Objective:
    validator: Validator
    feature_set: FeatureSet
    options: Window
    known: dict[tuple, float] = field(default_factory=dict)

    def error(self, sizes: list[int], aggregates: str) -> float:
        """Trials that round to the same bins are not refitted."""
        if (key := (*sizes, aggregates)) not in self.known:
            self.known[key] = self.validator.once(self.feature_set.but(sizes=sizes, aggregates=aggregates.split("+")))
        return self.known[key]

    def __call__(self, params: Params, report: Report) -> float:
        return self.error(sizes_of(self.options, params), params["aggregates"])


def tune(
    validator: Validator, feature_set: FeatureSet, longest: int, settings: StageSettings, runtime: Runtime
) -> Partitioning:
    options = settings.window
    fixed, start = _fixed(options), starting_params(options, longest)

    def space(trial: "optuna.Trial") -> Params:
        draws = {
            "epsilon": lambda: trial.suggest_float("epsilon", 0.02, 0.6, log=True),
            "base": lambda: trial.suggest_int("base", 1, 6, log=True),
            "length": lambda: trial.suggest_int("length", min(options.bins, longest), longest, log=True),
            "aggregates": lambda: trial.suggest_categorical("aggregates", AGGREGATES),
        }
        return {key: fixed[key] if key in fixed else draw() for key, draw in draws.items()}

    objective = _Objective(validator, feature_set.but(lags=[]), options)
    first = {key: value for key, value in start.items() if key not in fixed}
    if "length" in first:
        first["length"] = max(first["length"], min(options.bins, longest))
    study = search(
        "partition",
        space,
        objective,
        trials=options.trials,
        seed=settings.seed,
        runtime=runtime,
        first=[first],
        least_gain=options.least_gain,
    )
    best = study.best
    sizes = sizes_of(options, best.params)
    errors = {
        "tuned": best.value,
        "uniform": objective.error(partition.uniform(sum(sizes), len(sizes)), "mean"),
        "singletons": objective.error(partition.singletons(sum(sizes), len(sizes)), "mean"),
    }
    aggregates = best.params["aggregates"].split("+")
    return Partitioning(
        kind=options.partition, sizes=sizes, aggregates=aggregates, params=best.params, errors=errors, study=study
    )
