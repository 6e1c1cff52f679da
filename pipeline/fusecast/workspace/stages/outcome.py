"""What a finished fit chose and how well it did, noted on its parent run. Every driver logs through `note_outcome`."""

import json
from pathlib import Path
from typing import Any

from fusecast.evaluate import Backtest
from fusecast.forecast.record import Record
from fusecast.forecast.storage import load_record
from fusecast.models.catalogue import MODELS
from fusecast.report.weights import average
from fusecast.workspace.ledger import CHOSEN, Entry, flat
from fusecast.workspace.stages.figures import level_scores, scores

TREES = [name for name, kind in MODELS.items() if kind.group_name() == "xgboost"]
DIGITS = 4  # significant ones of a tuned value; the best trial's own run has them all


def note_outcome(run: Entry, model: Path) -> None:
    """From the saved model alone, so that a run whose stages were cached says as much as one that ran them all."""
    record = load_record(model)
    _measure(run, record.backtest)
    chosen, weights = _choices(record, model)
    run.params |= flat(_readable(chosen), CHOSEN)
    run.measure({f"weight/{name}": weight for name, weight in weights.items()})


def _measure(run: Entry, backtest: Backtest) -> None:
    """The fused forecast's figures have the plain names.

    The one that was minimised comes first, since MLflow's comparison page opens on the first metric of a run.
    """
    verdict, by_model = backtest.verdict, scores(backtest)
    fused = by_model.pop("fused")
    run.measure({verdict.metric: fused.get(verdict.metric)} | fused | level_scores(backtest))
    run.measure({"gain_over_baseline": verdict.gain, "p_value": verdict.p_value})
    for model, values in by_model.items():
        run.measure({f"{model}/{name}": value for name, value in values.items()})
    by_step = backtest.by_step[backtest.by_step["model"] == "fused"]
    for step, error in zip(by_step["step"], by_step[verdict.metric], strict=True):
        run.measure({f"{verdict.metric}_by_step": error}, int(step))


def _choices(record: Record, model: Path) -> tuple[dict[str, Any], dict[str, float]]:
    """What was chosen, under names that fit a narrow column; and the served weights, averaged over the steps."""
    found = record.findings
    partition, inputs, fusion = found.windowing.partition, found.windowing.feature_set, found.final_fusion
    weights = average(fusion.commonest)
    # The search draws an exponent and a first bin for every kind of partition, also for those that have none.
    shape = {"exponential": ["epsilon", "base"], "linear": ["base"]}.get(partition.kind, [])
    chosen = {key: value for key, value in partition.params.items() if key in shape} | {
        "bins": len(partition.sizes),
        "sizes": partition.sizes,
        "length": sum(partition.sizes),
        "aggregates": partition.aggregates,
        "selected": found.selection.kept,
        "columns": inputs.columns,
        "transform": inputs.transform,
        "anchor": inputs.anchor,
        "sampler": found.sampling.sampler.label,
        "operator": fusion.commonest.operator,
        "members": fusion.members,
        "weights": [f"{name} {weight:.0%}" for name, weight in weights.items()],
    }
    if found.settings.hierarchy:
        chosen["reconciliation"] = found.reconciliation.method
    for training in found.trainings:
        if training.name in TREES and training.name in fusion.members:
            trees = json.loads((model / "members" / training.name / "chosen.json").read_bytes())
            chosen[training.name] = trees["params"] | {"rounds": trees["rounds"]}
        elif training.studies:  # a member without weight is not saved, but its search is
            chosen[training.name] = {
                key: value for study in training.studies for key, value in study.best.params.items()
            }
    return chosen, weights


def _readable(value: Any) -> Any:
    """Short enough for a cell of MLflow's table."""
    if isinstance(value, dict):
        return {key: _readable(each) for key, each in value.items()}
    if isinstance(value, list):
        return ", ".join(map(str, value)) or "none"
    return f"{value:.{DIGITS}g}" if isinstance(value, float) else value
