"""Playing a policy's orders against the demand that came."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from fusecast.orders.items import Items


@dataclass
class Shelf:
    """Its `items` hold the stock before the next step."""

    items: Items
    held: list[np.ndarray] = field(default_factory=list)  # at each step's end
    lost: list[np.ndarray] = field(default_factory=list)

    def order(self, amounts: np.ndarray) -> None:
        items = self.items
        due = items.due_within(max(items.due.shape[1], items.lead_time.max() + 1))
        due[np.arange(len(items)), items.lead_time] += amounts
        self.items = replace(items, due=due)

    def sell(self, demand: np.ndarray) -> None:
        left = self.items.on_hand + self.items.due_within(1)[:, 0] - demand
        self.held.append(np.maximum(left, 0))
        self.lost.append(np.maximum(-left, 0))
        self.items = replace(self.items, on_hand=self.held[-1], due=self.items.due[:, 1:])

    def tally(self, demand: np.ndarray, scored: np.ndarray) -> pd.DataFrame:
        """Each item's sums over its `scored` (item, step) cells from its first delivery on."""
        items = self.items
        cycle = (np.arange(demand.shape[1]) - items.lead_time[:, None]) // items.review[:, None]
        scored = scored & (cycle >= 0)
        held, lost = np.column_stack(self.held) * scored, np.column_stack(self.lost) * scored

        def cycles(cells: np.ndarray) -> np.ndarray:
            seen = np.zeros(cells.shape, bool)
            seen[np.nonzero(cells)[0], cycle[cells]] = True
            return seen.sum(axis=1)

        return pd.DataFrame(
            {
                "cost": items.holding_cost * held.sum(axis=1) + items.shortage_cost * lost.sum(axis=1),
                "demand": (demand * scored).sum(axis=1),
                "lost": lost.sum(axis=1),
                "cycles": cycles(scored),
                "short_cycles": cycles(lost > 1e-9),
                "mean_stock": held.sum(axis=1) / np.maximum(scored.sum(axis=1), 1),
            }
        )


def rates(tally: pd.DataFrame) -> pd.DataFrame:
    """The figures that users see, from the tallies of items or from their sum."""
    return tally.assign(
        fill_rate=1 - tally["lost"] / tally["demand"], service_level=1 - tally["short_cycles"] / tally["cycles"]
    )[["cost", "fill_rate", "service_level", "mean_stock", "demand", "lost"]]
