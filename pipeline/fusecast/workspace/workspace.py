"""A workspace: a folder with params.yaml and dvc.yaml, and all that runs leave in it."""

import json
import sys
from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Self

from fusecast.common.errors import InputError
from fusecast.ingest import WorkspaceQuery, is_query, source_files
from fusecast.settings import Settings, parse
from fusecast.settings.drivers import Cluster
from fusecast.workspace.graph import OUTPUTS
from fusecast.workspace.locking import hold
from fusecast.workspace.tables import EVERY_TABLE, STOCK, named_tables
from fusecast.workspace.yaml_text import read_yaml

EXPERIMENTS = (".dvc", "tmp", "exps")


class Workspace:
    def __init__(self, root: str | Path) -> None:
        self.root = Path(root).resolve()
        self.params = self.root / "params.yaml"
        self.graph = self.root / "dvc.yaml"
        self.model = self.root / "model"
        self.reports = self.root / "reports"
        # The workspace itself, unless this is the temporary checkout of one of its DVC experiments.
        self.home = next((each.parents[2] for each in self.root.parents if each.parts[-3:] == EXPERIMENTS), self.root)
        self.mlruns = self.home / "mlruns"
        self.state = self.root / ".fusecast"  # this machine's own: locks, links and unfinished work
        self.ledgers = self.state / "runs"
        self.published = self.root / "published"
        # The last successful run: model/, forecast.csv, report.html, metrics.json and run.json.
        self.latest = self.published / "latest"

    @property
    def is_temporary(self) -> bool:
        return self.home != self.root

    @classmethod
    def find(cls, start: str | Path = ".") -> Self:
        """The workspace that `start` lies in."""
        folder = Path(start).resolve()
        for root in (folder, *folder.parents):
            if (root / "params.yaml").is_file():
                return cls(root)
        raise InputError(f"{folder} is not in a workspace: there is no params.yaml. Make one with `fusecast init`.")

    def written(self) -> dict[str, Any]:
        """params.yaml as it stands, not validated."""
        try:
            written = read_yaml(self.params.read_bytes(), str(self.params))
        except FileNotFoundError:
            raise InputError(f"There is no {self.params}. Make a workspace with `fusecast init`.") from None
        if not isinstance(written, dict):
            raise InputError(f"{self.params} holds no settings. Write a new one with `fusecast init`.")
        return written

    def settings(self) -> Settings:
        return parse(self.written())

    def source(self, written: str | None) -> str:
        """The setting `data` or `future` as the readers take it: a path counts from the workspace's root."""
        if not written:
            raise InputError("The setting data is empty. Name a file, a folder, a glob or a SQL query in params.yaml.")
        if is_query(written):
            query = WorkspaceQuery(written)
            query.folder = self.home  # a temporary checkout lacks a database file that git does not track
            return query
        return written if "://" in written else str(self.root / Path(written).expanduser())

    def located(self, settings: Settings, keys: Iterable[str] = EVERY_TABLE) -> Settings:
        """With the tables that the settings name as the readers take them."""
        named: dict[str, Any] = {key: self.source(own) for key, own in named_tables(settings, keys).items()}
        if STOCK in named:
            named["orders"] = settings.orders.model_copy(update={"stock": named.pop(STOCK)})
        return settings.model_copy(update=named)

    def cluster(self) -> Cluster:
        """With a relative `scratch` counted from the root."""
        cluster = self.settings().cluster
        return cluster.model_copy(update={"scratch": cluster.scratch and str(self.root / cluster.scratch)})

    def expose_modules(self) -> None:
        """Lets a user's member be imported from the root. It comes last, so that no file there hides a library."""
        for folder in map(str, (self.root, self.home)):
            if folder not in sys.path:
                sys.path.append(folder)

    def output(self, stage: str) -> Path:
        """The folder of a stage's result."""
        return self.root / OUTPUTS / stage

    def last_run(self) -> dict[str, Any]:
        """The facts in published/latest/run.json; none before the first successful run."""
        try:
            return json.loads((self.latest / "run.json").read_bytes())
        except (FileNotFoundError, ValueError):
            return {}

    def lock(self, wait: float = 0) -> AbstractContextManager[None]:
        """Re-entrant within a process. Raises `Busy` if another run still holds it after `wait` seconds."""
        return hold(self.state, wait)

    def __repr__(self) -> str:
        return f"Workspace({str(self.root)!r})"


def source_state(source: str) -> list[tuple[Path, int, int]]:
    """Changes while the source's files are being written."""
    return [(path, path.stat().st_size, path.stat().st_mtime_ns) for path in source_files(source)]
