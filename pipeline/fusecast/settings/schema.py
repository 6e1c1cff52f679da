"""Every setting, as one validated model."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field, ValidationError, model_validator

from fusecast.common.errors import InputError
from fusecast.models.catalogue import BASELINES, MODELS, SHIPPED, preset_members
from fusecast.settings.drivers import Drivers
from fusecast.settings.members import Members, SampleWithModel
from fusecast.settings.orders import Ordering
from fusecast.settings.service import Service
from fusecast.settings.stages import StageSettings

RELEASE_1_MODELS = [*BASELINES, "ridge", "theta", "kernel_ridge", "xgboost", "lstm", "boosted_ridge"]
RELEASE_2_MODELS = [*RELEASE_1_MODELS[:3], "ets", "intermittent", *RELEASE_1_MODELS[3:]]


class Settings(Service, Drivers, Ordering, StageSettings):
    sample: SampleWithModel = Field(default_factory=SampleWithModel)
    train: Members = Field(default_factory=Members)

    @model_validator(mode="after")
    def _against_is_ignored(self) -> Self:
        """Or else the model that serves would read them as covariates."""
        if read := [name for name in self.backtest.against if name not in self.ingest.ignore]:
            raise ValueError(f"backtest.against names {read[0]!r}, which no fit may read. Add it to ingest.ignore.")
        return self

    @property
    def members_by_preset(self) -> bool:
        """Release 1 shipped a shorter list. It still yields to another preset, and else keeps its own members."""
        models = self.train.models
        return models in (SHIPPED, RELEASE_2_MODELS) or (models == RELEASE_1_MODELS and self.preset != "balanced")

    @property
    def has_own_members(self) -> bool:
        """Whether the user brings any, by import path or as estimators."""
        return any(name not in MODELS for name in self.members())

    def members(self) -> list[str]:
        """The models to train. The baselines are always among them: every verdict needs its yardstick."""
        chosen = preset_members(self.preset) if self.members_by_preset else self.train.models
        return list(dict.fromkeys([*BASELINES, *chosen]))


def merge(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Nested settings, later layers winning. A key may be dotted, as in "fuse.operator"."""
    merged: dict[str, Any] = {}
    for layer in layers:
        for path, value in layer.items():
            key, _, rest = str(path).partition(".")
            given = {rest: value} if rest else value
            if isinstance(given, Mapping):
                given = merge(merged[key] if isinstance(merged.get(key), dict) else {}, given)
            merged[key] = given
    return merged


def parse(*layers: Mapping[str, Any]) -> Settings:
    try:
        return Settings.model_validate(merge(*layers))
    except ValidationError as error:
        raise InputError(" ".join(_explain(fault) for fault in error.errors()[:3])) from None


def _explain(fault: Any) -> str:
    where = ".".join(part for part in fault["loc"] if isinstance(part, str))
    if fault["type"] == "missing":
        return f"The setting {where} is missing: give it a value."
    if fault["type"] == "value_error":
        return f"Wrong setting{' in ' + where if where else ''}: {fault['ctx']['error']}"
    return f"Wrong setting {where} = {fault['input']!r}: {fault['msg'].replace('Input', 'it', 1)}."
