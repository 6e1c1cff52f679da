"""The effects as a member: the level at the origin, with the seasons and all other effects on it."""

import json
from pathlib import Path

import numpy as np

from fusecast.common.runtime import Runtime
from fusecast.effects.level import EVERY_ROLE, MEMORIES, level_at
from fusecast.features.batch import Batch
from fusecast.features.examples import LONG_HORIZON, Examples, Span
from fusecast.features.kinds import REGULAR, SUM
from fusecast.models.member import EVERY_PRESET, Circumstances, Member, Trials

HORIZONS = (0.25, 1, 3, 9)  # the memories of the level that validation chooses among


class Regression(Member):
    name = "regression"
    description = "the recent level, with the seasons, the calendar and the known covariates on it"
    presets = EVERY_PRESET
    listed = False
    priority = 28
    least_seconds = 0.5
    reads_inputs = False
    adjusted = False
    memory = 12.0  # steps

    @classmethod
    def prior_weight(cls, given: Circumstances) -> float:
        return 0.3 if given.kind in (REGULAR, SUM) else 0.003

    @property
    def context_length(self) -> int:
        return int(MEMORIES * self.memory)

    def needless(self, examples: Examples, until: int) -> str | None:
        effects = examples.before(until).effects
        if effects and (effects.fitted.roles - {"season", "trend"} or examples.panel.horizon > LONG_HORIZON):
            return None
        return "neither the calendar nor a known covariate has a clear effect"

    def tune(self, examples: Examples, trials: Trials, runtime: Runtime) -> None:
        batch, errors = examples.at(trials.validation), {}
        for horizons in HORIZONS if len(batch) else []:
            self.memory = max(1.0, horizons * examples.panel.horizon)
            errors[self.memory] = trials.loss(batch, self.predict(batch))
        self.memory = min(errors, key=errors.__getitem__, default=self.memory)

    def fit(self, examples: Examples, span: Span, runtime: Runtime) -> None:
        """The effects have been fitted at the same cut."""

    def predict(self, batch: Batch) -> np.ndarray:
        if (effects := batch.effects) is None:
            return np.repeat(batch.history.recent_mean[:, None], batch.shape[1], axis=1)
        # The step after the horizon is not known, so the last one does without its effect.
        usual, last = (batch.effect_ahead(roles) for roles in (EVERY_ROLE, set(EVERY_ROLE) - {"lead"}))
        inside = np.broadcast_to(batch.steps < batch.panel.horizon, batch.shape)
        effect = np.where(inside, 0.0 if usual is None else usual, 0.0 if last is None else last)
        return effects.put_back(level_at(effects, batch.panel, batch.origins, self.memory)[:, None], effect)

    def save(self, folder: Path) -> None:
        (folder / "chosen.json").write_text(json.dumps({"memory": self.memory}))

    def load(self, folder: Path) -> None:
        self.memory = json.loads((folder / "chosen.json").read_text())["memory"]
