"""A plan as it was left on disk: its forecast, and as far as they are known, its parts and its model."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from fusecast.common import outputs
from fusecast.common.errors import InputError
from fusecast.common.exported import without_apostrophe
from fusecast.forecast.parts import OVERRIDE
from fusecast.report.table_files import read_as_text

UNSPLIT = "statistical"  # all of the model's figure, as one part
LIVE = "live.json"
_GIVE = "Give a folder that `fusecast forecast` wrote, a published one, or a file from `fusecast predict`."


@dataclass(frozen=True)
class Plan:
    source: Path
    steps: pd.DataFrame  # series, time (comparable between plans), shown (the time as written), step, forecast
    keys: pd.DataFrame  # by series, a column for each key, which is empty where it was summed over
    parts: pd.DataFrame | None  # series, step, part, value
    model: str | None = None  # a digest of what the model learned
    version: str | None = None  # in a workspace's registry
    planned: frozenset[str] | None = None  # the parts that the user plans: known covariates and events

    @property
    def plain_parts(self) -> pd.DataFrame:
        """What the forecast alone tells: the model's figure, and the overrides."""
        steps = self.steps.assign(**{OVERRIDE: self.steps["forecast"] - self.steps[UNSPLIT]})
        return steps.melt(["series", "step"], [UNSPLIT, OVERRIDE], var_name="part")


def read_plan(source: Path) -> Plan:
    file = source / outputs.FORECAST if source.is_dir() else source
    if not file.is_file():
        raise InputError(f"{source} {f'has no {outputs.FORECAST}' if source.is_dir() else 'does not exist'}. {_GIVE}")
    table = _read(file, ["time", "step", "forecast"])
    if table.empty:
        raise InputError(f"{file} has no rows. A model with known covariates needs --future to make a plan.")
    series = table["series"] if "series" in table else pd.Series("", table.index)
    names = [name for name in table.columns[: table.columns.get_loc("time")] if name != "series"]
    try:
        figures = {"forecast": table["forecast"], UNSPLIT: table.get(UNSPLIT, table["forecast"])}
        steps = pd.DataFrame(
            {"series": series.fillna(""), "time": _comparable(table["time"]), "shown": table["time"]}
            | {"step": table["step"].astype(int)}
            | {name: column.astype(float) for name, column in figures.items()}
        )
    except ValueError:
        raise InputError(f"{file} has a time, step or forecast that is not as Fusecast writes it. {_GIVE}") from None
    if steps.duplicated(["series", "time"]).any() or steps["forecast"].isna().any():
        raise InputError(f"{file} does not have exactly one forecast for each series and time. {_GIVE}")
    keys = table[names].set_index(steps["series"])[~steps["series"].duplicated().to_numpy()]
    if not source.is_dir():
        return Plan(source, steps, keys, None)
    version = _json(source / LIVE).get("version")
    model = source / outputs.MODEL
    if version is not None and _json(source.resolve().parent / "champion" / "champion.json").get("version") == version:
        model = source.resolve().parent / "champion" / outputs.MODEL
    return Plan(source, steps, keys, _parts(source, steps), model_digest(model), version, _planned(model))


def _read(file: Path, needed: list[str]) -> pd.DataFrame:
    try:
        table = read_as_text(file)
    except ValueError:
        raise InputError(f"{file} is no table that can be read. {_GIVE}") from None
    if missing := [name for name in needed if name not in table]:
        raise InputError(f"{file} has no column {missing[0]!r}, so it is not part of a plan by step. {_GIVE}")
    for name in {"series", "part"} & set(table):
        table[name] = table[name].map(without_apostrophe, na_action="ignore")
    return table


def _comparable(times: pd.Series) -> pd.Series:
    """Numbers for dated and undated steps alike."""
    if times.str.fullmatch(r"-?[0-9.]+").all():
        return times.astype(float)
    return pd.to_datetime(times, format="ISO8601", utc=True).dt.as_unit("us").astype("int64").astype(float)


def _parts(folder: Path, steps: pd.DataFrame) -> pd.DataFrame | None:
    """The first that add up to this forecast: either file may be left from another run."""
    for file in (folder / outputs.PARTS, folder / outputs.MODEL / "record" / "parts.parquet"):
        if not file.is_file():
            continue
        table = _read(file, ["step", "part", "value"]) if file.suffix == ".csv" else pd.read_parquet(file)
        parts = pd.DataFrame(
            {"series": table["series"].astype("str") if "series" in table else "", "part": table["part"]}
            | {name: pd.to_numeric(table[name], errors="coerce") for name in ("step", "value")}
        )
        sums = parts.groupby(["series", "step"])["value"].sum()
        found = sums.reindex(pd.MultiIndex.from_frame(steps[["series", "step"]]))
        if np.allclose(found, steps["forecast"], rtol=1e-5, atol=1e-9 * steps["forecast"].abs().max()):
            return parts.groupby(["series", "step", "part"], as_index=False)["value"].sum()
    return None


def _json(file: Path) -> dict:
    try:
        return dict(json.loads(file.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def model_digest(model: Path) -> str | None:
    """Without the settings and the record: a fit that is repeated with another plan gives the same model."""
    learned, files = _json(model / "model.json"), _json(model / "manifest.json").get("files", {})
    if not learned:
        return None
    members = {name: digest for name, digest in files.items() if name.startswith("members/")}
    fitted = {name: value for name, value in learned.items() if name not in ("settings", "layout")}
    return hashlib.sha256(json.dumps([members, fitted], sort_keys=True).encode()).hexdigest()


def _planned(model: Path) -> frozenset[str] | None:
    if not (layout := _json(model / "model.json").get("layout")):
        return None
    names = [*layout.get("known", []), *(event["name"] for event in layout.get("campaigns", []))]
    return frozenset([*names, *(f"{name} (given)" for name in names)])
