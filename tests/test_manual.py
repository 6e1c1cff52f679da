"""The manual's examples run, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from synthetic import cycle, panel

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / ".venv").symlink_to(sys.prefix)
    panel({"a": cycle(150), "b": cycle(150, 1)}).rename(columns={"y": "load"}).to_csv(
        tmp_path / "meters.csv", index=False
    )
    return tmp_path


def test_the_readmes_commands(folder):
    setup, *commands = examples("README.md", "sh")
    # This suite is what `make test` runs, so the two targets are only looked up.
    for target in re.findall(r"^make (\w+)", setup, re.MULTILINE):
        assert f"\n{target}:" in (ROOT / "Makefile").read_text()
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("PREFECT_API", "MLFLOW_"))}
    done = subprocess.run(
        ["bash", "-e", "-c", "".join(commands)], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    for forecast in ("result/forecast.csv", "grid/reports/forecast.csv"):
        assert pd.read_csv(folder / forecast).groupby("series").size().to_dict() == {"a": 24, "b": 24}


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_python_examples(page, folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    exec("".join(examples(page, "python")), {})
    printed = capsys.readouterr().out
    assert "fused" in printed and "upper_9" in printed.rpartition("step")[2]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_page_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
