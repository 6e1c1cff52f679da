"""What each mechanism of the fuse stage and each member earns: the held-out scores without it."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.ablation.case import PRETRAINED, Case, Member, settings_of
from fusecast.common.distribution import DECILES, Forecast
from fusecast.features.kinds import INTERMITTENT
from fusecast.fuse import Fusion, calibrator, fuse, stacker, stacking
from fusecast.fuse import fusion as fusion_module
from fusecast.fuse.error_features import ErrorFeatures
from fusecast.fuse.table import ForecastTable
from fusecast.models.catalogue import BASELINES, preset_members
from fusecast.reconcile.joint import Joint


@dataclass(frozen=True)
class Switch:
    patches: list[tuple[Any, str, Any]] = field(default_factory=list)  # an object, its attribute, and what stands in
    settings: dict[str, Any] = field(default_factory=dict)
    without: tuple[str, ...] = ()  # members


def _no_features(name: str) -> Switch:
    return Switch([(ErrorFeatures, name, lambda _: {})])


_ONLY_WAM = (stacking, "SURE", dict.fromkeys(stacking.SURE, 1 - 1e-12))
SWITCHES = {
    "stacker: fitted weights, against the prior": Switch([(stacking, "PRIOR_CYCLES", 1e5), _ONLY_WAM]),
    "stacker: the prior": Switch([(stacking, "PRIOR_CYCLES", 0.0)]),
    "stacker: the choice of operator": Switch([_ONLY_WAM]),
    "stacker: weights by step": Switch([(stacking, "KNOTS", 1)]),
    "stacker: a series' out-of-fold errors": Switch([(stacker.Stacker, "_series_factors", lambda *_: {})]),
    "stacker: those and its errors since the fit": Switch(settings={"fuse.follow": 0}),
    "calibrator: the quantile regression": Switch([(calibrator, "_quantile_regression", lambda *_: None)]),
    "calibrator: members' own quantiles": Switch([(calibrator, "TRUSTED_FROM", np.inf)]),
    "calibrator: the series' calm": _no_features("_calm_of_the_series"),
    "calibrator: the members' record": _no_features("_members_record"),
    "calibrator: features of each step": _no_features("_at_each_step"),
    "structural zeros": Switch([(fusion_module, "structural_zeros", lambda history: np.zeros((1, 1), bool))]),
    **{f"member: {name}": Switch(without=(name,)) for name in preset_members("balanced") if name not in BASELINES},
    "members: kernel_ridge and boosted_ridge": Switch(without=("kernel_ridge", "boosted_ridge")),
}


def fused(case: Case, members: Mapping[str, Member], switch: Switch | None = None) -> tuple[Fusion, Forecast]:
    switch = switch or Switch()
    kept = {name: member for name, member in members.items() if name not in switch.without}
    with ExitStack() as patches:
        for patch in switch.patches:
            patches.enter_context(mock.patch.object(*patch))
        trained, settings = [each.trained for each in kept.values()], settings_of(case.task, switch.settings)
        fusion = fuse(case.validated, case.split, trained, settings, final=True)
        issued = {name: kept[name].held_out for name in fusion.members}
        return fusion, fusion.apply(ForecastTable(case.held_out, case.held_out.truth, issued))


def scores(case: Case, forecast: Forecast) -> np.ndarray:
    return np.array([case.point_error(forecast.mean), case.interval_score(forecast.mean, forecast.quantiles(DECILES))])


def fusion_ratios(case: Case) -> Iterator[tuple[str, np.ndarray]]:
    """The error and the interval score with each switch off, over those with all on."""
    with_all = scores(case, fused(case, case.members)[1])
    for name, switch in SWITCHES.items():
        absent = switch.without and not set(switch.without) & set(case.members)
        yield name, np.ones(2) if absent else scores(case, fused(case, case.members, switch)[1]) / with_all
    unsearched = scores(case, fused(case, case.members | case.unsearched)[1]) if case.unsearched else with_all
    yield "XGBoost's search", unsearched / with_all


def summary(case: Case) -> dict[str, float]:
    """The default preset's scores and coverage; with the pretrained member also those of the preset best."""
    fusion, default = fused(case, case.members)
    found = dict(zip(["error", "interval score"], scores(case, default), strict=True)) | _coverage(
        case, fusion, default
    )
    if case.pretrained:
        fusion, best = fused(case, case.members | {PRETRAINED: case.pretrained})
        alone = case.pretrained.held_out.forecast
        found |= {f"best: {name}": value for name, value in _coverage(case, fusion, best).items()}
        found |= dict(zip(["best: error", "best: interval score"], scores(case, best), strict=True))
        found["best over a plain mean"] = found["best: error"] / case.point_error((default.mean + alone.mean) / 2)
    return found


def _coverage(case: Case, fusion: Fusion, forecast: Forecast) -> dict[str, float]:
    truth, slow = case.held_out.truth, case.held_out.kinds.names == INTERMITTENT
    steps = _inside(forecast.quantiles((np.arange(200) + 0.5) / 200), truth)[case.scored]
    totals = [
        _inside(paths.sum(axis=1), truth[rows].sum(axis=1))[case.scored[rows].all(axis=1)]
        for rows, paths in Joint(np.arange(len(slow)), forecast, slow, fusion, 0).paths_for_totals()
    ]
    return {"coverage of steps": steps.mean(), "coverage of totals": np.concatenate(totals).mean()}


def _inside(draws: np.ndarray, actual: np.ndarray) -> np.ndarray:
    """The chance that the randomised probability integral transform lies within 0.1 and 0.9.

    A count takes a whole stretch of probability, and counts as inside by the share of that stretch that is.
    """
    below, up_to = (draws < actual[..., None]).mean(axis=-1), (draws <= actual[..., None]).mean(axis=-1) + 1e-9
    return (np.clip(up_to, 0.1, 0.9) - np.clip(below, 0.1, 0.9)) / (up_to - below)
