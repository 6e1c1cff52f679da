"""Estimators that are given as objects.

Settings are JSON, and a saved model holds no pickle. So each such estimator gets a name, such as `Lasso-1`, and under
that name `train.arguments` holds an unfitted copy in skops' format. From there on it is a member like any other.
"""

import base64
import re
import textwrap
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from fusecast.common.errors import InputError
from fusecast.models.imported import Regressor, allowed_paths, read_estimator
from fusecast.models.member import Member
from fusecast.settings.stages import StageSettings

NAME = re.compile(r"[^\W\d]\w*-\d+")
STORED = "skops"  # the key of the copy
TRIAL_SHAPE = (40, 8)  # rows and inputs of the fit that shows whether a fitted copy can be saved
LONGEST_REASON = 200


def is_instance_name(name: str) -> bool:
    return NAME.fullmatch(name) is not None


def instance_settings(models: Any) -> dict[str, Any]:
    """The argument `models` as settings. The objects in it are only read."""
    if isinstance(models, str) or hasattr(models, "fit") or not isinstance(models, Iterable):
        models = [models]
    names, arguments, counts = [], {}, Counter[str]()
    for model in models:
        if isinstance(model, str):
            names.append(model)
            continue
        _require_regressor(model)
        counts[kind := type(model).__name__] += 1
        names.append(f"{kind}-{counts[kind]}")
        arguments[names[-1]] = {STORED: _stored(model), "estimator": " ".join(repr(model).split())}
    return {"train.models": names, "train.arguments": arguments}


def restored(name: str, arguments: Mapping[str, Any], trusted: Collection[str] | None) -> Any:
    """A new, unfitted estimator. `trusted` is None where the caller gave the object, and else as for a saved model."""
    if STORED not in arguments:
        raise InputError(f"Unknown model {name!r}. Give a built-in name, an import path, or the estimator itself.")
    return read_estimator(
        name, base64.b64decode(arguments[STORED]), None if trusted is None else allowed_paths(trusted)
    )


def _require_regressor(model: Any) -> None:
    from sklearn.utils import get_tags

    kind = model if isinstance(model, type) else type(model)
    if issubclass(kind, Member):
        raise InputError(f'Name a Member by its import path: models=["{kind.__module__}.{kind.__name__}"].')
    if isinstance(model, type):
        raise InputError(f"models holds the class {kind.__name__}. Give an instance of it, such as {kind.__name__}().")
    role = "classifier" if hasattr(model, "predict_proba") else None
    with suppress(AttributeError):  # only descendants of BaseEstimator have tags
        role = get_tags(model).estimator_type or role
    if role not in (None, "regressor"):
        raise InputError(f"The {kind.__name__} in models is a {role}. Give a regressor.")
    # One that is tagged as a regressor, such as a StackingRegressor, may gain `predict` only by its fit.
    if role is None and not all(hasattr(model, method) for method in ("fit", "predict", "get_params")):
        raise InputError(
            f"The {kind.__name__} in models is no regressor. Give a name, or an estimator with fit, predict and "
            "get_params; a Pipeline must end in one."
        )


def _stored(model: Any) -> str:
    """One that could not be saved and loaded again is refused now, and not after the training."""
    import skops.io
    from sklearn.base import clone

    name = type(model).__name__
    try:
        copy = clone(model)
    except (AttributeError, RuntimeError, TypeError) as error:
        raise InputError(
            f"The {name} in models cannot be copied ({textwrap.shorten(str(error), LONGEST_REASON)}). "
            "Let its __init__ keep each argument unchanged, as an attribute of the same name."
        ) from None
    try:
        content = skops.io.dumps(copy)
        read_estimator(name, skops.io.dumps(_tried(read_estimator(name, content, None))), None)
    except Exception as error:  # an estimator may hold anything
        reason = textwrap.shorten(f"{type(error).__name__}: {error}", LONGEST_REASON)
        raise InputError(
            f"The {name} in models cannot be saved without pickle ({reason}). Define its functions and "
            "classes at the top of a module, not as lambdas or inside a function, and let it keep only plain data."
        ) from None
    return base64.b64encode(content).decode()


def _tried(estimator: Any) -> Any:
    """Fitted on a few random rows. It may need more rows or inputs than these, so a failure says nothing."""
    inputs = np.random.default_rng(0).normal(size=TRIAL_SHAPE)
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        estimator.fit(inputs, inputs.sum(axis=1))
    return estimator


class Instance(Regressor):
    """A regressor that was given as an object. Every fit starts from a new copy."""

    def __init__(self, name: str, settings: StageSettings, trusted: Collection[str] | None = None) -> None:
        super().__init__(name, settings)
        self.trusted = None if trusted is None else allowed_paths(trusted)

    def build(self) -> Any:
        estimator = restored(self.name, self.arguments, self.trusted)
        parameters = estimator.get_params()
        unseeded = [key for key, value in parameters.items() if key.endswith("random_state") and value is None]
        return estimator.set_params(**dict.fromkeys(unseeded, self.settings.seed)) if unseeded else estimator
