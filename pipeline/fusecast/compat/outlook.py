"""The totals and paths of formats 1 and 2."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fusecast.common.distribution import Forecast
from fusecast.common.keys import SeriesKeys
from fusecast.compat.intervals import ErrorModel
from fusecast.fuse.dependence import even_draws
from fusecast.reconcile.shared_shocks import SharedShocks

TOTAL_PATHS, MOST_DRAWS, FEWEST_PATHS = 2048, 2_000_000, 16


@dataclass(frozen=True)
class OldDistribution:
    """Gives an `Outlook` what a `Joint` does. A sum's quantiles are its own, and not those of its paths."""

    forecast: Forecast
    keys: SeriesKeys  # of its origins
    opened: np.ndarray  # (origin, step)
    error_model: ErrorModel
    seed: int

    @property
    def medians_add_up(self) -> np.ndarray:
        return np.ones(len(self.keys), bool)

    def paths_for_totals(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        draws = even_draws(self.opened.shape[1], TOTAL_PATHS, self.seed)[None]
        for rows in self._parts(TOTAL_PATHS):
            yield rows, self._paths(self.forecast.take(rows), draws)

    def paths(self, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        random, horizon = np.random.default_rng(self.seed), self.opened.shape[1]
        if self.keys.has_sums:
            yield np.arange(len(self.keys)), self._together(random, count)
            return
        for rows in self._parts(count):
            if self.opened[rows].any():
                yield (
                    rows,
                    self._paths(self.forecast.take(rows), random.standard_normal((len(rows), horizon, count), "f")),
                )

    def _together(self, random: np.random.Generator, count: int) -> np.ndarray:
        keys, horizon, values = self.keys, self.opened.shape[1], np.empty((*self.opened.shape, count))
        deviation = np.split(self.forecast.deviation().mean(axis=1), [keys.summing_matrix.shape[1]])
        shocks = SharedShocks.of(keys.summing_matrix, keys.levels[keys.is_sum], *deviation)
        singles, size = self.forecast.take(~keys.is_sum), max(FEWEST_PATHS, MOST_DRAWS // self.forecast.mean.size)
        for start in range(0, count, size):
            shape = (horizon, min(size, count - start))
            own = random.standard_normal((len(singles.mean), *shape), np.float32)
            shared = random.standard_normal((shocks.parents.max() + 1, *shape), np.float32)
            paths = self._paths(singles, shocks.mixed(own, shared, slice(None)))
            paths[~self.opened[~keys.is_sum]] = 0
            sums = (keys.summing_matrix @ paths.reshape(len(paths), -1)).reshape(-1, *shape)
            values[..., start : start + size] = np.concatenate([paths, sums])
        return values

    def _parts(self, paths: int) -> list[np.ndarray]:
        size = max(1, MOST_DRAWS // (paths * self.opened.shape[1]))
        return np.split(np.arange(len(self.keys)), range(size, len(self.keys), size))

    @cached_property
    def _roots(self) -> list[np.ndarray]:
        return [
            each.root(self.opened.shape[1]) for each in (self.error_model.dependence, self.error_model.count_dependence)
        ]

    def _paths(self, forecast: Forecast, draws: np.ndarray) -> np.ndarray:
        """(origin, step, path) from independent normal draws of (origin or 1, step, path)."""
        counts, (usual, of_counts) = np.asarray(forecast.whole), self._roots
        if counts.all() or not counts.any():
            return forecast.values_at((of_counts if counts.all() else usual) @ draws)
        return forecast.values_at(np.where(counts[..., None], of_counts @ draws, usual @ draws))
