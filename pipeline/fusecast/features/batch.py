"""The inputs and targets at some origins, built when first asked for."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fusecast.clean import Panel
from fusecast.clean.panel import Inputs
from fusecast.clean.seasons import DAY
from fusecast.common.distribution import Forecast
from fusecast.effects import Removal, RowEffects
from fusecast.effects.rows import REMOVED
from fusecast.features.blocks import CALENDAR_NAMES, Block, Recipe, recent_source, recipes
from fusecast.features.feature_set import FeatureSet
from fusecast.features.history import History
from fusecast.features.kinds import Kinds

MOST_CELLS = 1_600_000  # origins times steps held at once


@dataclass
class Batch:
    """Members work in relative units: the change from the anchor, over the origin's own unit."""

    panel: Panel
    feature_set: FeatureSet
    past: Inputs
    origins: np.ndarray
    steps: np.ndarray  # (1 or origin, step)
    until: int
    shuffled: str | None = None  # a source whose inputs are swapped between origins, to see how much it matters
    whole: "Batch | None" = field(default=None, repr=False)  # holds these origins too, and lends them its inputs
    build: Callable[[Recipe], list[Block]] = field(default=Recipe.build, repr=False)  # one may remember its results
    effects: RowEffects | None = field(default=None, repr=False)  # fitted before its origins, and still in its target
    scored: bool = False  # whether only the steps that `covers` wants have a target
    _view: "Batch | None" = field(default=None, init=False, repr=False)
    _adjusted: dict[str, "Batch"] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.origins)

    def chunks(self, origins: np.ndarray) -> Iterator["Batch"]:
        """Batches like this at `origins`. They come one at a time, so that only one's inputs are held."""
        size = max(1, min(10_000, MOST_CELLS // 4 // self.panel.horizon))
        return (replace(self, origins=origins[at : at + size]) for at in range(0, len(origins), size))

    def viewed(self, feature_set: FeatureSet) -> "Batch":
        """The same origins under another feature set. Members that share a view share its inputs."""
        if feature_set == self.feature_set:
            return self
        if self._view is None or self._view.feature_set != feature_set:
            self._view = replace(self, feature_set=feature_set, whole=None)
        return self._view

    def adjusted(self, removal: Removal) -> "Batch":
        """With those effects taken out of the target. `put_back` undoes that in a forecast."""
        if removal == "none" and self.feature_set.unadjusted:
            return self.viewed(self.feature_set.without(removal))
        if self.effects is None or removal == "none":
            return self
        if removal not in self._adjusted:
            panel, feature_set = self.effects.adjusted(self.panel, removal), self.feature_set.without(removal)
            self._adjusted[removal] = replace(self, panel=panel, feature_set=feature_set, effects=None, whole=None)
        return self._adjusted[removal]

    def put_back(self, forecast: Forecast, removal: Removal) -> Forecast:
        if self.effects is None or (effect := self.effect_ahead(REMOVED[removal])) is None:
            return forecast
        return self.effects.moved(forecast, effect)

    def effect_ahead(self, roles: Collection[str]) -> np.ndarray | None:
        """(origin, step), as it was known at each origin; None where no effect has one of these roles."""
        return self.effects.ahead(roles, self.origins, self.steps) if self.effects else None

    def at_usual(self) -> "Batch":
        """As if each known covariate had always been at its median, and would stay there."""
        assert self.effects is not None
        panel, effects = self.effects.at_usual(self.panel)
        return replace(self, panel=panel, effects=effects, whole=None)

    @cached_property
    def history(self) -> History:
        return History(self.panel, self.feature_set, self.origins, self.steps)

    @cached_property
    def kinds(self) -> Kinds:
        return Kinds.of(self.history)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.origins), self.steps.shape[1]

    @cached_property
    def truth(self) -> np.ndarray:
        """(origin, step) in the target's units; NaN where it was not measured or lies past the cut."""
        rows = self.origins[:, None] + self.steps
        seen = self.panel.position[rows] < self.until
        if self.scored and self.panel.schedule:
            first, last = self.panel.wanted_steps(self.origins)
            seen &= (self.steps >= first[:, None]) & (self.steps <= last[:, None])
        return np.where(seen, self.panel.actual[rows], np.nan)

    @cached_property
    def target(self) -> np.ndarray:
        """`truth` in relative units. Dropped outliers are not learned, though they are still scored."""
        target = self.history.relative(self.truth) - self.history.anchor
        if self.panel.cleaning.drop_outliers:
            target[self.panel.outlier[self.origins[:, None] + self.steps]] = np.nan
        return target

    def restore(self, relative: np.ndarray) -> np.ndarray:
        """A forecast of `target`, back in the target's units."""
        noise = self.feature_set.noise
        variance = np.interp(self.steps, [*noise], [*noise.values()]) if noise else 0.0
        return self.history.restore(relative + self.history.anchor, variance)

    @cached_property
    def weight(self) -> np.ndarray:
        """Per origin, with mean 1. A constant stretch teaches nothing, and those after a change may count more."""
        history = self.history
        weight = history.unit / history.fixed_unit
        if self.feature_set.equal_series:
            _, series = np.unique(history.series, return_inverse=True)
            weight = weight / (np.bincount(series, weight) / np.bincount(series))[series]
        weight = np.clip(weight / np.median(weight), 0.1, 10)
        weight = weight * np.where(history.constant, 1e-6, 1.0)
        if self.feature_set.change:
            since, factor = self.feature_set.change
            weight = weight * np.where(self.panel.position[self.origins] + 1 >= since, factor, 1.0)
        return (weight / weight.mean()).astype(np.float32)

    @cached_property
    def blocks(self) -> list[Block]:
        if self.whole is not None:
            rows = np.searchsorted(self.whole.origins, self.origins)
            return [Block(each.source, each.values[rows], each.uses, each.prior_scale) for each in self.whole.blocks]
        return [
            replace(block, values=self._shuffle(block.source, block.values)) if block.source == self.shuffled else block
            for recipe in recipes(self.history, self.past)
            for block in self.build(recipe)
        ]

    def _shuffle(self, source: str, values: np.ndarray) -> np.ndarray:
        return values[np.random.default_rng(0).permutation(len(values))] if source == self.shuffled else values

    def _joined(self, use: str, ndim: int) -> np.ndarray:
        chosen = [block.values for block in self.blocks if use in block.uses and block.values.ndim == ndim]
        return np.concatenate(chosen, axis=-1)

    @cached_property
    def origin_features(self) -> np.ndarray:
        """(origin, input): what a linear model or a network knows at the origin."""
        return self._joined("linear", 2)

    @property
    def prior_scale(self) -> np.ndarray:
        """For each input of `origin_features`."""
        blocks = [block for block in self.blocks if "linear" in block.uses and block.values.ndim == 2]
        return np.concatenate(
            [np.broadcast_to(block.prior_scale, block.values.shape[1:]) for block in blocks], dtype="f"
        )

    @cached_property
    def step_features(self) -> np.ndarray:
        """(origin, step, input): what a linear model or a network knows about each target time."""
        return self._joined("linear", 3)

    @cached_property
    def origin_summary(self) -> np.ndarray:
        """(origin, input): a short description of the origin, for trees and neighbours."""
        return self._joined("tree", 2)

    @cached_property
    def step_summary(self) -> np.ndarray:
        """(origin, step, input): its counterpart for each target time."""
        return self._joined("tree", 3)

    @cached_property
    def pairs(self) -> np.ndarray:
        """(origin·step, input): a row per pair of origin and step, for one model that serves all steps."""
        shared = np.broadcast_to(self.origin_summary[:, None], (*self.shape, self.origin_summary.shape[1]))
        return np.concatenate([shared, self.step_summary], axis=-1).reshape(self.shape[0] * self.shape[1], -1)

    @cached_property
    def sequence(self) -> np.ndarray:
        """(origin, bin, channel), oldest bin first: the partitioned window of the target, then of each covariate."""
        return self._joined("sequence", 3)

    @property
    def phase(self) -> np.ndarray:
        """(origin,) from 0 to 1: the time of day, or where that plays no part, the place in the season."""
        if self.panel.clock is not None and "day" in self.feature_set.calendar:
            return self._shuffle(CALENDAR_NAMES["day"], self.panel.clock[self.origins] % DAY / DAY)
        return self.panel.position[self.origins] % self.feature_set.season / self.feature_set.season

    def window(self, length: int) -> np.ndarray:
        """(origin, sample, channel), oldest first: the target relative to its last value, then the covariates."""
        lags = np.arange(length)[::-1]
        target = self.history.relative(self.history.at(lags))
        rows = self.history.rows(lags)
        channels = [target, *self.past.values[:, rows], *self.panel.known.values[:, rows]]
        sources = [recent_source(self.panel), *self.channels[1:]]
        return np.stack([self._shuffle(*pair) for pair in zip(sources, channels, strict=True)], axis=-1)

    @property
    def channels(self) -> list[str]:
        """The user's column behind each channel of `window`."""
        return [self.panel.target, *self.past.sources, *self.panel.known.sources]
