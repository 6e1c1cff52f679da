"""The joint distribution of all series and steps at one moment. Intervals, totals and paths are views of it.

It is a Gaussian copula. Each single series has its own quantiles at each step, and reads them at normal scores that are
correlated between the steps (`fuse.dependence`) and between the series of a sum (`shared_shocks`). A sum has no
distribution of its own: its paths are the sums of its series' paths, and its quantiles are theirs.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from fusecast.common.distribution import EVEN_SCORES, Forecast
from fusecast.common.keys import SeriesKeys
from fusecast.features.batch import Batch
from fusecast.features.examples import moments_of
from fusecast.features.kinds import INTERMITTENT
from fusecast.fuse import Fusion
from fusecast.fuse.dependence import DENSE_STEPS, even_draws
from fusecast.reconcile.reconciliation import Reconciliation
from fusecast.reconcile.shared_shocks import SharedShocks

if TYPE_CHECKING:
    from scipy.sparse import csr_array

TOTAL_PATHS, LONG_TOTAL_PATHS = 2048, 512  # behind the quantiles of one series' total; the latter for a long horizon
# The quantiles of sums take as many paths as so many draws allow, within these limits.
SUM_DRAWS, SUM_PATHS = 20_000_000, (256, 4096)
DRAWS_AT_ONCE = 2_000_000

Paths = Iterator[tuple[np.ndarray, np.ndarray]]  # some places among `series`, and their (series, step, path) values


@dataclass(frozen=True)
class Joint:
    series: np.ndarray  # rising, so the single ones come first
    singles: Forecast
    slow: np.ndarray  # which of the single series are intermittent
    fusion: Fusion
    seed: int
    # The rest is for a hierarchy.
    summing: "csr_array | None" = None  # (sum, single series)
    shocks: SharedShocks | None = None
    moments: int = 1  # that share the draws for the sums' quantiles, as those of a backtest do

    @classmethod
    def of(
        cls,
        keys: SeriesKeys,
        series: np.ndarray,
        base: Forecast,
        slow: np.ndarray,
        fusion: Fusion,
        reconciliation: Reconciliation,
        seed: int,
        new: np.ndarray | None = None,
        of_new: Forecast | None = None,
        baseline: Forecast | None = None,
        zero: np.ndarray | None = None,
    ) -> Self:
        """From the `base` forecasts of `series`. The `new` ones are in no sum's history, so they join afterwards.

        So do the launches and ends ahead, which the (series, step) mask `zero` holds.
        """
        single = ~keys.is_sum[series]
        parts, singles, slow = series[single], base.take(single), slow[single]
        deviation = np.zeros(len(keys))
        if keys.has_sums:
            deviation[series] = (baseline or base).moments()[1].mean(axis=1)
            if reconciliation.method != "bottom_up":
                usual = baseline.mean if baseline else None
                singles = singles.with_mean(reconciliation.single_means(keys, series, base, deviation[series], usual))
        singles = singles if zero is None else singles.certain_zero(zero[single])
        if new is not None and of_new is not None:
            order = np.argsort(parts := np.append(parts, new))
            parts, singles = parts[order], Forecast.joined([singles, of_new]).take(order)
            slow = np.append(slow, np.zeros(len(new), bool))[order]
        if not keys.has_sums:
            return cls(parts, singles, slow, fusion, seed)
        summing = keys.summing_matrix[:, parts]
        sums = np.flatnonzero(summing.sum(axis=1))
        summing, sums = summing[sums], sums + keys.summing_matrix.shape[1]
        shocks = SharedShocks.of(summing, keys.levels[sums], deviation[parts], deviation[sums])
        return cls(np.append(parts, sums), singles, slow, fusion, seed, summing, shocks)

    @cached_property
    def forecast(self) -> Forecast:
        """Of each of `series`."""
        if self.summing is None:
            return self.singles
        whole = self.summing @ ~np.broadcast_to(self.singles.whole, (len(self.slow), 1)) == 0
        return Forecast.joined([self.singles, of_sum_paths(self.summing @ self.singles.mean, self._sum_paths, whole)])

    @property
    def medians_add_up(self) -> np.ndarray:
        """For each of `series`: whether its point forecasts may be summed over time."""
        adds_up = self.summing is not None or not self.fusion.gives_median
        return np.ones(len(self.series), bool) if adds_up else ~self.slow

    def paths(self, count: int) -> Paths:
        """The single series' in parts, and then the sums'. Draws go by size, so that no label can change them."""
        random, (singles, horizon) = np.random.default_rng(self.seed), self.singles.mean.shape
        by_size, size = self._by_size, series_at_once(horizon, count)
        if self.summing is not None and self.shocks is not None:
            shocks, summing = (
                replace(self.shocks, parents=self.shocks.parents[:, by_size]),
                self.summing[:, by_size].tocsc(),
            )
            shared = self._shared_draws(random, count)
            sums = np.zeros((len(shared), horizon * count))
        for part in (slice(start, start + size) for start in range(0, singles, size)):
            rows = by_size[part]
            scores = random.standard_normal((len(rows), horizon, count), np.float32)
            paths = self.values(rows, scores if self.summing is None else shocks.mixed(scores, shared, part))
            yield rows, paths
            if self.summing is not None:
                touched = np.unique(summing[:, part].indices)
                sums[touched] += summing[:, part][touched] @ paths.reshape(len(rows), -1)
        if self.summing is not None:
            yield np.arange(singles, len(self.series)), sums.reshape(shared.shape)

    def single_paths_in_order(self, count: int, draws_at_once: int) -> Paths:
        """The values of `paths`, in the order of `series`. A first pass notes where each one's draws begin."""
        random, (singles, horizon) = np.random.default_rng(self.seed), self.singles.mean.shape
        shared = None if self.shocks is None else self._shared_draws(random, count)
        states, size = {}, draws_at_once // (horizon * count) + 1
        for row in self._by_size.tolist():
            states[row] = random.bit_generator.state
            random.standard_normal((horizon, count), np.float32)
        for part in (slice(start, start + size) for start in range(0, singles, size)):
            rows = np.arange(*part.indices(singles))
            scores = np.empty((len(rows), horizon, count), np.float32)
            for row, own in zip(rows.tolist(), scores, strict=True):
                random.bit_generator.state = states.pop(row)
                random.standard_normal(dtype=np.float32, out=own)
            if self.shocks is not None and shared is not None:
                scores = self.shocks.mixed(scores, shared, part)
            yield rows, self.values(rows, scores)

    @property
    def _by_size(self) -> np.ndarray:
        return np.argsort(self.singles.mean.sum(axis=1), kind="stable")

    def _shared_draws(self, random: np.random.Generator, count: int) -> np.ndarray:
        """(sum, step, path). The sums draw in the order in which their series come by size."""
        assert self.shocks is not None and self.summing is not None
        shared = np.empty((self.summing.shape[0], self.singles.mean.shape[1], count), np.float32)
        first_seen = np.argsort(np.unique(self.shocks.parents[:, self._by_size], return_index=True)[1])
        shared[first_seen] = random.standard_normal(shared.shape, np.float32)
        return shared

    def paths_for_totals(self) -> Paths:
        """Single series share their draws, so that a total does not depend on which other series there are."""
        singles, horizon = self.singles.mean.shape
        count = TOTAL_PATHS if horizon <= DENSE_STEPS else LONG_TOTAL_PATHS
        draws, size = even_draws(horizon, count, self.seed)[None], series_at_once(horizon, count)
        for rows in np.split(np.arange(singles), range(size, singles, size)):
            yield rows, self.values(rows, draws)
        if self.summing is not None:
            yield np.arange(singles, len(self.series)), self._sum_paths

    @cached_property
    def _sum_paths(self) -> np.ndarray:
        count = int(np.clip(SUM_DRAWS // (self.moments * self.singles.mean.size), *SUM_PATHS))
        return deque(self.paths(count), maxlen=1)[0][1]

    @cached_property
    def _correlators(self) -> list[Callable[[np.ndarray], np.ndarray]]:
        calibrator, horizon = self.fusion.calibrator, self.singles.mean.shape[1]
        return [each.correlator(horizon) for each in (calibrator.dependence, calibrator.slow_dependence)]

    def values(self, rows: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """(series, step, path) from (series or 1, step, path) normal draws that are independent between the steps."""
        slow, (usual, of_slow) = self.slow[rows], self._correlators
        if slow.all() or not slow.any():
            return self.singles.take(rows).values_at((of_slow if slow.all() else usual)(draws))
        return self.singles.take(rows).values_at(np.where(slow[:, None, None], of_slow(draws), usual(draws)))


def series_at_once(horizon: int, count: int) -> int:
    return DRAWS_AT_ONCE // (horizon * count) + 1


def of_sum_paths(mean: np.ndarray, paths: np.ndarray, whole: np.ndarray) -> Forecast:
    """With the quantiles of these (sum, step, path) values."""
    from scipy.special import ndtr

    ranked = np.sort(paths, axis=-1)
    quantiles = ranked[..., (ndtr(EVEN_SCORES) * ranked.shape[-1]).astype(int)]
    sums = Forecast(mean, low=ranked[..., 0], high=ranked[..., -1], holds_mean=0.0, whole=whole)
    return sums.with_offsets(mean, quantiles - mean[..., None])


def coherent(
    batch: Batch,
    base: Forecast,
    fusion: Fusion,
    reconciliation: Reconciliation,
    seed: int,
    baseline: Forecast | None = None,
) -> Forecast:
    """For a backtest: what `predict` would have made of the base forecasts at each moment of the batch."""
    panel = batch.panel
    zero, in_sums = panel.zero_after(batch.origins), panel.zero_in_sums(batch.origins)
    if not panel.keys.has_sums:
        return base.certain_zero(zero)
    base, baseline = base.certain_zero(in_sums), baseline and baseline.certain_zero(in_sums)
    groups, slow, parts = moments_of(panel, batch.origins), batch.kinds.names == INTERMITTENT, []
    for rows in groups:
        series = batch.history.series[rows]
        joint = Joint.of(
            panel.keys,
            series,
            base.take(rows),
            slow[rows],
            fusion,
            reconciliation,
            seed,
            baseline=baseline and baseline.take(rows),
            zero=zero[rows],
        )
        parts.append(replace(joint, moments=len(groups)).forecast.take(np.searchsorted(joint.series, series)))
    return Forecast.joined(parts).take(np.argsort(np.concatenate(groups)))
