"""Work in pieces. Each leaves a folder that appears whole or not at all, so a run that is repeated skips it."""

import hashlib
import logging
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fusecast.common.atomic import flush
from fusecast.common.errors import InputError
from fusecast.common.runtime import one_blas_thread
from fusecast.common.together import turn
from fusecast.version import __version__

log = logging.getLogger("fusecast")
SCRATCH = ".draft-partitions"
TELL_EVERY = 10  # seconds

# Runs a function on items, and gives each one's index and result as it finishes.
AsFinished = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[tuple[int, Any]]]
Work = Callable[[Path, int], None]  # fills the folder of the piece with this number


@dataclass(frozen=True)
class Piece:
    """What travels to a worker. Only the number of a piece goes with it, and nothing comes back."""

    work: Work
    folder: Path

    def __call__(self, number: int) -> None:
        if not self.folder.is_dir():
            raise InputError(f"A worker cannot see {self.folder}. Set cluster.scratch to a folder that all share.")
        if (place := self.folder / str(number)).exists():
            return
        with tempfile.TemporaryDirectory(prefix=".", dir=self.folder, ignore_cleanup_errors=True) as aside:
            (draft := Path(aside, "draft")).mkdir()
            with one_blas_thread():
                self.work(draft, number)
            for path in draft.rglob("*"):
                flush(path)
            if not place.exists():  # a worker that was given up for lost may have finished it
                draft.rename(place)


@dataclass(frozen=True)
class Tasks:
    folder: Path
    spread: AsFinished | None = None  # a cluster's; else they run here, one after the other
    resumes: bool = False  # whether the folder outlasts a failure

    def run(self, name: str, work: Work, count: int = 1) -> list[Path]:
        """The folder of each piece. `name` tells of the work, and must be new for each."""
        (folder := self.folder / name.replace(" ", "-")).mkdir(parents=True, exist_ok=True)
        waiting = [number for number in range(count) if not (folder / str(number)).exists()]
        if waiting:
            log.info("%s%s", name, f": {count - len(waiting)} of {count} are kept" * (len(waiting) < count))
        started, told, piece = time.time(), 0.0, Piece(work, folder)
        for done, _ in enumerate(self.spread(piece, waiting) if self.spread and waiting else map(piece, waiting), 1):
            if done < len(waiting) and (taken := time.time() - started) > told + TELL_EVERY:
                left, told = taken / done * (len(waiting) - done), taken
                wait = f"{left:.0f} s" if left < 120 else f"{left / 60:.0f} min"
                log.info("%s: %d of %d, about %s left", name, count - len(waiting) + done, count, wait)
        return [folder / str(number) for number in range(count)]


@contextmanager
def scratch(place: Path | None, owner: str, identity: str | None, spread: AsFinished | None) -> Iterator[Tasks]:
    """A folder in `place`, or a temporary one. Runs of one `owner` take turns.

    What a failed or killed run finished is kept for the owner's next, if that has the same `identity`.
    """
    if place is None or not owner:
        if place is not None:
            place.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=f"{SCRATCH}-", dir=place) as folder:
            yield Tasks(Path(folder).resolve(), spread)
        return
    (root := place.resolve() / f"{SCRATCH}-{_short(owner)}").mkdir(parents=True, exist_ok=True)
    own = root / _short(f"{__version__} {identity or uuid.uuid4()}")
    with turn(root):
        own.mkdir(parents=True, exist_ok=True)
        for other in root.iterdir():
            if other.is_dir() and other != own:
                shutil.rmtree(other, ignore_errors=True)
        try:
            yield Tasks(own, spread, resumes=identity is not None)
        except InputError:  # the input must change, and then nothing here is of use
            shutil.rmtree(root, ignore_errors=True)
            raise
        shutil.rmtree(root, ignore_errors=True)


def _short(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
