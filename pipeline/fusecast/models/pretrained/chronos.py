"""Chronos-2 (Ansari et al. 2025) and its kin: transformers trained on many public series, which learn nothing here."""

import warnings
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import PositiveInt

from fusecast.clean import Panel
from fusecast.common.distribution import Forecast
from fusecast.common.errors import InputError
from fusecast.common.lazy import import_without_spinning
from fusecast.common.runtime import Runtime
from fusecast.effects import Removal
from fusecast.features.batch import Batch
from fusecast.features.examples import Examples, Span
from fusecast.features.feature_set import FeatureSet
from fusecast.models.member import Member
from fusecast.models.pretrained.checkpoint import CHOOSE_ANOTHER, Checkpoint
from fusecast.settings.section import Section

PATCH = 16  # steps that the model reads as one token
TOKENS = 24_000  # for the whole backtest: about 40 s on two cores
FEWEST_ORIGINS = 60
# Targets and covariates in one pass. Related series see each other within it; more than it was trained on do harm.
RELATED_AT_ONCE, UNRELATED_AT_ONCE = 100, 12
# By default Chronos-3 clips at zero and rounds where a history suggests it. Ours are centred on the last value, so
# their zero is no floor, and their whole numbers are no counts.
CHRONOS_3_ON_CENTRED_VALUES = {"clip_nonnegative": False, "snap_integers": False}


class Chronos(Member):
    name = "chronos"
    description = "a neural network that was pretrained on many other series"
    presets = ("best",)
    priority = 80
    least_seconds = 12.0
    reads_inputs = False
    costly = True
    prior_share = 0.5  # a plain mean with the other members' forecast is hard to beat
    checkpoint: Checkpoint | None = None

    class Options(Section):
        """chronos: the pretrained member of the preset best."""

        checkpoint: str = "amazon/chronos-2"
        """A Chronos-2, Chronos-3 or Chronos-Bolt model: its name on the Hugging Face hub, or a folder."""
        revision: str | None = None
        """A commit, tag or branch on the hub. The main branch as it was first downloaded, when empty."""
        context: PositiveInt = 1792
        """The most steps of history that it reads. Its time grows in proportion."""
        related: bool = True
        """Let the series of a panel inform each other's forecasts."""
        precision: Literal["auto", "float32", "bfloat16"] = "auto"
        """float32, bfloat16, or auto for bfloat16 where the CPU has instructions for it."""
        origins: PositiveInt | None = None
        """The origins that it forecasts for its weight and the backtest. Fewer for longer contexts, when empty."""

    def removal(self, feature_set: FeatureSet) -> Removal:
        """It reads the known covariates itself."""
        return "calendar"

    @property
    def context_length(self) -> int:
        return self.options.context

    def prerequisites(self) -> str:
        self.checkpoint = self.checkpoint or Checkpoint.find(self.options.checkpoint, self.options.revision)
        return self.checkpoint.digest

    def affordable_origins(self, batch: Batch) -> int:
        steps = np.minimum(batch.history.age + 1, self.options.context).mean() + batch.panel.horizon
        tokens = (steps / PATCH + 2) * (1 + len(_covariates(batch.panel)))
        return self.options.origins or max(FEWEST_ORIGINS, int(TOKENS / tokens))

    def fit(self, examples: Examples, span: Span, runtime: Runtime) -> None:
        self.prerequisites()
        _pipeline(self.checkpoint, self.options.precision)

    def predict(self, batch: Batch) -> np.ndarray:
        return self.forecast(batch).mean

    def forecast(self, batch: Batch) -> Forecast:
        pipeline, panel = _pipeline(self.checkpoint, self.options.precision), batch.panel
        probabilities, history = list(pipeline.quantiles), batch.history
        values = np.empty((*batch.shape, len(probabilities)))
        for rows, related in _groups(batch, self.options.related):
            inputs = [self._input(batch, row) for row in rows]
            values[rows] = _quantiles(pipeline, inputs, panel.horizon, related)
        values = np.sort(values, axis=-1) * history.spread[:, None, None] + history.last[:, None, None]
        values = np.clip(values, history.floor[:, None, None], history.ceiling[:, None, None])
        point = values[..., probabilities.index(0.5)]
        if self.settings.metric == "rmse":
            # Each quantile stands for the probabilities that are nearer to it than to any other.
            point = values @ np.diff([0, *np.convolve(probabilities, [0.5, 0.5], "valid"), 1])
        return Forecast.from_quantiles(point, dict(zip(probabilities, np.moveaxis(values, -1, 0), strict=True)))

    def _input(self, batch: Batch, row: int) -> dict[str, Any]:
        """Gaps and excluded periods stay NaN. The values are centred to spare the single precision."""
        panel, history, now = batch.panel, batch.history, batch.origins[row] + 1
        past = slice(max(history.first[row], now - self.options.context), now)
        target = (panel.actual if panel.observed[past].any() else panel.y)[past]
        if panel.cleaning.drop_outliers:
            target = np.where(panel.outlier[past], np.nan, target)
        given: dict[str, Any] = {"target": ((target - history.last[row]) / history.spread[row]).astype(np.float32)}
        if covariates := _covariates(panel):
            ahead = panel.as_known(now + np.arange(panel.horizon), batch.origins[[row]])
            for side, rows in (("past", np.arange(past.start, now)), ("future", ahead)):
                given[f"{side}_covariates"] = {
                    name: _column(panel.known.values[:, rows][inputs]) for name, inputs in covariates.items()
                }
        return given

    def save(self, folder: Path) -> None:
        assert self.checkpoint is not None
        (folder / "checkpoint.json").write_text(self.checkpoint.model_dump_json(indent=1), encoding="utf-8")

    def load(self, folder: Path) -> None:
        self.checkpoint = Checkpoint.model_validate_json((folder / "checkpoint.json").read_bytes())
        self.checkpoint.folder()  # missing weights are told at once, not at the first forecast


def _covariates(panel: Panel) -> dict[str, list[int]]:
    """The known inputs behind each of the model's covariates. The inputs of a categorical column make one."""
    categorical = {each.name for each in panel.cleaning.covariates if each.categories is not None}
    covariates: dict[str, list[int]] = {}
    for index, source in enumerate(panel.known.sources):
        first = panel.known.sources.index(source) if source in categorical else index
        covariates.setdefault(str(first), []).append(index)
    return covariates


def _column(inputs: np.ndarray) -> np.ndarray:
    """Numbers as they are, and categories as text, which the library encodes by the target's mean."""
    return inputs[0] if len(inputs) == 1 else np.where(inputs.any(axis=0), inputs.argmax(axis=0), -1).astype(str)


def _groups(batch: Batch, related: bool) -> Iterator[tuple[np.ndarray, bool]]:
    """Rows of the batch, and whether they may inform each other.

    A later origin would give away an earlier one's future, so a group shares a moment, or holds series' last rows.
    """
    panel, origins = batch.panel, batch.origins
    moment = np.where(origins == panel.ends[batch.history.series], np.inf, panel.position[origins])
    _, group, sizes = np.unique(moment, return_inverse=True, return_counts=True)
    alone = (sizes[group] == 1) | (not related)
    if alone.any():
        yield np.flatnonzero(alone), False
    for each in np.unique(group[~alone]):
        yield np.flatnonzero(group == each), True


def _quantiles(pipeline: Any, inputs: list[dict[str, Any]], horizon: int, related: bool) -> np.ndarray:
    """(origin, step, quantile)"""
    import torch
    from chronos import Chronos3Pipeline, ChronosBoltPipeline

    # The library warns of a horizon or a context beyond its training. Validation tells what such a forecast is worth.
    with warnings.catch_warnings(action="ignore"):
        if isinstance(pipeline, ChronosBoltPipeline):  # it reads the target alone
            targets = [torch.from_numpy(each["target"]) for each in inputs]
            starts = range(0, len(targets), RELATED_AT_ONCE)
            parts = [pipeline.predict(targets[at : at + RELATED_AT_ONCE], horizon) for at in starts]
        else:
            size = RELATED_AT_ONCE if related else UNRELATED_AT_ONCE
            own = CHRONOS_3_ON_CENTRED_VALUES if isinstance(pipeline, Chronos3Pipeline) else {}
            # cross_learning is always given: Chronos-3's default would show later origins to earlier ones.
            parts = pipeline.predict(inputs, horizon, batch_size=size, cross_learning=related, **own)
    return torch.cat(parts).float().numpy().transpose(0, 2, 1)


@lru_cache(maxsize=2)  # a champion's and a challenger's
def _pipeline(checkpoint: Checkpoint, precision: str) -> Any:
    folder = checkpoint.folder()
    torch = import_without_spinning("torch")
    from chronos import BaseChronosPipeline
    from transformers.utils.logging import disable_progress_bar

    disable_progress_bar()
    if precision == "auto":
        # Without such instructions bfloat16 is emulated, which is far slower than float32.
        native = any(has for name, has in torch.cpu.get_capabilities().items() if name.endswith("bf16"))
        precision = "bfloat16" if native else "float32"
    try:
        return BaseChronosPipeline.from_pretrained(folder, device_map="cpu", dtype=getattr(torch, precision))
    except Exception as error:  # three libraries may refuse it, each in its own way
        raise InputError(f"The checkpoint {checkpoint.source} cannot be loaded ({error}). {CHOOSE_ANOTHER}") from error
