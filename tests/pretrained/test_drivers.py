import mlflow
import numpy as np
import pandas as pd

from conftest import Project
from fusecast.forecast import storage
from fusecast.service import pyfunc


def test_under_dvc_and_prefect_and_served_it_forecasts_as_in_memory(tmp_path, environment, frame):
    project = Project(tmp_path / "workspace", environment)
    project.root.mkdir()
    frame.to_csv(project.root / "load.csv", index=False)
    flags = ["--data", "load.csv", "--target", "load", "--series", "site", "--horizon", "4", "--models", "chronos"]
    tiny = "train.chronos={checkpoint: amazon/chronos-bolt-tiny, context: 96, origins: 40}"
    project.call("fusecast", "init", ".", *flags, f"--set={tiny}", "--set=window.trials=0")
    project.call("fusecast", "run")
    project.change({"train.chronos.context": 128})
    assert "train@chronos" in project.repro()
    project.assert_forecast_as_in_memory()

    model, record = storage.load(project.model)
    assert "chronos" in model.members
    pyfunc.save(project.model, model.learned, record, tmp_path / "served")
    required = (tmp_path / "served" / "requirements.txt").read_text()
    assert "chronos-forecasting==" in required and "torch==" in required and "+cpu" not in required
    served = mlflow.pyfunc.load_model(str(tmp_path / "served")).predict(frame)
    np.testing.assert_allclose(served.forecast, pd.read_csv(project.reports / "forecast.csv").forecast, rtol=1e-6)
