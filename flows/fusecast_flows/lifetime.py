"""No process outlives `fusecast schedule`, however it ends."""

import os
import threading
import time
from contextlib import suppress

import psutil

SCHEDULER = "FUSECAST_SCHEDULER_PID"


def end_children(grace: float = 5.0) -> None:
    children = psutil.Process().children(recursive=True)
    for child in children:
        with suppress(psutil.NoSuchProcess):
            child.terminate()
    _, left = psutil.wait_procs(children, grace)
    for child in left:
        with suppress(psutil.NoSuchProcess):
            child.kill()
    psutil.wait_procs(left, grace)


def end_with_scheduler() -> None:
    """In a child of the scheduler: after a kill -9 it cannot stop us, so we watch it. All writes are atomic."""
    if not (scheduler := os.environ.get(SCHEDULER)):
        return

    def watch() -> None:
        while os.getppid() == int(scheduler):
            time.sleep(0.5)
        end_children()
        os._exit(1)

    threading.Thread(target=watch, name="scheduler-watch", daemon=True).start()
