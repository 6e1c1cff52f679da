"""Several results in a folder that also holds the user's own files, which are replaced all or none."""

import errno
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from fusecast.common.atomic import flush, write_text

SCRATCH, LOCK, MOVES = ".draft-results", ".draft-results.lock", "moves.json"


@dataclass(frozen=True)
class Draft:
    folder: Path  # to fill with files and folders
    removed: list[str] = field(default_factory=list)  # earlier results that go
    renamed: dict[str, str] = field(default_factory=dict)  # those that stay under another name


@contextmanager
def together(folder: Path, main: str) -> Iterator[Draft]:
    """On success, what the draft holds takes the place of the same names in `folder`. Other runs wait their turn.

    No call renames several files in one step. So all earlier results leave before the first new one arrives, and two
    runs' results never stand side by side. `main` leaves first and arrives last: whoever finds it finds the rest.
    A failure undoes the moves, and after a kill the next run does.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with turn(folder):
        _undo(folder)
        try:
            draft = Draft(folder / SCRATCH / "new")
            draft.folder.mkdir(parents=True)
            (folder / SCRATCH / "old").mkdir()
            yield draft
            for path in draft.folder.rglob("*"):
                flush(path)
            moves = _moves(folder, draft, main)
            # A single move needs no undoing.
            write_text(folder / SCRATCH / MOVES, json.dumps(moves if len(moves) > 1 else []))
            for source, target in moves:
                (folder / source).replace(folder / target)
            flush(folder)
            (folder / SCRATCH / MOVES).unlink()
        finally:
            _undo(folder)


def recover(folder: Path) -> None:
    """Put back the earlier results, if a run was killed while it replaced them."""
    if (folder / SCRATCH / MOVES).exists():
        with turn(folder):
            _undo(folder)


def _moves(folder: Path, draft: Draft, main: str) -> list[tuple[str, str]]:
    arriving = sorted((path.name for path in draft.folder.iterdir()), key=lambda name: name == main)
    leaving = [name for name in [*reversed(arriving), *draft.removed] if os.path.lexists(folder / name)]
    for name in leaving:
        if (folder / name).is_dir() and not (draft.folder / name).is_dir():
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(folder / name))
    if leaving == arriving == [main] and not draft.renamed and (draft.folder / main).is_file():
        leaving = []  # one file replaces another in one step
    return [
        *((name, f"{SCRATCH}/old/{name}") for name in leaving),
        *draft.renamed.items(),
        *((f"{SCRATCH}/new/{name}", name) for name in arriving),
    ]


def _undo(folder: Path) -> None:
    """Reverse the moves that an unfinished run made, and clear its scratch folder."""
    listed = folder / SCRATCH / MOVES
    for source, target in reversed(json.loads(listed.read_bytes()) if listed.exists() else []):
        if os.path.lexists(folder / target) and not os.path.lexists(folder / source):
            (folder / target).rename(folder / source)
    listed.unlink(missing_ok=True)
    shutil.rmtree(folder / SCRATCH, ignore_errors=True)


@contextmanager
def turn(folder: Path) -> Iterator[None]:
    """The lock is on the folder itself, which leaves no file behind. Windows and some network drives need a file."""
    with ExitStack() as held:
        try:
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            held.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        except (ImportError, OSError):
            from filelock import FileLock

            held.enter_context(FileLock(folder / LOCK))
        yield
