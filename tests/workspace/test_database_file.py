"""A database file with a relative address, read from elsewhere than the workspace's root."""

import sqlite3
from contextlib import closing

import pytest

from fusecast.ingest import read
from fusecast.settings.reading import Reading
from fusecast.workspace.workspace import Workspace

QUERY = "-- every site\n/* and hour */ SELECT * FROM load"


def store(rows, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    with closing(sqlite3.connect(path)) as connection:
        rows.to_sql("load", connection, index=False)


def test_a_temporary_experiment_reads_the_workspaces_untracked_database(project, frame, monkeypatch):
    address = {"FUSECAST_DATABASE_URL": "sqlite:///load.db"}
    monkeypatch.setenv(*next(iter(address.items())))
    store(frame, project.root / "load.db")
    project.change({"data": QUERY})
    project.fusecast("init")
    project.git("add", "--", ".", ":!load.db")
    project.git("commit", "-m", "Read a database")
    output = project.call("dvc", "exp", "run", "--temp", "--name", "trial", "ingest", env=address).stdout
    assert "Running stage 'ingest'" in output
    [reference] = project.git("for-each-ref", "--format=%(refname)", "refs/exps/*/*/trial").split()
    assert "load.db" not in project.git("ls-tree", "--name-only", reference)


@pytest.mark.parametrize("address", ["sqlite:///data/load.db", "sqlite:///file:data/load.db?mode=ro&uri=true"])
def test_the_current_folder_comes_first_and_then_the_workspace(frame, tmp_path, monkeypatch, address):
    workspace, settings = Workspace(tmp_path / "50% #1"), Reading(target="load", series="site")
    store(frame, workspace.root / "data" / "load.db")
    monkeypatch.setenv("FUSECAST_DATABASE_URL", address)
    monkeypatch.chdir(tmp_path)
    assert len(read(workspace.source(QUERY), settings).tidy()) == len(frame)
    store(frame[:50], tmp_path / "data" / "load.db")
    assert len(read(workspace.source(QUERY), settings).tidy()) == 50
