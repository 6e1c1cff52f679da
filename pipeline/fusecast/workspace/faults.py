"""Faults that are no bug, and the one message that each gets."""

import errno
import logging
from collections.abc import Iterator

from fusecast.common.errors import InputError

# SQLite and Arrow report a full disk in words only.
FULL_DISK = ("database or disk is full", "No space left on device", "Disk quota exceeded", "File too large")


class Fault(RuntimeError):
    """Something around the run stands in its way. The message names the cause and the fix."""


class Busy(Fault):
    """Another run holds the workspace."""


def explain(error: BaseException) -> str | None:
    """None for an error that nobody foresaw, which deserves its traceback."""
    if isinstance(error, InputError):
        return str(error)
    for cause in _causes(error):
        full = isinstance(cause, OSError) and cause.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        if full or any(words in str(cause) for words in FULL_DISK):
            return "The disk is full. Free some space and run again; earlier results are whole."
    if isinstance(error, Fault) or (isinstance(error, OSError) and error.errno is None):
        return str(error)
    if isinstance(error, ConnectionError):
        return f"A connection was lost: {error.strerror}. Run again; earlier results are whole."
    if isinstance(error, OSError):
        return f"Cannot use {error.filename or 'a file'}: {error.strerror}. Check the path and its permissions."
    if isinstance(error, MemoryError):
        return "Out of memory. Lower train.examples or evaluate.origins, or use a coarser step."
    return None


def warn_of_lost_cluster(error: BaseException) -> None:
    warning = f"Warning: {explain(error)} This forecast is made without the cluster."
    logging.getLogger("fusecast").warning("%s", warning, extra={"degrades": True})


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__
