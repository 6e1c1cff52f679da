"""Permutation importance: how far the forecast moves when one source's inputs are swapped between origins."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fusecast.common.runtime import Runtime
from fusecast.effects.rows import REMOVED
from fusecast.features.blocks import recent_source, season_source
from fusecast.fuse.stacker import Stacker
from fusecast.fuse.table import ForecastTable
from fusecast.models.member import Member
from fusecast.train.issuing import issue

MOST_ORIGINS, MOST_CELLS = 200, 20_000


def permutation_importance(
    table: ForecastTable, members: Mapping[str, Member], stacker: Stacker, runtime: Runtime
) -> dict[str, float]:
    """Shares that sum to 1, largest first, by the user's own names. Each member counts by its weights in effect."""
    table = table.sampled(min(MOST_ORIGINS * table.batch.panel.horizon, MOST_CELLS))
    batch, weights = table.batch, stacker.apply(table).weights
    weight = {name: weights[..., at] for at, name in enumerate(table.members) if weights[..., at].any()}
    # A costly member cannot forecast again for each source.
    learners = [name for name in weight if members[name].reads_inputs and not members[name].costly]
    moves: dict[str, float] = {}

    def credit(source: str, change: np.ndarray) -> None:
        moves[source] = moves.get(source, 0.0) + float(np.mean(np.abs(change) / batch.history.spread[:, None]))

    for source in dict.fromkeys(block.source for block in batch.blocks if learners and block.source != "step"):
        if moves and runtime.out_of_time("the search for what drives the forecast"):
            break
        shuffled = replace(batch, shuffled=source)
        changes = [
            weight[name] * (issue(members[name], shuffled).mean - table.forecast(name).mean) for name in learners
        ]
        credit(source, np.nansum(changes, axis=0))
    for source, change in _moves_by_effects(table, stacker).items():
        credit(source, change)
    if learners and batch.feature_set.anchor == "season":
        # No shuffle moves the anchor, yet the learners start from it.
        anchored = batch.history.restore(batch.history.anchor) - batch.history.last[:, None]
        credit(season_source(batch.panel, batch.feature_set.season), sum(weight[name] for name in learners) * anchored)
    # The other members are credited to the history that they repeat: to the season, as far as they follow it.
    season, history = batch.panel.cleaning.seasons.repeated, batch.history
    repeated = np.stack(np.broadcast_arrays(history.repeated_season(), history.last[:, None]), axis=-1)
    repeated = repeated - history.recent_mean[:, None, None]
    for name in sorted(weight.keys() - learners):
        departure, unit = (
            np.nan_to_num(table.forecast(name).mean - history.recent_mean[:, None]),
            history.spread[:, None],
        )
        followed = np.linalg.lstsq((repeated / unit[..., None]).reshape(-1, 2), (departure / unit).ravel())[0][0]
        seasonal = np.clip(followed, 0, 1) * repeated[..., 0] * (season > 1)
        credit(recent_source(batch.panel), weight[name] * (departure - seasonal))
        if season > 1:
            credit(season_source(batch.panel, season), weight[name] * seasonal)
    total = sum(moves.values()) or 1.0
    return {source: moves[source] / total for source in sorted(moves, key=lambda source: -moves[source])}


def _moves_by_effects(table: ForecastTable, stacker: Stacker) -> dict[str, np.ndarray]:
    """No shuffle of inputs reaches what was taken out of the target, so the effects themselves are swapped."""
    batch, effects = table.batch, table.batch.effects
    if effects is None:
        return {}
    point, rows = np.nan_to_num(stacker.apply(table).point), batch.origins[:, None] + batch.steps
    swapped, changes = np.random.default_rng(0).permutation(len(batch)), dict[str, np.ndarray]()
    for (role, part), values in effects.parts(rows.ravel(), origins=np.repeat(batch.origins, rows.shape[1])).items():
        if role in REMOVED[batch.feature_set.effects] and values.any():
            own = values.reshape(rows.shape)
            changes[part] = changes.get(part, 0) + effects.put_back(point, own[swapped] - own) - point
    return changes
