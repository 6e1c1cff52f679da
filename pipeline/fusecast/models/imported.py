"""Members named by import path: a user's own class, or any scikit-learn regressor."""

import json
import os
import sys
from collections.abc import Collection
from importlib import import_module
from inspect import isabstract
from pathlib import Path
from typing import Any

import numpy as np

from fusecast.common.errors import InputError, some
from fusecast.common.runtime import Runtime
from fusecast.features.batch import Batch
from fusecast.features.examples import Examples, Span
from fusecast.models.classical import measured_pairs
from fusecast.models.member import Member
from fusecast.settings.stages import StageSettings

TRUST_VARIABLE = "FUSECAST_TRUSTED"
# Estimators that skops reads by itself hold these as well. They only hold data.
INNER_TYPES = (
    *("sklearn.tree._tree.", "sklearn.ensemble._hist_gradient_boosting.", "sklearn._loss.", "_loss."),
    *("sklearn.neighbors._kd_tree.", "sklearn.neighbors._ball_tree.", "sklearn.metrics._dist_metrics."),
    *("sklearn.neural_network._stochastic_optimizers.", "sklearn.gaussian_process.kernels."),
    *("sklearn.model_selection._split.KFold", "sklearn.metrics._scorer._PassthroughScorer"),
    "sklearn.utils._bunch.Bunch",
)


def is_import_path(name: str) -> bool:
    parts = name.split(".")
    return len(parts) > 1 and all(part.isidentifier() for part in parts)


def allowed_paths(trusted: Collection[str]) -> set[str]:
    return {*trusted, *(name.strip() for name in os.environ.get(TRUST_VARIABLE, "").split(","))}


def imported_member(path: str, settings: StageSettings, trusted: Collection[str] | None) -> Member:
    """`trusted` is None where the caller has named the class, and else lists what a saved model may import."""
    allowed = allowed_paths(trusted or ())
    if trusted is not None and path not in allowed and not _is_scikit_learn_regressor(path):
        raise InputError(
            f"The model uses the class {path}, and importing it runs its code. If you trust it, say so: "
            f'Forecaster.load(..., trusted=["{path}"]), --trust {path}, or {TRUST_VARIABLE}={path} for a server.'
        )
    kind = imported_class(path)
    if issubclass(kind, Member):
        return kind(path, settings)
    regressor = Regressor(path, settings)
    regressor.trusted = {path, f"{kind.__module__}.{kind.__name__}", *allowed}
    regressor.build()  # wrong arguments should not wait for the training
    return regressor


def _is_scikit_learn_regressor(path: str) -> bool:
    """By the library's own list, so that no name in a saved model decides what is imported."""
    if not path.startswith("sklearn."):
        return False
    from sklearn.utils import all_estimators

    regressors = [kind for _, kind in all_estimators(type_filter="regressor")]
    places = [(kind.__module__, kind.__module__.partition("._")[0]) for kind in regressors]
    return any(
        path == f"{place}.{kind.__name__}" for kind, own in zip(regressors, places, strict=True) for place in own
    )


def imported_class(path: str) -> type:
    module, _, name = path.rpartition(".")
    # A command, unlike a script, does not look in the current folder, where a user's module most often lies.
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    try:
        kind = getattr(import_module(module), name)
    except (ImportError, AttributeError, SyntaxError) as error:
        raise InputError(
            f"The model {path} cannot be imported: {error}. Write package.module.Class, for a module that is "
            "installed, on PYTHONPATH or in the current folder."
        ) from None
    if not isinstance(kind, type) or not (hasattr(kind, "fit") and hasattr(kind, "predict")):
        raise InputError(f"{path} is no model. Name a class that extends fusecast.Member, or a scikit-learn regressor.")
    if isabstract(kind):
        raise InputError(f"The model {path} is incomplete. Give it {some(sorted(kind.__abstractmethods__))}.")  # type: ignore[attr-defined]
    if not issubclass(kind, Member) and hasattr(kind, "predict_proba"):
        raise InputError(f"{path} is a classifier. Name a regressor.")
    return kind


class Regressor(Member):
    """One estimator for all steps, on a row per pair of origin and step."""

    fewest_examples = 20
    adjusted = False
    trusted: Collection[str] | None = ()
    estimator: Any

    def build(self) -> Any:
        try:
            estimator = imported_class(self.name)(**self.arguments)
        except TypeError as error:
            where = f"train.arguments.{self.name.rpartition('.')[2]}"
            raise InputError(f"The model {self.name} cannot be made: {error}. Correct {where}.") from None
        if getattr(estimator, "random_state", 0) is None:
            estimator.random_state = self.settings.seed
        return estimator

    def fit(self, examples: Examples, span: Span, runtime: Runtime) -> None:
        inputs, target, weight = measured_pairs(examples, span, self.settings.train.pairs, self.settings.seed)
        self.estimator = self.build()
        # Linear models, kernels and neighbours expect features of one size.
        self.centre, spread = inputs.mean(axis=0), inputs.std(axis=0)
        self.spread = np.where(spread > 1e-5, spread, 1)
        weighted = {key: weight} if (key := _weight_argument(self.estimator)) else {}
        self.estimator.fit(self._standardised(inputs), target, **weighted)

    def predict(self, batch: Batch) -> np.ndarray:
        return batch.restore(np.reshape(self.estimator.predict(self._standardised(batch.pairs)), batch.shape))

    def _standardised(self, inputs: np.ndarray) -> np.ndarray:
        return (inputs.astype(float) - self.centre) / self.spread

    def save(self, folder: Path) -> None:
        import skops.io

        skops.io.dump(self.estimator, folder / "estimator.skops")
        (folder / "scaler.json").write_text(json.dumps([self.centre.tolist(), self.spread.tolist()]))

    def load(self, folder: Path) -> None:
        self.estimator = read_estimator(self.name, (folder / "estimator.skops").read_bytes(), self.trusted)
        self.centre, self.spread = np.array(json.loads((folder / "scaler.json").read_text()))


def _weight_argument(estimator: Any) -> str | None:
    """The argument of its `fit` that takes the examples' weights. A Pipeline hands them to its last step."""
    from sklearn import get_config
    from sklearn.pipeline import Pipeline
    from sklearn.utils.validation import has_fit_parameter

    # Under metadata routing, a Pipeline refuses arguments that are addressed to a step.
    if isinstance(estimator, Pipeline) and not get_config()["enable_metadata_routing"]:
        name, last = estimator.steps[-1]
        return f"{name}__{key}" if (key := _weight_argument(last)) else None
    return "sample_weight" if has_fit_parameter(estimator, "sample_weight") else None


def read_estimator(name: str, content: bytes, trusted: Collection[str] | None) -> Any:
    """From skops' format. `trusted` lists what it may hold beside scikit-learn's own; None allows anything."""
    import skops.io

    held = skops.io.get_untrusted_types(data=content)
    if trusted is not None and (unknown := [path for path in held if path not in trusted and not _is_inner_type(path)]):
        raise InputError(
            f"The model {name} holds objects of {some(unknown, 20)}. If you trust them, name them in "
            f"`trusted`, with --trust or in {TRUST_VARIABLE}."
        )
    return skops.io.loads(content, trusted=held)


def _is_inner_type(name: str) -> bool:
    """Classes only, which scikit-learn spells with a capital: a function could be called."""
    return name.startswith(INNER_TYPES) and name.rpartition(".")[2].lstrip("_")[:1].isupper()
