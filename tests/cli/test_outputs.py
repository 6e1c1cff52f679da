"""What the commands write, and where: formats, result folders, workbooks and `--table`."""

import resource
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from fusecast import chain, cli
from fusecast.report import sheets
from fusecast.report.table_files import read_as_text, write_table

ITEMS = ["-A", "=B", "007", "c\ufffe"]
FIT = ["forecast", "sales.parquet", "--target=sold", "--series=+item", "--horizon=2", "--models=ridge", "--out=out"]
FIT += ["--set=window.trials=0", "--set=select.enabled=false"]
ALL = ["--xlsx", "--totals=horizon", "--set=orders.stock=stock.csv", "--set=orders.service_level=0.9"]
SAVED = ["out/model", "sales.parquet"]


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """The folder, and the fit in it."""
    folder, fits, fit = tmp_path_factory.mktemp("outputs"), [], chain.fit
    months, random = pd.date_range("2021-01-01", periods=30, freq="MS"), np.random.default_rng(0)
    sales = pd.concat(pd.DataFrame({"+item": item, "month": months, "sold": random.poisson(50, 30)}) for item in ITEMS)
    sales.to_parquet(folder / "sales.parquet", index=False)
    write_table(pd.DataFrame({"+item": ITEMS, "on_hand": 0}), folder / "stock.csv")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(cli.entry, "silence_libraries", lambda: None)
        patch.setattr(chain, "fit", lambda *given, **named: fits.append(fit(*given, **named)) or fits[0])
        assert cli.main([*FIT, *ALL]) == 0
    return folder, fits[0]


@pytest.fixture
def fusecast(first_run, tmp_path, monkeypatch, capsys):
    """The command in this process, in a copy of that folder."""
    shutil.copytree(first_run[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli.entry, "silence_libraries", lambda: None)
    monkeypatch.setenv("FUSECAST_OUTPUT_URL", "sqlite:///plan.db")

    def call(*words, code=0):
        assert cli.main(list(words)) == code, capsys.readouterr()
        return capsys.readouterr()

    return call


@pytest.fixture
def same_fit(first_run, monkeypatch):
    """Spares a training where the settings are those of the first run."""
    monkeypatch.setattr(chain, "fit", lambda *given, **named: first_run[1])


def files(folder="."):
    return {path.as_posix(): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def query(statement):
    with closing(sqlite3.connect("plan.db")) as connection:
        return pd.read_sql(statement, connection)


@pytest.mark.parametrize(
    ("name", "read"),
    [
        *((name, pd.read_csv) for name in ("plan", "plan.CSV", "plan.csv.gz", "plan.csv.bz2", "plan.xz", "plan.zip")),
        *((name, pd.read_table) for name in ("plan.tsv", "plan.tsv.gz")),
        ("plan.json", pd.read_json),
        ("plan.jsonl.gz", lambda path: pd.read_json(path, lines=True)),
        ("plan.parquet", pd.read_parquet),
        ("plan.xlsx", lambda path: pd.read_excel(path, engine="openpyxl")),
    ],
)
def test_the_suffix_sets_the_format(tmp_path, name, read):
    times = pd.date_range("2024-01-01", periods=2)
    table = pd.DataFrame({"series": ["é,\t", "007"], "time": times, "step": [1, 2], "forecast": [1e-12 / 3, np.nan]})
    write_table(table, path := tmp_path / name)
    found = read(path)
    pd.testing.assert_frame_equal(found.assign(time=pd.to_datetime(found["time"])), table, check_dtype=False, atol=0)
    assert read_as_text(path)["series"].tolist() == ["é,\t", "007"]
    assert [each.name for each in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("name", ["plan.csv", "plan.jsonl", "plan.parquet", "plan.xlsx"])
def test_a_time_with_a_zone_stays_the_same_instant(tmp_path, name):
    times = pd.date_range("2024-10-27 01:00", periods=4, freq="h", tz="Europe/Berlin")
    write_table(pd.DataFrame({"time": times, "forecast": 1.5}), tmp_path / name)
    assert pd.to_datetime(read_as_text(tmp_path / name)["time"], utc=True).tolist() == times.tolist()


def test_a_table_too_long_for_a_sheet_is_refused(fusecast, monkeypatch):
    monkeypatch.setattr(sheets, "MOST_ROWS", 5)
    assert ".parquet" in fusecast("predict", *SAVED, "--out=plan.xlsx", code=2).err
    assert not Path("plan.xlsx").exists()


def test_every_command_heeds_the_suffix_and_diff_reads_it(fusecast):
    fusecast("predict", *SAVED, "--out=plan.parquet")
    fusecast("explain", *SAVED, "--out=parts.xlsx")
    fusecast("orders", *SAVED, "--stock=stock.csv", "--service-level=0.9", "--out=orders.json")
    assert "Nothing changed" in fusecast("diff", "out/forecast.csv", "plan.parquet", "--out=changes.tsv.gz").out
    assert set(pd.read_parquet("plan.parquet")["series"]) == set(ITEMS)
    assert "part" in pd.read_excel("parts.xlsx", engine="openpyxl") and "change" in pd.read_table("changes.tsv.gz")
    assert (pd.read_json("orders.json")["order"] > 0).sum() == len(ITEMS)
    fusecast("predict", *SAVED, "--xlsx", "--out=plan.xlsx")
    assert "overrides" in openpyxl.load_workbook("plan.xlsx").sheetnames


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["predict", *SAVED, "--out=plan.xls"], "no format for .xls"),
        (["explain", *SAVED, "--out=plan.parquet.gz"], "no format for .parquet.gz"),
        (["diff", "out", "out", "--out=changes.html"], "no format for .html"),
        (["predict", *SAVED, "--out=sqlite:///plan.db"], "--table"),
        (["orders", *SAVED, "--out=postgresql://ann:hunter2@db/plan.csv"], "--table"),
        (["backtest", *FIT[1:6], "--cutoffs=1", "--out=s3://bucket/plans"], "not an address"),
        (["init", "s3://bucket/plans", "--data", *FIT[1:6]], "not an address"),
        ([*FIT[:6], "--out=sqlite:///plan.db"], "--table"),
        ([*FIT[:6], "--out=plan.parquet"], "writes a folder"),
        ([*FIT, "--set=orders.stock=out/orders.csv", ALL[-1]], "replace the stock table"),
        ([*FIT, "--set=orders.stock=stok.csv", ALL[-1]], "Did you mean 'stock.csv'"),
        (["predict", *SAVED, "--future=stock.csv", "--out=stock.csv"], "replace the future table"),
        (["predict", *SAVED, "--scenario=a=stock.csv", "--out=stock.csv"], "replace the plan a"),
        (["predict", *SAVED, "--out=stock.csv/plan.csv"], "Cannot write in"),
        (["predict", *SAVED, "--out=out"], "is a folder"),
        (["diff", "out", "out", "--out=out/forecast.csv"], "one of the plans"),
        ([*FIT, "--table="], "cannot name a table"),
        (["predict", *SAVED, "--paths=2", "--table=plan"], "holds paths"),
        (["orders", *SAVED, "--replay=2", "--table=plan"], "a replay gives scores"),
    ],
)
def test_a_bad_destination_is_refused_before_any_work(fusecast, monkeypatch, words, message):
    monkeypatch.delattr(chain, "fit")
    monkeypatch.delattr("fusecast.forecast.storage.load")
    before = sorted(Path().rglob("*"))
    printed = fusecast(*words, code=2)
    assert message in printed.err and "hunter2" not in printed.err
    assert (printed.out, sorted(Path().rglob("*"))) == ("", before)


def test_a_later_run_leaves_no_stale_result_and_keeps_the_users_files(fusecast):
    Path("out/paths.csv").write_text("mine")
    fusecast(*FIT)
    assert {path.name for path in Path("out").iterdir()} == {
        "forecast.csv",
        "report.html",
        "model",
        "totals.csv",
        "paths.csv",
    }
    assert pd.read_csv("out/totals.csv").empty and Path("out/paths.csv").read_text() == "mine"


def test_an_edited_workbook_is_set_aside_and_someone_elses_left_alone(fusecast):
    book = openpyxl.load_workbook("out/forecast.xlsx")
    book["forecast"]["Z1"] = "my note"
    book.save("out/forecast.xlsx")
    assert "forecast.earlier-1.xlsx" in fusecast("predict", *SAVED, "--out=out/forecast.csv").err
    assert openpyxl.load_workbook("out/forecast.earlier-1.xlsx")["forecast"]["Z1"].value == "my note"
    assert not Path("out/forecast.xlsx").exists()
    openpyxl.Workbook().save("mine.xlsx")
    for name in ("plan.xlsx", "plan.csv", "mine.csv"):
        fusecast("predict", *SAVED, f"--out={name}")
    assert Path("plan.xlsx").exists() and Path("mine.xlsx").exists()


def test_overrides_typed_beside_altered_keys_apply_and_are_kept(fusecast):
    book = openpyxl.load_workbook("out/forecast.xlsx")
    shown = [row[0] for row in book["forecast"].values][1:]
    assert "c\ufffd" in shown
    for item in shown:
        book["overrides"].append((item, book["forecast"]["B1"].value, None, 7))
        book["overrides"]["A"][-1].data_type = "s"  # as the column's format makes it in a spreadsheet
    book.save("out/forecast.xlsx")
    assert "holds overrides" in fusecast("predict", *SAVED, "--out=out/forecast.xlsx", code=2).err
    again = ["predict", *SAVED, "--out=out/forecast.csv", "--overrides=out/forecast.xlsx"]
    assert "still shows the earlier forecast" in fusecast(*again).err
    for _ in range(2):
        fusecast(*again, "--xlsx")
        assert pd.read_csv("out/forecast.csv").query("step == 1")["forecast"].tolist() == [7] * len(ITEMS)


@pytest.mark.parametrize("name", ["own.csv", "own.xlsx"])
def test_our_own_file_as_the_future_names_the_same_series(fusecast, name):
    fusecast("predict", *SAVED, f"--out={name}")
    assert fusecast("predict", *SAVED, f"--future={name}").out == Path("out/forecast.csv").read_text()


def test_a_wrong_stock_table_replaces_nothing_and_keeps_the_model(fusecast, same_fit):
    stock, before = Path("stock.csv").read_text(), files("out")
    Path("stock.csv").write_text("+item,on_hand\nunknown,1\n")
    assert "out/unfinished-model" in fusecast(*FIT, *ALL, code=2).err
    assert before.items() <= files("out").items()
    assert fusecast("predict", "out/unfinished-model", "sales.parquet").out
    Path("stock.csv").write_text(stock)
    fusecast(*FIT, *ALL)
    assert files("out").keys() == before.keys()


@pytest.mark.parametrize("size", [700, 7000])  # full within a sheet, and within the archive
def test_a_full_disk_in_a_workbook_gets_one_message_and_replaces_nothing(fusecast, size):
    before = files()
    program = "import sys, resource, fusecast.cli, fusecast.report.planner, fusecast.forecast.storage, openpyxl\n"
    program += f"resource.setrlimit({resource.RLIMIT_FSIZE}, ({size}, {size})); sys.exit(fusecast.cli.main())"
    words = ["predict", *SAVED, "--level=50", "--xlsx", "--out=out/forecast.csv"]
    run = subprocess.run([sys.executable, "-B", "-c", program, *words], capture_output=True, text=True)
    assert run.returncode == 1 and run.stderr.startswith("Error: The disk is full") and run.stderr.count("\n") == 1
    assert files() == before


def test_each_command_publishes_to_a_table_once(fusecast, same_fit):
    assert "Published to plan, plan_totals, plan_orders" in fusecast(*FIT, *ALL, "--table=plan").err
    assert "already" in fusecast(*FIT, *ALL, "--set=publish.table=plan").err
    for table, file, column in (("plan", "forecast", "forecast"), ("plan_orders", "orders", "order")):
        assert query(f"SELECT * FROM {table}")[column].tolist() == pytest.approx(pd.read_csv(f"out/{file}.csv")[column])
    assert fusecast("predict", *SAVED, "--totals=horizon", "--table=plan").out == ""
    assert fusecast("orders", *SAVED, "--stock=stock.csv", "--service-level=0.5", "--table=plan").out == ""
    issues = query("SELECT * FROM plan_issues")
    assert issues["result"].value_counts().to_dict() == {"forecast": 3, "totals": 2, "orders": 2}
    assert set(issues["forecast_origin"]) == {"2023-06-01 00:00:00"} and issues["model_version"].nunique() == 1


def test_a_database_that_is_down_is_found_before_the_training(fusecast, monkeypatch, tmp_path):
    monkeypatch.delattr(chain, "fit")
    monkeypatch.setenv("FUSECAST_OUTPUT_URL", f"postgresql://ann:hunter2@/sales?host={tmp_path}")
    assert "cannot be reached" in fusecast(*FIT, "--table=plan", code=1).err
