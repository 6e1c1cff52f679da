"""What a served model needs on a machine without Fusecast: our code, and the libraries that it imports.

Fusecast is on no package index, so a requirement of that name would install whatever a stranger had put there.
"""

import json
import re
import shutil
from importlib.metadata import PackageNotFoundError, requires, version
from pathlib import Path

from fusecast.forecast.storage import MANIFEST
from fusecast.models.catalogue import MODELS

PACKAGE = Path(__file__).parents[1]
CODE = "code"  # the folder in which pyfunc_entry.py looks
# These run a workspace, search for settings or explain a sample. A forecast imports none of them.
NOT_FOR_SERVING = {"dvc", "networkx", "optuna", "prefect", "shap"}
FOR_NETWORKS = {"keras", "tensorflow", "tensorflow-cpu"}


def copy_code(served: Path) -> None:
    """MLflow's `code_paths` would put the copy first on the import path, where it hides an installed Fusecast."""
    shutil.copytree(PACKAGE, served / CODE / PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__"))


def requirements(model: Path) -> list[str]:
    """Those of our own dependencies that the saved model may import, each in its installed version."""
    members = json.loads((model / MANIFEST).read_bytes())["members"]
    # A user's class may be a network too.
    has_network = any(name not in MODELS or MODELS[name].uses_tensorflow for name in members)
    left_out = NOT_FOR_SERVING if has_network else NOT_FOR_SERVING | FOR_NETWORKS
    lines = []
    for declared in requires("fusecast") or []:
        wanted, _, condition = (part.strip() for part in declared.partition(";"))
        name = re.split(r"[^\w.-]", wanted)[0]
        if "extra" in condition:
            if "pretrained" in condition and "chronos" in members:
                lines.append(_pinned(name) or wanted)
        elif name not in left_out:
            lines.append("; ".join(filter(None, [_pinned(name) or wanted, condition])))
    return lines


def _pinned(name: str) -> str | None:
    """A library's CPU build and its full one serve different platforms, so either gives the version of both."""
    plain = name.removesuffix("-cpu")
    for installed in (name, plain, f"{plain}-cpu"):
        try:
            return f"{name}=={version(installed).partition('+')[0]}"  # no index lists a label such as +cpu
        except PackageNotFoundError:
            continue
    return None
