"""The effects of the backtest. Like a member, they are fitted anew before each validation fold and the test span."""

from pydantic import BaseModel

from fusecast.clean import Panel, Split
from fusecast.effects.fitted import Effects
from fusecast.effects.learning import learn_effects
from fusecast.effects.rows import RowEffects


class BacktestEffects(BaseModel, defer_build=True):
    by_cut: dict[int, Effects] = {}

    def on(self, panel: Panel) -> dict[int, RowEffects]:
        return {cut: RowEffects(effects, panel) for cut, effects in self.by_cut.items()}


def backtest_effects(panel: Panel, split: Split) -> BacktestEffects:
    fits = {start: learn_effects(panel, start) for start, _ in split.blocks}
    return BacktestEffects(by_cut={cut: effects for cut, effects in fits.items() if effects})
