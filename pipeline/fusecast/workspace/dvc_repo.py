"""DVC in this process: which stages are stale, and recording those that ran in dvc.lock."""

import logging
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from functools import cached_property

import networkx
from dvc.exceptions import DvcException
from dvc.lock import LockError
from dvc.repo import Repo, lock_repo
from dvc.stage import PipelineStage
from dvc.stage.run import cmd_run
from dvc.stage.serialize import to_single_stage_lockfile

from fusecast.common.errors import InputError
from fusecast.ingest import source_files
from fusecast.settings import Settings
from fusecast.workspace import dvc_lock
from fusecast.workspace.faults import Busy, Fault
from fusecast.workspace.graph import PUBLISH, is_stage
from fusecast.workspace.workspace import Workspace


class Pipeline:
    def __init__(self, workspace: Workspace, repo: Repo) -> None:
        self.workspace, self.graph = workspace, repo.index.graph
        own = [stage for stage in self.graph if isinstance(stage, PipelineStage)]
        self.stages = {stage.name: stage for stage in own if stage.path == str(workspace.graph)}
        if PUBLISH not in self.stages:
            raise InputError(f"{workspace.graph} lacks Fusecast's stages. Write it anew with `fusecast init`.")

    def generations(self) -> Iterator[list[str]]:
        """Stage names, each list needing only earlier ones."""
        written = [stage.name for stage in self.stages.values()]
        for generation in networkx.topological_generations(self.graph.reverse()):
            yield [name for name in written if self.stages[name] in generation]

    def is_stale(self, name: str, forced: bool = False) -> bool:
        return not self.stages[name].frozen and (forced or self.stages[name].changed())

    def begin(self, name: str, settings: Settings) -> None:
        """Dependencies are noted first, so that a file that changes during the stage leaves it stale."""
        if name == "ingest":
            for source in filter(None, (settings.data, settings.future)):
                source_files(self.workspace.source(source))  # explains a missing file better than DVC does
        self.stages[name].save_deps()
        if self.workspace.settings() != settings:
            raise Fault("params.yaml changed during the run. Run again; the finished stages are kept.")

    def run_command(self, name: str) -> None:
        """For a stage that the user added to dvc.yaml."""
        self.stages[name].remove_outs()
        cmd_run(self.stages[name])

    def commit(self, name: str) -> None:
        stage = self.stages[name]
        if name == PUBLISH or not is_stage(name):  # publishing empties the folder of ledgers, on which it depends
            stage.save_deps()
        stage.save_outs()
        stage.md5 = stage.compute_md5()
        stage.commit()
        stage.repo.stage_cache.save(stage)
        self._lock_file.write(name, to_single_stage_lockfile(stage))
        dvc_lock.keep_copy(self.workspace)

    @cached_property
    def _lock_file(self) -> dvc_lock.Writer:
        return dvc_lock.Writer(self.workspace)


@contextmanager
def opened(workspace: Workspace) -> Iterator[Pipeline]:
    with recovered(workspace) as repo:
        yield Pipeline(workspace, repo)


@contextmanager
def recovered(workspace: Workspace) -> Iterator[Repo]:
    """Holds DVC's own lock throughout: a `dvc repro` would delete outputs before any stage could refuse it."""
    logging.getLogger("dvc").setLevel(logging.CRITICAL)
    logging.getLogger("dvc_data").setLevel(logging.CRITICAL)
    try:
        with chdir(workspace.root), Repo(str(workspace.root)) as repo, lock_repo(repo):
            dvc_lock.recover(workspace)
            yield repo
    except LockError:
        raise Busy(f"A DVC command is using the workspace {workspace.root}. Wait for it, then run again.") from None
    except DvcException as error:
        reason = " ".join(f"{error} {error.__cause__ or ''}".split())
        kind = Fault if isinstance(error.__cause__, OSError) or "failed to run" in reason else InputError
        raise kind(f"DVC cannot go on: {reason}. `fusecast init` mends params.yaml and dvc.yaml.") from error
