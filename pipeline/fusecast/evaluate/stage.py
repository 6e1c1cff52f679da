"""The evaluate stage: a rolling-origin backtest on the test span."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fusecast.clean import Split
from fusecast.common.distribution import Forecast
from fusecast.common.runtime import Runtime
from fusecast.evaluate.backtest import LEVEL, Backtest, Verdict
from fusecast.evaluate.frames import QuantileColumns, backtest_frame
from fusecast.evaluate.importance import permutation_importance
from fusecast.evaluate.metrics import interval_terms, planning_terms, point_terms, summarise
from fusecast.evaluate.significance import block_means, independent_blocks, pairwise_wilcoxon
from fusecast.features.examples import Examples
from fusecast.features.kinds import KINDS
from fusecast.features.loss import Loss, loss_terms, pinball, seasonal_differences
from fusecast.features.partition import improvement
from fusecast.fuse import Fusion
from fusecast.fuse.fusion import stacked_within_bounds
from fusecast.fuse.stacker import Stacker
from fusecast.fuse.table import out_of_fold
from fusecast.ingest import Table
from fusecast.models.catalogue import BASELINES
from fusecast.reconcile import Reconciliation
from fusecast.reconcile.joint import coherent
from fusecast.settings import Settings
from fusecast.train import Trained, issue


def evaluate(
    table: Table,
    examples: Examples,
    split: Split,
    trained: Sequence[Trained],
    fusion: Fusion,
    reconciliation: Reconciliation,
    settings: Settings,
    runtime: Runtime,
) -> Backtest:
    members = {each.summary.name: each for each in trained if not each.summary.left_out}
    test = out_of_fold(examples, split, trained, settings, slice(-1, None))
    # All are scored on the same origins, so those that a costly member skipped are left out.
    test = test.take(
        np.flatnonzero(test.present[:, [members[name].summary.costly for name in test.members]].all(axis=1))
    )
    batch, keys = replace(test.batch, panel=test.batch.panel.as_measured()), examples.panel.keys
    base = Forecast.joined([fusion.apply(part) for part in test.parts()])
    usual = test.at_usual()
    at_usual = Forecast.joined([fusion.apply(part) for part in usual.parts()]) if usual else None
    fused = coherent(batch, base, fusion, reconciliation, settings.seed, at_usual)
    # Where a member failed, it is scored with the forecast that would have stood in for it alone.
    standing_in = test.forecast("seasonal_naive").mean
    points = {name: np.where(np.isnan(own := test.forecast(name).mean), standing_in, own) for name in members}
    points |= {name: issue(members[name].member, replace(batch, effects=None)).mean for name in BASELINES}
    points["fused"] = fused.mean
    columns = QuantileColumns.of(settings).read(fused)
    forecasts = backtest_frame(table, batch, columns | {name: points[name] for name in BASELINES})

    seen = ~np.isnan(batch.truth)
    series, step = (np.broadcast_to(part, batch.shape)[seen] for part in (batch.history.series[:, None], batch.steps))
    scale, actual = seasonal_differences(examples.panel, split.test)[series], batch.truth[seen]
    terms = {name: point_terms(actual, values[seen], scale) for name, values in points.items()}
    scored = {name: each[seen] for name, each in columns.items()} | {"actual": actual}
    terms["fused"] |= interval_terms(scored, sorted(set(settings.fuse.levels)))
    for name, values in points.items():
        forecast = (
            fused if name == "fused" else _with_quantiles(test.forecast(name), values, fusion.error_ratios[name], fused)
        )
        shortfall = actual[:, None] - forecast.quantiles(settings.scored_quantiles)[seen]
        terms[name] |= planning_terms(actual, values[seen], pinball(shortfall, settings.scored_quantiles), scale)

    def grouped(groups: np.ndarray, names: Sequence[str], key: str) -> pd.DataFrame:
        tables = {name: summarise(terms[name], groups) for name in names}
        return pd.concat(tables, names=["model", key])[list(tables["fused"])].reset_index()

    leaderboard = grouped(np.zeros(len(step), int), list(terms), "all").drop(columns="all")
    leaderboard = leaderboard.sort_values(settings.metric, kind="stable", ignore_index=True)
    by_series = grouped(series, ["fused", *BASELINES], "series")
    by_series = by_series.iloc[table.as_shown(by_series["series"].to_numpy())]
    by_series = pd.concat([by_series[by_series["model"] == name] for name in ["fused", *BASELINES]], ignore_index=True)
    if keys.has_levels:
        by_series[LEVEL] = keys.levels[by_series["series"]]
    by_series = by_series.drop(columns="series").assign(**table.key_columns(by_series["series"].to_numpy()))

    loss = Loss.of(examples.panel, settings, split.test)
    position = np.broadcast_to(examples.panel.position[batch.origins, None], batch.shape)[seen]
    rivals = dict(points)
    for operator, weights in fusion.stacker.operators.items():
        alone = Stacker(by_kind=dict.fromkeys(KINDS, weights))
        rivals[f"operator {operator}"] = stacked_within_bounds(alone, test.only(weights.members)).point
    block, of_series = independent_blocks(position, series, settings.horizon)
    losses = {
        name: loss_terms(loss.errors(batch, values)[seen], loss.metric, loss.quantiles)
        for name, values in rivals.items()
    }
    if settings.metric == "quantile":
        losses |= {name: np.nan_to_num(own["quantile"]) for name, own in terms.items()}
    blocks = {name: block_means(each, block) for name, each in losses.items()}
    comparisons = pairwise_wilcoxon(blocks)
    errors = leaderboard.set_index("model")[settings.metric].fillna(0.0)
    baseline = min(BASELINES, key=lambda name: errors[name])
    carrying = {name: members[name].member for name in fusion.members}
    verdict = Verdict(
        baseline=baseline,
        metric=settings.metric,
        gain=improvement(errors[baseline], errors["fused"]),
        p_value=next(c.p_value for c in comparisons if {c.better, c.worse} == {"fused", baseline}),
        origins=len(batch),
        blocks=len(blocks["fused"]),
        blocks_of_series=of_series,
        importance=permutation_importance(test.only(fusion.members), carrying, fusion.stacker, runtime),
        comparisons=comparisons,
        notes=runtime.take_notes(),
    )
    by_level = None
    if keys.has_levels:
        levels, level = np.unique(keys.levels, return_inverse=True)
        by_level = grouped(level[series], ["fused", *BASELINES], "level")
        by_level = by_level.assign(series=np.bincount(level)[by_level["level"]], level=levels[by_level["level"]])
        by_level = by_level.sort_values("series", kind="stable", ignore_index=True)
    return Backtest(verdict, forecasts, leaderboard, grouped(step, list(terms), "step"), by_series, by_level)


def _with_quantiles(member: Forecast, point: np.ndarray, error_ratio: float, fused: Forecast) -> Forecast:
    """A member that brings no quantiles gets the fused ones, widened by as much as it erred more in validation."""
    if member.offsets is None:
        return replace(fused, mean=point, scale=fused.scale * error_ratio)
    return replace(member, mean=point, low=fused.low, high=fused.high, whole=fused.whole)
