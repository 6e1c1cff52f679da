"""Defaults that have changed. params.yaml spells out every value, so an older workspace keeps the former ones."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

from fusecast.settings.schema import RELEASE_1_MODELS, Settings

FORMER_DEFAULTS: dict[str, Any] = {
    "train.models": RELEASE_1_MODELS,
    "train.xgboost.trials": 3,
    "train.xgboost.rounds": 400,
    "train.networks.patience": 3,
    "train.networks.learning_rate": 0.002,
}


@dataclass(frozen=True)
class NewDefault:
    key: str
    former: Any
    present: Any


def new_defaults(settings: Settings) -> list[NewDefault]:
    """For the settings that still have a former default. A value that the user chose is not among them."""
    defaults = Settings(target=settings.target)
    return [
        NewDefault(key, former, _value(defaults, key))
        for key, former in FORMER_DEFAULTS.items()
        if _value(settings, key) == former
    ]


def _value(settings: Settings, key: str) -> Any:
    return reduce(getattr, key.split("."), settings)
