"""The contract that every model keeps."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import ValidationError

from fusecast.clean import Panel
from fusecast.common.distribution import Forecast
from fusecast.common.errors import InputError, Note
from fusecast.common.runtime import Runtime
from fusecast.common.tuning import Study
from fusecast.effects import Removal
from fusecast.features.batch import Batch
from fusecast.features.examples import Examples, Span
from fusecast.features.feature_set import FeatureSet
from fusecast.features.kinds import REGULAR, SUM
from fusecast.features.loss import Loss
from fusecast.settings.stages import StageSettings

BALANCED_AND_UP = ("balanced", "best", "full")
EVERY_PRESET = ("fast", *BALANCED_AND_UP)
PRESET_ROWS = 2000  # measured values, from which a preset runs the trees by time
VERY_LONG_HORIZON = 300  # steps


class Unsuitable(Exception):
    """The model cannot suit this data. The message says why, and the run goes on without it."""


@dataclass(frozen=True)
class Trials:
    """What a member may choose its own settings on."""

    train: Span
    validation: Span
    loss: Loss


@dataclass(frozen=True)
class Circumstances:
    """What a member's prior weight may depend on."""

    kind: str  # of series
    cycles: float  # of history in the typical series: seasons, or horizons if those are longer
    has_known_covariates: bool
    has_long_horizon: bool = False


def left_to_regression(examples: Examples, until: int) -> str | None:
    """`needless` for a member that only refines what ridge reads from the origin."""
    panel = examples.panel
    if panel.horizon > VERY_LONG_HORIZON and np.count_nonzero(panel.observed & (panel.position < until)) >= PRESET_ROWS:
        return "so far ahead the origin says little, and boosted_regression serves better"
    return None


class Member(ABC):
    """One global model for all series and steps.

    `tune` is called once. `fit` is then called before the validation folds, before the test span, and on all data,
    the last time perhaps after `save` and `load` and with other inputs: what `tune` chose must survive saving, and
    the result must not depend on whether it was saved. A member reads nothing at or after a span's `until`, and
    nothing after an origin when it forecasts from it.
    """

    name = ""  # in settings and results; a class without one is not listed
    description = "a model of your own"  # for the report's reader
    presets: tuple[str, ...] = ("full",)
    listed = True  # False keeps it out of the shipped `train.models`, so it has no DVC stage of its own
    priority = 100  # under a time limit, lower numbers are served first
    least_seconds = 8.0  # on two cores; with less it is not worth starting. It also weighs its share of the time.
    Options: ClassVar[Any] = None  # a `Section`: its settings, as `train.<name>` and `self.options`
    options_key = ""  # the name of another model, to share that one's group
    uses_tensorflow = False
    fewest_examples = 0
    reads_inputs = True  # False for a model that reads only the target's history
    # Whether it forecasts the target with the effects taken out, which are then put back. None leaves that to the
    # members of this package, so that a user's reads the values as they are.
    adjusted: bool | None = None
    # Too slow to forecast from thousands of origins. It is fitted once for all folds, is scored on a sample of their
    # origins, and is masked at the others.
    costly = False
    # Whether its fit before the first validation fold also serves the later ones, where the history is long.
    serves_all_folds = False
    usual_weight = 1.0  # in the stacker's prior, against the other members'; see `prior_weight`
    prior_share = 0.0  # above zero, a fixed share of that prior in place of a weight
    is_fallback = False  # whether it serves alone where the others do not surely beat it

    def __init__(self, name: str, settings: StageSettings) -> None:
        self.name, self.settings = name, settings
        self.options: Any = getattr(settings.train, self.group_name() or "", None)
        if self.Options and (self.options is None or self.arguments):
            self.options = self._own_options()
        self.studies: list[Study] = []
        self.failed_series: set[str] = set()
        self.overrides: dict[str, Any] = {}  # where its feature set departs from the shared one

    @property
    def arguments(self) -> dict[str, Any]:
        """What `train.arguments` holds for a class that is named by import path."""
        return self.settings.train.arguments.get(self.name.rpartition(".")[2], {})

    def _own_options(self) -> Any:
        try:
            return self.Options.model_validate((self.options.model_dump() if self.options else {}) | self.arguments)
        except ValidationError as error:
            fault = error.errors()[0]
            where = ".".join(["train.arguments", self.name.rpartition(".")[2], *map(str, fault["loc"])])
            raise InputError(f"Wrong setting {where}: {fault['msg']}.") from None

    @classmethod
    def group_name(cls) -> str | None:
        """The key of its settings within `train`."""
        return (cls.options_key or cls.name) if cls.Options else None

    @classmethod
    def prior_weight(cls, given: Circumstances) -> float:
        """Its weight before any validation, against the other members'.

        A member that learns from examples needs to have seen each part of the season about three times. Young and
        intermittent series are left to the members that are made for them, if there are any.
        """
        experience = float(np.clip(given.cycles - 2, 0.001, 1)) if cls.reads_inputs else 1.0
        return cls.usual_weight * experience * (1.0 if given.kind in (REGULAR, SUM) else 0.01)

    @property
    def context_length(self) -> int:
        """Steps of history that `predict` reads, where that is more than the feature set's."""
        return 0

    def prerequisites(self) -> str:
        """Called before any training. It raises `InputError` if something is missing, and else identifies what it
        depends on beside the code, such as a digest of its files."""
        return ""

    def affordable_origins(self, batch: Batch) -> int:
        """How many origins like these a `costly` member may be asked for, in all folds and the test span together."""
        return 300

    def needless(self, examples: Examples, until: int) -> str | None:
        """Why a preset should not spend time on it for the data before `until`. Named in `models`, it runs anyway."""
        return None

    def removal(self, feature_set: FeatureSet) -> Removal:
        """Which effects are taken out for it. One that reads only the target cannot learn any by itself."""
        if not (type(self).__module__.startswith(f"{__package__}.") if self.adjusted is None else self.adjusted):
            return "none"
        return feature_set.effects if self.reads_inputs else "all"

    def sees(self, examples: Examples) -> Examples:
        return examples.adjusted(self.removal(examples.feature_set))

    def notes(self, panel: Panel) -> list[Note]:
        """What the user should know of its forecast for this data."""
        return []

    def view(self, feature_set: FeatureSet) -> FeatureSet:
        """The feature set that it reads."""
        return feature_set.but(**self.overrides) if self.overrides else feature_set

    def tune(self, examples: Examples, trials: Trials, runtime: Runtime) -> None:  # noqa: B027
        """Choose settings. Most members have none."""

    @abstractmethod
    def fit(self, examples: Examples, span: Span, runtime: Runtime) -> None: ...

    @abstractmethod
    def predict(self, batch: Batch) -> np.ndarray:
        """(origin, step) in the target's units, for all steps of the horizon."""

    def forecast(self, batch: Batch) -> Forecast:
        """Override it to bring quantiles of your own, with `Forecast.from_quantiles`."""
        return Forecast(np.asarray(self.predict(batch)))

    def describe(self, batch: Batch) -> dict[str, Any]:
        """What the model can show of its forecasts at these origins, as JSON values."""
        return {}

    @abstractmethod
    def save(self, folder: Path) -> None:
        """Into an existing, empty folder, in formats that run no code when they are read."""

    @abstractmethod
    def load(self, folder: Path) -> None: ...
