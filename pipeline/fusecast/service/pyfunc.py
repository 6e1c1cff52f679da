"""A saved model as an MLflow pyfunc model. It is stored as code and the model's own folder: no pickle."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import mlflow.pyfunc
import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.models import ModelSignature
from mlflow.pyfunc.model import PythonModel
from mlflow.types import ColSpec, Schema
from mlflow.types.schema import AnyType

from fusecast.errors import InputError, some
from fusecast.forecast import storage
from fusecast.forecast.model import Learned
from fusecast.forecast.record import Record
from fusecast.ingest import Table
from fusecast.version import __version__

SAVED = "artifacts/model"  # where MLflow puts a folder called "model"
# An example would copy the user's data into the registry.
warnings.filterwarnings("ignore", ".*An input example was not provided")


class Served(PythonModel):
    """Takes a history and gives its forecast. Rows after the last measured target carry the known covariates."""

    _skip_type_hint_validation = True  # MLflow's hints cannot describe a table, and it would warn of their absence

    def load_context(self, context: Any) -> None:
        self.model, _ = storage.load(Path(context.artifacts["model"]))

    def predict(self, context, model_input, params=None):  # type: ignore[no-untyped-def]  # MLflow acts on hints
        try:
            if not self.model.learned.layout.known:
                return self.model.predict(self.model.read(model_input))[0]
            return self.model.predict(*_past_and_future(self.model.read(model_input, whole=True)))[0]
        except InputError as error:
            # The server then answers 400 with the message, and no traceback.
            raise MlflowException.invalid_parameter_value(str(error)) from None


def _past_and_future(table: Table) -> tuple[Table, pd.DataFrame]:
    rows, first = np.arange(len(table.position)), table.starts[:-1]
    measured = table.values[table.layout.target].notna().to_numpy()
    last = np.maximum(np.maximum.reduceat(np.where(measured, rows, 0), first), first)
    past = rows <= np.repeat(last, np.diff(table.starts))
    if past.all():
        raise InputError(
            f"The known covariates ({some(table.layout.known)}) are needed for the steps to forecast. "
            f"Append a row for each step, with {table.layout.target!r} empty."
        )
    starts = np.concatenate([[0], np.cumsum(last - first + 1)])
    history = replace(
        table, starts=starts, position=table.position[past], values=table.values[past].reset_index(drop=True)
    )
    return history, table.tidy()[~past]


def save(model: Path, learned: Learned, record: Record, folder: Path) -> None:
    mlflow.pyfunc.save_model(
        str(folder),
        python_model=str(Path(__file__).with_name("pyfunc_entry.py")),
        artifacts={"model": str(model)},
        signature=signature(learned, record),
        pip_requirements=[f"fusecast=={__version__}"],
    )


def signature(learned: Learned, record: Record) -> ModelSignature:
    """MLflow refuses whole numbers as doubles, and zones in datetimes. Those columns are left to our own reader."""
    layout, history = learned.layout, record.history
    names = [*filter(None, [layout.series]), *layout.time, *layout.columns]
    counted, fractions = layout.aggregate == "count", (history["actual"].dropna() % 1 != 0).any()
    inputs = [
        ColSpec("double" if name == layout.target and fractions else AnyType(), name)
        for name in dict.fromkeys(names)
        if not (counted and name == layout.target)
    ]
    ids = "long" if "series" in history and pd.api.types.is_integer_dtype(history["series"]) else "string"
    bounds = [f"{side}_{level:g}" for level in sorted(set(learned.settings.fuse.levels)) for side in ("lower", "upper")]
    outputs = [
        *([ColSpec(ids, "series")] if layout.series else []),
        ColSpec("long" if layout.grid.seconds is None else "datetime", "time"),
        ColSpec("long", "step"),
        *(ColSpec("double", name) for name in ["forecast", *bounds]),
    ]
    return ModelSignature(Schema([*inputs]), Schema([*outputs]))
