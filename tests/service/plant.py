"""A workspace whose data arrives row by row."""

import hashlib
import json
from datetime import UTC, timedelta

import numpy as np
import pandas as pd
import yaml

from fusecast import Forecaster
from fusecast.common.atomic import publishing
from fusecast.service import champion, live
from fusecast.service.journal import history
from fusecast.service.refresh import refresh
from fusecast.service.retrain import retrain
from fusecast.settings import merge
from fusecast.workspace import tracking
from fusecast.workspace.workspace import Workspace
from synthetic import QUICK, cycle, panel

HORIZON, START = 6, 600
DATA = panel({"north": cycle(1500, seed=1), "=south": cycle(1500, seed=2, level=80)}).sort_values("time", kind="stable")
TIMES = DATA["time"].unique()
PARAMS = merge(
    QUICK,
    {"data": "load.csv", "target": "y", "time": "time", "series": "site", "horizon": HORIZON},
    {"train.models": ["ridge"], "select.enabled": False, "window.trials": 0},
)


def rmse(actual, forecast):
    return float(np.sqrt(np.mean((np.asarray(actual) - np.asarray(forecast)) ** 2)))


def from_another_numpy(model):
    """Leaves the saved model whole, but in a format that the installed NumPy does not know."""
    manifest = json.loads((model / "manifest.json").read_text())
    assert manifest["libraries"]["numpy"] == np.__version__
    name = next(name for name in manifest["files"] if name.startswith("members/") and name.endswith(".npy"))
    (model / name).write_bytes(b"\x93NUMPY\x09\x00")
    manifest["files"][name] = hashlib.sha256((model / name).read_bytes()).hexdigest()
    manifest["libraries"]["numpy"] = "9.0"
    (model / "manifest.json").write_text(json.dumps(manifest))


class Plant:
    def __init__(self, root):
        self.workspace, self.file = Workspace(root), root / "load.csv"
        self.data, self.steps = DATA.copy(), START

    def set(self, values):
        before = self.workspace.written() if self.workspace.params.exists() else PARAMS
        self.workspace.params.write_text(yaml.safe_dump(merge(before, values)))

    def arrive(self, steps):
        self.steps += steps
        self.frame.to_csv(self.file, index=False)

    @property
    def frame(self):
        return self.data[self.data["time"] < TIMES[self.steps]]

    @property
    def now(self):
        return TIMES[self.steps - 1].to_pydatetime().replace(tzinfo=UTC) + timedelta(minutes=5)

    def fit(self):
        """Publishes what the pipeline would, from the same code but without DVC's seconds. test_schedule runs that."""
        settings = self.workspace.settings()
        source, future = self.workspace.source(settings.data), settings.future
        model = Forecaster(settings.target, params=self.workspace.written(), verbose=False)
        model.fit(source, future and self.workspace.source(future))
        with publishing(self.workspace.latest) as folder:
            model.save(folder / "model")
            (folder / "run.json").write_text(json.dumps({"run_id": "0" * 32}))
        return model

    def refresh(self, **options):
        return refresh(self.workspace, **{"now": self.now} | options)

    def retrain(self, pipeline=None):
        return retrain(self.workspace, pipeline or self.fit, now=self.now)

    @property
    def model(self):
        return Forecaster.load(champion.folder(self.workspace))

    @property
    def live(self):
        return live.current(self.workspace)

    @property
    def forecast(self):
        return pd.read_csv(live.forecast_path(self.workspace), parse_dates=["time"])

    @property
    def history(self):
        return history(self.workspace).read()

    @property
    def mlflow(self):
        return tracking.client(self.workspace)

    @property
    def serving(self):
        """The champion by the alias, by the copy, and by the published forecast."""
        alias = self.mlflow.get_model_version_by_alias("fusecast", "champion")
        return int(alias.version), champion.current(self.workspace).version, self.live.version

    def metrics(self, version):
        return self.mlflow.get_run(self.mlflow.get_model_version("fusecast", version).run_id).data.metrics
