"""The items to order for: their stock, and the terms on which each is ordered."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Items:
    """Each array has a row per item. An item has either both costs or a service level; the rest is NaN."""

    on_hand: np.ndarray
    due: np.ndarray  # (item, step): what arrives at the start of each step
    lead_time: np.ndarray
    review: np.ndarray
    holding_cost: np.ndarray
    shortage_cost: np.ndarray
    service_level: np.ndarray
    pack: np.ndarray  # 0 where any amount may be ordered
    minimum: np.ndarray

    def __len__(self) -> int:
        return len(self.on_hand)

    @property
    def reach(self) -> np.ndarray:
        """The steps whose demand an order depends on."""
        return self.lead_time + self.review

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def due_within(self, steps: int) -> np.ndarray:
        """`due` for exactly so many steps."""
        return np.pad(self.due[:, :steps], ((0, 0), (0, max(steps - self.due.shape[1], 0))))

    def in_units(self, whole: np.ndarray) -> Self:
        """Counts without a pack come in ones."""
        return replace(self, pack=np.where(whole & (self.pack == 0), 1.0, self.pack))

    def packed(self, amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest orders below and above that packs and minimums allow. Nothing is always allowed."""
        size, loose = np.where(self.pack > 0, self.pack, 1), self.pack == 0

        def rounded(values: np.ndarray, way: np.ufunc) -> np.ndarray:
            return np.where(loose, values, way(np.round(values / size, 6)) * size)

        least = rounded(self.minimum, np.ceil)
        below, above = rounded(amounts, np.floor), rounded(amounts, np.ceil)
        return np.where(below < least, 0.0, below), np.where(above > 0, np.maximum(above, least), 0.0)
