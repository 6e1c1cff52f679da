import random
import resource
import shutil

import pytest

from fusecast.common import atomic
from fusecast.settings import parse
from fusecast.workspace import dvc_lock, inputs
from fusecast.workspace.dvc_repo import opened
from fusecast.workspace.faults import Fault
from fusecast.workspace.ledger import Entry
from fusecast.workspace.stages.work import Work, Workers


def one_message(done):
    assert "Traceback" not in done.stderr
    [message] = [line for line in done.stderr.splitlines() if line.startswith("Error: ")]
    return message


def test_a_wrong_column_under_dvc_leaves_earlier_results_whole(project):
    before = project.results()
    project.change({"target": "lode"})
    assert "Did you mean 'load'?" in one_message(project.call("dvc", "repro", code=255))
    assert project.results() == before
    assert [run.info.status for run in project.runs("pipeline")] == ["FINISHED", "FAILED"]


def test_a_full_disk_loses_nothing(project):
    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))  # less than the report

    before = project.results()
    done = project.call("fusecast", "stage", "forecast", code=1, preexec_fn=small_files)
    assert "disk is full" in one_message(done)
    assert project.results() == before


@pytest.mark.parametrize(("name", "server"), [("MLFLOW_TRACKING_URI", "MLflow"), ("PREFECT_API_URL", "Prefect")])
@pytest.mark.parametrize("command", [["run"], ["stage", "clean"]])
def test_an_unreachable_server_is_named_without_its_password(project, closed_port, name, server, command):
    done = project.call("fusecast", *command, code=1, env={name: f"http://me:hunter2@127.0.0.1:{closed_port}/api"})
    assert f"{server} server at 127.0.0.1:{closed_port} cannot be reached" in one_message(done)
    assert "hunter2" not in done.stderr


def test_a_second_run_is_refused_while_the_first_holds_the_lock(project):
    with project.lock():
        with project.lock():
            pass
        assert "Another run is using" in one_message(project.call("fusecast", "run", code=1))


def test_a_dvc_lock_cut_off_anywhere_is_put_back(project):
    lock = project.root / "dvc.lock"
    whole, good = lock.read_bytes(), (project.root / ".dvc/tmp/dvc.lock.good").read_bytes()
    assert good == whole[: whole.index(b"  publish:\n")], "`dvc repro` left a copy before its last stage"
    dvc_lock.keep_copy(project)
    sizes = random.Random(0).sample(range(len(good)), 4)
    for size in [0, *sizes, *(whole.rfind(b"\n", 0, size) + 1 for size in sizes), whole.index(b"hash: md5") + 8]:
        lock.write_bytes(whole[:size])
        dvc_lock.recover(project)
        assert lock.read_bytes() == whole, size


def test_repair_lets_dvc_start_again_with_nothing_to_redo(project):
    lock, scratch = project.root / "dvc.lock", project.root / ".dvc" / "tmp"
    dvc_lock.keep_copy(project)
    (scratch / "rwlock").write_text('{"wri')
    lock.write_text("schema: '2.")
    assert "last good copy" in project.fusecast("repair").stderr
    assert project.repro() == []
    assert (scratch / "dvc.lock.damaged").read_text() == "schema: '2."


def test_without_a_good_copy_every_stage_runs_again(project):
    (project.root / ".dvc/tmp/dvc.lock.good").unlink()
    (project.root / "dvc.lock").write_text("")
    with opened(project) as pipeline:
        assert pipeline.is_stale("ingest")


def test_a_damaged_model_is_not_published(project):
    before = project.latest.resolve()
    (project.model / "model.json").write_text("{")
    assert "damaged" in one_message(project.fusecast("stage", "publish", code=2))
    assert project.latest.resolve() == before


def test_data_that_is_still_being_written_is_not_taken(project, monkeypatch):
    real = inputs.read

    def read_while_it_grows(*given):
        with (project.root / "load.csv").open("a") as data:
            data.write("\n")
        return real(*given)

    monkeypatch.setattr(inputs, "read", read_while_it_grows)
    monkeypatch.setattr(inputs, "PAUSE", 0)
    with pytest.raises(Fault, match="keeps changing"):
        inputs.read_inputs(project, project.settings())


def test_trials_are_resumed_only_with_the_same_inputs(project):
    def journal(change=None):
        settings = parse(project.written(), change or {})
        return Work("window", project, settings, Entry(name="window", kind="stage"), Workers()).journal

    journal()["partition-0"] = "answer"
    assert dict(journal({"fuse.operator": "owa"})) == {"partition-0": "answer"}
    assert not journal({"seed": 1})
    (project.output("select") / "result.json").write_text("{}")
    assert not journal()


def test_publishing_shows_the_old_version_until_the_new_is_whole(tmp_path):
    link = tmp_path / "latest"
    for text in "abc":
        with atomic.publishing(link) as folder:
            (folder / "file").write_text(text)
    with pytest.raises(OSError, match="full"), atomic.publishing(link) as folder:
        (folder / "file").write_text("half")
        assert (link / "file").read_text() == "c"
        raise OSError("full")
    assert sorted(path.read_text() for path in tmp_path.glob(".latest/*/file")) == ["b", "c"]


def test_publishing_survives_a_copy_that_followed_the_link(tmp_path):
    with atomic.publishing(tmp_path / "one" / "latest") as folder:
        (folder / "file").write_text("old")
    shutil.copytree(tmp_path / "one", tmp_path / "two")
    with atomic.publishing(tmp_path / "two" / "latest") as folder:
        (folder / "file").write_text("new")
    assert (tmp_path / "two" / "latest" / "file").read_text() == "new"


def test_data_that_shrank_is_pointed_out(project, frame):
    frame[:500].to_csv(project.root / "load.csv", index=False)
    assert "shrunk from 800 steps to 500" in project.fusecast("stage", "ingest").stderr
