"""Meta-learning: start the search from the settings that did best on the most similar stored data sets.

The store ships with the package and carries a version, so that a run stays reproducible.
`python -m benchmarks.events store` rebuilds it from generated series.
"""

from importlib import resources
from typing import Literal

import numpy as np
from pydantic import BaseModel

from fusecast.common.tuning import Params
from fusecast.models.events.regression import Objective

DECAY = 0.8  # a data set's say, against that of the next nearer one


class Entry(BaseModel):
    name: str
    traits: dict[str, float]
    params: Params  # the best found on it
    ranks: list[int] = []  # of every entry's settings on it, from 0 for the best


class Store(BaseModel):
    version: Literal[1] = 1
    entries: list[Entry]

    @classmethod
    def shipped(cls) -> "Store":
        return cls.model_validate_json(resources.files(__package__).joinpath("warm_start.json").read_text("utf-8"))

    def nearest(self, traits: dict[str, float]) -> list[Entry]:
        """By the L1 distance between standardised traits."""
        stored = np.array([[entry.traits[name] for name in traits] for entry in self.entries])
        distance = (np.abs(stored - list(traits.values())) / np.maximum(stored.std(axis=0), 1e-9)).sum(axis=1)
        return [self.entries[index] for index in np.argsort(distance, kind="stable")]

    def suggest(self, traits: dict[str, float], count: int) -> list[Params]:
        """A greedy portfolio: each next suggestion helps most on the similar data sets that the earlier ones fail.

        The nearest data sets' own winners would be near copies of one another, and partly lucky.
        """
        ranks = np.array([entry.ranks for entry in self.nearest(traits)], float)
        weight, best, chosen = DECAY ** np.arange(len(ranks)), np.full(len(ranks), np.inf), list[Params]()
        for _ in range(count):
            left = [index for index, entry in enumerate(self.entries) if entry.params not in chosen]
            if not left:
                break
            pick = min(left, key=lambda index: (weight @ np.minimum(best, ranks[:, index]), weight @ ranks[:, index]))
            best = np.minimum(best, ranks[:, pick])
            chosen.append(self.entries[pick].params)
        return chosen


def traits_of(objective: Objective) -> dict[str, float]:
    """Size, tails, and how much of the validation target a line and a single tree explain."""
    from sklearn.linear_model import Ridge
    from sklearn.tree import DecisionTreeRegressor

    train, validation = objective.train, objective.validation
    target = train.target.astype(float)
    variance = max(np.mean(target**2), 1e-20)
    traits = {"rows": np.log(len(target)), "tails": np.log1p(np.mean(target**4) / variance**2)}
    tree = DecisionTreeRegressor(max_depth=7, min_samples_leaf=20, random_state=0)
    for name, model in {"line": Ridge(), "tree": tree}.items():
        miss = model.fit(train.inputs.astype(float), target).predict(validation.inputs) - validation.target
        left = np.mean(miss**2) / max(np.mean(validation.target**2), 1e-20)
        traits[name] = np.sqrt(np.clip(left, 0, 1.3))
    traits["bend"] = traits["line"] - traits["tree"]
    return {name: round(float(value), 4) for name, value in traits.items()}
