"""A saved model as an MLflow pyfunc model. It is stored as code and the model's own folder: no pickle."""

import sys
import warnings
from functools import wraps
from pathlib import Path
from typing import IO, Any

import mlflow.pyfunc
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.models import ModelSignature
from mlflow.pyfunc.model import PythonModel
from mlflow.types import ColSpec, DataType, ParamSchema, ParamSpec, Schema
from mlflow.types.schema import AnyType

from fusecast.common.errors import DataWarning, InputError
from fusecast.evaluate.frames import QuantileColumns
from fusecast.forecast import storage
from fusecast.forecast.model import Learned
from fusecast.forecast.overrides import overridden
from fusecast.forecast.record import Record
from fusecast.service import shipping
from fusecast.service.request import (
    absent_from_sums,
    history_and_issues,
    strangers,
    table_parameter,
    trained_keys,
    with_written_ids,
)
from fusecast.service.short_history import short_histories, usual_history
from fusecast.settings import Settings, parse

SAVED = "artifacts/model"  # where MLflow puts a folder called "model"
# The parameters of a request that stand for a setting.
SETTINGS = {"levels": "fuse.levels", "quantiles": "quantiles", "totals": "totals", "paths": "paths"}
# An example would copy the user's data into the registry.
warnings.filterwarnings("ignore", ".*An input example was not provided")


class Served(PythonModel):
    """Takes a history and gives its forecast. Rows after the last measured target carry the known covariates."""

    _skip_type_hint_validation = True  # MLflow's hints cannot describe a table, and it would warn of their absence

    def load_context(self, context: Any) -> None:
        self.model, record = storage.load(Path(context.artifacts["model"]))
        self.history = record.history
        self.keys = trained_keys(self.model.learned.layout, record.history)
        self.usual_steps = usual_history(self.model, record)
        _accept_csv()
        _put_causes_first()

    def predict(self, context, model_input, params=None):  # type: ignore[no-untyped-def]  # MLflow acts on hints
        try:
            return self._answer(model_input, params or {})
        except InputError as error:
            # The server then answers 400 with the message, and no traceback.
            raise MlflowException.invalid_parameter_value(str(error)) from None

    def _answer(self, frame: pd.DataFrame, params: dict[str, Any]) -> pd.DataFrame:
        settings = _asked(self.model.learned.settings, params)
        frame, notes = with_written_ids(frame, self.keys)
        model = self.model.with_tables(table_parameter(params, "events"), table_parameter(params, "lifecycle"))
        frame, issues = history_and_issues(frame, model.learned.layout)
        to_date = bool(params.get("to_date"))
        table = model.read(frame, whole=to_date, future=issues, now=params.get("now") or None)
        notes += strangers(table, self.history, self.keys) + absent_from_sums(table, self.history)
        outlook, later_notes = model.outlook(table, issues)
        notes = short_histories(outlook, self.usual_steps) + notes
        outlook, unused = overridden(outlook, table_parameter(params, "overrides"))
        remarks = [note.text for note in [*notes, *table.notes, *later_notes, *unused] if note.warning]
        if remarks and params.get("strict"):
            raise InputError(" ".join(remarks))
        for remark in remarks:
            warnings.warn(remark, DataWarning, stacklevel=2)
        if settings.paths:
            return _with_nulls(outlook.paths(settings.paths))
        columns = QuantileColumns.of(settings)
        if settings.totals:
            return _with_nulls(outlook.totals(settings.totals, columns, to_date))
        return _with_nulls(outlook.by_step(columns))


def _with_nulls(answer: pd.DataFrame) -> pd.DataFrame:
    """The empty keys of a sum's rows as None. MLflow's server would write NaN, which is not JSON."""
    keys = answer.columns[: answer.columns.get_loc("time")]
    gappy = [name for name in keys if answer[name].hasnans]
    return answer.assign(**{name: answer[name].astype(object).where(answer[name].notna(), None) for name in gappy})


def _asked(settings: Settings, params: dict[str, Any]) -> Settings:
    """A parameter of MLflow cannot be None, so an empty `totals` and 0 `paths` stand for that."""
    given = {key: params[name] for name, key in SETTINGS.items() if name in params}
    given |= {key: given.get(key) or None for key in ("totals", "paths")}
    if given["totals"] and given["paths"]:
        raise InputError("totals and paths give two tables, and there is one answer. Ask once for each.")
    return parse(settings.model_dump(), given)


def _accept_csv() -> None:
    """MLflow's server cannot read CSV for a signature with a column of any type. Text also keeps an id such as 007."""

    def as_text(csv_input: IO[str], schema: Schema | None = None) -> pd.DataFrame:
        try:
            frame = pd.read_csv(csv_input, dtype=str, keep_default_na=False, na_values=[""])
            # Release 1 declared a target with fractions as double.
            doubles = [each.name for each in schema.inputs if each.type == DataType.double] if schema else []
            return frame.astype({name: float for name in doubles if name in frame})
        except ValueError as error:
            raise MlflowException.invalid_parameter_value(f"The request is no CSV table: {error}") from None

    if server := sys.modules.get("mlflow.pyfunc.scoring_server"):
        server.parse_csv_input = as_text  # type: ignore[attr-defined]


def _put_causes_first() -> None:
    """MLflow's server puts the request's rows before an error's message, so a client that cuts it sees only those."""
    server: Any = sys.modules.get("mlflow.pyfunc.scoring_server")
    if server is None or hasattr(invocations := server.invocations, "__wrapped__"):
        return

    @wraps(invocations)
    def with_plain_errors(*args: Any, **options: Any) -> Any:
        try:
            return invocations(*args, **options)
        except MlflowException as error:
            # The check of the signature, as for a missing column, wraps its finding in the same way.
            cause = error.__context__ if error.error_class == "SCHEMA_ENFORCEMENT_FAILED" else None
            error.message = str(cause or error)
            raise

    server.invocations = with_plain_errors


def save(model: Path, learned: Learned, record: Record, folder: Path) -> None:
    mlflow.pyfunc.save_model(
        str(folder),
        python_model=str(Path(__file__).with_name("pyfunc_entry.py")),
        artifacts={"model": str(model)},
        signature=signature(learned, record),
        pip_requirements=shipping.requirements(model),
    )
    shipping.copy_code(folder)


def signature(learned: Learned, record: Record) -> ModelSignature:
    """MLflow refuses whole numbers as doubles, and zones in datetimes, so all columns are left to our own reader."""
    layout, settings, history = learned.layout, learned.settings, record.history
    targets = [] if layout.aggregate == "count" else layout.targets or [layout.target]
    issued = [settings.issued] if settings.issued else []
    names = dict.fromkeys([*layout.keys, *layout.time, *targets, *layout.covariates, *issued])
    inputs = [ColSpec(AnyType(), name) for name in names]
    if layout.available and layout.available not in names:
        inputs.append(ColSpec(AnyType(), layout.available, required=False))
    keys = history.columns[: history.columns.get_loc("time")]
    outputs = [
        *(_key_column(history[name]) for name in keys),
        ColSpec("long" if layout.grid.seconds is None else "datetime", "time"),
        ColSpec("long", "step"),
        *(ColSpec("double", name) for name in ["forecast", *QuantileColumns.of(settings).probabilities]),
    ]
    if settings.overrides:
        outputs.append(ColSpec("double", "statistical", required=False))
    if layout.price:
        outputs.append(ColSpec("double", "revenue"))
    if layout.lives:
        outputs.append(ColSpec("string", "status", required=False))
    if layout.keys and layout.known:  # a request can then hold a series that has only rows to forecast
        outputs.append(ColSpec("boolean", "no_history", required=False))
    params = [
        ParamSpec("levels", "double", [float(level) for level in settings.fuse.levels], (-1,)),
        ParamSpec("quantiles", "double", settings.quantiles, (-1,)),
        ParamSpec("totals", "string", ""),
        ParamSpec("paths", "long", 0),
        ParamSpec("now", "string", ""),
        ParamSpec("events", "string", ""),
        ParamSpec("lifecycle", "string", ""),
        ParamSpec("overrides", "string", ""),
        ParamSpec("to_date", "boolean", False),
        ParamSpec("strict", "boolean", False),
    ]
    return ModelSignature(Schema([*inputs]), Schema([*outputs]), ParamSchema(params))


def _key_column(values: pd.Series) -> ColSpec:
    """A sum's rows leave the keys that were summed over empty."""
    kind = "long" if pd.api.types.is_integer_dtype(values) else "string"
    return ColSpec(kind, str(values.name), required=not values.hasnans)
