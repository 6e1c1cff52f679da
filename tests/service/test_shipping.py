"""A registered model in other processes: one that has only its requirements, and one that has Fusecast."""

import json
import subprocess
import sys
from importlib.metadata import distribution, version
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import fusecast
from compatibility.pinned import inputs, unpack
from fusecast import Forecaster
from fusecast.service import shipping
from fusecast.service.registry import Registry

CLIENT = """
import importlib.util, json, site, sys
served, request, *libraries = sys.argv[1:]
for folder in libraries:
    site.addsitedir(folder)
    assert importlib.util.find_spec("fusecast") is None
import mlflow, pandas
forecast = mlflow.pyfunc.load_model(served).predict(pandas.read_csv(request)).forecast
import fusecast
print(json.dumps([fusecast.__file__, forecast.tolist()]))
"""


def link_libraries(lines, folder):
    """Fills `folder` with what pip would install for these requirements, and nothing else."""
    waiting, seen = [(Requirement(line), "") for line in lines], set()
    while waiting:
        wanted, extra = waiting.pop()
        if (wanted.marker and not wanted.marker.evaluate({"extra": extra})) or str(wanted) in seen:
            continue
        seen.add(str(wanted))
        library = distribution(wanted.name)
        waiting += [(Requirement(line), extra) for line in library.requires or [] for extra in ("", *wanted.extras)]
        for top in {line.split(",")[0].split("/")[0] for line in library.read_text("RECORD").splitlines()}:
            if not (folder / top).exists():
                (folder / top).symlink_to(library.locate_file(top))


def test_it_forecasts_with_its_own_code_where_fusecast_is_missing_and_else_with_the_installed(plant, tmp_path):
    folder = unpack("opening_hours", tmp_path / "saved")  # with holidays, a time zone and seven members
    history, request = inputs(folder)[0], tmp_path / "request.csv"
    history.to_csv(request, index=False)
    registered = Registry(plant.workspace).register(folder / "model")
    served = Path(plant.mlflow.download_artifacts(registered.run_id, "pyfunc", str(tmp_path)))

    lines = (served / "requirements.txt").read_text().splitlines()
    assert f"pandas=={version('pandas')}" in lines
    assert not {"fusecast", "dvc", "prefect", "tensorflow", "torch"} & {Requirement(line).name for line in lines}
    assert "fusecast" not in (served / "conda.yaml").read_text()
    (libraries := tmp_path / "libraries").mkdir()
    link_libraries(lines, libraries)

    expected = Forecaster.load(folder / "model").predict(history).forecast.tolist()
    for flags, more, code in [
        (["-I", "-S"], [libraries], served / "code/fusecast/__init__.py"),
        ([], [], Path(fusecast.__file__)),
    ]:
        command = [sys.executable, *flags, "-c", CLIENT, served, request, *more]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert "mismatch" not in done.stderr
        imported, forecast = json.loads(done.stdout)
        assert Path(imported) == code
        assert forecast == pytest.approx(expected, rel=1e-6)


def test_a_network_requires_one_version_of_tensorflow_on_every_platform(tmp_path):
    required = map(Requirement, shipping.requirements(unpack("own_members", tmp_path) / "model"))
    builds = [each for each in required if each.name.startswith("tensorflow")]
    (here,) = (each for each in builds if each.marker.evaluate())
    assert [str(each.specifier) for each in builds] == [f"=={version(here.name)}"] * 2
