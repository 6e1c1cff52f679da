"""The stages: what each reads and writes. dvc.yaml is written from this table."""

from dataclasses import dataclass, field

from fusecast.common import outputs
from fusecast.settings import Settings
from fusecast.settings.drivers import Drivers
from fusecast.settings.orders import Ordering
from fusecast.settings.reading import Reading
from fusecast.settings.service import Service

OUTPUTS = "data/stages"
BACKTEST, ORDERS = "backtest", "orders"
# The stages that dvc.yaml has only while this setting asks for them.
OPTIONAL = {BACKTEST: "backtest.cutoffs", ORDERS: "orders.stock"}
LARGE = "large"  # the code that takes a table in partitions, which the stages that read all series run too
# Paths in the package, in the order of their imports: a stage runs its own layer and those before it.
LAYERS = [
    *["version.py", "common", "settings", "ingest", "workspace"],
    *["clean", "effects", "select", "features", "window", "models", "sample", "train"],
    *["fuse", "reconcile", "evaluate", "forecast", "orders", "report", "chain.py", "cutoffs", "anomalies", LARGE],
]
# The settings that can change a forecast.
_STEERING = Service.model_fields | Drivers.model_fields | Ordering.model_fields
MODELLING = [name for name in Settings.model_fields if name not in _STEERING]
PLANNING = ["overrides", "to_date"]  # they change the results, but not the model


@dataclass(frozen=True)
class Stage:
    purpose: str
    layer: str
    reads: list[str]  # under OUTPUTS
    params: list[str]
    # Outside OUTPUTS. They persist, or DVC would delete them before a run that may fail.
    results: list[str] = field(default_factory=list)
    uses: list[str] = field(default_factory=list)  # the results of other stages
    reads_all_series: bool = False

    @property
    def code(self) -> list[str]:
        """DVC hashes a folder anew for each stage that names it. So the plan holds a digest of the layers up to
        `train`, and stands in for them in the many stages that read it."""
        layers = up_to(self.layer)
        if any(path.startswith("plan") for path in self.reads):
            layers = [layer for layer in layers if layer in ("models", self.layer) or layer not in up_to("train")]
        return layers + [LARGE] * self.reads_all_series


def up_to(layer: str) -> list[str]:
    return LAYERS[: LAYERS.index(layer) + 1]


def _training(purpose: str, plan: str) -> Stage:
    params = [*_SHAPE, *_METRIC, "seed", "sample", "evaluate.origins", *_TARGET]
    return Stage(purpose, "train", [*_EXAMPLES, "sample", f"plan/{plan}.json"], params)


# Of the panel. The order of its series depends on where the test span begins.
_SHAPE = [
    "horizon",
    "hierarchy",
    "exclude",
    "clean.late_for",
    "clean.test_share",
    "clean.validation_share",
    "clean.folds",
]
_METRIC = ["metric", "quantiles"]
_TARGET = ["window.transform", "window.anchor"]  # members may vary what these leave open
_EXAMPLES = ["ingest", "clean", "window"]
_MEMBERS = [*_EXAMPLES, "plan", "sample", "train", "train_unlisted"]

STAGES = {
    "ingest": Stage(
        "Read the data as a typed table on a regular grid",
        "workspace",
        [],
        [*Reading.model_fields, "anomalies.hold_back"],
        reads_all_series=True,
    ),
    "clean": Stage(
        "Split, fill, flag outliers, scale, find seasons and fit the effects",
        "effects",
        ["ingest"],
        ["horizon", "hierarchy", "bounds", "exclude", "increasing", "decreasing", "stamp", "clean"],
        reads_all_series=True,
    ),
    "select": Stage("Choose columns and lags", "select", ["ingest", "clean"], [*_SHAPE, "seed", "select"]),
    "plan": Stage(
        "Give each model its own settings and time, so that a change reruns only the models it concerns",
        "train",
        [],
        ["preset", "time_limit", "train", "sample.model"],
    ),
    "window": Stage(
        "Choose the partition, the transform and the inputs",
        "train",  # which shares out the time limit
        ["ingest", "clean", "select", "plan/window.json"],
        [*_SHAPE, *_METRIC, "seed", "time_limit", "window", "select.enabled", "train.examples"],
    ),
    "sample": Stage(
        "Compare samplers, choose one, and fit the ridge that the members start from",
        "sample",
        [*_EXAMPLES, "plan/sample.json"],
        [*_SHAPE, *_METRIC, "seed", "time_limit", "sample", *_TARGET],
    ),
    "train": _training("Tune and train one model, and forecast out of sample", "${item}"),
    "train_unlisted": _training("Train the members that train.models lacks: baselines, or the full preset", "unlisted"),
    "fuse": Stage(
        "Choose the operator, its weights and the intervals",
        "fuse",
        _MEMBERS,
        [*_SHAPE, *_METRIC, "seed", "fuse", "evaluate.origins", "train.examples"],
    ),
    "reconcile": Stage(
        "Choose how the forecasts of a hierarchy are made to add up",
        "reconcile",
        [*_MEMBERS, "fuse"],
        [*_SHAPE, *_METRIC, "seed", "reconcile", "evaluate.origins", "train.examples"],
    ),
    "evaluate": Stage(
        "Backtest on the test span",
        "evaluate",
        [*_MEMBERS, "fuse", "reconcile"],
        [*_SHAPE, *_METRIC, "seed", "time_limit", "fuse.levels", "evaluate"],
        [f"reports/{outputs.PLOTS}"],
    ),
    "forecast": Stage(
        "Refit on all data, save the model, forecast and write the report",
        "report",
        [*_MEMBERS, "select", "fuse", "reconcile", "evaluate"],
        [*MODELLING, *PLANNING],  # the model records the former
        [outputs.MODEL, *(f"reports/{name}" for name in outputs.RESULTS)],
        reads_all_series=True,
    ),
    BACKTEST: Stage(
        "Fit and forecast at each cut-off, and score the forecasts",
        "cutoffs",
        ["ingest", "plan"],
        [*MODELLING, BACKTEST],
        [f"reports/{BACKTEST}"],
    ),
    ORDERS: Stage(
        "Say what to order, from the forecast and the stock",
        "orders",
        ["ingest", "plan"],
        ["future", "overrides", ORDERS],
        [f"reports/{outputs.ORDERS}"],
        [outputs.MODEL],
        reads_all_series=True,
    ),
}
# It has no output for DVC, so the run cache can never stand in for it.
PUBLISH = "publish"


def is_stage(name: str) -> bool:
    stage, _, item = name.partition("@")
    return stage in (*STAGES, PUBLISH) and (stage == "train") == bool(item) and "/" not in item
