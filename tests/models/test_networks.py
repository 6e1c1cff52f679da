"""What is particular to the LSTM, the TCN, TACN and the autoencoders."""

import random

import numpy as np
import pytest

from fusecast.common.runtime import Runtime
from fusecast.models.catalogue import MODELS, create, is_network
from fusecast.models.networks import backend, blocks
from fusecast.models.networks.loop import LARGEST_GRADIENT, Adam, Trainer
from models.cases import FEATURE_SET, Case, daily_cycle, sites

keras = blocks.keras  # as the package set it up
PLAIN = {"train.networks.residual": False}


def test_a_tcn_sees_its_whole_window_and_nothing_later():
    keras.utils.set_random_seed(0)
    window = keras.Input((14, 1))
    model = keras.Model(window, blocks.temporal_convolution(window, 16, 3))
    x = np.ones((15, 14, 1), np.float32)
    x[np.arange(14), np.arange(14)] = 5
    output = model(x).numpy()
    moved = np.abs(output[:14] - output[14]).max(axis=-1) > 1e-6  # (nudged step, output step)
    assert not np.tril(moved, -1).any()
    assert moved[:, -1].all()
    assert [blocks.dilations(length, 3) for length in (5, 13, 14)] == [[1], [1, 2], [1, 2, 4]]


@pytest.mark.parametrize("name", [name for name in MODELS if is_network(name)])
def test_initial_weights_follow_the_seed_whatever_other_threads_draw(name, monkeypatch):
    # Training follows a generator of its own. What it starts from is recorded, for each autoencoder too.
    def starts(seed):
        found = []
        monkeypatch.setattr(Trainer, "run", lambda self, *_, **__: found.extend(self.model.get_weights()))
        case = Case.of(daily_cycle(200), {"seed": seed})
        state = random.getstate()
        create(name, case.settings).fit(case.examples, case.examples.training(case.split.test), Runtime())
        assert random.getstate() == state
        return np.concatenate([each.ravel() for each in found])

    # As if another thread drew from the global generator before each of Keras's draws.
    monkeypatch.setattr(random, "randint", random.SystemRandom().randint)
    first = starts(0)
    np.testing.assert_array_equal(starts(0), first)
    assert not np.array_equal(starts(1), first)


def test_tacn_influence_is_attention_times_the_absolute_value_weights():
    case = Case.of(sites(), PLAIN | {"series": "site", "train.tacn": {"window": 4, "epochs": 1}})
    member = case.trained("tacn")
    attention = keras.Model(member.model.input, member.model.get_layer("attention").output)
    attention = attention(member.inputs(case.test)).numpy()
    np.testing.assert_allclose(attention.sum(axis=-1), 1, rtol=1e-5)
    weights, expected = member.model.get_layer("values").get_weights()[0], np.zeros((len(case.test), 4))
    for step, channel, value in np.ndindex(4, 3, 4):
        expected[:, step] += attention[:, :, value].sum(axis=1) * abs(weights[3 * step + channel, value])
    expected /= expected.max(axis=1, keepdims=True)
    shown = member.describe(case.test)
    assert shown["influence"] == pytest.approx(expected.mean(axis=0), rel=1e-4)
    assert shown["distinct"] == pytest.approx([len({f"{value:.2f}" for value in step}) for step in expected.T], abs=1)


def test_the_stacked_autoencoder_reads_the_selected_lags():
    case = Case.of(daily_cycle(300), {"train.stacked_autoencoder.window": 32}, FEATURE_SET.but(lags=[0, 1, 23, 24, 48]))
    sequence = create("stacked_autoencoder", case.settings).sequence(case.test)
    y = case.examples.panel.y[case.test.origins[:, None] - [24, 23, 7, 6, 5, 4, 3, 2, 1, 0]]
    np.testing.assert_allclose(sequence[..., 0], (y - y[:, -1:]) / case.examples.panel.spread[0], atol=1e-5)


def test_each_pretraining_phase_trains_its_own_encoder(monkeypatch):
    case, phases = Case.of(daily_cycle(300), PLAIN), []
    member = create("stacked_autoencoder", case.settings)

    def spy(model, inputs, targets, *_):
        assert [output.shape[1:] for output in model.outputs] == [target.shape[1:] for target in targets]
        trained = {id(weight) for weight in model.trainable_weights}
        encoders = [member.model.get_layer(name) for name in ("first_encoder", "second_encoder")]
        shared = [all(id(weight) in trained for weight in encoder.trainable_weights) for encoder in encoders]
        phases.append((shared, inputs.shape[1:], [target is inputs for target in targets]))

    monkeypatch.setattr(blocks, "pretrain", spy)
    monkeypatch.setattr(member, "_train", lambda *_: 0)
    member.fit(case.examples, case.examples.training(case.split.test), Runtime())
    assert phases == [([True, False], (9, 1), [True, True]), ([False, True], (32,), [True, False])]


@pytest.mark.parametrize(
    ("params", "departs"), [({}, True), ({"window.anchor": "last"}, False), ({"train.networks.residual": False}, False)]
)
def test_the_lstm_takes_another_view_unless_the_user_fixed_it(params, departs):
    case = Case.of(daily_cycle(900), {"train.networks.epochs": 1} | params)
    assert (case.trained("lstm").view(case.examples.feature_set) != case.examples.feature_set) == departs


def test_the_lstm_forecasts_as_keras_does_and_needs_it_only_to_train(tmp_path, monkeypatch):
    case = Case.of(sites(), {"series": "site", "known": "offer", "train.networks.epochs": 2})
    member = case.trained("lstm")
    random, inputs = np.random.default_rng(0), member.inputs(case.test.viewed(member.view(case.test.feature_set)))
    member.model.set_weights([random.normal(0, 0.3, each.shape) for each in member.model.get_weights()])
    member.fit(case.examples, case.examples.training(case.split.test), Runtime(0))
    expected = member.model(inputs).numpy() * member.scalers["target"]
    np.testing.assert_allclose(member._change(inputs), expected, atol=1e-4 * np.abs(expected).max())

    member.save(tmp_path)
    monkeypatch.setattr(backend, "_start", lambda: pytest.fail("TensorFlow was asked for"))
    loaded = create("lstm", case.settings)
    loaded.load(tmp_path)
    np.testing.assert_array_equal(loaded.predict(case.test), member.predict(case.test))


def test_adam_takes_the_steps_of_the_one_in_keras():
    random = np.random.default_rng(0)
    ours, theirs = (keras.Variable(np.ones(5, np.float32)) for _ in range(2))
    adam = Adam([ours.value], 0.1, 0.05)
    reference = keras.optimizers.Adam(0.1, weight_decay=0.05, global_clipnorm=LARGEST_GRADIENT)
    for gradient in random.normal(0, 3, (8, 5)).astype(np.float32):
        adam.apply([backend.tf.constant(gradient)])
        reference.apply([backend.tf.constant(gradient)], [theirs])
    np.testing.assert_allclose(ours.numpy(), theirs.numpy(), rtol=1e-4)
