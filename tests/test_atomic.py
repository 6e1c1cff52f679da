"""Writing under Windows' rules, which are emulated: no folder opens, and a read-only descriptor is not flushed."""

import errno
import fcntl
import os
from pathlib import Path

import pytest

from fusecast.common import atomic


@pytest.fixture
def flushed(monkeypatch):
    """The inodes that reached the disk."""
    inodes, real_open = set(), os.open

    def refusing_open(path, flags, *args, **options):
        if Path(path).is_dir():
            raise PermissionError(errno.EACCES, "Permission denied")
        return real_open(path, flags, *args, **options)

    def refusing_fsync(descriptor):
        if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise OSError(errno.EBADF, "Bad file descriptor")
        inodes.add(os.fstat(descriptor).st_ino)

    monkeypatch.setattr(os, "open", refusing_open)
    monkeypatch.setattr(os, "fsync", refusing_fsync)
    return inodes


def test_a_file_is_written_and_flushed(flushed, tmp_path):
    atomic.write_text(path := tmp_path / "note.txt", "whole")
    assert (path.read_text(), flushed) == ("whole", {path.stat().st_ino})


def test_a_folder_is_published_also_with_a_read_only_file(flushed, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: path.name != "locked")  # root may write whatever the mode
    with atomic.publishing(link := tmp_path / "live") as folder:
        (folder / "model").mkdir()
        (folder / "model/weights").write_text("1")
        (folder / "locked").write_text("2")
    assert [(link / name).read_text() for name in ("model/weights", "locked")] == ["1", "2"]
    assert flushed == {(link / "model/weights").stat().st_ino}


def test_a_flush_that_fails_for_another_reason_keeps_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    atomic.write_text(path := tmp_path / "note.txt", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        atomic.write_text(path, "new")
    assert path.read_text() == "old"
