"""Boosted trees by time. Their cost follows the number of times, not origins times steps."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from pydantic import BaseModel, PositiveInt

from fusecast.clean import Panel
from fusecast.common.distribution import PROBABILITIES, Forecast
from fusecast.common.errors import Note
from fusecast.common.lazy import LazyModule, import_without_spinning
from fusecast.common.runtime import Runtime
from fusecast.effects import Removal
from fusecast.effects.neighbours import absence_notes
from fusecast.features.batch import Batch
from fusecast.features.examples import LONG_HORIZON, Examples, Span
from fusecast.features.feature_set import FeatureSet
from fusecast.features.history import LOG_FROM, from_scale, to_scale
from fusecast.ingest.grid.records import row_ranges
from fusecast.models.by_time.inputs import REACH, TimeInputs, quantities
from fusecast.models.by_time.residuals import CarryOver, Spread, latest_means, windows
from fusecast.models.member import EVERY_PRESET, PRESET_ROWS, Circumstances, Member, Trials, Unsuitable
from fusecast.settings.section import Section
from fusecast.settings.stages import StageSettings

if TYPE_CHECKING:
    import xgboost
else:
    xgboost = LazyModule("xgboost", import_without_spinning)

FOLDS, BLOCKS = 3, 150  # times fall into so many blocks, which the folds take in turn
FEWEST_ROWS = 100
VALIDATION_SHARE = 0.25  # of the rows, for the validation folds
SETTINGS = {"eta": 0.1, "max_depth": 9, "colsample_bynode": 0.35, "max_bin": 64, "verbosity": 0}
PATIENCE = 8
GOLDEN = (5**0.5 - 1) / 2  # its multiples fall evenly between 0 and 1, and follow no season
NEIGHBOURS_EARN = 0.003  # of the error, or they are not read
# Each quantile's share of the probability, by which they average to a mean.
MASSES = np.diff([0, *(PROBABILITIES[1:] + PROBABILITIES[:-1]) / 2, 1])


class Learned(BaseModel, defer_build=True):
    inputs: TimeInputs = TimeInputs()
    transform: str = "none"
    reads_neighbours: bool = True
    test: int = 0  # the grid position from which a fit takes all its rows
    windows: list[int] = []


class BoostedRegression(Member):
    """Each of three boosters leaves out a third of the times. Their mean forecasts, and their errors on those thirds
    show how the residuals are spread and how they carry on."""

    name = "boosted_regression"
    description = "boosted trees on the calendar and the known covariates around each time"
    presets = EVERY_PRESET
    listed = False
    priority = 45
    least_seconds = 2.0
    reads_inputs = False
    boosters: list[xgboost.Booster]
    carry_over: CarryOver
    spread: Spread

    class Options(Section):
        """boosted_regression."""

        rows: PositiveInt = 130_000
        """The most times of all series to train on."""
        rounds: PositiveInt = 150
        """The most boosting rounds."""

    def __init__(self, name: str, settings: StageSettings) -> None:
        super().__init__(name, settings)
        self.learned = Learned()

    @classmethod
    def prior_weight(cls, given: Circumstances) -> float:
        usual = super().prior_weight(given) * float(np.clip(given.cycles - 2, 0.001, 1))
        return usual * (20 if given.has_long_horizon else 1.5)

    def removal(self, feature_set: FeatureSet) -> Removal:
        return "calendar"

    @property
    def context_length(self) -> int:
        return max(self.learned.windows, default=0) + REACH

    def needless(self, examples: Examples, until: int) -> str | None:
        panel, rows = examples.panel, _usable_rows(examples.panel, until)
        if len(rows) < PRESET_ROWS:
            return f"it needs about {PRESET_ROWS:,} values"
        if panel.horizon <= LONG_HORIZON and not quantities(panel, rows):
            return "the horizon is short, and no known covariate is a quantity"
        return None

    def notes(self, panel: Panel) -> list[Note]:
        inputs = self.learned.inputs
        return (
            [note for name in inputs.leading[0] for note in absence_notes(name, inputs.neighbours, panel)]
            if inputs.neighbours
            else []
        )

    def tune(self, examples: Examples, trials: Trials, runtime: Runtime) -> None:
        """Other series' covariates stay only if they earn their place."""
        panel, rows = examples.panel, _usable_rows(examples.panel, trials.train.until)
        # In logarithms, a level that has grown scales the whole pattern with it.
        positive = (panel.y[rows] > panel.size[panel.series[rows]] / LOG_FROM).all()
        asked = self.settings.window.transform
        transform = asked if asked != "auto" else "log" if positive else "none"
        self.learned = Learned(transform=transform, test=trials.validation.until)
        rows, target = self._examples(panel, trials.train.until)
        inputs = TimeInputs.of(panel, rows, target)
        if inputs.neighbours:
            errors = []
            for each in (inputs, inputs.model_copy(update={"neighbours": {}})):
                held_out = self._boosted(panel, each, trials.train.until, runtime)[1]
                errors.append(np.sqrt(np.mean((held_out - target) ** 2)))
            self.learned.reads_neighbours = bool(errors[0] < (1 - NEIGHBOURS_EARN) * errors[1])

    def fit(self, examples: Examples, span: Span, runtime: Runtime) -> None:
        panel, learned = examples.panel, self.learned
        rows, target = self._examples(panel, span.until)
        learned.inputs = TimeInputs.of(panel, rows, target)
        if not learned.reads_neighbours:
            learned.inputs.neighbours = {}
        self.boosters, held_out = self._boosted(panel, learned.inputs, span.until, runtime)
        residuals, learned.windows = np.full(len(panel.y), np.nan), windows(panel).tolist()
        residuals[rows] = target - held_out
        self.carry_over = CarryOver.of(panel, residuals, windows(panel))
        self.spread = Spread.of(self._of_spread(panel, rows, held_out), target - held_out, self.settings.seed)

    def predict(self, batch: Batch) -> np.ndarray:
        return self.forecast(batch).mean

    def forecast(self, batch: Batch) -> Forecast:
        panel, history, transform = batch.panel, batch.history, self.learned.transform
        ahead = batch.origins[:, None] + batch.steps
        # Origins that know the same of a time share its inputs: the same issue, and as many steps beyond it.
        reach = np.broadcast_to(np.minimum(panel.horizon - batch.steps, REACH), batch.shape).ravel()
        own = np.arange(ahead.size) if panel.vintages else ahead.ravel() * (REACH + 1) + reach
        _, first, index = np.unique(own, return_index=True, return_inverse=True)
        rows, index = ahead.ravel()[first], index.reshape(batch.shape)
        fitted = self._fitted(panel, rows, rows + reach[first], batch.origins[first // batch.shape[1]])
        offsets = self.spread.at(self._of_spread(panel, rows, fitted))[index]
        offsets *= self.carry_over.left[batch.steps - 1, None]
        centre = fitted[index] + self._carried(batch)
        middle, unit = (each[:, None] for each in _standard(history.size, history.centre, history.spread, transform))
        values = from_scale((centre[..., None] + offsets) * unit[..., None] + middle[..., None], transform)
        values *= history.size[:, None, None]
        point = values @ MASSES if self.settings.metric == "rmse" else values[..., len(MASSES) // 2]
        return Forecast(point, (values - point[..., None]).astype(np.float32))

    def _carried(self, batch: Batch) -> np.ndarray:
        """(origin, step): what the latest residuals add."""
        panel, history, lengths = batch.panel, batch.history, np.array(self.learned.windows)
        first = batch.origins - np.minimum(history.age, lengths[-1] - 1)
        # Neighbouring origins share their rows, which are read once.
        order = np.argsort(batch.origins, kind="stable")
        start = np.maximum(first[order], np.append(0, batch.origins[order][:-1] + 1))
        rows = row_ranges(start, np.maximum(batch.origins[order] - start + 1, 0))
        fitted = self._fitted(panel, rows, rows + min(REACH, panel.horizon), _usual_origins(panel, rows))
        places, scaled = np.searchsorted(rows, batch.origins), panel.spread[panel.series[rows]] > 0
        with np.errstate(invalid="ignore", divide="ignore"):
            residuals = np.where(panel.observed[rows] & scaled, self._target(panel, rows) - fitted, np.nan)
        means = latest_means(residuals, places, history.age, lengths)
        return np.take_along_axis(
            means @ self.carry_over.weights, np.broadcast_to(batch.steps - 1, batch.shape), axis=1
        )

    def _fitted(self, panel: Panel, rows: np.ndarray, last: np.ndarray, origins: np.ndarray) -> np.ndarray:
        inputs = self.learned.inputs.at(panel, rows, last, origins)
        return np.mean([each.inplace_predict(inputs, validate_features=False) for each in self.boosters], axis=0)

    def _of_spread(self, panel: Panel, rows: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """The fitted value stands twice, so that most splits may choose it."""
        return np.column_stack([fitted, fitted, self.learned.inputs.setting(panel, rows)])

    def _target(self, panel: Panel, rows: np.ndarray) -> np.ndarray:
        series, transform = panel.series[rows], self.learned.transform
        middle, unit = _standard(panel.size[series], panel.centre[series], panel.spread[series], transform)
        return (to_scale(panel.y[rows] / panel.size[series], transform) - middle) / unit

    def _examples(self, panel: Panel, until: int) -> tuple[np.ndarray, np.ndarray]:
        """The latest rows, so that neighbouring ones are among them; and their standardised target."""
        rows, most = _usable_rows(panel, until), self.options.rows
        if len(rows) < FEWEST_ROWS:
            raise Unsuitable(f"it needs {FEWEST_ROWS} values, and there are {len(rows)}")
        if len(rows) > most:
            rows = np.sort(rows[np.argsort(-panel.position[rows], kind="stable")[:most]])
        return rows, self._target(panel, rows)

    def _boosted(
        self, panel: Panel, inputs: TimeInputs, until: int, runtime: Runtime
    ) -> tuple[list[xgboost.Booster], np.ndarray]:
        """The boosters, and each example's forecast by the one that left it out."""
        rows, target = self._examples(panel, until)
        position = panel.position[rows]
        last = np.minimum(rows + until - 1 - position, panel.ends[panel.series[rows]])
        values, held_out, boosters = inputs.at(panel, rows, last, _usual_origins(panel, rows)), np.empty(len(rows)), []
        block = max(2 * panel.cleaning.seasons.shortest, np.ptp(position) // BLOCKS, 1)
        fold = (position - position.min()) // min(block, max(1, np.ptp(position) // FOLDS)) % FOLDS
        share = min(1, VALIDATION_SHARE * self.options.rows / len(rows)) if until < self.learned.test else 1
        drawn = np.random.default_rng(self.settings.seed).random(len(rows))
        leaf = int(np.clip(share * len(rows) / 100, 5, 40 if inputs.leading else 400))
        settings = SETTINGS | {"min_child_weight": leaf, "seed": self.settings.seed}
        bins = xgboost.QuantileDMatrix(values[:: 1 + len(values) // 8000].copy(), max_bin=SETTINGS["max_bin"])
        for number in range(FOLDS):
            out, used = fold == number, (fold != number) & (drawn < share)
            check = out & (drawn < 30_000 / len(rows))
            train = xgboost.QuantileDMatrix(values[used], target[used], ref=bins, max_bin=SETTINGS["max_bin"])
            rounds = self.options.rounds // (4 if runtime.out_of_time(f"the training of {self.name}") else 1) or 1
            checks = [(xgboost.DMatrix(values[check], target[check]), "held_out")]
            booster = xgboost.train(
                settings, train, rounds, evals=checks, early_stopping_rounds=PATIENCE, verbose_eval=False
            )
            boosters.append(booster[: booster.best_iteration + 1])
            held_out[out] = boosters[-1].inplace_predict(values[out])
        return boosters, held_out

    def save(self, folder: Path) -> None:
        (folder / "learned.json").write_text(self.learned.model_dump_json(), encoding="utf-8")
        for number, booster in enumerate([*self.boosters, self.spread.forest]):
            booster.save_model(folder / f"trees{number}.ubj")
        carry_over = self.carry_over
        np.savez_compressed(
            folder / "residuals.npz", weights=carry_over.weights, left=carry_over.left, quantiles=self.spread.quantiles
        )

    def load(self, folder: Path) -> None:
        self.learned = Learned.model_validate_json((folder / "learned.json").read_bytes())
        *self.boosters, forest = (xgboost.Booster(model_file=folder / f"trees{each}.ubj") for each in range(FOLDS + 1))
        with np.load(folder / "residuals.npz") as stored:
            self.carry_over, self.spread = (
                CarryOver(stored["weights"], stored["left"]),
                Spread(forest, stored["quantiles"]),
            )


def _usual_origins(panel: Panel, rows: np.ndarray) -> np.ndarray:
    """For each row, an origin from which it is wanted, so that its issue is as old as those in service.

    It depends on the row's time alone. Where several origins want a row, they take turns.
    """
    if panel.vintages is None:
        return rows
    assert panel.schedule is not None
    position = panel.position[rows]
    origins = np.arange(position.min() - panel.horizon, position.max())
    moments, is_issue = panel.schedule.moments(panel.grid, origins)
    origins = origins[is_issue] if is_issue.any() else origins
    first, last = (
        origins + steps
        for steps in panel.schedule.wanted(panel.grid, origins, moments[origins - position.min() + panel.horizon])
    )
    # Those from `earliest` to `latest` want the row. If none does, the latest one before it serves.
    earliest, latest = np.searchsorted(last, position), np.searchsorted(first, position, side="right") - 1
    turn = earliest + (position * GOLDEN % 1 * (latest - earliest + 1)).astype(int)
    chosen = np.where(latest >= earliest, turn, np.maximum(np.searchsorted(origins, position) - 1, 0))
    return np.minimum(panel.row_at(panel.series[rows], origins[chosen])[0], rows)


def _usable_rows(panel: Panel, until: int) -> np.ndarray:
    return np.flatnonzero(panel.observed & (panel.position < until) & (panel.spread > 0)[panel.series])


def _standard(
    size: np.ndarray, centre: np.ndarray, spread: np.ndarray, transform: str
) -> tuple[np.ndarray, np.ndarray]:
    """A series' centre and its spread on the transformed scale."""
    return to_scale(centre / size, transform), to_scale(1 + spread / size, transform) - to_scale(np.ones(1), transform)
