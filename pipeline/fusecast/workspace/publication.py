"""Whether published/latest holds the results that are checked out.

git and DVC restore results without running a stage. So the digest of what is published is noted among the
dependencies of the stage `publish`, in a file that no checkout touches: any other dvc.lock finds that stage stale.
"""

import json
from pathlib import Path

from fusecast.common import atomic, outputs
from fusecast.workspace.digest import digest
from fusecast.workspace.workspace import Workspace

NOTE = ".published.json"  # git ignores this name in every release's workspaces, and no ledger has it


def names(workspace: Workspace) -> list[str]:
    """What is published beside the model. Orders stay in reports/ after their stage is turned off."""
    return [*outputs.PUBLISHED, *[outputs.ORDERS] * bool(workspace.settings().orders.stock)]


def checked_out(workspace: Workspace) -> str:
    return _digest(workspace, workspace.model, workspace.reports)


def is_current(workspace: Workspace) -> bool:
    published = _digest(workspace, workspace.latest / outputs.MODEL, workspace.latest)
    return workspace.latest.exists() and published == checked_out(workspace)


def note(workspace: Workspace) -> None:
    """A temporary experiment publishes nothing, and its dvc.lock must say so once it is applied."""
    published = None if workspace.is_temporary else checked_out(workspace)
    atomic.write_text(workspace.ledgers / NOTE, json.dumps({"published": published}))


def forget(workspace: Workspace) -> None:
    (workspace.ledgers / NOTE).unlink(missing_ok=True)


def _digest(workspace: Workspace, model: Path, reports: Path) -> str:
    return digest([model, *(reports / name for name in names(workspace))])
