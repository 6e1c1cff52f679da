"""Writing so that a reader, a kill or a full disk meets the old version or the new one, never a part."""

import errno
import glob
import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

ABANDONED_SECONDS = 86_400


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a path to write a file at. On success the file takes the place of `path`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    _clear_abandoned(path)
    # Each writer has a draft of its own, or one of two would put the other's numbers in place.
    draft = path.with_name(f".draft-{os.getpid()}.{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield draft
        flush(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _clear_abandoned(path: Path) -> None:
    """The drafts of `path` that killed writers left. A process id may have been reused, so age counts too."""
    for draft in path.parent.glob(f".draft-*.????????-{glob.escape(path.name)}"):
        import psutil

        with suppress(OSError, ValueError):
            writer = int(draft.name.removeprefix(".draft-").partition(".")[0])
            if not psutil.pid_exists(writer) or draft.stat().st_mtime < time.time() - ABANDONED_SECONDS:
                draft.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def swap_in(draft: Path, place: Path, aside: Path) -> None:
    """Move the folder `draft` to `place`, and what was there to `aside`. A failure puts that back.

    Only whole folders are renamed, so even a kill leaves a whole one at `place`, or none.
    """
    place.parent.mkdir(parents=True, exist_ok=True)
    shutil.rmtree(aside, ignore_errors=True)
    try:
        if place.exists():
            shutil.move(place, aside)
        shutil.move(draft, place)
    finally:
        if aside.exists() and not place.exists():
            shutil.move(aside, place)


@contextmanager
def publishing(link: Path) -> Iterator[Path]:
    """Yields an empty folder to fill. On success `link` points at it.

    No portable call swaps two folders, but a symbolic link is replaced in one step. Hold the workspace's lock.
    """
    versions = link.with_name(f".{link.name}")
    folder = versions / str(time.time_ns())
    folder.mkdir(parents=True)
    try:
        yield folder
        for path in [*folder.rglob("*"), folder]:
            flush(path)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    before = link.resolve()
    if link.is_dir() and not link.is_symlink():  # a copy of the workspace may have turned the link into a folder
        before = link.rename(versions / f"{folder.name}-copied")
    point(link, folder.relative_to(link.parent))
    # The version before stays, for a reader that is in the middle of it.
    for version in versions.iterdir():
        if version.name not in (folder.name, before.name):
            shutil.rmtree(version, ignore_errors=True)


def point(link: Path, target: Path) -> None:
    draft = link.with_name(f".draft-{link.name}")
    draft.unlink(missing_ok=True)
    draft.symlink_to(target, target_is_directory=not target.is_file())
    draft.replace(link)
    flush(link.parent)


def flush(path: Path) -> None:
    """Windows opens no folder, and flushes only what is open for writing. What it cannot flush is left to it."""
    writable = path.is_file() and os.access(path, os.W_OK)
    try:
        descriptor = os.open(path, os.O_RDWR if writable else os.O_RDONLY)
    except PermissionError:
        if path.is_dir():
            return
        raise
    try:
        os.fsync(descriptor)
    except OSError as error:
        if writable or error.errno != errno.EBADF:
            raise
    finally:
        os.close(descriptor)
