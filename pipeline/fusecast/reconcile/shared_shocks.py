"""How the errors of a hierarchy's series move together: so that each sum varies as much as its own forecast says.

A series' normal score is a mixture of its own draw and of one draw for each sum that it belongs to. The mixture's
shares are those with which the variances of all sums come out best.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class SharedShocks:
    parents: np.ndarray  # (level, single series): the sum that it belongs to
    shares: np.ndarray  # (level,) of each series' variance; the rest is its own

    @classmethod
    def of(cls, summing: "csr_array", levels: np.ndarray, singles: np.ndarray, sums: np.ndarray) -> Self:
        """From each sum's level, and the standard deviations of the series and the sums; zero where not known."""
        from scipy.optimize import nnls

        largest = max(singles.max(), sums.max()) or 1.0
        singles, sums = singles / largest, sums / largest
        levels, level = np.unique(levels, return_inverse=True)
        by_level = [summing[level == index] for index in range(len(levels))]
        alone = summing @ singles**2
        # What each level's draws would add to each sum's variance, if they had all of the share.
        added = np.stack([((summing * singles) @ each.T).power(2).sum(axis=1) - alone for each in by_level], axis=1)
        # Errors are relative, and every level counts alike.
        weight = np.divide(1, sums**2, out=np.zeros_like(sums), where=sums > 0) / np.sqrt(np.bincount(level)[level])
        shares = nnls(added * weight[:, None], (sums**2 - alone) * weight, maxiter=1000)[0]
        parents = [np.flatnonzero(level == index)[each.tocsc().indices] for index, each in enumerate(by_level)]
        return cls(np.array(parents), shares / max(1.0, shares.sum()))

    def mixed(self, own: np.ndarray, shared: np.ndarray, series: slice) -> np.ndarray:
        """The standard normal scores of these series, from their `own` draws and those of all the sums."""
        scores = np.float32(np.sqrt(max(0.0, 1 - self.shares.sum()))) * own
        for parent, share in zip(self.parents, self.shares, strict=True):
            scores += np.float32(np.sqrt(share)) * shared[parent[series]] if share else 0
        return scores
