"""A design's validation error under ridge, which is cheap enough to try dozens."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fusecast.clean import Panel, Split
from fusecast.settings import Settings
from fusecast.window.design import Design
from fusecast.window.examples import Examples, Span
from fusecast.window.linear import NormalEquations
from fusecast.window.loss import Loss

TRAINING_ORIGINS, VALIDATION_ORIGINS, STEPS = 7000, 3000, 5
LIGHTEST, HEAVIEST, STRIDE = 1e-6, 30.0, 4.0  # of the penalty


@dataclass(frozen=True)
class Judge:
    panel: Panel
    train: Span
    validation: Span
    steps: np.ndarray
    loss: Loss

    @classmethod
    def of(
        cls, panel: Panel, split: Split, design: Design, settings: Settings, origins: int = TRAINING_ORIGINS
    ) -> "Judge":
        """Every design is judged on the same origins and steps."""
        examples = Examples(panel, design)
        return cls(
            panel,
            examples.training(split.validation).thin(origins, settings.seed),
            examples.testing(split.validation, split.test).thin(VALIDATION_ORIGINS, settings.seed),
            np.unique(np.ceil((np.arange(STEPS) + 0.5) * panel.horizon / STEPS).astype(int)),
            Loss.of(panel, settings.metric, split.test),
        )

    def __call__(self, design: Design) -> tuple[float, Design]:
        """The error at the best penalty downhill from the design's own, and the design with that penalty."""
        error = self._errors(design)
        penalty, lowest = design.penalty, error(design.penalty)
        for stride in (STRIDE, 1 / STRIDE):
            while LIGHTEST <= penalty * stride <= HEAVIEST and (value := error(penalty * stride)) < lowest:
                penalty, lowest = penalty * stride, value
            if penalty != design.penalty:
                break
        return lowest, design.but(penalty=penalty)

    def once(self, design: Design) -> float:
        """The error at the design's own penalty."""
        return self._errors(design)(design.penalty)

    def _errors(self, design: Design) -> Callable[[float], float]:
        examples = Examples(self.panel, design)
        equations, batch = (
            NormalEquations(examples.at(self.train, self.steps)),
            examples.at(self.validation, self.steps),
        )
        return lambda penalty: self.loss(
            batch, batch.restore(equations.solve(penalty, self.loss.metric).predict(batch))
        )
