"""Is LF significantly better than its members and the other operators, on 18 temperature and humidity sensors?

As in the paper, each sensor is run ten times, and the Wilcoxon tests are one-sided, on the paired MSE of all runs.
"""

import numpy as np
import pandas as pd
from scipy.stats import wilcoxon

from benchmarks.replicate.command import Runs, arguments, load, running, show
from benchmarks.replicate.experiment import Experiment, in_order
from benchmarks.replicate.networks import network
from fusecast.features.examples import Span
from fusecast.features.feature_set import FeatureSet
from fusecast.fuse.operators import ANY_SIGN, ORDERS, ordered, precision, solve
from fusecast.models.member import Member
from fusecast.train.issuing import issue, step_before

SENSORS = [name for room in range(1, 10) for name in (f"T{room}", f"RH_{room}")]
TREES_AND_NEIGHBOURS = ["random_forest", "gradient_boosting", "knn", "bagging"]
UNITS = {"lstm": 64, "gru": 128}
WINDOW = 6
HELD_OUT, IN_SAMPLE = "held-out weights", "weights from the training sample, as in the paper"


def experiment(values: pd.Series, examples: int, trees: int, epochs: int) -> Experiment:
    train = {
        "examples": examples,
        "random_forest.trees": trees,
        "bagging.trees": trees,
        "gradient_boosting.rounds": 3 * trees,
        "knn.neighbours": 3,
        "gru": {"dropout": 0.4, "epochs": epochs, "examples": examples},
        "networks": {"residual": False, "epochs": epochs, "learning_rate": 0.01},
    }
    cuts = int(0.55 * len(values)), int(0.7 * len(values))
    return Experiment.of(in_order(values), FeatureSet(sizes=[1] * WINDOW), *cuts, {"horizon": 1, "train": train})


def ordered_errors(case: Experiment, members: list[Member], span: Span) -> dict[str, np.ndarray]:
    """(origin, member) for each operator, in its order."""
    batch = case.examples.at(span)
    before = step_before(batch)
    needed = case.examples.at(Span(np.union1d(span.origins, before), span.until))
    issued = np.stack([issue(member, needed).mean for member in members], axis=-1)
    forecasts, earlier = (issued[np.searchsorted(needed.origins, origins)] for origins in (span.origins, before))
    inducing = precision(batch.history.last, earlier[:, 0])
    return {operator: ordered(forecasts, operator, inducing)[:, 0] - batch.truth for operator in ORDERS}


def mean_squared_errors(case: Experiment, arima: list[Member], seed: int) -> dict[str, dict[str, float]]:
    """The test MSE of every member and operator, with the paper's unshrunk weights from either span.

    ARIMA draws no random numbers, so the list `arima` keeps the first run's fit for the others.
    """
    run = case.but({"seed": seed})
    if not arima:
        arima.append(run.tuned("arima"))
    members = [*arima, *(run.tuned(name) for name in TREES_AND_NEIGHBOURS)]
    for name, units in UNITS.items():
        members.append(run.tuned(network(name, run.but({"train.networks.units": units}).settings, levels=False)))

    test, found = ordered_errors(run, members, run.test), {}
    plain = {member.name: test["lf"][:, index] for index, member in enumerate(members)}
    plain |= {"mean": test["lf"].mean(axis=1), "naive": run.errors(run.tuned("naive"), run.test)}
    for source, span in {HELD_OUT: run.validation, IN_SAMPLE: run.training(run.split.validation)}.items():
        seen = ordered_errors(run, members, span)
        fused = {name: test[name] @ solve(seen[name].T @ seen[name], name in ANY_SIGN) for name in ORDERS}
        found[source] = {name: float(np.mean(errors**2)) for name, errors in (plain | fused).items()}
    return found


def against_lf(errors: pd.DataFrame) -> dict[str, dict[str, object]]:
    """`errors` has a row per sensor and seed, and the MSE of each method.

    A sensor's runs share their test span, so they are not independent. The second test takes one mean per sensor.
    """

    def p_value(table: pd.DataFrame, name: str) -> str:
        return f"{wilcoxon(table['lf'], table[name], alternative='less').pvalue:.2g}"

    relative, per_sensor = errors.div(errors["naive"], axis=0), errors.groupby(level="sensor").mean()
    by_seed, rows = relative.groupby(level="seed").mean(), {}
    for name in by_seed.mean().sort_values().index:
        rows[name] = {"MSE over naive's": f"{by_seed[name].mean():.3f} ± {by_seed[name].std():.3f}"}
        if name != "lf":
            rows[name] |= {
                f"runs, of {len(errors)}, in which lf is better": int((errors["lf"] < errors[name]).sum()),
                "p over runs": p_value(errors, name),
                "p over sensors": p_value(per_sensor, name),
            }
    return rows


def main(words: list[str] | None = None) -> None:
    given = arguments(__doc__, words, seeds=10, examples=2_000, trees=15, epochs=3)
    frame, runs, results = load(given.folder, "appliances.csv"), Runs(given), {}
    for sensor in SENSORS:
        case = experiment(frame[sensor], given.examples, given.trees, given.epochs)
        results |= {
            (sensor, seed): run for seed, run in enumerate(runs.per_seed(sensor, mean_squared_errors, case, []))
        }
    index = pd.MultiIndex.from_tuples(results, names=["sensor", "seed"])
    for source in (HELD_OUT, IN_SAMPLE):
        errors = pd.DataFrame([run[source] for run in results.values()], index)
        show(f"One step ahead, with {source}. A small p says that lf is better", against_lf(errors))


if __name__ == "__main__":
    with running():
        main()
