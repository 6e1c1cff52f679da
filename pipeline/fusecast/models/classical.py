"""The scikit-learn members of the linear-fusion paper: forests, boosting and nearest neighbours."""

import json
from abc import abstractmethod
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from fusecast.common.runtime import Runtime
from fusecast.features.batch import Batch
from fusecast.features.examples import Examples, Span
from fusecast.models.member import Member, Trials, Unsuitable
from fusecast.settings.section import OneOrMany, Section

# What these estimators hold beyond the types that skops trusts by itself. A file with any other type is refused.
TRUSTED = [
    "sklearn.tree._tree.Tree",
    "sklearn.ensemble._hist_gradient_boosting.binning._BinMapper",
    "sklearn.ensemble._hist_gradient_boosting.predictor.TreePredictor",
]
PARTS = 4  # under a time limit, an ensemble grows in so many parts, with a look at the clock between them


def sampled_pairs(examples: Examples, span: Span, pairs: int, seed: int) -> Batch:
    """Many origins with a few evenly spread steps each: the steps of one origin mostly repeat one another."""
    horizon, span = examples.panel.horizon, span.subsample(pairs, seed)
    each = min(horizon, max(1, pairs // max(1, len(span))))
    shifts = np.random.default_rng(seed).integers(horizon, size=(len(span), 1))
    return examples.at(span, (shifts + np.arange(each) * horizon // each) % horizon + 1)


def measured_pairs(examples: Examples, span: Span, pairs: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The features, target and weight of sampled pairs whose target was measured."""
    batch = sampled_pairs(examples, span, pairs, seed)
    seen = ~np.isnan(batch.target.ravel())
    if not seen.any():
        raise Unsuitable("none of its training targets was measured")
    return batch.pairs[seen], batch.target.ravel()[seen], np.repeat(batch.weight, batch.shape[1])[seen]


def moving(examples: Examples, span: Span) -> Batch:
    """For a model without example weights. A series that has not moved yet has no unit, so its targets are wild."""
    constant = examples.at(span).history.constant
    return examples.at(span if constant.all() else replace(span, origins=span.origins[~constant]))


class Ensemble(Member):
    """One ensemble of trees for all steps, on pairs of origin and step."""

    fewest_examples = 50
    size_parameter = "n_estimators"
    estimator: Any

    @abstractmethod
    def build(self, rows: int) -> Any:
        """The estimator at its full size, for so many training rows."""

    def fit(self, examples: Examples, span: Span, runtime: Runtime) -> None:
        inputs, target, weight = measured_pairs(examples, span, self.options.pairs, self.settings.seed)
        estimator = self.build(len(target)).set_params(warm_start=True, random_state=self.settings.seed)
        size, parts = estimator.get_params()[self.size_parameter], PARTS if runtime.left < np.inf else 1
        for grown in sorted({-(-size * part // parts) for part in range(1, parts + 1)}):
            estimator.set_params(**{self.size_parameter: grown}).fit(inputs, target, sample_weight=weight)
            if grown < size and runtime.out_of_time(f"the training of {self.name}"):
                break
        if hasattr(estimator, "n_jobs"):
            estimator.n_jobs = None  # threads would add up the trees in an order that changes between calls
        self.estimator = estimator

    def predict(self, batch: Batch) -> np.ndarray:
        return batch.restore(self.estimator.predict(batch.pairs).reshape(batch.shape))

    def save(self, folder: Path) -> None:
        import skops.io

        skops.io.dump(self.estimator, folder / "trees.skops")

    def load(self, folder: Path) -> None:
        import skops.io

        self.estimator = skops.io.load(folder / "trees.skops", trusted=TRUSTED)


class RandomForest(Ensemble):
    """Splits by squared error under every metric: the library's absolute error is far slower."""

    name = "random_forest"
    description = "an average of varied decision trees"

    class Options(Section):
        """random_forest: trees that each split among a share of the inputs."""

        trees: PositiveInt = 40
        """The number of trees."""
        pairs: PositiveInt = 40_000
        """How many (origin, step) pairs to train on."""
        pairs_per_tree: PositiveInt = 5_000
        """The size of each tree's bootstrap sample."""
        leaf: PositiveInt = 5
        """The fewest pairs in a leaf."""
        input_share: Annotated[float, Field(gt=0, le=1)] = 0.33
        """The share of the inputs tried at each split."""

    def build(self, rows: int) -> Any:
        from sklearn.ensemble import RandomForestRegressor

        options = self.options
        return RandomForestRegressor(
            options.trees,
            min_samples_leaf=options.leaf,
            max_features=options.input_share,
            max_samples=min(rows, options.pairs_per_tree),
            n_jobs=-1,
        )


class Bagging(Ensemble):
    name = "bagging"
    description = "an average of trees on resampled data"

    class Options(Section):
        """bagging: unpruned trees on bootstrap samples."""

        trees: PositiveInt = 20
        """The number of trees."""
        pairs: PositiveInt = 20_000
        """How many (origin, step) pairs to train on."""
        pairs_per_tree: PositiveInt = 2_500
        """The size of each tree's bootstrap sample."""

    def build(self, rows: int) -> Any:
        from sklearn.ensemble import BaggingRegressor
        from sklearn.tree import DecisionTreeRegressor

        options = self.options
        return BaggingRegressor(DecisionTreeRegressor(), options.trees, max_samples=min(rows, options.pairs_per_tree))


class GradientBoosting(Ensemble):
    name = "gradient_boosting"
    description = "boosted decision trees, by scikit-learn"
    size_parameter = "max_iter"
    rounds: int | None = None

    class Options(Section):
        """gradient_boosting: scikit-learn's histogram boosting."""

        rounds: PositiveInt = 100
        """The most boosting rounds. Validation chooses how many are used."""
        learning_rate: PositiveFloat = 0.1
        """The share of each tree that is added."""
        pairs: PositiveInt = 25_000
        """How many (origin, step) pairs to train on."""

    def build(self, rows: int) -> Any:
        from sklearn.ensemble import HistGradientBoostingRegressor

        options = self.options
        return HistGradientBoostingRegressor(
            loss="squared_error" if self.settings.metric == "rmse" else "absolute_error",
            learning_rate=options.learning_rate,
            max_iter=self.rounds or options.rounds,
            min_samples_leaf=int(np.clip(rows // 100, 5, 50)),
            max_bins=63,
            early_stopping=False,  # its own would validate on a random, not a later, part
        )

    def tune(self, examples: Examples, trials: Trials, runtime: Runtime) -> None:
        self.rounds = None
        self.fit(examples, trials.train, runtime)
        if len(trials.validation):
            batch = sampled_pairs(examples, trials.validation, 8_000, self.settings.seed)
            stages = self.estimator.staged_predict(batch.pairs)
            errors = [trials.loss(batch, batch.restore(stage.reshape(batch.shape))) for stage in stages]
            self.rounds = int(np.argmin(errors)) + 1

    def save(self, folder: Path) -> None:
        super().save(folder)
        (folder / "chosen.json").write_text(json.dumps({"rounds": self.rounds}))

    def load(self, folder: Path) -> None:
        super().load(folder)
        self.rounds = json.loads((folder / "chosen.json").read_text())["rounds"]


class Neighbours(Member):
    """The mean, or under an absolute metric the median, of what followed the nearest origins."""

    name = "knn"
    description = "what followed the most similar moments"

    fewest_examples = 20
    k: int
    memory: dict[str, np.ndarray]

    class Options(Section):
        """knn: what followed the most similar origins."""

        neighbours: Annotated[list[PositiveInt], OneOrMany, Field(min_length=1)] = Field(default=[3, 10, 30])
        """The values of k that validation chooses among."""
        examples: PositiveInt = 12_000
        """The most origins to remember."""

    def tune(self, examples: Examples, trials: Trials, runtime: Runtime) -> None:
        candidates = self.options.neighbours
        self.k = candidates[0]
        if len(candidates) > 1 and len(trials.validation) and not runtime.out_of_time(f"the {self.name} search"):
            self.fit(examples, trials.train, runtime)
            batch = examples.at(trials.validation.subsample(1000))
            nearest = self._nearest(batch, max(candidates))
            self.k = min(candidates, key=lambda k: trials.loss(batch, self._vote(batch, nearest[:, :k])))

    def fit(self, examples: Examples, span: Span, runtime: Runtime) -> None:
        batch = moving(examples, span.subsample(self.options.examples, self.settings.seed))
        points = self._points(batch)
        centre, spread = points.mean(axis=0), points.std(axis=0)
        spread = np.where(spread > 1e-5, spread, np.inf)
        self.memory = {"centre": centre, "spread": spread, "points": (points - centre) / spread, "target": batch.target}

    def predict(self, batch: Batch) -> np.ndarray:
        return self._vote(batch, self._nearest(batch, self.k))

    def _points(self, batch: Batch) -> np.ndarray:
        """The origin, and what is known about the first and last target time."""
        return np.hstack([batch.origin_summary, *batch.step_summary[:, sorted({0, batch.shape[1] - 1})].swapaxes(0, 1)])

    def _nearest(self, batch: Batch, k: int) -> np.ndarray:
        from sklearn.neighbors import NearestNeighbors

        points = self.memory["points"]
        index = NearestNeighbors(n_neighbors=min(k, len(points)), algorithm="brute").fit(points)
        return index.kneighbors((self._points(batch) - self.memory["centre"]) / self.memory["spread"])[1]

    def _vote(self, batch: Batch, nearest: np.ndarray) -> np.ndarray:
        followed = np.ma.masked_invalid(self.memory["target"][nearest])
        vote = followed.mean(axis=1) if self.settings.metric == "rmse" else np.ma.median(followed, axis=1)
        return batch.restore(vote.filled(0.0))

    def save(self, folder: Path) -> None:
        np.savez(folder / "neighbours.npz", allow_pickle=False, k=self.k, **self.memory)

    def load(self, folder: Path) -> None:
        with np.load(folder / "neighbours.npz") as stored:
            self.memory = dict(stored)
        self.k = int(self.memory.pop("k"))
