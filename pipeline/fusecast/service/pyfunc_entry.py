"""The script that MLflow stores with each registered model, and runs to load it."""

from mlflow.models import set_model

from fusecast.service.pyfunc import Served

set_model(Served())
