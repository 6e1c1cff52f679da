"""How good is the grey wolf search on its own, and what does the hill climb add?"""

import numpy as np

from benchmarks.replicate.autoencoders import experiment, tables
from benchmarks.replicate.command import Runs, arguments, running, show
from benchmarks.replicate.experiment import Experiment
from fusecast.select import select
from fusecast.select.grey_wolf import Fitness, hunt, subset_fitness
from fusecast.settings.stages import Select

DEFAULT = Select()
# Each is the wolves, the iterations, and whether the hill climb follows.
SEARCHES = {
    "as many random subsets": (DEFAULT.wolves * (DEFAULT.iterations + 1), 0, False),
    "wolves alone": (DEFAULT.wolves, DEFAULT.iterations, False),
    "hill climb alone": (DEFAULT.wolves, 0, True),
    "both": (DEFAULT.wolves, DEFAULT.iterations, True),
}
MOST_ENUMERATED = 16  # columns; beyond that the reference is the best that any search finds, a far larger one included
LARGE_PACK = 300


def made_up(columns: int, seed: int) -> Fitness:
    """Random relevances, and random overlaps between the columns."""
    random = np.random.default_rng(seed)
    shared = random.random((columns, columns)) ** 2
    return subset_fitness(random.random(columns) / 3, (shared + shared.T) / 2, DEFAULT.redundancy, 0.01)


def shares_of_best(columns: int, seed: int) -> list[float]:
    """The fitness that each search reaches, over the best."""
    fitness, random = made_up(columns, seed), np.random.default_rng([seed, 1])
    found = [hunt(fitness, columns, wolves, rounds, random, climb) for wolves, rounds, climb in SEARCHES.values()]
    if columns <= MOST_ENUMERATED:
        rivals = np.arange(2**columns)[:, None] >> np.arange(columns) & 1
    else:
        rivals = hunt(fitness, columns, LARGE_PACK, DEFAULT.iterations, random)
    values = fitness(np.vstack([*found, rivals]).astype(float))
    return (values[: len(found)] / values.max()).tolist()


def kept_columns(case: Experiment, seed: int) -> list[list[str]]:
    """By the wolves alone, and with the hill climb."""
    both = (case.but({"seed": seed, "select.hill_climb": climb}) for climb in (False, True))
    return [select(each.examples.panel, each.split, each.settings).kept for each in both]


def main(words: list[str] | None = None) -> None:
    given = arguments(__doc__, words, problems=50)
    rows: dict[str, dict] = {name: {} for name in SEARCHES}
    for columns in (12, MOST_ENUMERATED, 40):
        shares = np.array([shares_of_best(columns, seed) for seed in range(given.problems)])
        for name, own in zip(SEARCHES, shares.T, strict=True):
            rows[name][f"{columns} columns"] = f"{np.isclose(own, 1).sum()} ({own.mean():.1%})"
    show(f"Of {given.problems} made-up problems, how many reach the best subset (mean share of its fitness)", rows)

    runs, rows = Runs(given), {}
    for name, frame, tested in tables(given.folder):
        pairs = runs.per_seed(name, kept_columns, experiment(frame, tested))
        rows[name] = {
            "candidates": frame.shape[1] - 1,
            "kept by the wolves alone": " ".join(str(len(alone)) for alone, _ in pairs),
            "changed by the hill climb": " ".join(str(len({*alone} ^ {*climbed})) for alone, climbed in pairs),
            "planted noise kept": sum(column in ("rv1", "rv2") for pair in pairs for kept in pair for column in kept),
        }
    show("Columns of the paper's data sets, for each seed", rows)


if __name__ == "__main__":
    with running():
        main()
