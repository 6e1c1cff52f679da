"""The bytes of files, out of gzip, bzip2, xz or zip, within the limit on their size."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Any

from fusecast.common.errors import InputError
from fusecast.ingest.limits import check_unpacked
from fusecast.settings.reading import Ingest

ZIP = b"PK\x03\x04"
_PACKED: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_ENDINGS = {".csv", ".tsv", ".tab", ".txt", ".dat", ".psv", ".parquet", ".pq", ".jsonl", ".ndjson", ".json"}
_ENDINGS |= {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".gz", ".bz2", ".xz", ".zip"}
_CHUNK = 1 << 24
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, OSError)


def is_table_name(path: PurePath) -> bool:
    """Whether a file in a folder or an archive is data: not hidden, no lock file of Excel's, no read-me."""
    hidden = any(part.startswith((".", "~$", "__MACOSX", "_temporary", "_delta_log")) for part in path.parts)
    return not hidden and path.suffix.lower() in _ENDINGS and path.stem.lower() not in ("readme", "license", "licence")


def unpack(paths: list[Path], limits: Ingest) -> Iterator[tuple[str, bytes]]:
    """The name and the content of each table in these files."""
    unpacker = _Unpacker(limits)
    for path in paths:
        try:
            file = path.open("rb")
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the file's permissions.") from None
        try:
            with file:
                yield from unpacker.tables(str(path), file if file.seekable() else unpacker.buffered(file), depth=0)
        except _DAMAGE as error:
            raise InputError(
                f"{path} is cut off or damaged ({error}). If it is still being written, wait; else export it again."
            ) from None


class _Unpacker:
    """Keeps the total size over all files."""

    def __init__(self, limits: Ingest) -> None:
        self.limits = limits
        self.total = 0

    def tables(self, name: str, file: IO[bytes], depth: int) -> Iterator[tuple[str, bytes]]:
        start = file.read(8)
        size = file.seek(0, io.SEEK_END)
        file.seek(0)
        opener = next((opener for magic, opener in _PACKED.items() if start.startswith(magic)), None)
        if depth > 2:
            raise InputError(f"{name} is packed several times over. Unpack it first.")
        if opener:
            yield from self.tables(name, self.buffered(opener(file), name), depth + 1)
        elif start.startswith(ZIP):
            yield from self._members(name, file, depth)
        else:
            self._add(size, name)
            yield name, file.getvalue() if isinstance(file, io.BytesIO) else file.read()

    def buffered(self, stream: IO[bytes], name: str = "The input") -> io.BytesIO:
        """The stream's content. A large one is measured first, so that a refusal takes no memory."""
        content = io.BytesIO()
        size = 0
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            check_unpacked(self.total + size, name, self.limits)
            if size <= 16 * _CHUNK or not stream.seekable():
                content.write(chunk)
        if content.tell() < size:
            stream.seek(content.tell())
            while chunk := stream.read(_CHUNK):
                content.write(chunk)
        content.seek(0)
        return content

    def _members(self, name: str, file: IO[bytes], depth: int) -> Iterator[tuple[str, bytes]]:
        with zipfile.ZipFile(file) as archive:
            members = sorted((member for member in archive.infolist() if not member.is_dir()), key=lambda m: m.filename)
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):  # a workbook
                self._add(sum(member.file_size for member in members), name)
                file.seek(0)
                yield name, file.read()
                return
            tables = [
                member for member in members if len(members) == 1 or is_table_name(PurePosixPath(member.filename))
            ]
            if not tables:
                raise InputError(f"{name} holds no CSV, text, Parquet, Excel or JSON Lines file.")
            check_unpacked(self.total + sum(member.file_size for member in tables), name, self.limits)
            for member in tables:
                try:
                    stream = archive.open(member)
                except (RuntimeError, NotImplementedError):
                    raise InputError(f"{name} is encrypted or packed in an unusual way. Unpack it first.") from None
                with stream:
                    yield from self.tables(f"{name}/{member.filename}", self.buffered(stream, name), depth + 1)

    def _add(self, size: int, name: str) -> None:
        self.total += size
        check_unpacked(self.total, name, self.limits)
