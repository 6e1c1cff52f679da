"""A workspace's history, and the note that a failed run leaves in it for `fusecast status`."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from fusecast.common.errors import InputError
from fusecast.service import attendance
from fusecast.service.history import Event, History
from fusecast.workspace.faults import explain
from fusecast.workspace.workspace import Workspace

KILLED = "It was stopped or killed before its end. If nobody did that, check the machine's memory; then run it again."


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


def killing(run: attendance.Run, last: Event | None) -> Event | None:
    """The note that a killed run could not leave. None if `last`, of the same kind, shows that it got to its end."""
    if last and last.at >= run.started.replace(microsecond=0):
        return None
    return Event(at=run.started, kind=run.kind, ok=False, text=KILLED)


def note_killed_run(workspace: Workspace) -> None:
    """Hold the workspace's lock: a run that is still noted as under way is then dead, on whichever machine it ran."""
    with suppress(OSError, InputError):  # the coming run meets the same fault, and reports it
        if (run := attendance.unfinished(workspace)) and killing(run, history(workspace).last(run.kind)):
            history(workspace).note(run.kind, KILLED, ok=False)
