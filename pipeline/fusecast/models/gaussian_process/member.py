"""The other members learn one effect of a covariate from the whole history. This one reads it off the latest weeks at
every forecast, so it follows a price or a load whose relation to its causes drifts.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import BaseModel, PositiveInt

from fusecast.clean import Panel
from fusecast.common.runtime import Runtime
from fusecast.effects import Removal
from fusecast.features.batch import Batch
from fusecast.features.examples import Examples, Span, latest_origins
from fusecast.features.feature_set import FeatureSet
from fusecast.features.history import from_scale, to_scale
from fusecast.models.gaussian_process.covariance import Covariance, Stretch, factorised
from fusecast.models.member import EVERY_PRESET, Member, Trials, Unsuitable
from fusecast.settings.section import Section

FEWEST_LEVELS = 8  # a covariate with fewer distinct values is a flag, whose effect the other members learn better
MOST_CELLS = 40_000_000  # of the covariance matrices of all series together: about a second's work
LONGEST_HORIZON = 200  # the matrices grow with its square, and the latest weeks say little further ahead
SHIFTS = 4  # the window's start moves so many times in a context's length, and the origins in between share it
LEARNED_STEPS, LEARNED_LENGTH, FEWEST_MEASURED = 2400, 400, 12  # in all, and of one stretch
FIRST_EVALUATIONS, LATER_EVALUATIONS = 25, 8
TUNING_WINDOWS = 40
SHARED_FACTOR = "its origins share their covariates, which issues would make differ"


class Learned(BaseModel):
    transform: str = "none"
    seasons: list[int] = []
    parameters: list[float] = []


class GaussianProcess(Member):
    name = "gaussian_process"
    description = "the latest effect of the known covariates, as a smooth curve"
    presets = EVERY_PRESET
    listed = False  # most data has no use for it
    priority = 35
    least_seconds = 2.0
    reads_inputs = False
    learned = Learned()

    class Options(Section):
        """gaussian_process."""

        context: PositiveInt = 672
        """The steps of history that it reads, and up to a quarter more. Time grows with their cube."""

    def removal(self, feature_set: FeatureSet) -> Removal:
        """It reads the known covariates itself."""
        return "calendar"

    @property
    def context_length(self) -> int:
        return self.options.context + self._shift

    @property
    def _shift(self) -> int:
        return max(1, self.options.context // SHIFTS)

    def needless(self, examples: Examples, until: int) -> str | None:
        panel, origins = examples.panel, latest_origins(examples.panel, until)
        lengths = np.minimum(origins - panel.starts[panel.series[origins]], self.context_length) + panel.horizon
        if panel.vintages:
            return SHARED_FACTOR
        given = {each.name for each in panel.cleaning.covariates if each.role == "known"}
        longest = panel.series[origins[lengths.argmax()]] if len(origins) else -1
        rows = np.flatnonzero((panel.series == longest) & (panel.position < until))
        if not any(len(np.unique(values[rows])) >= FEWEST_LEVELS for values in panel.known.only(given).values):
            return "no known covariate is a quantity, such as a price or a temperature"
        if (lengths**2).sum() > MOST_CELLS or panel.horizon > LONGEST_HORIZON:
            return "it would take too long on so many series and steps"
        return None

    def tune(self, examples: Examples, trials: Trials, runtime: Runtime) -> None:
        """Chooses between the target as it is and the window stage's transform."""
        transforms, tried = list(dict.fromkeys([examples.feature_set.transform, "none"])), []
        batch = self._in_few_windows(examples.at(trials.validation))
        for transform in transforms:
            self.learned = Learned(transform=transform)
            self.fit(examples, trials.train, runtime)
            if len(transforms) == 1 or not len(batch) or runtime.out_of_time(f"the tuning of {self.name}"):
                return
            tried.append((trials.loss(batch, self.predict(batch)), self.learned))
        self.learned = min(tried, key=lambda each: each[0])[1]

    def _in_few_windows(self, batch: Batch) -> Batch:
        """A forecast costs by the window, not by the origin."""
        windows = [rows for _, rows in self._windows(batch)]
        kept = windows[:: 1 + len(windows) // TUNING_WINDOWS]
        return replace(batch, origins=batch.origins[np.concatenate(kept)]) if kept else batch

    def fit(self, examples: Examples, span: Span, runtime: Runtime) -> None:
        panel = examples.panel
        if panel.vintages:
            raise Unsuitable(SHARED_FACTOR)
        if not (stretches := list(self._latest_stretches(panel, span.until))):
            raise Unsuitable(f"it needs a series with {FEWEST_MEASURED} values that are not all the same")
        seasons = [each for each in panel.cleaning.seasons.candidates if each < self.options.context]
        seasons = [*seasons, 1, 1][:2]
        covariance, evaluations = Covariance.initial(seasons, len(panel.known.sources)), FIRST_EVALUATIONS
        if len(self.learned.parameters) == len(covariance.parameters):
            covariance, evaluations = Covariance(seasons, np.array(self.learned.parameters)), LATER_EVALUATIONS
        fitted = covariance.fitted(stretches, evaluations, runtime, f"the training of {self.name}")
        self.learned = Learned(transform=self.learned.transform, seasons=seasons, parameters=fitted.parameters.tolist())

    def _latest_stretches(self, panel: Panel, until: int) -> Iterator[Stretch]:
        """The last one of each series, in random order, then the one before, until there are enough steps."""
        ends = np.random.default_rng(self.settings.seed).permutation(latest_origins(panel, until)) + 1
        firsts, steps = panel.starts[panel.series[ends - 1]], 0
        while steps < LEARNED_STEPS and (ends > firsts).any():
            for first, end in zip(firsts, ends, strict=True):
                if steps >= LEARNED_STEPS or end - first < FEWEST_MEASURED:
                    continue
                stretch = self._stretch(panel, max(first, end - LEARNED_LENGTH), end, 1.0)
                if len(values := stretch.values[stretch.measured]) >= FEWEST_MEASURED and np.ptp(values):
                    steps += len(stretch.values)
                    yield Stretch((stretch.values - values.mean()) / values.std(), stretch.measured, stretch.covariates)
            ends = ends - LEARNED_LENGTH

    def _stretch(self, panel: Panel, start: int, end: int, otherwise: float) -> Stretch:
        size = np.nan_to_num(panel.size[panel.series[start]]) or otherwise
        measured = panel.observed[start:end] & ~(panel.outlier[start:end] & panel.cleaning.drop_outliers)
        values = to_scale(panel.y[start:end] / size, self.learned.transform)
        return Stretch(values, measured, panel.known.values[:, start:end].T.astype(float))

    def _windows(self, batch: Batch) -> Iterator[tuple[int, np.ndarray]]:
        """Each first row that some origins read from, with the places of those origins in the batch."""
        past_start = self.options.context + batch.panel.position[batch.origins] % self._shift
        starts = np.maximum(batch.origins + 1 - past_start, batch.history.first)
        for start in np.unique(starts):
            yield start, np.flatnonzero(starts == start)

    def predict(self, batch: Batch) -> np.ndarray:
        """With the factor L of the covariance, the errors e = L⁻¹ y depend on no later value. So one factor serves all
        origins of a window: the weights of the values up to an origin come from the corner of L that ends there."""
        from scipy.linalg import solve_triangular

        panel, mean = batch.panel, np.empty(batch.shape)
        covariance = Covariance(self.learned.seasons, np.array(self.learned.parameters))
        for start, rows in self._windows(batch):
            lengths = batch.origins[rows] + 1 - start
            size = np.nan_to_num(panel.size[panel.series[start]]) or abs(panel.y[start]) or 1.0
            stretch = self._stretch(panel, start, start + lengths.max() + panel.horizon, size)
            matrix, known = covariance.matrix(stretch.covariates), slice(lengths.max())
            factor = factorised(matrix[known, known].copy(), stretch.measured[known])
            level = stretch.values[0]
            changes = (stretch.values - level)[known] * stretch.measured[known]
            errors = solve_triangular(factor, changes, lower=True, check_finite=False)
            up_to_origin = errors[:, None] * (np.arange(len(errors))[:, None] < lengths)
            weights = solve_triangular(factor, up_to_origin, lower=True, trans="T", check_finite=False)
            ahead = [
                matrix[length : length + panel.horizon, known] @ own
                for length, own in zip(lengths, weights.T, strict=True)
            ]
            mean[rows] = size * from_scale(level + np.array(ahead), self.learned.transform)
        return mean

    def save(self, folder: Path) -> None:
        (folder / "learned.json").write_text(self.learned.model_dump_json(), encoding="utf-8")

    def load(self, folder: Path) -> None:
        self.learned = Learned.model_validate_json((folder / "learned.json").read_bytes())
