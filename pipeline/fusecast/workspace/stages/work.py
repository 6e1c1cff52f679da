"""What a stage works with: its settings, earlier results, a place for its own, and what survives a kill."""

import json
import shutil
from collections.abc import Callable, Iterable, Iterator, MutableMapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, unquote

from pydantic import BaseModel

from fusecast.common import atomic
from fusecast.common.runtime import Runtime
from fusecast.ingest import Table, scheduled
from fusecast.settings import Settings
from fusecast.workspace.digest import digest
from fusecast.workspace.dvc_file import PACKAGE
from fusecast.workspace.graph import STAGES
from fusecast.workspace.ledger import Entry
from fusecast.workspace.stages.stored import RESULT, Stored
from fusecast.workspace.workspace import Workspace

if TYPE_CHECKING:
    from fusecast.workspace.stages.job import Job


class Journal(MutableMapping[str, str]):
    """Finished trials, a file each."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __getitem__(self, key: str) -> str:
        try:
            return self._path(key).read_text(encoding="utf-8")
        except FileNotFoundError:
            raise KeyError(key) from None

    def __setitem__(self, key: str, value: str) -> None:
        atomic.write_text(self._path(key), value)

    def __delitem__(self, key: str) -> None:
        self._path(key).unlink()

    def __iter__(self) -> Iterator[str]:
        return (unquote(path.stem) for path in self.folder.glob("[!.]*.json"))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def _path(self, key: str) -> Path:
        return self.folder / f"{quote(key, safe='')}.json"


class Workers:
    """Where trials and members run: in this process. A cluster overrides all of it."""

    at_once = 1

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterable[Any]:
        return map(function, items)

    def as_finished(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """A backtest's cut-offs: each one's index and result, as soon as that is there."""
        return enumerate(map(function, items))

    def train(self, job: "Job", journal: MutableMapping[str, str], folder: Path) -> None:
        job.run(journal, self.map, folder)


@dataclass
class Work:
    name: str  # as DVC knows it, such as "fuse" or "train@ridge"
    workspace: Workspace
    settings: Settings
    entry: Entry
    workers: Workers

    def __post_init__(self) -> None:
        self.stage, _, self.item = self.name.partition("@")
        if self.settings.covers and self.stage not in ("ingest", "plan"):
            self.settings = scheduled(self.settings, Table.stored_layout(self.workspace.output("ingest")))
        self.stored = Stored(self.workspace, self.settings)
        # Keyed by all that the stage depends on, so that nothing is resumed after a change.
        self.kept = self.workspace.state / "unfinished" / self.name / self._key()
        self.out = self.kept / "out"
        self.journal = Journal(self.kept / "trials")

    @property
    def params(self) -> dict[str, Any]:
        values = self.settings.model_dump(mode="json")
        return {key: reduce(dict.__getitem__, key.split("."), values) for key in STAGES[self.stage].params}

    def _key(self) -> str:
        stage = STAGES[self.stage]
        inputs = [self.workspace.output(path.replace("${item}", self.item)) for path in stage.reads]
        return digest([*inputs, *(PACKAGE / path for path in stage.code)], json.dumps(self.params))[:24]

    def runtime(self) -> Runtime:
        from fusecast.train.timeshare import stage_seconds

        runtime = Runtime.within(stage_seconds(self.settings, self.stage))
        return replace(runtime, journal=self.journal, map=self.workers.map)

    def write(self, result: BaseModel) -> None:
        (self.out / RESULT).write_text(result.model_dump_json(indent=1), encoding="utf-8")

    def begin(self) -> None:
        for folder in [*(set(self.kept.parent.glob("*")) - {self.kept}), self.out]:
            shutil.rmtree(folder, ignore_errors=True)
        self.out.mkdir(parents=True)

    def deliver(self, draft: Path, place: Path) -> None:
        atomic.swap_in(draft, place, self.kept / "replaced")

    def end(self) -> None:
        if any(self.out.iterdir()):
            self.deliver(self.out, self.workspace.output(self.name.replace("@", "/")))
        shutil.rmtree(self.kept.parent)
