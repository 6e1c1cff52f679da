"""The Makefile's install, with stand-ins for Python that install nothing, and a missing OpenMP runtime."""

import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.specifiers import SpecifierSet

from fusecast import InputError
from fusecast.common.lazy import import_without_spinning

ROOT = Path(__file__).resolve().parents[1]
PYTHON = """#!/bin/sh
case "$1 $2" in
-c*) exec "{real}" -c "import sys; sys.version_info = (3, {minor}, 0); $2" ;;
"-m venv") mkdir -p .venv/bin; cp -n "$0" .venv/bin/python; cp -n "$0" .venv/bin/uv ;;
*) exit {code} ;;
esac
"""


@pytest.fixture
def install(tmp_path):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)

    def make(minor, fails=False):
        python = tmp_path / f"python3.{minor}"
        python.write_text(PYTHON.format(real=sys.executable, minor=minor, code=int(fails)))
        python.chmod(0o755)
        command = ["make", "--always-make", "install", f"PYTHON={python}"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return make


@pytest.mark.parametrize("minor", [10, 14])
def test_another_python_is_refused_before_anything_is_made(install, tmp_path, minor):
    done = install(minor)
    assert done.returncode and "3.11 3.12 3.13" in done.stderr and "PYTHON=" in done.stderr
    assert not (tmp_path / ".venv").exists()


def test_a_failed_install_is_made_anew_and_a_finished_one_is_kept(install, tmp_path):
    assert install(13, fails=True).returncode
    assert install(12).returncode == 0
    assert install(11).returncode == 0
    assert (tmp_path / ".venv/bin/python").read_text() == (tmp_path / "python3.12").read_text()


def test_the_package_and_the_readme_promise_the_versions_that_are_checked():
    checked = re.search(r"^PYTHONS := (.+)", (ROOT / "Makefile").read_text(), re.M)[1].split()
    allowed = SpecifierSet(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["requires-python"])
    assert list(allowed.filter(f"3.{minor}" for minor in range(30))) == checked
    assert f"Python {checked[0]} to {checked[-1]}" in (ROOT / "README.md").read_text()


@pytest.mark.parametrize(
    ("cause", "explained"), [("Library not loaded: @rpath/libomp.dylib", True), ("incompatible architecture", False)]
)
def test_a_missing_openmp_runtime_names_its_fix(tmp_path, monkeypatch, cause, explained):
    message = f"XGBoost Library could not be loaded. Likely causes: libomp.dylib for Mac OSX. Error message(s): {cause}"
    (tmp_path / "boosted_trees.py").write_text(f"raise ValueError({message!r})")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ValueError, match="brew install libomp" if explained else cause) as raised:
        import_without_spinning("boosted_trees")
    assert isinstance(raised.value, InputError) == explained
