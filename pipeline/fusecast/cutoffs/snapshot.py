"""A source as it is now, held in memory: every cut-off reads the same data, also on another machine."""

import glob
import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import pandas as pd

from fusecast.ingest import is_query, source_files
from fusecast.ingest.files.frames import ArrowTable, PolarsFrame, read_frame
from fusecast.ingest.files.sql import read_query
from fusecast.settings.reading import Ingest


@dataclass(frozen=True, eq=False)
class Snapshot:
    held: Any = None
    files: dict[str, bytes] = field(default_factory=dict)  # as they are, since reading them takes the settings

    @classmethod
    def of(cls, source: Any, options: Ingest) -> Self:
        if isinstance(source, str) and is_query(source):
            return cls(read_query(source, options))
        if paths := [path.absolute() for path in source_files(source)]:
            paths = [Path(os.path.normpath(path)) for path in paths]
            folder = os.path.commonpath([path.parent for path in paths])
            return cls(files={path.relative_to(folder).as_posix(): path.read_bytes() for path in paths})
        if not isinstance(source, pd.DataFrame | pd.Series) and isinstance(source, ArrowTable | PolarsFrame):
            return cls(read_frame(source, options))
        return cls(source)

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """As the readers take it."""
        if not self.files:
            yield self.held
            return
        with tempfile.TemporaryDirectory() as folder:
            for name, content in self.files.items():
                (path := Path(folder, name)).parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
            yield path if len(self.files) == 1 else f"{glob.escape(folder)}/**/*"

    def fingerprint(self) -> str:
        whole = hashlib.sha256()
        for name, content in self.files.items():
            whole.update(name.encode("utf-8", "replace") + hashlib.sha256(content).digest())
        if not isinstance(self.held, pd.DataFrame | pd.Series):
            whole.update(repr(self.held).encode())
            return whole.hexdigest()
        frame = pd.DataFrame(self.held)
        whole.update(repr([*frame.dtypes.items(), frame.index.names, frame.index.dtype]).encode())
        try:
            rows = pd.util.hash_pandas_object(frame)
        except TypeError:  # cells that hold lists
            rows = pd.util.hash_pandas_object(frame.astype("str"))
        whole.update(rows.to_numpy().tobytes())
        return whole.hexdigest()
