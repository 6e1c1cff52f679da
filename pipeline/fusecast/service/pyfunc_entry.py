"""The script that MLflow stores with each registered model, and runs to load it."""

import sys
from importlib.util import find_spec
from pathlib import Path

from mlflow.models import set_model

# A folder that is merely called fusecast, such as a clone in the current one, is found too, but has no origin.
if getattr(find_spec("fusecast"), "origin", None) is None:
    sys.path.append(str(Path(__file__).with_name("code")))

from fusecast.service.pyfunc import Served

set_model(Served())
