"""The former places of modules that have moved. Users' members import them, and an older dvc.yaml names them."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_COMMON = ["atomic", "distribution", "errors", "keys", "lazy", "outputs", "progress", "runtime", "tuning"]
# Within the package, from the former place to today's. A folder's modules have moved with it, unless they are listed.
MOVED = {name: f"common.{name}" for name in _COMMON} | {
    "regression": "features",
    "regression.ridge": "window.ridge_solver",
    "results": "report.results",
    "sections": "settings",
    "stages": "workspace.stages",
    "timeshare": "train.timeshare",
    "uncertainty": "fuse",
    "window.batch": "features.batch",
    "workbook": "report.workbook",
}


class FormerImports:
    """An entry of `sys.meta_path`, by which a former import gives the very module of today."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, former = name.partition(".")
        folder, _, module = former.partition(".")
        if package != "fusecast" or not (former in MOVED or folder in MOVED):
            return None
        return ModuleSpec(name, self, loader_state=MOVED.get(former) or f"{MOVED[folder]}.{module}")  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = import_module(f"fusecast.{module.__spec__.loader_state}")
