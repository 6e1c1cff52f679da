"""The effects: a regression by time on what is known in advance. docs/effects.md states the model."""

from fusecast.effects.fitted import Effects
from fusecast.effects.learning import learn_effects
from fusecast.effects.rows import Removal, RowEffects
from fusecast.effects.stage import BacktestEffects, backtest_effects

__all__ = ["BacktestEffects", "Effects", "Removal", "RowEffects", "backtest_effects", "learn_effects"]
