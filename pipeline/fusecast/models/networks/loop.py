"""The one training loop. It spares small networks the cost of Keras's input pipeline, and can stop on the clock."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from fusecast.common.runtime import Runtime
from fusecast.models.networks.backend import keras, tf

Arrays = Sequence[np.ndarray]
SNAPSHOT = 8  # updates between the snapshots that are averaged
BETAS, EPSILON, LARGEST_GRADIENT = (0.9, 0.999), 1e-7, 5.0
# A small data set needs smaller batches to get enough updates. There are few sizes, as each is traced anew.
SMALL_BATCHES, FEWEST_UPDATES = (16, 64), 16
LEAST_GAIN = 0.002  # of the validation error; an epoch that gains less does not prolong the training


def _signature(tensors: Sequence) -> list[tf.TensorSpec]:
    return [tf.TensorSpec((None, *tensor.shape[1:]), tf.float32) for tensor in tensors]


def forward(model: keras.Model) -> Callable[[Arrays], list[np.ndarray]]:
    """A fast function from the model's inputs to its outputs, both as lists."""
    function = tf.function(lambda *inputs: tf.nest.flatten(model(_pack(model, inputs))), autograph=False)
    graph = function.get_concrete_function(*_signature(model.inputs))

    def run(inputs: Arrays) -> list[np.ndarray]:
        starts = range(0, len(inputs[0]), 2048)
        parts = [
            graph(*(tf.convert_to_tensor(np.asarray(x[at : at + 2048], np.float32)) for x in inputs)) for at in starts
        ]
        return [np.concatenate([output.numpy() for output in outputs]) for outputs in zip(*parts, strict=True)]

    return run


def _pack(model: keras.Model, inputs: Sequence) -> object:
    return keras.tree.pack_sequence_as(model.input, list(inputs))


class Adam:
    """With decoupled weight decay, on TensorFlow's own kernel. Keras's optimiser spells out each variable's update in
    a dozen operations, which for a small network is a quarter of all the time."""

    def __init__(self, variables: Sequence[tf.Variable], learning_rate: float, decay: float) -> None:
        self.variables, self.learning_rate, self.decay = variables, learning_rate, decay
        self.updates = tf.Variable(0.0)
        self.moments = [(tf.Variable(tf.zeros_like(each)), tf.Variable(tf.zeros_like(each))) for each in variables]

    def apply(self, gradients: Sequence[tf.Tensor]) -> None:
        updates = self.updates.assign_add(1.0)
        rates = {"lr": self.learning_rate, "beta1": BETAS[0], "beta2": BETAS[1], "epsilon": EPSILON}
        rates |= {"beta1_power": BETAS[0] ** updates, "beta2_power": BETAS[1] ** updates}
        gradients, _ = tf.clip_by_global_norm(gradients, LARGEST_GRADIENT)
        for variable, (first, second), gradient in zip(self.variables, self.moments, gradients, strict=True):
            if gradient is not None:
                variable.assign(variable * (1 - self.learning_rate * self.decay))
                tf.raw_ops.ResourceApplyAdam(
                    var=variable.handle, m=first.handle, v=second.handle, grad=tf.convert_to_tensor(gradient), **rates
                )

    def reset(self) -> None:
        for state in tf.nest.flatten([self.updates, self.moments]):
            state.assign(np.zeros(state.shape, np.float32))


class Trainer:
    """Adam on Huber's loss, summed over the model's outputs. A NaN target is skipped."""

    def __init__(self, model: keras.Model, learning_rate: float, huber: float = np.inf, decay: float = 0.0) -> None:
        self.model, self.huber = model, float(huber)
        self.optimizer = Adam([each.value for each in model.trainable_variables], learning_rate, decay)
        # It is traced once for each size of batch: with all shapes known, a quarter of its operations fall away.
        self._update = tf.function(self._step, autograph=False)

    def _step(self, inputs: list[tf.Tensor], targets: list[tf.Tensor], weight: tf.Tensor) -> None:
        with tf.GradientTape() as tape:
            loss = 0.0
            outputs = tf.nest.flatten(self.model(_pack(self.model, inputs), training=True))
            for output, target in zip(outputs, targets, strict=True):
                error = tf.abs(output - tf.where(tf.math.is_nan(target), tf.stop_gradient(output), target))
                inner = tf.minimum(error, self.huber)
                each = tf.reduce_mean(inner * (error - inner / 2), axis=list(range(1, len(output.shape))))
                loss += tf.reduce_mean(each * weight)
        self.optimizer.apply(tape.gradient(loss, self.optimizer.variables))

    def run(
        self,
        inputs: Arrays,
        targets: Arrays,
        weight: np.ndarray,
        *,
        epochs: int,
        batch_size: int,
        seed: int,
        runtime: Runtime,
        work: str,
        error: Callable[[], float] | None = None,
        patience: int = 4,
    ) -> int:
        """Train, leave the model with a running average of its weights, and return the epochs that this took.

        With `error`, the model keeps the epoch at which that was lowest. A run depends on the model's weights and
        the seed alone, so a model that was saved and loaded trains like one that was not.
        """
        self._reset(seed)
        random = np.random.default_rng(seed)
        inputs, targets = ([np.asarray(x, np.float32) for x in arrays] for arrays in (inputs, targets))
        fitting = [size for size in (*SMALL_BATCHES, batch_size) if size * FEWEST_UPDATES <= len(weight)]
        batch_size = min(batch_size, len(weight), max(fitting, default=SMALL_BATCHES[0]))
        weight = np.asarray(weight, np.float32)
        average, snapshots = self.model.get_weights(), 0
        best, best_epoch, gained_at, lowest, stopped = average, 0, 0, np.inf, False
        for epoch in range(1, epochs + 1):
            batches = random.permutation(len(weight))[len(weight) % batch_size :].reshape(-1, batch_size)
            for done, rows in enumerate(batches, 1):
                self._update([x[rows] for x in inputs], [y[rows] for y in targets], weight[rows])
                if done % SNAPSHOT == 0 or done == len(batches):
                    snapshots += 1
                    rate = max(3 / (snapshots + 2), 0.04)
                    current = self.model.get_weights()
                    average = [old + rate * (new - old) for old, new in zip(average, current, strict=True)]
                    if stopped := runtime.out_of_time(work):
                        break
            if error is None:
                best, best_epoch, gained_at = average, epoch, epoch
            else:
                self.model.set_weights(average)
                if (value := error()) < lowest:
                    gained_at = epoch if value < (1 - LEAST_GAIN) * lowest else gained_at
                    best, best_epoch, lowest = average, epoch, value
                self.model.set_weights(current)
            if stopped or epoch - gained_at >= patience:
                break
        self.model.set_weights(best)
        return best_epoch

    def _reset(self, seed: int) -> None:
        self.optimizer.reset()
        states = [variable for variable in self.model.variables if "seed_generator" in variable.path]
        for index, state in enumerate(states):
            state.assign([(seed + index) % 2**31, 0])
