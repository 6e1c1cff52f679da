"""Fusecast's names, in words for someone who has read none of the papers."""

from fusecast.common.errors import Note
from fusecast.features.loss import SCALED_BY_CHANGE
from fusecast.forecast.record import Findings
from fusecast.models.catalogue import MODELS
from fusecast.models.member import Member
from fusecast.report.wording import duration

OPERATORS = {
    "wam": "a weighted average of the models",
    "lf": "a weighted sum of the models, in which a weight may be negative",
    "owa": "a weighted average of the models' forecasts, ranked from highest to lowest",
    "olf": "a weighted sum of the models' forecasts, ranked from highest to lowest, in which a weight may be negative",
    "iowa": "a weighted average of the models, ranked by their latest accuracy",
    "iolf": "a weighted sum of the models, ranked by their latest accuracy, in which a weight may be negative",
    "mean": "the plain average of the models",
    "best": "the best single model",
}
METRICS = {
    "rmse": "the usual miss, with large misses counting more",
    "mae": "the average miss",
    "mase": "the average miss, divided by the series' usual change over one season or step",
    "smape": "the average miss in per cent of the value",
    "quantile": "how far the quantiles missed, each side weighted by its probability, in the unit of MASE",
    "wape": "all misses together, in per cent of the volume",
    "bias": "the forecast less the actual, in per cent of the volume; nearer zero is better",
}
METRIC_LABELS = {"smape": "sMAPE", "quantile": "Quantile loss", "bias": "Bias"}
IN_PER_CENT = ("smape", "wape", "bias")
KINDS = {"regular": "Regular series", "young": "Young series", "intermittent": "Slow sellers", "sum": "Sums"}
RECONCILIATIONS = {
    "bottom_up": "summing the single series' forecasts (bottom-up)",
    "ols": "moving all forecasts as little as possible (OLS)",
    "wls": "moving the least certain forecasts most (WLS)",
    "mint": "moving the least certain forecasts most, with those that err alike (MinT)",
}
SAMPLERS = {
    "none": "all moments alike",
    "threshold": "only moments above a threshold",
    "stochastic": "weightier moments more often",
    "inverse": "rare weights as often as common ones",
}
WEIGHTS = {"change": "how far the target moves over the horizon", "level": "how high the target is"}
CHANGES = {
    "the known covariates' effect as an input, not taken out": (
        "the models see the history as it was, and weigh the effect themselves; otherwise it is taken out before "
        "they learn, and put back on their forecast"
    ),
    "the known covariates of the steps before and after": (
        "the models also see the neighbouring steps' values, as for a dip after a deal"
    ),
}


def model(found: Findings, name: str) -> str:
    if name == "fused":
        return "the blend that makes your forecast"
    if name != "seasonal_naive":
        return MODELS.get(name, Member).description
    season = found.cleaned.cleaning.seasons.repeated
    if season == 1:
        return "repeating the last value, as no season was found"
    return f"repeating the value of {duration(found.data.layout.grid, season)} before"


def metric_label(name: str) -> str:
    return METRIC_LABELS.get(name, name.upper())


def operator(name: str) -> str:
    """The papers' abbreviations are capitals; the two plain rules are words."""
    return name if name in ("mean", "best") else name.upper()


def sampler(label: str) -> str:
    method, _, power = label.partition(" ")
    stronger = method == "stochastic" and power != "1"
    return SAMPLERS.get(method, "") + (f", to the power {power}" if stronger else "")


def scaled(metric: str) -> str:
    """The unit of the errors that tuning and fusion work with."""
    unit = "usual change over one season or step" if metric in SCALED_BY_CHANGE else "typical deviation from its mean"
    return f"1 is a miss as large as the series' {unit}"


def untested(notes: list[Note]) -> list[Note]:
    """The notes on what the steps ahead hold that the backtest did not."""
    return [note for note in notes if note.headline and "the backtest never tested" in note.text]


def cut_short(notes: list[Note]) -> list[Note]:
    """The notes on work that the time limit stopped, or never let start."""
    return [note for note in notes if "the time limit" in note.text.lower()]
