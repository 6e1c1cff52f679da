import numpy as np
import pytest

from fusecast import InputError
from fusecast.features import partition
from fusecast.window.validator import Validator
from synthetic import cycle, fitted


@pytest.mark.parametrize(
    ("window", "bins", "epsilon", "base", "rounding", "sizes"),
    [
        (48, 8, 0.15, 1, "floor", "1 1 1 1 1 2 2 39"),
        (96, 12, 0.08, 4, "nearest", "4 4 5 5 5 6 6 7 7 8 9 30"),
        (96, 12, 0.09, 4, "nearest", "4 4 5 5 6 6 7 7 8 9 9 26"),
        (96, 12, 0.02, 7, "nearest", "7 7 7 7 8 8 8 8 8 8 9 11"),
    ],
)
def test_the_papers_partitions(window, bins, epsilon, base, rounding, sizes):
    assert partition.exponential(window, bins, epsilon, base, rounding) == [int(size) for size in sizes.split()]


def test_the_papers_baselines():
    assert partition.uniform(48, 8) == [6] * 8
    assert partition.singletons(48, 8) == [1] * 8
    assert partition.linear(48, 8) == [1, 2, 3, 4, 5, 6, 7, 20]
    assert partition.improvement(8.0, 6.0) == 25


def test_any_partition_covers_its_window_with_no_empty_bin():
    random = np.random.default_rng(0)
    for _ in range(300):
        length, bins, base = random.integers(1, [200, 20, 8]).tolist()
        made = [partition.exponential(length, bins, random.random(), base), partition.linear(length, bins, base)]
        for sizes in [*made, partition.uniform(length, bins)]:
            assert sum(sizes) == length and min(sizes) >= 1 and len(sizes) <= bins


@pytest.mark.parametrize("how", ["mean", "median", "min", "max", "sum"])
def test_aggregates_equal_numpy_bin_by_bin(how):
    windows, sizes = np.random.default_rng(1).normal(size=(5, 20)), [1, 2, 3, 4, 7]
    bins = np.split(windows[:, :17], np.cumsum(sizes)[:-1], axis=1)
    expected = np.column_stack([getattr(np, how)(values, axis=1) for values in bins])
    np.testing.assert_allclose(partition.aggregate(windows, sizes, how), expected)


def test_owa_weighs_by_rank_and_stretches_to_the_bin():
    window = np.array([[1.0, 9.0, 5.0, 2.0, 8.0]])
    np.testing.assert_allclose(
        partition.aggregate(window, [3, 2], "owa", [0.5, 0.3, 0.2]), [[6.2, 0.65 * 8 + 0.35 * 2]]
    )


@pytest.mark.parametrize(
    ("options", "sizes"),
    [
        ({"partition": "explicit", "sizes": [1, 2, 5]}, [1, 2, 5]),
        ({"partition": "uniform", "length": 12, "bins": 4}, [3, 3, 3, 3]),
        ({"partition": "singletons", "length": 12, "bins": 4}, [1, 1, 1, 1]),
        ({"partition": "linear", "length": 12, "bins": 4, "base": 1}, [1, 2, 3, 6]),
        ({"length": 48, "bins": 8, "epsilon": 0.15, "base": 1}, [1, 1, 1, 1, 1, 2, 2, 39]),
    ],
)
def test_settings_reach_the_model(options, sizes):
    model = fitted(cycle(400), params={"window": options | {"aggregates": ["owa", "sum"]}})
    feature_set = model._model.learned.feature_set
    assert (feature_set.sizes, feature_set.aggregates) == (sizes, ["owa", "sum"])


def test_an_explicit_partition_needs_its_sizes():
    with pytest.raises(InputError, match=r"window\.sizes"):
        fitted(cycle(400), params={"window.partition": "explicit"})


@pytest.mark.parametrize(("least_gain", "trials"), [({}, 7), ({"least_gain": 0}, 12)])
def test_the_search_reports_gains_and_fits_equal_bins_once(least_gain, trials, monkeypatch):
    fits, once = [], Validator.once
    monkeypatch.setattr(
        Validator, "once", lambda self, feature_set: fits.append(tuple(feature_set.sizes)) or once(self, feature_set)
    )
    options = {"trials": 12, "length": 12, "bins": 3, "base": 1, "aggregates": "mean"} | least_gain
    found = fitted(cycle(400), params={"window": options})._record.findings.windowing.partition
    assert len(found.study.trials) == trials and found.study.guided >= 2
    assert len(fits) == len(set(fits)) == 3  # one tuned partition, and the two baselines
    assert found.gains["uniform"] == pytest.approx(100 * (1 - found.errors["tuned"] / found.errors["uniform"]))
