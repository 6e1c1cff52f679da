"""The manual's examples run, and its links lead somewhere.

Python examples and the tutorials' commands run as written. Other pages' commands need servers or files of the
reader's, so they are parsed here; the tests of the workspace, the service and the flows run their like.
"""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from fusecast.cli.entry import main, parser
from fusecast.settings import parse
from models import test_contract as contract
from models.cases import Case, daily_cycle, sites

ROOT = Path(__file__).parent.parent
PAGES = ["README.md", "CONTRIBUTING.md", *sorted(f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md"))]
METERS, SALES = "docs/tutorial-meters.md", "docs/tutorial-sales.md"
DAY_AHEAD = "docs/tutorial-day-ahead.md"
ENDLESS = "fusecast schedule"  # tests/flows runs it, and stops it


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def commands_in(text):
    return [shlex.split(line, comments=True) for line in text.replace("\\\n", "").splitlines()]


def commands(page):
    return [words for words in commands_in("".join(examples(page, "sh"))) if words]


def run_python(page):
    names = {"__name__": "__main__"}
    exec("".join(examples(page, "python")), names)
    return names


@pytest.fixture
def clone(tmp_path, monkeypatch):
    (tmp_path / ".venv").symlink_to(sys.prefix)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def follow(page, environment):
    script = "".join(examples(page, "sh")).replace(ENDLESS, "")
    done = subprocess.run(["bash", "-e", "-c", script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def assert_prints_errors_as_shown(page, printed):
    """The rules' errors are exact. The fused one depends a little on the machine."""
    for model, tolerance in {"seasonal_naive": 0.001, "fused": 0.2}.items():
        shown, found = (
            re.search(rf"^{model} +([\d.]+)", text, re.M)[1] for text in ((ROOT / page).read_text(), printed)
        )
        assert float(found) == pytest.approx(float(shown), rel=tolerance)


def test_the_meter_tutorial(clone, environment, monkeypatch):
    assert_prints_errors_as_shown(METERS, follow(METERS, environment))
    for forecast in ("result/forecast.csv", "grid/published/live/forecast.csv"):
        assert pd.read_csv(forecast).groupby("series").size().to_dict() == {"office": 24, "workshop": 24}
    # The example on the page Operations loads this workspace's champion.
    monkeypatch.chdir("grid")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{clone}/grid/mlruns/mlflow.db")
    served = run_python("docs/operations.md")
    assert len(served["forecast"]) == 48 and (served["totals"]["q0.95"] > served["totals"]["q0.5"]).all()


def test_the_sales_tutorial(clone, environment):
    assert_prints_errors_as_shown(SALES, follow(SALES, environment))
    by_shop = run_python(SALES)["by_shop"]
    np.testing.assert_allclose(by_shop.drop("*/*/*").sum(), by_shop.loc["*/*/*"])
    orders = pd.read_csv("plan/forecast/orders.csv", index_col="series")["order"]
    assert orders["south/London/coffee"] > 150 and orders["south/London/ginger beer"] > 0
    assert "The lost sales are estimated" in Path("plan/forecast/report.html").read_text()
    cocoa = pd.read_csv("plan/forecast/forecast.csv").pivot(index="time", columns="series", values="forecast")
    assert ((cocoa["*/*/cocoa"] > 0) != (cocoa["*/*/dark cocoa"] > 0)).all()
    changes = pd.read_csv("plan/changes.csv").query("level == 'item' and reason == 'changed plan'")
    assert changes["item"][changes["change"].idxmax()] == "cola"


def test_the_day_ahead_tutorial(clone, capsys, monkeypatch):
    """Up to the workspace, which is only parsed here: tests/service/test_day_ahead.py serves the same farm."""
    _, (_, *script), (_, *forecast), *_ = commands(DAY_AHEAD)
    monkeypatch.setattr(sys, "argv", script)
    runpy.run_path(script[0], run_name="__main__")
    assert main(forecast) == 0
    assert_prints_errors_as_shown(DAY_AHEAD, capsys.readouterr().out)
    assert pd.read_csv("result/forecast.csv")["time"].str[:10].tolist() == ["2025-03-03"] * 24


def test_the_readme_and_make_plan_repeat_the_tutorials():
    recipe = (ROOT / "Makefile").read_text().partition("\nplan: install\n")[2].partition("\n\n")[0]
    repeated = [words for words in commands("README.md") if words[0] != "make"]
    repeated += commands_in(recipe.replace("$(BIN)/", ""))
    taught = commands(METERS) + commands(SALES)
    assert len(repeated) >= 5 and [words for words in repeated if words not in taught] == []


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/other-tools.md"])
def test_python_examples(page, clone, capsys):
    runpy.run_path("examples/meter_readings.py")["readings"]().to_csv("meters.csv", index=False)
    run_python(page)
    printed = capsys.readouterr().out
    assert "fused" in printed and "upper_9" in printed


def test_the_example_of_a_matched_event():
    names = {"frame": daily_cycle(600).rename(columns={"y": "load"})}
    exec(*examples("docs/methods.md", "python"), names)
    assert names["match"]["event"] and names["match"]["instances"]


def test_the_example_of_a_new_model_keeps_the_contract(clone, monkeypatch):
    (clone / "own_model.py").write_text(*examples("CONTRIBUTING.md", "python"))
    monkeypatch.syspath_prepend(clone)
    (clone / "saved").mkdir()
    name = "own_model.SeasonalMedian"
    listed = {"train.models": [name]}
    contract.test_learns_a_daily_cycle(name, Case.of(daily_cycle(), listed))
    panel = Case.of(sites(), listed | {"series": "site", "known": "offer"})
    contract.test_keeps_the_contract_on_a_panel(name, panel, clone / "saved")
    contract.test_one_step_under_an_absolute_metric_with_or_without_time(name, np.inf)


@pytest.mark.parametrize("page", PAGES)
def test_commands_and_settings_exist(page):
    for program, *words in commands(page):
        if program == "fusecast":
            parser().parse_args(words)
        elif program == "make":
            assert f"\n{next(word for word in words if word[0] != '-')}:" in (ROOT / "Makefile").read_text()
    for settings in examples(page, "yaml"):
        parse({"target": "y"}, yaml.safe_load(settings))


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_a_page_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", (ROOT / page).read_text()):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
