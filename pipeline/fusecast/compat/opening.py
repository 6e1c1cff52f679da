"""Opening a saved model of format 1 or 2. Its record is converted, so that the report knows one form."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fusecast.compat.model import OldLearned, OldModel
from fusecast.evaluate import Verdict
from fusecast.features.kinds import KINDS
from fusecast.forecast.record import Findings, Record
from fusecast.fuse.dependence import Dependence
from fusecast.models.member import Member
from fusecast.models.ridge import load_linear
from fusecast.settings import Settings

FINDINGS, VERDICT = "record/findings.json", "record/backtest/verdict.json"
# The keys that release 1 wrote, by today's. Each has one meaning wherever it occurs in a model's files.
FORMER_KEYS = {"feature_set": "design", "analogues": "alike", "importance": "drivers"}


def opened(
    folder: Path, written_format: int, load_members: Callable[[Iterable[str], Settings], dict[str, Member]]
) -> tuple[OldModel, Record]:
    written = {name: (folder / name).read_bytes() for name in ("model.json", FINDINGS, VERDICT)}
    learned, record = old_learned(folder), old_record(folder)
    if learned.fusion.error_model.is_format_1:
        learned.fusion.error_model.dependence = _dependence(learned, record)
    reference = load_linear(folder) if learned.fusion.has_reference else None
    members = load_members(learned.fusion.members, learned.settings)
    return OldModel(learned, members, reference, written, written_format), record


def old_learned(folder: Path) -> OldLearned:
    return OldLearned.model_validate(_renamed(json.loads((folder / "model.json").read_bytes())))


def old_record(folder: Path) -> Record:
    found = json.loads((folder / FINDINGS).read_bytes())
    found["windowing"] = _renamed(found["windowing"])
    found |= {name: _as_stacker(found[name]) for name in ("fusion", "final_fusion")}
    verdict = Verdict.model_validate(_renamed(json.loads((folder / VERDICT).read_bytes())))
    return Record.load(folder / "record", Findings.model_validate(found), verdict)


def _renamed(stored: dict[str, Any]) -> dict[str, Any]:
    own = stored | {key: stored[former] for key, former in FORMER_KEYS.items() if former in stored}
    return own | ({"feature_set": _renamed(own["feature_set"])} if "feature_set" in own else {})


def _as_stacker(fusion: dict[str, Any]) -> dict[str, Any]:
    """A member that was blended in after the fusion becomes one more weight."""
    by_kind = {kind: dict(fusion.get("by_kind", {}).get(kind, fusion["combiner"])) for kind in KINDS}
    for own in by_kind.values():
        for name, blend in fusion.get("blends", {}).items():
            own["members"] = [*own["members"], name]
            own["weights"] = [[*((1 - blend["share"]) * np.array(row)), blend["share"]] for row in own["weights"]]
    combiner = fusion["combiner"]
    shown = {name: fusion[name] for name in ("series_by_kind", "candidates") if name in fusion}
    return shown | {"by_kind": by_kind, "follow": combiner.get("adaptation_rate", combiner.get("follow", 0.0))}


def _dependence(learned: OldLearned, record: Record) -> Dependence:
    """Format 1 lacks how the steps' errors move together, which totals and paths need. Its backtest shows it."""
    rows = record.backtest.forecasts
    keys = [name for name in ("series", "origin") if name in rows]
    error = rows["actual"] - rows["forecast"]
    usual = error.abs().groupby(rows["series"] if "series" in rows else pd.Series(0, rows.index)).transform("mean")
    errors = rows[[*keys, "step"]].assign(error=error / usual).pivot(index=keys, columns="step", values="error")
    by_step = errors.reindex(columns=range(1, learned.settings.horizon + 1)).to_numpy(float)
    return Dependence.of(by_step, learned.feature_set.season)
