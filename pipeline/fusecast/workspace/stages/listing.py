"""Which members have a DVC stage of their own, and which share one."""

from fusecast.common.errors import InputError
from fusecast.models.catalogue import canonical_name
from fusecast.settings import Settings
from fusecast.workspace.workspace import Workspace


def listed(workspace: Workspace) -> dict[str, str]:
    """The models that have a DVC stage of their own, each with its name as written in params.yaml."""
    written = workspace.written().get("train", {}).get("models", workspace.settings().train.models)
    if not isinstance(written, list):
        raise InputError(f"DVC needs train.models as a list. Write [{written}] in params.yaml.")
    return {canonical_name(name): name for name in written}


def unlisted(workspace: Workspace, settings: Settings) -> list[str]:
    own = listed(workspace)
    return [name for name in settings.members() if name not in own]
