"""Paths in pieces are those of `simulate`, and the memory that they take is known before it is taken."""

import io
import pickle
import re
import tracemalloc
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from fusecast import InputError, cli
from fusecast.forecast import paths, storage
from fusecast.ingest import write_csv
from fusecast.reconcile import joint
from fusecast.report.table_files import write_table
from synthetic import cycle, fitted, panel

LEVELS = {"a": 90, "b": 30, "c": 70, "d": 50}  # not in the order of their size, by which they are drawn
SAVED = Path(__file__).parents[1] / "compatibility" / "saved_models"


@pytest.fixture(scope="module", params=[[], [[]]], ids=["single series", "hierarchy"])
def case(request):
    """The last reading is at 21:00, so the steps ahead include a midnight."""
    frame = panel({name: cycle(238, seed, level=level) for seed, (name, level) in enumerate(LEVELS.items())})
    model = fitted(frame, hierarchy=request.param, params={"paths": 9})
    outlook = model._model.outlook(model._model.read(frame))[0]
    prices = np.random.default_rng(0).uniform(1, 2, (len(outlook.series), outlook.horizon))
    return SimpleNamespace(frame=frame, model=model, outlook=outlook, priced=replace(outlook, prices=prices))


def as_csv(rows):
    write_csv(rows, text := io.StringIO())
    return text.getvalue()


def peak_of(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("rows", "draws"), [(50_000, 2_000_000), (100, 100), (5, 10)])
def test_the_pieces_are_the_whole_table_at_every_pass(case, monkeypatch, rows, draws):
    monkeypatch.setattr(paths, "PIECE_ROWS", rows)
    monkeypatch.setattr(joint, "DRAWS_AT_ONCE", draws)
    for outlook, whole in (
        (case.outlook, case.model.simulate(case.frame, paths=9)),
        (case.priced, case.priced.paths(9)),
    ):
        pieces = outlook.paths_in_pieces(9)
        assert max(map(len, pieces)) <= rows
        pd.testing.assert_frame_equal(pd.concat(pieces, ignore_index=True), whole, check_exact=True)
        pd.testing.assert_frame_equal(pieces.shown, whole.query("path <= 5").reset_index(drop=True), check_exact=True)


@pytest.mark.parametrize("name", ["paths.csv", "paths.jsonl", "paths.parquet"])
def test_a_file_does_not_show_where_the_pieces_meet(case, monkeypatch, tmp_path, name):
    monkeypatch.setattr(paths, "PIECE_ROWS", 9)  # so one piece holds only the midnight
    write_table(case.priced.paths_in_pieces(9), pieces := tmp_path / name)
    write_table(case.priced.paths(9), whole := tmp_path / f"whole_{name}")
    if name.endswith("parquet"):
        pd.testing.assert_frame_equal(pd.read_parquet(pieces), pd.read_parquet(whole))
    else:
        assert pieces.read_text() == whole.read_text() and "T00:00:00" in pieces.read_text()


@pytest.mark.parametrize("version", [1, 2])
def test_the_paths_of_an_old_format_come_in_pieces_too(version, monkeypatch):
    monkeypatch.setattr(paths, "PIECE_ROWS", 10)
    folder = SAVED / f"format_{version}"
    model, future = storage.load(folder / "model")[0], folder / "future.csv"
    outlook = model.outlook(model.read(folder / "history.csv", future=future), future)[0]
    assert as_csv(outlook.paths_in_pieces(7)) == as_csv(outlook.paths(7))


def test_a_fit_keeps_the_means_to_draw_its_paths_and_can_be_pickled(case):
    record = pickle.loads(pickle.dumps(case.model))._record
    assert not isinstance(record.paths, pd.DataFrame)
    assert as_csv(record.paths) == as_csv(case.model.simulate(case.frame, paths=9))


def test_predict_writes_more_paths_than_memory_could_hold(case, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli.entry, "silence_libraries", lambda: None)
    monkeypatch.setattr(joint, "DRAWS_AT_ONCE", 1)
    case.model.save("model")
    case.frame.to_parquet("data.parquet")
    expected, table = case.model.simulate(case.frame, paths=500), case.outlook.path_table(500)
    free = (table.size.drawing_bytes(500) + table.whole_bytes(500)) / 2 / paths.MEMORY_SHARE
    monkeypatch.setattr(paths.psutil, "virtual_memory", lambda: SimpleNamespace(available=free))
    with pytest.raises(InputError, match="to a file"):
        case.model.simulate(case.frame, paths=500)
    assert cli.main(["predict", "model", "data.parquet", "--paths=500", "--out=paths.csv"]) == 0
    assert Path("paths.csv").read_text() == as_csv(expected)


def test_a_sheet_that_is_too_short_is_refused_before_any_path_is_drawn(case, monkeypatch, tmp_path):
    monkeypatch.delattr(paths.PathTable, "_in_order")
    with pytest.raises(InputError, match=r"cannot hold [\d,]+ rows.*\.parquet"):
        write_table(case.outlook.paths_in_pieces(50_000), tmp_path / "paths.xlsx")


@pytest.mark.parametrize("priced", [False, True])
def test_the_estimates_hold_what_is_allocated(case, monkeypatch, priced):
    """Arrays are counted as they are allocated, whatever the machine. Arrow's text is not, hence the low floor."""
    monkeypatch.setattr(joint, "DRAWS_AT_ONCE", 1)
    table = (case.priced if priced else case.outlook).paths_in_pieces(20_000)
    for work, estimate in ((table.whole, table.whole_bytes), (lambda: sum(map(len, table)), table.size.drawing_bytes)):
        assert 0.4 < peak_of(work) / estimate(table.count) <= 1


def test_what_memory_cannot_hold_is_refused_with_the_number_that_it_can(case, monkeypatch):
    monkeypatch.setattr(paths.psutil, "virtual_memory", lambda: SimpleNamespace(available=3e6))
    monkeypatch.setattr(joint, "DRAWS_AT_ONCE", 1)
    allowed = []
    for ask in (case.outlook.paths, case.outlook.paths_in_pieces):
        with pytest.raises(InputError, match=r"GB can be spared") as refused:
            ask(10**6)
        allowed.append(most := int(re.search(r"at most ([\d,]+) paths", str(refused.value))[1].replace(",", "")))
        ask(most)
        with pytest.raises(InputError):
            ask(most + 1)
    assert 0 < allowed[0] < allowed[1]
