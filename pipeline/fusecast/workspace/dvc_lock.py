"""dvc.lock: writing it quickly, a copy of the last whole one, and recovery when a kill cuts off DVC's own write."""

import json
import logging
import shutil
from pathlib import Path
from typing import Any

from fusecast.common import atomic
from fusecast.workspace.graph import PUBLISH
from fusecast.workspace.workspace import Workspace

log = logging.getLogger("fusecast")
LOCK, GOOD, DAMAGED = "dvc.lock", "dvc.lock.good", "dvc.lock.damaged"


class Writer:
    """Writes the text that DVC would, in one step. The caller holds DVC's lock for as long as it keeps this.

    After each stage DVC would parse and format the whole file again, which adds up to seconds. Here the text of the
    other stages is kept.
    """

    def __init__(self, workspace: Workspace) -> None:
        from dvc.utils.serialize import dumps_yaml, parse_yaml_for_update

        self.path = workspace.root / LOCK
        found = parse_yaml_for_update(self.path.read_text(encoding="utf-8"), LOCK) if self.path.exists() else {}
        self.entries = {name: _entry_text(name, entry) for name, entry in found.pop("stages", {}).items()}
        self.head = dumps_yaml(found or {"schema": "2.0"})

    def write(self, name: str, entry: dict[str, Any]) -> None:
        self.entries[name] = _entry_text(name, entry)
        atomic.write_text(self.path, "".join([self.head, "stages:\n", *self.entries.values()]))


def _entry_text(name: str, entry: dict[str, Any]) -> str:
    from dvc.utils.serialize import dumps_yaml

    return dumps_yaml({"stages": {name: entry}}).removeprefix("stages:\n")


def keep_copy(workspace: Workspace) -> None:
    """Call it only once the file has been read or written whole."""
    lock, good = workspace.root / LOCK, _scratch(workspace) / GOOD
    if lock.exists() and not _ends_early(lock, good):
        with atomic.replacing(good) as draft:
            shutil.copyfile(lock, draft)


def recover(workspace: Workspace) -> None:
    """The caller holds DVC's lock. An older dvc.lock is always safe: DVC checks its hashes against the files."""
    scratch = _scratch(workspace)
    readers, lock, good = scratch / "rwlock", workspace.root / LOCK, scratch / GOOD
    try:
        json.loads(readers.read_bytes())
    except (FileNotFoundError, ValueError):
        readers.unlink(missing_ok=True)
    if not lock.exists() or (not _ends_early(lock, good) and _is_readable(lock)):
        return
    kept = shutil.copyfile(lock, scratch / DAMAGED)
    if good.exists() and _is_readable(good):
        with atomic.replacing(lock) as draft:
            shutil.copyfile(good, draft)
        log.warning("dvc.lock cannot be read whole, so its last good copy is back. It is kept as %s.", kept)
    else:
        lock.unlink()
        log.warning("dvc.lock cannot be read and has no good copy, so every stage runs again. It is kept as %s.", kept)


def _scratch(workspace: Workspace) -> Path:
    return workspace.root / ".dvc" / "tmp"


def _ends_early(lock: Path, good: Path) -> bool:
    """A file that is cut off can still be valid YAML, and pass DVC's schema."""
    text, last = lock.read_bytes(), f"\n  {PUBLISH}:\n".encode()
    return not text.endswith(b"\n") or (last not in text and good.exists() and last in good.read_bytes())


def _is_readable(lock: Path) -> bool:
    from dvc.exceptions import DvcException
    from dvc.schema import COMPILED_LOCKFILE_SCHEMA
    from dvc.utils import strictyaml

    try:
        strictyaml.load(str(lock), schema=COMPILED_LOCKFILE_SCHEMA)
    except DvcException:
        return False
    return True
