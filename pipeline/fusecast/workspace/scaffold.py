"""Making a workspace."""

import shutil
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fusecast.common import atomic
from fusecast.common.errors import InputError
from fusecast.settings import Settings, parse
from fusecast.settings.render import params_yaml
from fusecast.workspace import dvc_file, held_back, publication
from fusecast.workspace.inputs import read_inputs
from fusecast.workspace.workspace import Workspace
from fusecast.workspace.yaml_text import read_yaml

DVC_CONFIG = "[core]\n    analytics = false\n    check_update = false\n"


def files(workspace: Workspace, settings: Settings) -> dict[str, str]:
    """What a workspace starts with, by path. params.yaml comes last: it is what marks the folder as one."""
    return {
        ".gitignore": (Path(__file__).parent / "templates" / "gitignore").read_text(),
        ".dvcignore": "__pycache__/\n.draft-*\n.gitkeep\n",
        ".dvc/.gitignore": "/config.local\n/tmp\n/cache\n",
        ".dvc/config": DVC_CONFIG + ("" if shutil.which("git") else "    no_scm = true\n"),
        ".fusecast/runs/.gitkeep": "",
        **({held_back.FILE: held_back.HeldBack().text} if settings.anomalies.hold_back else {}),
        "dvc.yaml": dvc_file.render(workspace, settings),
        "params.yaml": params_yaml(settings),
    }


def create(workspace: Workspace, settings: Settings) -> None:
    """Nothing is written unless the data can be read with these settings, and no file of the user's is replaced."""
    if workspace.root.is_file():
        raise InputError(f"{workspace.root} is a file. Name a folder for the workspace.")
    for path in (workspace.params, workspace.graph, workspace.model, workspace.latest):
        if path.exists():
            raise InputError(f"{path} exists already, and is left alone. Edit params.yaml there, or name a new folder.")
    read_inputs(workspace, settings)
    written = files(workspace, settings)
    for name, text in written.items():
        path = workspace.root / name
        if not path.exists():
            atomic.write_text(path, text)
        elif name.endswith("ignore") and text not in (own := path.read_text(encoding="utf-8")):
            atomic.write_text(path, f"{own.rstrip()}\n\n{text}")
    dvc_file.prepare(workspace, settings)
    # The answer 1 means inside a repository and not ignored there.
    if shutil.which("git") and _git(workspace, "check-ignore", "dvc.lock") != 1:
        _git(workspace, "init")
        # `dvc exp run` needs a first commit. Git declines to make one if it does not know the user.
        _git(workspace, "add", "--", *written)
        _git(workspace, "commit", "--message", "Start a Fusecast workspace")


def renew(workspace: Workspace, changes: Mapping[str, Any]) -> list[str]:
    """For a clone or a new release. Settings keep their values, but for `changes`. Returns the replaced files."""
    replaced = []
    with workspace.lock():
        settings = parse(workspace.written(), changes) if changes else workspace.settings()
        # params.yaml first, since judging dvc.yaml appends the keys that it lacks.
        for name, text in reversed(files(workspace, settings).items()):
            path = workspace.root / name
            if not path.exists():
                atomic.write_text(path, text)
            elif _outdated(workspace, path, settings, text):
                shutil.copyfile(path, path.with_name(f"{name}.old"))
                atomic.write_text(path, text)
                replaced.append(name)
        dvc_file.prepare(workspace, settings)
    return replaced


def repair(workspace: Workspace) -> None:
    """Mends what would keep DVC from starting, or from publishing. No setting changes."""
    from fusecast.workspace.dvc_repo import recovered

    with workspace.lock():
        dvc_file.prepare(workspace, workspace.settings())
        with recovered(workspace):
            if not workspace.latest.exists():
                publication.forget(workspace)


def _outdated(workspace: Workspace, path: Path, settings: Settings, text: str) -> bool:
    if path == workspace.params:
        return _keys(workspace.written()) != _keys(settings.model_dump()) or workspace.settings() != settings
    if path == workspace.graph:
        dvc_file.prepare(workspace, settings)
        # Stages and plots that the user added are no reason.
        own, wanted = (read_yaml(each, str(path)) or {} for each in (path.read_bytes(), text))
        return any(own.get("stages", {}).get(name) != stage for name, stage in wanted["stages"].items())
    return False


def _keys(values: dict) -> dict:
    return {key: _keys(value) if isinstance(value, dict) else None for key, value in values.items()}


def _git(workspace: Workspace, *words: str) -> int:
    return subprocess.run(["git", *words], cwd=workspace.root, capture_output=True, check=False).returncode
