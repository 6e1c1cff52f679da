"""A workspace's history, and the note that a failed run leaves in it for `fusecast status`."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from fusecast.common.errors import InputError
from fusecast.service.history import History
from fusecast.workspace.faults import explain
from fusecast.workspace.workspace import Workspace


def history(workspace: Workspace) -> History:
    return History(workspace.published / "history.sqlite")


@contextmanager
def noting_failure(workspace: Workspace, kind: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        with suppress(OSError, InputError):  # a full disk, say, must not hide the first fault
            history(workspace).note(kind, explain(error) or repr(error), ok=False)
        raise
