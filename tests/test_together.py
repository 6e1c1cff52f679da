"""Results that replace the earlier ones all or none, whatever interrupts and whoever else writes."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from fusecast.common.atomic import replacing, write_text
from fusecast.common.together import recover, together

MOVES = 8  # of the second run below: three results and a stale one leave, one is renamed, and three arrive
EARLIER = dict.fromkeys(["main", "side", "model/weights", "stale", "edited", "mine"], "old")


def held(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def run(folder, text):
    with together(folder, "main") as draft:
        for name in ("main", "side", "model/weights"):
            write_text(draft.folder / name, text)
        if (folder / "stale").exists():
            draft.removed.append("stale")
            draft.renamed["edited"] = "kept"


@pytest.fixture
def folder(tmp_path):
    for name, text in EARLIER.items():
        write_text(tmp_path / name, text)
    return tmp_path


def stop_at(move, stop, patch):
    real, done = Path.replace, []

    def replace(source, target):
        if not source.name.startswith(".draft-"):
            done.append(source)
            if len(done) > move:
                stop()
        return real(source, target)

    patch(Path, "replace", replace)


def test_results_are_replaced_and_other_files_kept(folder):
    run(folder, "new")
    assert held(folder) == {"main": "new", "side": "new", "model/weights": "new", "kept": "old", "mine": "old"}


@pytest.mark.parametrize("move", range(MOVES))
def test_an_interruption_at_any_move_leaves_the_earlier_results(folder, monkeypatch, move):
    def interrupt():
        raise KeyboardInterrupt

    stop_at(move, interrupt, monkeypatch.setattr)
    with pytest.raises(KeyboardInterrupt):
        run(folder, "new")
    assert held(folder) == EARLIER


@pytest.mark.parametrize("move", [1, MOVES - 1])
def test_a_kill_mixes_no_runs_and_the_next_run_undoes_it(folder, move):
    program = f"import os; from test_together import *; stop_at({move}, lambda: os._exit(9), setattr)"
    program += "; run(Path(sys.argv[1]), 'new')"
    assert subprocess.run([sys.executable, "-c", program, folder], cwd=Path(__file__).parent).returncode == 9
    left = held(folder)
    assert "main" not in left and len({left[name] for name in ("side", "model/weights") if name in left}) == 1
    recover(folder)
    assert held(folder) == EARLIER


def test_runs_at_the_same_moment_take_turns(tmp_path):
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda text: run(tmp_path, text), "abcdef"))
    assert len(held(tmp_path)) == 3 and len(set(held(tmp_path).values())) == 1


def test_a_users_folder_with_a_results_name_is_not_replaced(tmp_path):
    write_text(tmp_path / "side" / "mine", "old")
    with pytest.raises(IsADirectoryError):
        run(tmp_path, "new")
    assert held(tmp_path) == {"side/mine": "old"}


def test_two_writers_of_a_file_each_put_their_own_text_in_place(tmp_path):
    with replacing(path := tmp_path / "plan.csv") as first:
        first.write_text("first")
        write_text(path, "second")
        assert path.read_text() == "second"
    assert held(tmp_path) == {"plan.csv": "first"}


def test_the_draft_of_a_killed_writer_is_cleared(tmp_path):
    program = (
        "import os; from test_together import *\nwith replacing(Path(sys.argv[1])) as draft: draft.touch(); os._exit(9)"
    )
    subprocess.run([sys.executable, "-c", program, path := tmp_path / "plan[1].csv"], cwd=Path(__file__).parent)
    assert len(held(tmp_path)) == 1
    write_text(path, "whole")
    assert held(tmp_path) == {path.name: "whole"}
