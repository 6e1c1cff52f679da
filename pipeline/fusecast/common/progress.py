"""Progress on standard error. Steps only log; a driver decides whether that is shown."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager


class _Timed(logging.Formatter):
    def __init__(self) -> None:
        super().__init__()
        self.started = time.time()

    def format(self, record: logging.LogRecord) -> str:
        return f"{record.created - self.started:5.0f} s  {record.getMessage()}"


@contextmanager
def progress(shown: bool = True) -> Iterator[None]:
    """Print the `fusecast` logger's lines, unless something already does."""
    log = logging.getLogger("fusecast")
    if not shown or log.handlers:
        yield
        return
    handler, before = logging.StreamHandler(sys.stderr), (log.level, log.propagate)
    handler.setFormatter(_Timed())
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(before[0])
        log.propagate = before[1]
