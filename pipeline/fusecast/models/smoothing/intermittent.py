"""Intermittent demand: the Croston family and temporal aggregation, with a distribution that has its mass at zero.

    SBA    size / interval × (1 − α/2), both smoothed at each sale (Syntetos and Boylan 2005)
    TSB    size × chance of a sale, the chance smoothed at every step, so it fades for an obsolete item (Teunter,
           Syntetos and Babai 2011)
    ADIDA  smoothed means over buckets as long as the usual interval (Nikolopoulos et al. 2011)

Each runs with several constants α. They are averaged by how well they forecast the series' own past.
"""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fusecast.common.distribution import PROBABILITIES, Forecast
from fusecast.common.runtime import Runtime
from fusecast.effects import Removal
from fusecast.features.batch import Batch
from fusecast.features.examples import Examples, Span, latest_origins
from fusecast.features.feature_set import FeatureSet
from fusecast.features.kinds import INTERMITTENT
from fusecast.features.threads import in_chunks
from fusecast.models.member import EVERY_PRESET, Circumstances, Member
from fusecast.models.smoothing.pooling import pooled_prior
from fusecast.models.smoothing.windows import Windows

ALPHAS = np.array([0.0, 0.01, 0.04, 0.12, 0.3], np.float32)  # with zero, the plain mean
METHODS = ("sba", "tsb", "adida")
# Few sales show little, so a long memory is favoured until the series show otherwise.
STARTING_PRIOR = np.tile([16, 4, 2, 1, 1], (len(METHODS), 1)) / (24 * len(METHODS))
# A slow item's rate needs years to show. Only the last steps are smoothed one by one; the older ones set the start.
LENGTH, SMOOTHED = 1100, 200
MOST_SERIES, ROWS = 2000, 2500
LEAST_RATE = 0.02  # of the series' mean; it keeps a sale after a long silence from being impossible


@dataclass(frozen=True)
class _Smoothed:
    rates: np.ndarray  # (method, α, row): the demand per step
    log_likelihood: np.ndarray  # (method, α, row)


class Intermittent(Member):
    name = "intermittent"
    description = "how often a slow item sells, and how much"
    presets = EVERY_PRESET
    priority = 26
    least_seconds = 0.5
    reads_inputs = False
    prior = STARTING_PRIOR

    @classmethod
    def prior_weight(cls, given: Circumstances) -> float:
        return 6.0 if given.kind == INTERMITTENT else 0.0

    @property
    def context_length(self) -> int:
        return LENGTH

    def removal(self, feature_set: FeatureSet) -> Removal:
        """A slow item cannot show its season, so it takes the one that the effects pooled from the catalogue."""
        return "seasons"

    def needless(self, examples: Examples, until: int) -> str | None:
        return None if len(_slow_origins(examples, until)) else "no series is intermittent"

    def fit(self, examples: Examples, span: Span, runtime: Runtime) -> None:
        self.prior = STARTING_PRIOR
        if len(origins := Span(_slow_origins(examples, span.until), 0).subsample(MOST_SERIES).origins):
            smoothed = _smooth(Windows.before(examples.panel, origins, LENGTH))
            self.prior = pooled_prior(STARTING_PRIOR, smoothed.log_likelihood)

    def predict(self, batch: Batch) -> np.ndarray:
        return self.forecast(batch).mean

    def forecast(self, batch: Batch) -> Forecast:
        def rate_and_quantiles(origins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            windows = Windows.before(batch.panel, origins, LENGTH)
            smoothed = _smooth(windows)
            weights = self.prior[..., None] * np.exp(smoothed.log_likelihood - smoothed.log_likelihood.max(axis=(0, 1)))
            rate = (weights * smoothed.rates).sum(axis=(0, 1)) / weights.sum(axis=(0, 1))
            return rate, _hurdle_quantiles(rate, windows)

        rates, values = map(np.concatenate, zip(*in_chunks(rate_and_quantiles, batch.origins, ROWS), strict=True))
        point = rates if self.settings.metric == "rmse" else values[:, len(PROBABILITIES) // 2]
        return Forecast(np.repeat(point[:, None], batch.shape[1], axis=1), (values - point[:, None])[:, None])

    def save(self, folder: Path) -> None:
        (folder / "prior.json").write_text(json.dumps(self.prior.tolist()))

    def load(self, folder: Path) -> None:
        self.prior = np.array(json.loads((folder / "prior.json").read_text()))


def _slow_origins(examples: Examples, until: int) -> np.ndarray:
    origins = latest_origins(examples.panel, until)
    return origins[examples.at(Span(origins, until)).kinds.names == INTERMITTENT]


def _smooth(windows: Windows) -> _Smoothed:
    """All states start from the means of the older steps, and of one sale's worth of steps at the window's means."""
    measured, demand = windows.measured, np.maximum(windows.values, 0) * windows.measured
    steps, sales = measured.sum(axis=1), np.maximum(np.count_nonzero(demand, axis=1), 1)
    # In units of the mean sale, so that single precision serves any series.
    unit = np.where(demand.any(axis=1), demand.sum(axis=1) / sales, 1)
    demand, interval = (demand / unit[:, None]).astype(np.float32), (steps / sales).astype(np.float32)
    mean, sums = demand.sum(axis=1) / steps.astype(np.float32), np.cumsum(np.pad(demand, ((0, 0), (1, 0))), axis=1)
    rows, bucket, alpha = np.arange(len(demand)), np.rint(interval).astype(int), ALPHAS[:, None]

    first = np.maximum(windows.lengths - SMOOTHED, 0)
    older = measured & (np.arange(demand.shape[1]) < first[:, None])
    seen, sold = older.sum(axis=1, dtype=np.float32), (older & (demand > 0)).sum(axis=1, dtype=np.float32)
    size, gap = (sums[rows, first] + mean * interval) / (sold + 1), (seen + interval) / (sold + 1)
    size, gap, chance, pooled = (np.tile(each, (len(ALPHAS), 1)) for each in (size, gap, 1 / gap, size / gap))
    since, log_likelihood = np.zeros(len(demand), np.float32), np.zeros((len(METHODS), *size.shape), np.float32)

    def rates() -> np.ndarray:
        return np.stack([size / gap * (1 - alpha / 2), size * chance, pooled])

    for step in first + np.arange(min(SMOOTHED, demand.shape[1]))[:, None]:
        value, known = demand[rows, step], measured[rows, step]
        sale, expected = value > 0, rates() + LEAST_RATE * mean + 1e-9
        log_likelihood -= expected * known
        log_likelihood[..., sale] += value[sale] * np.log(expected[..., sale])
        since, seen, sold = since + known, seen + known, sold + sale
        # An early value gets the weight that it has in a plain mean, if that is more than α.
        per_step, per_sale = np.maximum(alpha, 1 / (seen + interval)) * known, np.maximum(alpha, 1 / (sold + 1)) * sale
        size += per_sale * (value - size)
        gap += per_sale * (since - gap)
        chance += per_step * (sale - chance)
        start = np.maximum(step + 1 - bucket, 0)
        pooled += per_step * ((sums[rows, step + 1] - sums[rows, start]) / (step + 1 - start) - pooled)
        since[sale] = 0
    # Poisson's quasi-likelihood, divided by how much more the demand varies than a count would.
    dispersion = np.maximum((demand**2).sum(axis=1) / sales, 1)
    return _Smoothed(rates() * unit, (log_likelihood / dispersion).astype(float))


def _hurdle_quantiles(rate: np.ndarray, windows: Windows) -> np.ndarray:
    """(row, probability): zero without a sale, and else a gamma distribution with the sales' mean and variance."""
    from scipy.special import ndtri

    values, sold = windows.values, windows.measured & (windows.values > 0)
    count = sold.sum(axis=1, keepdims=True)
    size = np.where(count, values.sum(axis=1, keepdims=True, where=sold) / np.maximum(count, 1), 1.0)
    smallest = np.where(count, values.min(axis=1, keepdims=True, where=sold, initial=np.inf), 0.0)
    chance = np.clip(rate[:, None] / size, 1e-9, 1)
    score = ndtri(np.clip((PROBABILITIES - 1 + chance) / chance, 1e-6, 1))
    # Wilson and Hilferty's approximation: the cube root of a gamma variable is nearly normal.
    ninth = ((values / size - 1) ** 2).sum(axis=1, keepdims=True, where=sold) / np.maximum(count, 1) / 9
    amount = np.maximum(size * np.maximum(1 - ninth + score * np.sqrt(ninth), 0) ** 3, smallest)
    return np.where(1 - chance < PROBABILITIES, amount, 0.0)
