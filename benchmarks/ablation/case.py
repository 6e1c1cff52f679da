"""A task whose members are trained once, so that a trial of fusion or calibration takes seconds.

Beside their out-of-fold forecasts it holds those that the accuracy benchmark scores, made after their last fit.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from benchmarks.accuracy import data, metrics, protocols
from benchmarks.accuracy.tasks import Task
from fusecast.clean import Split, build, clean
from fusecast.clean.training_table import training_table
from fusecast.common.runtime import Runtime
from fusecast.effects import RowEffects, backtest_effects
from fusecast.features.batch import Batch
from fusecast.features.examples import Examples, Span
from fusecast.forecast.stage import final_examples, in_hindsight
from fusecast.ingest import read, read_future
from fusecast.models.boosting.trials import STARTS
from fusecast.sample import Sampler
from fusecast.select import Selection, select
from fusecast.settings import Settings, parse
from fusecast.train import Issued, Trained, issue_with_record, train
from fusecast.window.search import search

PRETRAINED, TREES = "chronos", ["xgboost", "boosted_ridge"]


@dataclass(frozen=True)
class Member:
    trained: Trained
    held_out: Issued


@dataclass(frozen=True)
class Case:
    task: Task
    settings: Settings
    split: Split
    selection: Selection
    validated: Examples  # that the out-of-fold forecasts were made on
    final: Examples  # of the last fit
    held_out: Batch
    scale: np.ndarray  # MASE's divisor at each held-out origin
    members: dict[str, Member]  # of the default preset
    unsearched: dict[str, Member]  # the trees without their search, where its winner was taken
    pretrained: Member | None

    @classmethod
    def trained(cls, task: Task, folder: Path | None, with_pretrained: bool) -> Self:
        rows, settings = data.load(task, folder), settings_of(task)
        table = training_table(read(_history(task, rows), settings), settings)
        cleaned, panel = clean(table, settings)
        split, selection = cleaned.split, select(panel, cleaned.split, settings)
        effects = backtest_effects(panel, split).on(panel)
        windowing = search(panel, split, selection, settings, Runtime(), effects.get(split.validation))
        examples = Examples(panel, windowing.feature_set, by_cut=effects)

        def training(names: list[str], changes: dict[str, Any]) -> dict[str, Trained]:
            every = [train(name, examples, split, Sampler(), settings_of(task, changes), Runtime()) for name in names]
            return {each.summary.name: each for each in every if not each.summary.left_out}

        default = training(settings.members(), {})
        searched = [name for name in TREES if name in default and default[name].member.chosen["params"] not in STARTS]
        final = final_examples(table, cleaned, examples, list(default.values()), settings)
        batch = _held_out(task, rows, final)

        def refitted(group: dict[str, Trained]) -> dict[str, Member]:
            for each in group.values():
                each.member.fit(each.member.sees(final), Sampler().training(final, split.end, settings), Runtime())
            issued = issue_with_record({name: each.member for name, each in group.items()}, batch, split.end)
            return {name: Member(replace(each, source=None), issued[name]) for name, each in group.items()}

        unsearched = refitted(training(searched, {"train.xgboost.trials": 0}))
        pretrained = refitted(training([PRETRAINED] * with_pretrained, {"preset": "best"})).get(PRETRAINED)
        members, validated = refitted(default), in_hindsight(examples, final.panel)
        # Copies without the fits and the inputs that they have remembered.
        validated, final, batch = replace(validated), replace(final), replace(batch)
        return cls(
            task,
            settings,
            split,
            selection,
            validated,
            final,
            batch,
            _scale(task, batch),
            members,
            unsearched,
            pretrained,
        )

    @property
    def scored(self) -> np.ndarray:
        """(origin, step)"""
        return ~np.isnan(self.held_out.truth) & (self.scale > 0)[:, None]

    def point_error(self, point: np.ndarray) -> float:
        actual, point, scale = self._rows(self.held_out.truth, point)
        return metrics.rmse(actual, point) if self.task.is_long else metrics.mase(actual, point, scale)

    def interval_score(self, point: np.ndarray, deciles: np.ndarray) -> float:
        actual, point, deciles, scale = self._rows(self.held_out.truth, point, deciles)
        if self.task.is_long:
            return metrics.winkler(actual, deciles)
        deciles[:, len(metrics.QUANTILES) // 2] = point
        return metrics.scaled_quantile_loss(actual, deciles, scale)

    def _rows(self, *arrays: np.ndarray) -> list[np.ndarray]:
        return [each[self.scored] for each in (*arrays, np.broadcast_to(self.scale[:, None], self.scored.shape))]


def settings_of(task: Task, *changes: dict[str, Any]) -> Settings:
    roles = {"target": "y", "time": "time", "series": "id", "horizon": task.horizon, "known": list(task.known)}
    return parse(roles | {"metric": task.metric}, *changes)


def _history(task: Task, rows: pd.DataFrame) -> pd.DataFrame:
    if task.is_long:
        return rows.iloc[: int(protocols.TRAINING_SHARE * len(rows))]
    return rows[rows.groupby("id").cumcount(ascending=False) >= task.windows * task.horizon]


def _held_out(task: Task, rows: pd.DataFrame, final: Examples) -> Batch:
    """The origins that the accuracy benchmark asks for, in a panel that holds the values after them."""
    settings, cleaning, horizon = settings_of(task), final.panel.cleaning, task.horizon
    if task.is_long or task.windows > 1:
        panel = build(read(rows, settings), cleaning, horizon)
        windows = (panel.ends[:, None] - horizon * np.arange(task.windows, 0, -1)).ravel()
        origins = protocols.long_starts(task, rows) - 1 if task.is_long else windows
    else:  # series may end at different times, and the pretrained member groups them by their ends
        history = _history(task, rows)
        table, ahead = read(history, settings), rows.drop(history.index)
        panel = build(table, cleaning, horizon, read_future(ahead.drop(columns="y"), table, horizon, settings))
        by_series = ahead.assign(step=ahead.groupby("id").cumcount()).pivot(index="id", columns="step", values="y")
        panel.actual[panel.ends[:, None] + np.arange(1, horizon + 1)] = by_series.loc[panel.ids]
        origins = panel.ends[panel.starts <= panel.ends]
    effects = final.effects and RowEffects(final.effects.fitted, panel)
    return Examples(panel, final.feature_set, effects).at(Span(origins, int(panel.position.max()) + 1))


def _scale(task: Task, batch: Batch) -> np.ndarray:
    """The mean absolute seasonal difference up to each origin."""
    by_series = pd.Series(batch.panel.actual).groupby(batch.panel.series)
    means = by_series.diff(task.season).abs().groupby(batch.panel.series).expanding().mean()
    return means.to_numpy()[batch.origins]
