"""Do growing bins, or another aggregate, beat uniform means of 48 samples, for an LSTM that forecasts 12 steps ahead?

Each variant but the paper's best differs from the uniform mean in one thing: the bins or the aggregate.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.replicate.command import Runs, arguments, load, running, show
from benchmarks.replicate.experiment import Experiment, in_order
from benchmarks.replicate.networks import network
from benchmarks.replicate.verdicts import Gain, Scores, by_block
from fusecast.common.runtime import Runtime
from fusecast.features import partition
from fusecast.features.feature_set import FeatureSet
from fusecast.window.partition_search import tune
from fusecast.window.validator import Validator

WINDOW, BINS, HORIZON = 48, 8, 12
TEST_ORIGINS = 4000
UNIFORM = partition.uniform(WINDOW, BINS)
# The best bins and aggregate of the paper's Table 3, less the entry that two of its rows print too many.
PAPERS_BEST = {
    "bike": ([1, 1, 1, 1, 1, 2, 2, 39], ["mean"]),
    "exchange": ([4, 4, 4, 4, 4, 4, 4, 20], ["median"]),
    "Turkey": ([1, 1, 1, 1, 1, 1, 1, 41], ["median"]),
    "Venice": ([1, 1, 1, 2, 4, 8, 15, 16], ["median"]),
}
OTHERS = ["gru", "stacked_lstm", "rnn", "lstm_autoencoder", "gru_cnn", "cnn", "bilstm"]
Variant = tuple[list[int], list[str]]  # the bins' sizes and the aggregates


def series(folder: Path) -> Iterator[tuple[str, pd.Series]]:
    yield "bike", load(folder, "bike_hour.csv")["cnt"]
    yield "exchange", load(folder, "exchange_rate.txt", header=None)[0]
    power = load(folder, "turkey_power.csv", thousands=",").iloc[:-4, 2]  # the last four were not yet reported
    yield "Turkey", power.where(power > 0)
    yield "Venice", load(folder, "venezia.csv")["level"]


def experiment(values: pd.Series, examples: int, epochs: int) -> Experiment:
    networks = {"residual": False, "units": 10, "epochs": epochs, "batch_size": 128, "learning_rate": 0.02}
    budgets = {name: {"examples": examples, "epochs": epochs} for name in OTHERS}
    params = {
        "horizon": HORIZON,
        "window": {"length": WINDOW, "bins": BINS, "aggregates": ["mean"], "trials": 30},
        "train": {"examples": examples, "networks": networks, **budgets},
    }
    cuts = int(0.65 * len(values)), int(0.8 * len(values))
    return Experiment.of(in_order(values), FeatureSet(sizes=UNIFORM, penalty=1e-4), *cuts, params)


def tuned_bins(case: Experiment) -> list[int]:
    """By the window stage's own search, with the mean as the only aggregate. It never sees the test span."""
    validator = Validator.of(case.examples.panel, case.split, case.feature_set, case.settings)
    return tune(replace(validator, steps=np.array([HORIZON])), case.feature_set, WINDOW, case.settings, Runtime()).sizes


def trained(case: Experiment, model: str, variant: Variant, levels: bool, seed: int) -> list[float]:
    run = case.but({"seed": seed}, sizes=variant[0], aggregates=variant[1]).last_step_only()
    return by_block(run.errors(run.tuned(network(model, run.settings, levels)), run.test.subsample(TEST_ORIGINS)))


def compare(
    runs: Runs, name: str, case: Experiment, model: str, variants: dict[str, Variant], levels: bool
) -> dict[str, Scores | Gain]:
    """The uniform mean's RMSE, and each variant's gain over it."""

    def scores(variant: Variant) -> Scores:
        return Scores(runs.per_seed(f"{name} {model} {variant} {levels=}", trained, case, model, variant, levels))

    uniform = scores((UNIFORM, ["mean"]))
    return {"uniform mean": uniform} | {label: Gain.of(scores(each), uniform) for label, each in variants.items()}


def main(words: list[str] | None = None) -> None:
    given = arguments(__doc__, words, examples=4_000, epochs=20)
    runs, on_levels, on_changes, others = Runs(given), {}, {}, {}
    for name, values in series(given.folder):
        case = experiment(values, given.examples, given.epochs)
        bins = runs.once(f"{name} bins", tuned_bins, case)
        print(f"{name}: the search chose {bins}", flush=True)
        tuned = {"tuned bins, mean": (bins, ["mean"])}
        variants = tuned | {
            "singletons": (partition.singletons(WINDOW, BINS), ["mean"]),
            "uniform median": (UNIFORM, ["median"]),
            "uniform mean and maximum": (UNIFORM, ["mean", "max"]),
            "the paper's best": PAPERS_BEST[name],
        }
        naive = Scores([by_block(case.errors(case.tuned("naive"), case.test.subsample(TEST_ORIGINS)))])
        on_levels[name] = {"naive": naive} | compare(runs, name, case, "lstm", variants, levels=True)
        on_changes[name] = compare(runs, name, case, "lstm", tuned, levels=False)
        if name == "bike":
            others = {model: compare(runs, name, case, model, tuned, levels=True) for model in OTHERS}
    show(
        "An LSTM on levels, as in the paper: RMSE, and gains over the uniform mean in %",
        pd.DataFrame(on_levels).T.to_dict(),
    )
    show("An LSTM on changes from the last value, as in Fusecast", pd.DataFrame(on_changes).T.to_dict())
    show("The other networks, on bike's levels", others)


if __name__ == "__main__":
    with running():
        main()
