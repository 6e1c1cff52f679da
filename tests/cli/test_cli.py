import io
import shutil
import subprocess
import sys

import openpyxl
import pandas as pd
import pytest

from fusecast import cli
from fusecast.workspace.workspace import Workspace

WHAT = ["--target", "load", "--series", "site", "--horizon", "4"]


@pytest.fixture
def fusecast(tmp_path, frame, monkeypatch, capsys):
    """The command in this process, in a folder with load.csv."""
    frame.to_csv(tmp_path / "load.csv", index=False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli.entry, "silence_libraries", lambda: None)

    def call(*words, code=0):
        assert cli.main([str(word) for word in words]) == code, capsys.readouterr()
        return capsys.readouterr()

    return call


def test_help_has_examples_and_loads_no_library():
    script = """
import sys
from fusecast.cli.entry import parser
commands = parser()._subparsers._group_actions[0].choices
assert {"forecast", "inspect", "init", "run", "stage", "predict", "schedule", "ui", "compare"} <= set(commands)
assert all(f"fusecast {name}" in command.epilog for name, command in commands.items())
assert not {"numpy", "pydantic", "rich", "prefect", "mlflow"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_forecast_writes_three_results_and_predict_repeats_the_forecast(fusecast, tmp_path):
    flags = ["--models", "ridge", "--level", "50", "--set", "window.trials=1", "--set", "select.enabled=false"]
    printed = fusecast("forecast", "load.csv", *WHAT, *flags, "--out", "result")
    assert {line.split()[0] for line in printed.out.splitlines()} == {
        "model",
        "fused",
        "ridge",
        "naive",
        "seasonal_naive",
    }
    assert sorted(path.name for path in (tmp_path / "result").iterdir()) == ["forecast.csv", "model", "report.html"]
    written = (tmp_path / "result" / "forecast.csv").read_text()
    assert written.startswith("series,time,step,forecast,lower_50,upper_50\n[bold]south,2024-01-17T16:00:00,1,")
    assert fusecast("predict", "result/model", "load.csv", "--series", "site").out == written


def test_forecast_logs_a_run_when_asked_and_keeps_its_results_if_it_cannot(
    fusecast, finished, tmp_path, monkeypatch, closed_port
):
    flags = [*WHAT, "--models", "ridge", "--set", "window.trials=1", "--set", "select.enabled=false", "--track"]
    assert "--track" in fusecast("compare", code=2).err
    with monkeypatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{closed_port}")
        assert "Forecaster.load('forecast/model').log_run()" in fusecast("forecast", "load.csv", *flags).err
    assert (tmp_path / "forecast" / "forecast.csv").is_file() and not (tmp_path / "mlruns").exists()
    shutil.copytree(finished.mlruns, tmp_path / "mlruns")  # a new store takes seconds to make
    fusecast("forecast", "load.csv", *flags)
    table = [line.split() for line in fusecast("compare").out.splitlines()]
    assert ["driver", "dvc", "forecast"] in table and ["winner.selected", "none", "wind"] in table


def test_predict_takes_levels_and_reading_flags(fusecast, finished, frame, tmp_path):
    frame.to_csv(tmp_path / "piped.txt", index=False, sep="|", na_rep="")
    fusecast("predict", finished.model, "piped.txt", "--separator", "|", "--level", "99", "--out", "new/f.csv")
    wide = pd.read_csv(tmp_path / "new" / "f.csv")
    usual = pd.read_csv(io.StringIO(fusecast("predict", finished.model, "load.csv").out))
    assert wide["forecast"].tolist() == usual["forecast"].tolist()
    assert (wide["upper_99"] > usual["upper_80"]).all()
    refusal = fusecast("predict", finished.model, "load.csv", "--step", "D", code=2)
    assert "--step cannot change after training" in refusal.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["forecast", "lode.csv", *WHAT], "Did you mean 'load.csv'?"),
        (["forecast", "load.csv", *WHAT, "--models", "rige"], "Did you mean 'ridge'?"),
        (["forecast", "load.csv", *WHAT, "--set", "fuse.operater=owa"], "Did you mean 'operator'?"),
        (["forecast", "load.csv", *WHAT, "--set", "seed"], "KEY=VALUE"),
        (["forecast", "load.csv", *WHAT, "--known", "wind"], "--future"),
        (["forecast", "load.csv", *WHAT, "--out", "load.csv"], "Choose another --out"),
        (["init", "new", "--data", "load.csv", *WHAT, "--known", "wind"], "--future"),
        (["init", "new", "--data", "load.csv", *WHAT, "--target", "lod"], "Did you mean 'load'?"),
        (["init", "new", "--target", "load"], "--data and --horizon"),
        (["predict", "nothing", "load.csv"], "not a saved model"),
        (["run"], "fusecast init"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(fusecast, tmp_path, words, message):
    printed = fusecast(*words, code=2)
    assert message in printed.err
    assert (printed.out, printed.err.count("Error: ")) == ("", 1)
    assert [path.name for path in tmp_path.iterdir()] == ["load.csv"]


def test_init_keeps_what_is_there(fusecast, tmp_path):
    (tmp_path / "new").mkdir()
    (tmp_path / "new" / ".gitignore").write_text("mine\n")
    fusecast("init", "new", "--data", "load.csv", *WHAT, "--holidays", "NO")
    workspace = Workspace(tmp_path / "new")
    assert workspace.settings().data == str(tmp_path / "load.csv")
    assert workspace.settings().clean.holidays == ["NO"]
    assert (workspace.root / ".gitignore").read_text().startswith("mine\n")
    assert "exists already" in fusecast("init", "new", "--data", "load.csv", *WHAT, code=2).err

    whole = workspace.params.read_text()
    workspace.params.write_text(whole.replace("\nseed: 0\n", "\n"))  # as if from an older release
    fusecast("init", "new")
    assert workspace.params.read_text() == whole


def test_several_keys_with_quantiles_totals_and_paths(fusecast, frame, tmp_path):
    pd.concat([frame.assign(meter=1), frame.assign(meter=2, load=frame.load * 3)]).to_csv("two.csv", index=False)
    command = ["forecast", "two.csv", *WHAT, "--series", "meter", "--models", "ridge", "--set", "window.trials=1"]
    fusecast(*command, "--quantile", 0.5, 0.95, "--totals", "horizon", "--paths", 3)
    forecast, totals, paths = (pd.read_csv(f"forecast/{name}.csv") for name in ("forecast", "totals", "paths"))
    assert list(totals) == [name.replace("step", "steps") for name in forecast] and "q0.95" in totals
    sums = forecast.groupby(["site", "meter"]).forecast.sum()
    assert totals.forecast.tolist() == pytest.approx(sums.tolist()) and len(paths) == 4 * 4 * 3
    assert sums["north", 2] == pytest.approx(3 * sums["north", 1], rel=0.05)
    assert (
        fusecast("predict", "forecast/model", "two.csv", "--series", "site", "--series", "meter").out.count("\n") == 17
    )
    fusecast(*command)
    assert pd.read_csv("forecast/totals.csv").empty  # the earlier model's totals must not pass for this one's


@pytest.mark.parametrize("twice", [["--horizon", "5"], ["--step", "h", "--step", "D"], ["--out", "a", "--out", "b"]])
def test_no_flag_drops_a_value_in_silence(fusecast, capsys, twice):
    with pytest.raises(SystemExit):
        fusecast("forecast", "load.csv", *WHAT, *twice)
    assert f"{twice[0]} takes one value" in capsys.readouterr().err
    for settings in (["seed=1", "seed=2"], ["horizon=5"]):
        assert "given twice" in fusecast("forecast", "load.csv", *WHAT, *(f"--set={s}" for s in settings), code=2).err


def test_a_hierarchy_goes_into_a_workbook_whose_text_stays_text(fusecast, frame):
    frame.replace({"site": {"north": "=1+1"}}).to_csv("sites.csv", index=False)
    flags = ["--hierarchy", "total", "--bounds", "none", "21", "--exclude", "2024-01-03", "2024-01-04", "--xlsx"]
    printed = fusecast("forecast", "sites.csv", *WHAT, "--models", "ridge", "--totals", "horizon", *flags).out
    assert [line.split()[:2] for line in printed.splitlines()[-2:]] == [["total", "1"], ["site", "2"]]
    book, forecast = openpyxl.load_workbook("forecast/forecast.xlsx"), pd.read_csv("forecast/forecast.csv")
    assert book.sheetnames[:6] == ["forecast", "lower_80", "upper_80", "lower_95", "upper_95", "totals"]
    assert book.sheetnames[6:] == ["actuals", "parts", "overrides"]
    header, *rows = book["forecast"].iter_rows()
    assert [cell.value for cell in header] == ["series", "site", *pd.to_datetime(forecast.time.unique())]
    assert (rows[0][1].value, rows[0][1].data_type) == ("=1+1", "s")
    assert [cell.value for row in rows for cell in row[2:]] == pytest.approx(forecast.forecast.tolist())
    assert forecast.dropna().upper_95.max() <= 21


def test_every_command_takes_the_plan_from_the_data_and_skips_closed_days(fusecast, tmp_path):
    days = pd.date_range("2025-01-06", periods=77)
    days = days[days.day_of_week < 6]
    sales = pd.DataFrame({"day": days, "offer": days.day % 2, "sold": 50.0 + 9 * (days.day % 2) + days.day % 5})
    sales.assign(sold=sales["sold"][:-6]).to_csv("sales.csv", index=False)
    what = ["--target", "sold", "--known", "offer", "--horizon", "7"]
    assert "Mon to Sat" in fusecast("inspect", "sales.csv", *what).out
    what += ["--models", "ridge", "--set", "window.trials=0"]
    assert "Open Mon to Sat" in fusecast("forecast", "sales.csv", *what, "--out", "result").err
    written = (tmp_path / "result" / "forecast.csv").read_text()
    assert pd.read_csv(io.StringIO(written), parse_dates=["time"])["time"].tolist() == days[-6:].tolist()
    assert fusecast("predict", "result/model", "sales.csv", "--future", "sales.csv").out == written
    assert "--absent cannot change" in fusecast("predict", "result/model", "sales.csv", "--absent", "zero", code=2).err
    assert "ready" in fusecast("init", "shop", "--data", "sales.csv", *what).out
