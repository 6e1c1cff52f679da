"""The forecast under several plans, side by side."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fusecast.common.errors import InputError, Note
from fusecast.evaluate.frames import QuantileColumns
from fusecast.forecast.model import Model
from fusecast.forecast.overrides import overridden
from fusecast.forecast.parts import giving_way


def compare_plans(
    model: Model,
    history: Any,
    plans: Mapping[str, Any],
    columns: QuantileColumns,
    overrides: Any = None,
    now: Any = None,
) -> tuple[pd.DataFrame, list[Note]]:
    """A series that the first plan lacks, as a launch, changes from zero."""
    if not isinstance(plans, Mapping) or not plans:
        raise InputError("Give the scenarios by name, such as {'usual': plan, 'cheaper': other_plan}.")
    if not model.learned.layout.known:
        raise InputError("Scenarios differ by their known covariates, and the model has none. Train it with --known.")
    tables, notes = list[pd.DataFrame](), list[Note]()
    for name, plan in plans.items():
        try:
            table = model.read(history, future=plan, now=now)
            outlook, remarks = model.outlook(table, plan)
            outlook, unused = overridden(outlook, overrides)
        except InputError as error:
            raise InputError(f"In the scenario {name!r}: {error}") from None
        own = outlook.by_step(columns)
        tables.append(own.set_axis(giving_way(own.columns, ("scenario", "change")), axis=1))
        notes += [*table.notes, *remarks, *unused]
    keys = [name for name in ("series", "time") if name in tables[0]]
    first = tables[0][[*keys, "forecast"]].astype({"series": str} if "series" in keys else {})
    for name, own in zip(plans, tables, strict=True):
        usual = own[keys].astype(first.dtypes[keys]).merge(first, how="left")["forecast"].fillna(0)
        own.insert(own.columns.get_loc("forecast") + 1, "change", own["forecast"] - usual)
        own.insert(0, "scenario", name)
    joined = pd.concat(tables, ignore_index=True)
    if "no_history" in joined:
        joined["no_history"] = joined["no_history"].eq(True)
    return joined, list(dict.fromkeys(notes))
