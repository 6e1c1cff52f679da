"""Exponential smoothing with a damped trend and an additive or multiplicative season, chosen per series.

Every series is filtered by a grid of candidates, and their forecasts are averaged by posterior probability. A long
history thus chooses for itself. A short one leans on the prior, which is learned from all series together.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from pydantic import BaseModel

from fusecast.clean import Panel
from fusecast.clean.seasons import periods_in_steps
from fusecast.common.distribution import SCORES, Forecast
from fusecast.common.runtime import Runtime
from fusecast.features.batch import Batch
from fusecast.features.examples import Examples, Span, latest_origins
from fusecast.features.kinds import INTERMITTENT
from fusecast.features.threads import in_chunks
from fusecast.models.member import EVERY_PRESET, Circumstances, Member
from fusecast.models.smoothing.pooling import pooled_prior
from fusecast.models.smoothing.shared_season import SharedSeason
from fusecast.models.smoothing.state_space import Filters, Parameters, mean_square, parameter_grid
from fusecast.models.smoothing.windows import Windows

LONGEST_SEASON, USUAL_LENGTH, CYCLES = 100, 120, 3  # a history is read for so many steps, or so many cycles
MOST_SERIES = 600  # that the prior is learned from
KEPT_PROBABILITY, MOST_CANDIDATES = 0.9, 60  # with many series, the unlikely candidates are dropped to save time
LONG_SERIES = 1500  # steps
DOUBTED_VALUES = 2
ROWS = 1000  # filtered at once
# Whether the logarithm is taken, which makes season and errors multiplicative; and whether the shared season is used.
VIEWS = list(product([False, True], repeat=2))


class Learned(BaseModel):
    periods: list[float]
    length: int
    shared: SharedSeason | None
    prior: list[list[float]]  # (view, parameters)


@dataclass(frozen=True)
class _Filtered:
    """Some windows under one view, through the candidates that have a chance."""

    logged: bool
    models: np.ndarray
    errors: np.ndarray  # (model, row, step)
    log_likelihood: np.ndarray  # (model, row)
    start: np.ndarray  # (row, 1): values are (window / index − start) / unit, or the like in logarithms
    unit: np.ndarray
    index_ahead: np.ndarray | float


class ETS(Member):
    name = "ets"
    description = "smoothed level, damped trend and season, chosen for each series"
    presets = EVERY_PRESET
    priority = 25
    least_seconds = 0.5
    reads_inputs = False
    learned: Learned
    _filters: Filters | None = None
    _made_for: tuple = ()

    @classmethod
    def prior_weight(cls, given: Circumstances) -> float:
        """As much as the learning members together, unless they see covariates that it cannot."""
        return 0.06 if given.kind == INTERMITTENT else 1.0 if given.has_known_covariates else 6.0

    @property
    def context_length(self) -> int:
        return self.learned.length

    def needless(self, examples: Examples, until: int) -> str | None:
        origins = latest_origins(examples.panel, until)
        lengths = origins - examples.panel.starts[examples.panel.series[origins]]
        return "the series are long enough for the other models" if (lengths > LONG_SERIES).all() else None

    def fit(self, examples: Examples, span: Span, runtime: Runtime) -> None:
        panel, season = examples.panel, examples.panel.cleaning.seasons.main
        season = season if season <= LONGEST_SEASON else 1
        periods, length = periods_in_steps(panel.grid, season), max(USUAL_LENGTH, CYCLES * season + 4)
        origins = latest_origins(panel, span.until)
        shared = SharedSeason.of(panel, Windows.before(panel, origins, length), season)
        prior = _even_prior(parameter_grid(periods), shared is not None)
        self.learned = Learned(periods=periods, length=length, shared=shared, prior=prior.tolist())
        if not len(origins):
            return
        windows = Windows.before(panel, Span(origins, 0).subsample(MOST_SERIES).origins, length)
        likelihood = np.full((*prior.shape, len(windows.series)), -np.inf)
        for view, filtered in self._filtered(panel, windows):
            likelihood[view, filtered.models] = filtered.log_likelihood
        self.learned.prior = _pruned(pooled_prior(prior, likelihood)).tolist()

    def predict(self, batch: Batch) -> np.ndarray:
        return self.forecast(batch).mean

    def forecast(self, batch: Batch) -> Forecast:
        mean, deviation = np.empty(batch.shape), np.empty(batch.shape)

        def fill(rows: np.ndarray) -> None:
            windows = Windows.before(batch.panel, batch.origins[rows], self.learned.length)
            mean[rows], deviation[rows] = self._averaged(batch.panel, windows)

        # Rows of one length share their matrices, and short ones need only a corner of them.
        in_chunks(fill, np.argsort(np.minimum(batch.history.age, self.learned.length), kind="stable"), ROWS)
        return Forecast(mean, SCORES[None, None], deviation)

    def _averaged(self, panel: Panel, windows: Windows) -> tuple[np.ndarray, np.ndarray]:
        """The (row, step) mean and standard deviation over all candidates."""
        prior, views = np.array(self.learned.prior), dict(self._filtered(panel, windows))
        posterior = [each.log_likelihood + np.log(prior[view, each.models, None]) for view, each in views.items()]
        best = np.max([each.max(axis=0) for each in posterior], axis=0)
        weights = [np.exp(each - best) for each in posterior]
        total = sum(each.sum(axis=0) for each in weights)
        # Sums of squares are taken around the last value, or a high level would drown the variance in rounding.
        last = windows.values[:, -1:]
        change, square = np.zeros((2, len(last), panel.horizon))
        for filtered, weight in zip(views.values(), weights, strict=True):
            mean, variance = self._ahead(filtered, windows, panel.horizon)
            change += np.einsum("mr,mrk->rk", weight / total, mean - last)
            square += np.einsum("mr,mrk->rk", weight / total, variance + (mean - last) ** 2)
        return last + change, np.sqrt(np.maximum(square - change**2, 0))

    def _ahead(self, filtered: _Filtered, windows: Windows, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """Each candidate's (model, row, step) mean and variance, in the target's units."""
        mean, variance = np.empty((2, len(filtered.models), len(windows.lengths), horizon))
        for length in np.unique(windows.lengths):
            rows = windows.lengths == length
            mean[:, rows], growth = self._matrices(horizon).ahead(
                filtered.models, filtered.errors[:, rows], length, horizon
            )
            variance[:, rows] = growth[:, None]
        variance *= mean_square(filtered.errors, windows.measured.sum(axis=1) - 1)[..., None] * filtered.unit**2
        mean = mean * filtered.unit + filtered.start
        if filtered.logged:
            # The exponential of a mean is a median. A trend may lead no further than e³ beyond the history.
            variance = np.minimum(variance, 1)
            highest = np.log(np.abs(windows.values).max(axis=1, keepdims=True) + 1e-300) + 3
            mean = np.exp(np.minimum(mean, highest) + variance / 2 * (self.settings.metric == "rmse"))
            variance = mean**2 * variance
        return mean * filtered.index_ahead, variance * filtered.index_ahead**2

    def _filtered(self, panel: Panel, windows: Windows) -> Iterator[tuple[int, _Filtered]]:
        filters, steps = self._matrices(panel.horizon), np.arange(windows.values.shape[1])
        counted = (windows.measured & (steps > 0)).astype(np.float32)  # the first value only sets the level
        lowest = windows.values.min(axis=1)
        for view, (logged, sharing) in enumerate(VIEWS):
            if not len(models := np.flatnonzero(self.learned.prior[view])):
                continue
            index, index_ahead = np.ones((2, 1, 1))
            if sharing and (shared := self.learned.shared):
                index, index_ahead = shared.indices(panel, windows, panel.horizon)
            possible = lowest > 0 if logged else (lowest >= 0) | (not sharing)
            positive = np.where(possible[:, None], windows.values, 1.0)
            values = np.log(positive / index) if logged else windows.values / index
            start = values[:, :1]
            unit = np.abs(values - start).max(axis=1, keepdims=True) + 1e-9 * np.abs(start) + 1e-100
            errors = filters.errors(models, (values - start) / unit, windows.measured)
            # The Jacobian puts the likelihoods of all views on the scale of the target itself.
            jacobian = (counted * np.log(unit * (positive if logged else index))).sum(axis=1)
            # Two or three values fit some candidate perfectly by chance, so they get little say against the prior.
            say = (counted.sum(axis=1) / (counted.sum(axis=1) + DOUBTED_VALUES)) ** 2
            likelihood = np.where(possible, say * (filters.log_likelihood(models, errors, counted) - jacobian), -np.inf)
            yield view, _Filtered(logged, models, errors, likelihood, start, unit, index_ahead)

    def _matrices(self, horizon: int) -> Filters:
        key = (self.learned.periods, self.learned.length, horizon)
        if self._filters is None or self._made_for != key:
            self._filters, self._made_for = Filters.of(parameter_grid(key[0]), *key[1:]), key
        return self._filters

    def save(self, folder: Path) -> None:
        (folder / "learned.json").write_text(self.learned.model_dump_json(), encoding="utf-8")

    def load(self, folder: Path) -> None:
        self.learned = Learned.model_validate_json((folder / "learned.json").read_bytes())


def _even_prior(grid: list[Parameters], sharing: bool) -> np.ndarray:
    """(view, parameters), with the same chance for all that have no season as for a third of the others."""
    seasonal = np.array([model.pattern > 0 for model in grid])
    row = np.where(seasonal, 3 / max(seasonal.sum(), 1), 1 / (~seasonal).sum())
    prior = np.array([row * (sharing or not uses_shared) for _, uses_shared in VIEWS])
    return prior / prior.sum()


def _pruned(prior: np.ndarray) -> np.ndarray:
    ranked = np.sort(prior.ravel())[::-1]
    kept = max(MOST_CANDIDATES, int(np.searchsorted(np.cumsum(ranked), KEPT_PROBABILITY)))
    likely = prior >= ranked[min(kept, len(ranked) - 1)]
    # The plain view suits any values, so its likeliest candidate always stays.
    likely[0, prior[0].argmax()] = True
    return prior * likely
