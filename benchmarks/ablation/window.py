"""What each change that the window search tries earns: ridge's held-out error with that one change undone."""

from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.ablation.case import Case
from fusecast.common.distribution import Forecast
from fusecast.features.feature_set import FeatureSet
from fusecast.models.ridge import fit_linear
from fusecast.window.search import first_feature_set
from fusecast.window.validator import Validator

MOST_EXAMPLES = 15_000
# By its name: the fields that a change sets, and whether it is the one that set them.
CHANGES: dict[str, tuple[list[str], Callable[[FeatureSet, FeatureSet], bool]]] = {
    "anchor: last season": (["anchor"], lambda own, first: own.anchor == "season"),
    "fewer lags": (["lags"], lambda own, first: len(own.lags) < len(first.lags)),
    "every kept lag": (["lags"], lambda own, first: len(own.lags) > len(first.lags)),
    "scaling by volatility": (["volatility"], lambda own, first: True),
    "square root": (["transform"], lambda own, first: own.transform == "sqrt"),
    "logarithm": (["transform"], lambda own, first: own.transform == "log"),
    "covariates' effect as an input": (["effects"], lambda own, first: True),
    "covariates of nearby steps": (["nearby"], lambda own, first: True),
    "no pull to the mean": (["level"], lambda own, first: True),
    "no like seasons": (["analogues"], lambda own, first: True),
    "fewer seasons": (["seasons"], lambda own, first: True),
    "less calendar": (["calendar"], lambda own, first: True),
    "columns in or out of ridge": (["linear_columns"], lambda own, first: own.columns == first.columns),
    "every informative column": (["columns", "linear_columns"], lambda own, first: own.columns != first.columns),
}


def window_ratios(case: Case) -> Iterator[tuple[str, float]]:
    """A change that the search did not keep on this task earns nothing here."""
    panel, chosen = case.validated.panel, case.final.feature_set
    first = first_feature_set(panel, case.split, case.selection, case.settings)
    validator = Validator.of(
        panel, case.split, chosen, case.settings, effects=case.validated.by_cut.get(case.split.validation)
    )

    def error(feature_set: FeatureSet) -> float:
        feature_set = validator(feature_set)[1]
        removal, batch = feature_set.effects, case.held_out.viewed(feature_set)
        examples, adjusted = case.final.viewed(feature_set).adjusted(removal), batch.adjusted(removal)
        linear = fit_linear(
            examples, examples.limit(examples.training(case.split.end), MOST_EXAMPLES), case.task.metric
        )
        point = batch.put_back(Forecast(adjusted.restore(linear.predict(adjusted))), removal).mean
        return case.point_error(np.clip(point, *batch.history.bounds))

    with_all = error(chosen)
    for name, (fields, applies) in CHANGES.items():
        undone = chosen.but(**{field: getattr(first, field) for field in fields})
        yield name, error(undone) / with_all if undone != chosen and applies(chosen, first) else 1.0
