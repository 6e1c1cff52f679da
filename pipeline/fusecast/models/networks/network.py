"""What every network shares: its inputs, its head, its training and its files."""

from __future__ import annotations

import json
import math
import random
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from fusecast.common.runtime import Runtime
from fusecast.features.batch import Batch
from fusecast.features.examples import Examples, Span
from fusecast.models.diversity import diverse_view
from fusecast.models.member import Member, Trials
from fusecast.models.networks.backend import keras, layers
from fusecast.models.networks.initial_weights import draw_initial_weights
from fusecast.models.networks.loop import Arrays, Trainer, forward
from fusecast.models.ridge import fit_linear, load_linear, save_linear
from fusecast.settings.stages import StageSettings
from fusecast.window.ridge_solver import HUBER, Linear

FURTHEST = 8.0  # standard deviations of an input
REFIT_SHARE = 0.3  # of the tuned epochs; a refit goes on from the weights it has
WEIGHT_DECAY = 0.05
MODEL_FILE = "network.keras"


@contextmanager
def _global_generator_kept() -> Iterator[None]:
    """Building a layer draws from Python's global generator, which the caller gets back as it was."""
    state = random.getstate()
    try:
        yield
    finally:
        random.setstate(state)


class Network(Member):
    """A subclass gives `encode`, and `sequence` if it reads something other than the partitioned window."""

    fewest_examples = 400
    serves_all_folds = True
    uses_tensorflow = True
    width = 64  # of the dense layers that join the window with lags and calendar
    reads_lags = False  # whether it gets all of ridge's inputs beside the short description of the origin
    diversifies = False  # whether it takes another view of the target than ridge has
    model: keras.Model

    def __init__(self, name: str, settings: StageSettings) -> None:
        super().__init__(name, settings)
        self.shared = settings.train.networks
        self.epochs, self.dropout = self.shared.epochs, 0.0
        self.linear: Linear | None = None
        self.scalers: dict[str, np.ndarray] = {}
        self._tuned_until: int | None = None
        self._trainer: Trainer | None = None
        self._forward: Callable[[Arrays], list[np.ndarray]] | None = None

    def sequence(self, batch: Batch) -> np.ndarray:
        """(origin, time, channel)"""
        return batch.sequence

    @abstractmethod
    def encode(self, sequence: keras.KerasTensor) -> keras.KerasTensor:
        """From (origin, time, channel) to (origin, code)."""

    def build(self, inputs: list[keras.KerasTensor], horizon: int) -> keras.Model:
        """`inputs` are the sequence and, for a residual network, what is known of the origin and of each step."""
        code = self.encode(inputs[0])
        if len(inputs) == 1:
            return keras.Model(inputs, layers.Dense(horizon)(code))
        _, at_origin, at_steps = inputs
        at_origin = layers.Dropout(self.dropout if self.reads_lags else self.dropout / 3)(at_origin)
        code = layers.Concatenate()([code, layers.Dense(self.width, activation="relu", name="origin")(at_origin)])
        code = layers.Dense(self.width, activation="relu", name="joint")(layers.Dropout(self.dropout)(code))
        per_step = layers.Reshape((horizon, 8))(layers.Dense(8 * horizon, name="per_step")(code))
        gains = layers.Dense(at_steps.shape[-1], kernel_initializer="zeros", name="gains")(code)
        hidden = layers.Dense(48, activation="relu", name="wide")(layers.Concatenate()([per_step, at_steps]))
        hidden = layers.Dense(24, activation="relu", name="narrow")(hidden)
        # Starting from zero, the network begins as ridge and has to earn every departure from it.
        change = layers.Flatten()(layers.Dense(1, kernel_initializer="zeros", name="change")(hidden))
        return keras.Model(inputs, layers.Add()([change, layers.Dot(axes=(2, 1))([at_steps, gains])]))

    def pretrain(self, inputs: Arrays, target: np.ndarray, weight: np.ndarray, runtime: Runtime) -> None:
        """Called once for each newly built model, with its training examples."""

    def tune(self, examples: Examples, trials: Trials, runtime: Runtime) -> None:
        if self.diversifies and self.shared.residual:
            self.overrides = diverse_view(examples.feature_set, self.settings)
        examples = examples.viewed(self.view(examples.feature_set))
        training = self._prepare(examples, trials.train, runtime)
        batch = examples.at(trials.validation)
        start, inputs = self._start(batch), self.inputs(batch)

        def error() -> float:
            return trials.loss(batch, batch.restore(start + self._change(inputs)))

        self.epochs = max(1, self._train(*training, self.shared.epochs, runtime, error))
        self._tuned_until = trials.train.until

    def fit(self, examples: Examples, span: Span, runtime: Runtime) -> None:
        if span.until == self._tuned_until:
            self._tuned_until = None
            return
        earlier = getattr(self, "model", None)
        training = self._prepare(examples.viewed(self.view(examples.feature_set)), span, runtime)
        epochs = math.ceil(REFIT_SHARE * self.epochs) if self.model is earlier else self.epochs
        self._train(*training, epochs, runtime)

    def predict(self, batch: Batch) -> np.ndarray:
        batch = batch.viewed(self.view(batch.feature_set))
        return batch.restore(self._start(batch) + self._change(self.inputs(batch)))

    def inputs(self, batch: Batch) -> list[np.ndarray]:
        """Standardised, as the model takes them."""
        return self._standardised(self._raw_inputs(batch))

    def _standardised(self, raw: list[np.ndarray]) -> list[np.ndarray]:
        return [
            np.clip((values - self.scalers[f"centre{index}"]) / self.scalers[f"spread{index}"], -FURTHEST, FURTHEST)
            for index, values in enumerate(raw)
        ]

    def _raw_inputs(self, batch: Batch) -> list[np.ndarray]:
        if self.linear is None:
            return [self.sequence(batch)]
        about_steps = np.concatenate([batch.step_summary, self._start(batch)[..., None]], axis=-1)
        about_origin = (
            np.hstack([batch.origin_features, batch.origin_summary]) if self.reads_lags else batch.origin_summary
        )
        return [self.sequence(batch), about_origin, about_steps]

    def _start(self, batch: Batch) -> np.ndarray:
        return np.zeros(batch.shape, np.float32) if self.linear is None else self.linear.predict(batch)

    def _change(self, inputs: Arrays) -> np.ndarray:
        self._forward = self._forward or forward(self.model)
        return self._forward(inputs)[0] * self.scalers["target"]

    def _prepare(self, examples: Examples, span: Span, runtime: Runtime) -> tuple[Arrays, np.ndarray, np.ndarray]:
        """The training examples. The model is built anew unless there is one that takes such inputs."""
        batch = examples.at(span)
        if self.shared.residual:
            self.linear = fit_linear(examples, span, self.settings.metric, batch)
        raw, target = self._raw_inputs(batch), batch.target - self._start(batch)
        shapes = [values.shape[1:] for values in raw]
        new = not self.scalers or shapes != [tuple(tensor.shape[1:]) for tensor in self.model.inputs]
        if new:
            self.scalers = {"target": np.array(np.nanmean(np.abs(target)) or 1.0, np.float32)}
            for index, values in enumerate(raw):
                flat = values[:: 1 + len(values) // 5000].reshape(-1, values.shape[-1])
                spread = flat.std(axis=0)
                self.scalers |= {
                    f"centre{index}": flat.mean(axis=0),
                    f"spread{index}": np.where(spread > 1e-5, spread, 1),
                }
        training = self._standardised(raw), target / self.scalers["target"], batch.weight
        if new:
            # Where ridge needed a heavy penalty the data is noisy, and a network would learn its days by heart.
            self.dropout = float(np.interp(np.log10(batch.feature_set.penalty), [-3.5, -1, 0], [0.02, 0.3, 0.45]))
            with _global_generator_kept():
                self.model = self.build([keras.Input(shape) for shape in shapes], batch.shape[1])
                draw_initial_weights(self.model.layers, self.settings.seed)
                self._trainer = self._forward = None
                self.pretrain(*training, runtime)
        return training

    def _train(
        self,
        inputs: Arrays,
        target: np.ndarray,
        weight: np.ndarray,
        epochs: int,
        runtime: Runtime,
        error: Callable[[], float] | None = None,
    ) -> int:
        options = self.shared
        huber = HUBER[self.settings.metric]
        self._trainer = self._trainer or Trainer(self.model, options.learning_rate, huber, WEIGHT_DECAY)
        return self._trainer.run(
            inputs,
            [target],
            weight,
            epochs=epochs,
            batch_size=options.batch_size,
            seed=self.settings.seed + len(weight),
            runtime=runtime,
            work=f"the training of {self.name}",
            error=error,
            patience=options.patience,
        )

    def save(self, folder: Path) -> None:
        self._save_model(folder)
        np.savez(folder / "scalers.npz", allow_pickle=False, **self.scalers)
        (folder / "chosen.json").write_text(json.dumps({"epochs": self.epochs, "contrast": self.overrides}))
        if self.linear is not None:
            save_linear(self.linear, folder)

    def load(self, folder: Path) -> None:
        self._load_model(folder)
        with np.load(folder / "scalers.npz") as stored:
            self.scalers = dict(stored)
        chosen = json.loads((folder / "chosen.json").read_text())
        self.epochs, self.overrides = chosen["epochs"], chosen.get("contrast", {})
        self.linear = load_linear(folder) if self.shared.residual else None
        self._trainer = self._forward = None

    def _save_model(self, folder: Path) -> None:
        with warnings.catch_warnings(action="ignore"):
            self.model.save(folder / MODEL_FILE)

    def _load_model(self, folder: Path) -> None:
        self.model = keras.saving.load_model(folder / MODEL_FILE, compile=False, safe_mode=True)
