"""Keeping a user's member from reading the future. The built-in ones are held to that by the tests."""

from dataclasses import replace

import numpy as np

from fusecast.features.batch import Batch
from fusecast.features.examples import Examples
from fusecast.features.history import ReadsTheFuture
from fusecast.models.catalogue import MODELS
from fusecast.models.member import Member
from fusecast.train.issuing import issue


def known_before(member: Member, examples: Examples, until: int) -> Examples:
    """What it may learn from: the target and the past covariates are blanked from the grid position `until` on."""
    if member.name in MODELS:
        return examples
    panel, later = examples.panel, examples.panel.position >= until
    past = replace(panel.past, values=np.where(later, np.float32(0), panel.past.values))
    y, actual = np.where(later, 0, panel.y), np.where(later, np.nan, panel.actual)
    panel = replace(panel, y=y, actual=actual, past=past, observed=panel.observed & ~later)
    return replace(examples, panel=panel, effects=None, by_cut={})


def refuse_foresight(member: Member, batch: Batch) -> None:
    """It forecasts from one moment, and again with all later values changed. The forecast must stay as it was.

    A member that draws random numbers differs from itself anyway, so only a larger difference than that counts.
    """
    if member.name in MODELS or not len(batch):
        return
    panel, positions = batch.panel, batch.panel.position[batch.origins]
    moment = np.sort(positions)[len(positions) // 2]
    origins, later = batch.origins[positions == moment][:20], panel.position > moment
    shift = 100 * (np.abs(panel.y).max() or 1.0) * later
    past = replace(panel.past, values=panel.past.values + 10 * later.astype(np.float32))
    changed = replace(panel, y=panel.y + shift, actual=panel.actual + shift, past=past)
    plain = replace(batch, origins=origins)
    other = replace(plain, panel=changed, past=past.only(batch.feature_set.columns))
    first, again, moved = (issue(member, each).mean for each in (plain, replace(plain), other))
    chance = np.nan_to_num(np.abs(again - first)).max() + 1e-6 * plain.history.spread.max()
    if np.nan_to_num(np.abs(moved - first)).max() > 100 * chance:
        raise ReadsTheFuture("its forecast changes with the values after the origin")
