"""A feature set's validation error under ridge, which is cheap enough to try dozens."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from fusecast.clean import Panel, Split
from fusecast.common.distribution import Forecast
from fusecast.effects import RowEffects
from fusecast.features.blocks import Block, Recipe
from fusecast.features.examples import Examples, Span
from fusecast.features.feature_set import FeatureSet
from fusecast.features.loss import Loss
from fusecast.settings.stages import StageSettings
from fusecast.window.ridge_solver import NormalEquations

TRAINING_ORIGINS, VALIDATION_ORIGINS, STEPS = 7000, 3000, 5
LIGHTEST, HEAVIEST, STRIDE = 1e-6, 30.0, 4.0  # of the penalty
KEPT_RECIPES = 48  # the blocks of about three feature sets, at the training and the validation origins

Scored = tuple[float, FeatureSet]  # the error, and the feature set with the penalty and noise that gave it


@dataclass(frozen=True)
class Validator:
    panel: Panel
    train: Span
    validation: Span
    steps: np.ndarray
    loss: Loss
    effects: RowEffects | None = None

    @classmethod
    def of(
        cls,
        panel: Panel,
        split: Split,
        feature_set: FeatureSet,
        settings: StageSettings,
        origins: int = TRAINING_ORIGINS,
        effects: RowEffects | None = None,
    ) -> "Validator":
        """Every feature set is judged on the same origins and steps."""
        examples = Examples(panel, feature_set)
        validation = examples.testing(split.validation, split.test).subsample(VALIDATION_ORIGINS, settings.seed)
        first, last = panel.wanted_steps(validation.origins)
        first, last = first.min(initial=panel.horizon) - 1, last.max(initial=panel.horizon * (not len(last)))
        return cls(
            panel,
            examples.training(split.validation).subsample(origins, settings.seed),
            validation,
            first + np.unique(np.ceil((np.arange(STEPS) + 0.5) * (last - first) / STEPS).astype(int)),
            Loss.of(panel, settings, split.test),
            effects,
        )

    def __call__(self, feature_set: FeatureSet, hopeless: float = np.inf) -> Scored:
        """At the best penalty downhill from the feature set's own, unless its error there is `hopeless` or more."""
        scored = self._scorer(feature_set)
        best = scored(feature_set.penalty)
        for stride in (STRIDE, 1 / STRIDE) if best[0] < hopeless else ():
            while (
                LIGHTEST <= (penalty := best[1].penalty * stride) <= HEAVIEST and (new := scored(penalty))[0] < best[0]
            ):
                best = new
            if best[1].penalty != feature_set.penalty:
                break
        return best

    def once(self, feature_set: FeatureSet) -> float:
        """The error at the feature set's own penalty."""
        return self._scorer(feature_set)(feature_set.penalty)[0]

    @cached_property
    def _build(self) -> Callable[[Recipe], list[Block]]:
        """A candidate differs from the last in one thing, so most of its inputs have been built before."""
        return lru_cache(KEPT_RECIPES)(Recipe.build)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_build"}

    def _scorer(self, feature_set: FeatureSet) -> Callable[[float], Scored]:
        examples, removal = Examples(self.panel, feature_set, self.effects), feature_set.effects
        train, raw = (
            replace(examples.at(span, self.steps), build=self._build) for span in (self.train, self.validation)
        )
        equations, batch = NormalEquations(train.adjusted(removal)), raw.adjusted(removal)

        def scored(penalty: float) -> Scored:
            relative, noise = equations.solve(penalty, self.loss.metric).predict(batch), {}
            if feature_set.transform != "none" and self.loss.metric == "rmse":
                squares = np.ma.masked_invalid((relative - batch.target) ** 2 * batch.weight[:, None] ** 2)
                variance = squares.mean(axis=0).filled(0) / np.mean(batch.weight**2)
                noise = dict(zip(self.steps.tolist(), variance.tolist(), strict=True))
            batch.feature_set = feature_set.but(penalty=penalty, noise=noise)
            return self.loss(raw, raw.put_back(Forecast(batch.restore(relative)), removal).mean), batch.feature_set

        return scored
