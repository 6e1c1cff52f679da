"""Libraries that take long to load, imported when they are first used."""

import os
import re
import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any


class LazyModule:
    """Stands in for a module. A model's class can then be read, for its name and settings, without its library."""

    def __init__(self, name: str, load: Callable[[str], ModuleType] = import_module) -> None:
        self._name, self._load = name, load

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # tools probe for these, which is no reason to load anything
            raise AttributeError(attribute)
        return getattr(self._load(self._name), attribute)


def import_without_spinning(name: str) -> ModuleType:
    """For a library that uses OpenMP, which reads this variable once as it loads.

    By default a waiting thread spins for milliseconds. On a busy machine it takes the core from the very thread that
    it waits for, and boosting then takes ten times as long.
    """
    if name in sys.modules or {"GOMP_SPINCOUNT", "OMP_WAIT_POLICY"} & set(os.environ):
        return _import_needing_openmp(name)
    os.environ["GOMP_SPINCOUNT"] = "3000"
    try:
        return _import_needing_openmp(name)
    finally:
        os.environ.pop("GOMP_SPINCOUNT", None)


def _import_needing_openmp(name: str) -> ModuleType:
    """XGBoost's wheel for macOS does not bring the OpenMP runtime that it links to."""
    try:
        return import_module(name)
    except (ImportError, OSError, ValueError) as error:  # XGBoost's own error is a ValueError
        # The loader's words. XGBoost's message names libomp whatever the cause.
        if not re.search(r"Library not loaded: \S*libomp", str(error)):
            raise
        from fusecast.common.errors import InputError

        raise InputError(f"{name} needs the OpenMP runtime, which is missing. Run `brew install libomp`.") from error


def lazy_exports(package: str, names: dict[str, list[str]]) -> Callable[[str], Any]:
    """A package's `__getattr__`, from the names that each of its modules gives it."""

    def export(name: str) -> Any:
        for module, own in names.items():
            if name in own:
                return getattr(import_module(f"{package}.{module}"), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return export
