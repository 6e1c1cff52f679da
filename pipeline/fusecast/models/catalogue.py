"""The models by name: the built-in ones, found by their classes, and others by import path."""

import pkgutil
from collections.abc import Collection
from importlib import import_module
from pathlib import Path

from fusecast.common.errors import suggest
from fusecast.models.imported import Regressor, imported_class, imported_member, is_import_path
from fusecast.models.instances import Instance, is_instance_name
from fusecast.models.member import Member
from fusecast.settings.stages import StageSettings

BASELINES = ["naive", "seasonal_naive"]


def _declared() -> dict[str, type[Member]]:
    """Every member in this folder whose class gives it a name, in the order in which they are trained."""
    modules = pkgutil.walk_packages([str(Path(__file__).parent)], f"{__package__}.")
    found = {
        value.name: value
        for module in modules
        for value in list(vars(import_module(module.name)).values())
        if isinstance(value, type) and issubclass(value, Member) and vars(value).get("name")
    }
    return dict(sorted(found.items(), key=lambda item: (item[1].priority, item[1].uses_tensorflow, item[0])))


MODELS = _declared()


def preset_members(preset: str) -> list[str]:
    return [name for name, kind in MODELS.items() if preset in kind.presets]


SHIPPED = [name for name in preset_members("balanced") if MODELS[name].listed]


def canonical_name(written: str) -> str:
    """A built-in name in any case, or else an import path or an estimator's name. Nothing is imported to check it."""
    if is_import_path(written.strip()) or is_instance_name(written.strip()):
        return written.strip()
    if (name := written.strip().lower()) not in MODELS:
        raise unknown_model(name)
    return name


def unknown_model(name: str) -> ValueError:
    return ValueError(f"unknown model {name!r}. {suggest(name, MODELS)} Name your own as package.module.Class.")


def member_class(name: str) -> type[Member]:
    """For a name that the caller gave: a user's class is imported."""
    if is_instance_name(name):
        return Instance
    kind = MODELS.get(name) or imported_class(name)
    return kind if issubclass(kind, Member) else Regressor


def create(name: str, settings: StageSettings, trusted: Collection[str] | None = None) -> Member:
    """For a name that was read from a saved model, `trusted` lists the import paths that the caller allows."""
    if is_instance_name(name):
        return Instance(name, settings, trusted)
    return MODELS[name](name, settings) if name in MODELS else imported_member(name, settings, trusted)


def is_network(name: str) -> bool:
    return member_class(name).uses_tensorflow
