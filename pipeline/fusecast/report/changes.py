"""What changed between two plans on the steps that both cover, by series, part and reason."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError, some
from fusecast.common.keys import SEPARATOR
from fusecast.forecast.parts import LEVEL, OVERRIDE, REMAINDER, giving_way
from fusecast.report.plans import UNSPLIT, Plan

ACTUALS, PLAN, OVERRIDES, MODEL = "new actuals", "changed plan", "overrides", "new model"
ACTUALS_OR_MODEL, PLAN_OR_MODEL = "actuals or model", "plan or model"
CAME, WENT, UNKNOWN = "series came", "series went", "unknown"
TREND = "trend"
SLACK = 0.02  # of a part: the effects share their lift, so none follows the level exactly
NOISE = 1e-9  # of a series' forecast
FIGURES = ["old", "new"]


@dataclass(frozen=True)
class Changes:
    rows: pd.DataFrame  # level, series, reason, part, old, new, change: a series' rows add up to its change
    keys: pd.DataFrame  # by series
    times: list[str]  # that both plans cover
    remarks: list[str]

    @property
    def by_series(self) -> pd.DataFrame:
        return self.rows.groupby(["level", "series"], sort=False)[[*FIGURES, "change"]].sum().reset_index()

    @property
    def by_part(self) -> pd.DataFrame:
        """Of all single series together, largest first."""
        single = self.rows[self.rows["series"].map(self.keys.notna().all(axis=1))]
        sums = single.groupby(["reason", "part"])["change"].sum().reset_index()
        return sums[sums["change"] != 0].sort_values("change", key=np.abs, ascending=False)

    def table(self) -> pd.DataFrame:
        keys = self.keys.loc[self.rows["series"]].set_axis(giving_way(self.keys.columns, self.rows.columns), axis=1)
        return pd.concat([self.rows.iloc[:, :2], keys.set_axis(self.rows.index), self.rows.iloc[:, 2:]], axis=1)


def compare(old: Plan, new: Plan) -> Changes:
    cells, keys = _cells(old, new), _keys(old, new)
    new_model, split = _models_differ(old, new), old.parts is not None and new.parts is not None
    old_parts, new_parts = (
        cells[["series", "time", f"step_{side}"]]
        .rename(columns={f"step_{side}": "step"})
        .merge(plan.parts if split and plan.parts is not None else plan.plain_parts, on=["series", "step"])
        .rename(columns={"value": side})
        .drop(columns="step")
        for side, plan in (("old", old), ("new", new))
    )
    rows = old_parts.merge(new_parts, "outer", ["series", "time", "part"]).fillna({"old": 0.0, "new": 0.0})
    rows = rows.merge(cells, on=["series", "time"])
    planned = None if old.planned is None and new.planned is None else {*(old.planned or ()), *(new.planned or ())}
    rows["reason"] = _reasons(rows, bool(new_model), planned)
    rows = rows.groupby(["series", "reason", "part"])[FIGURES].sum().reset_index()
    rows = _ordered(_from_below(rows, keys), keys)
    times = cells.dropna(subset=["step_old", "step_new"]).sort_values("time")["shown"].unique().tolist()
    return Changes(rows, keys, times, _remarks(old, new, new_model, rows, keys))


def _cells(old: Plan, new: Plan) -> pd.DataFrame:
    """The series and times in both plans, and at those times, the series that only one plan has."""
    columns = ["series", "time", "step"]
    cells = old.steps[columns].merge(new.steps[[*columns, "shown"]], "outer", columns[:2], suffixes=("_old", "_new"))
    both = cells["step_old"].notna() & cells["step_new"].notna()
    shared = cells["series"].isin(old.keys.index.intersection(new.keys.index))
    if not shared.any():
        raise InputError(f"{old.source} and {new.source} have no series in common. Give two plans of the same data.")
    if not both.any():
        spans = [" to ".join(plan.steps.sort_values("time")["shown"].iloc[[0, -1]]) for plan in (old, new)]
        raise InputError(
            f"The plans share no step: {old.source} covers {spans[0]}, and {new.source} {spans[1]}. "
            "Give plans that were made less than a horizon apart."
        )
    return cells[both | (~shared & cells["time"].isin(cells["time"][both]))]


def _keys(old: Plan, new: Plan) -> pd.DataFrame:
    """Results with one key and no sums have no column for it."""
    names = list(max(new.keys.columns, old.keys.columns, key=len))
    tables = [
        plan.keys if len(plan.keys.columns) else plan.keys.assign(**dict.fromkeys(names, plan.keys.index))
        for plan in (new, old)
    ]
    keys = pd.concat(tables)
    return keys[~keys.index.duplicated()]


def _models_differ(old: Plan, new: Plan) -> bool | None:
    """None if a plan does not say which model made it."""
    for first, second in ((old.model, new.model), (old.version, new.version)):
        if first is not None and second is not None:
            return first != second
    return None


def _reasons(rows: pd.DataFrame, new_model: bool, planned: set[str] | None) -> np.ndarray:
    """For each series, time and part. The origin has moved where the same time is another step."""
    part, old, new, moved = rows["part"], rows["old"], rows["new"], rows["step_old"] != rows["step_new"]
    of_model = part.isin([LEVEL, TREND, REMAINDER, UNSPLIT, OVERRIDE])
    is_planned = ~of_model & (True if planned is None else part.isin(planned))

    # Where effects are factors, a promotion's part follows the level although the plan is the same.
    levels = rows[FIGURES].mul(part.isin([LEVEL, TREND]), axis=0).groupby([rows["series"], rows["time"]])
    before, after = levels.transform("sum").to_numpy().T
    followed = old * np.divide(after, before, out=np.ones(len(rows)), where=before > 0)
    slack = SLACK * old.abs() * (after != before) + NOISE * np.abs(before)
    beyond = is_planned & ~new.between(np.minimum(old, followed) - slack, np.maximum(old, followed) + slack)
    # Members read the plan too, so it moves the remainder. Only with the same history is that sure to be the cause.
    same_history = ~moved & np.isclose(after, before, rtol=NOISE, atol=0)
    through_members = (part == REMAINDER) & same_history & beyond.any()
    rules = {
        CAME: rows["step_old"].isna(),
        WENT: rows["step_new"].isna(),
        OVERRIDES: part == OVERRIDE,
        UNKNOWN: part == UNSPLIT,
        PLAN: beyond & ((old == 0) != (new == 0)) if new_model else beyond | through_members,
        PLAN_OR_MODEL: beyond,
        ACTUALS_OR_MODEL: moved & new_model,
    }
    return np.select(list(rules.values()), list(rules), MODEL if new_model else ACTUALS)


def _from_below(rows: pd.DataFrame, keys: pd.DataFrame) -> pd.DataFrame:
    """A sum takes its reasons from its series, since only they show which of them came or went."""
    kept = keys.notna()
    is_single = rows["series"].map(kept.all(axis=1))
    singles, tables = rows[is_single], [rows[is_single]]
    if is_single.all():
        return rows
    for pattern, sums in keys[~kept.all(axis=1)].groupby([kept[name] for name in kept]):
        names = [name for name, is_kept in zip(keys, pattern, strict=True) if is_kept]
        owners = {tuple(values): name for name, values in zip(sums.index, sums[names].to_numpy(), strict=True)}
        owner = pd.Series([owners.get(tuple(values)) for values in keys[names].to_numpy()], keys.index)
        below = singles.assign(series=singles["series"].map(owner))
        own = rows[rows["series"].isin(sums.index)]
        # What its series leave unexplained: a sum may be new to the hierarchy, or cover other steps than they do.
        wanted = own.groupby("series")[FIGURES].sum()
        rest = wanted - below.groupby("series")[FIGURES].sum().reindex(wanted.index, fill_value=0)
        whole = own["series"][own["reason"].isin([CAME, WENT])]
        rest = rest[(rest.abs().max(axis=1) > NOISE * wanted.abs().max(axis=1)) & ~rest.index.isin(whole)]
        tables += [below[below["series"].isin(wanted.index.difference(whole))], own[own["series"].isin(whole)]]
        tables.append(rest.reset_index().assign(reason=UNKNOWN, part=REMAINDER))
    return pd.concat(tables).groupby(["series", "reason", "part"])[FIGURES].sum().reset_index()


def _ordered(rows: pd.DataFrame, keys: pd.DataFrame) -> pd.DataFrame:
    """From the total down. Within a level, the series that changed most, and within a series, such parts."""
    kept = keys.notna()
    levels = [SEPARATOR.join(keys.columns[row]) or ("total" if len(row) else "series") for row in kept.to_numpy(bool)]
    level, series = pd.Series(levels, keys.index), rows["series"]
    change, size = rows["new"] - rows["old"], rows[FIGURES].abs().max(axis=1).groupby(series).transform("max")
    rows = rows.assign(change=change.where(change.abs() > NOISE * size, 0.0))
    rows.insert(0, "level", series.map(level))
    order = pd.DataFrame(
        {"count": rows["level"].map(level.value_counts()), "level": rows["level"]}
        | {"size": -rows["change"].groupby(series).transform("sum").abs(), "series": series}
        | {"part": -rows["change"].abs()}
    )
    return rows.loc[order.sort_values(list(order)).index].reset_index(drop=True)


def _remarks(old: Plan, new: Plan, new_model: bool | None, rows: pd.DataFrame, keys: pd.DataFrame) -> list[str]:
    remarks, reasons = [], set(rows["reason"][rows["change"] != 0])
    single = rows[rows["series"].map(keys.notna().all(axis=1))]
    for reason in (CAME, WENT):
        if names := single["series"][single["reason"] == reason].unique().tolist():
            remarks.append(f"{reason.capitalize()}: {some(names)}.")
    if new_model:
        remarks.append("The plans come from different models.")
    if ACTUALS_OR_MODEL in reasons:
        remarks.append(
            "New actuals and a new model cannot be told apart when both changed. To see the actuals' share, "
            "give the new data to the old model with `fusecast predict` and `fusecast explain`."
        )
    if plain := [str(plan.source) for plan in (old, new) if plan.parts is None]:
        remarks.append(
            f"There are no parts that add up to the forecast in {' and '.join(dict.fromkeys(plain))}, so only "
            f"overrides can be told from the rest. Give a folder, with `fusecast explain`'s table in it as parts.csv."
        )
    elif new_model is None:
        remarks.append("A plan does not say which model made it. The reasons assume that both have the same.")
    return remarks
