"""Settings for where runs are tracked, where their work is done, and what else they measure."""

from datetime import date
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PositiveFloat

from fusecast.settings.planning import Moment
from fusecast.settings.section import Name, Names, Section


def _count_or_times(given: Any) -> Any:
    return 0 if given is None else [given] if isinstance(given, str | date) else given


class Tracking(Section):
    """MLflow. The store is in mlruns/, unless the environment variable MLFLOW_TRACKING_URI names another."""

    experiment: Annotated[Name, Field(min_length=1)] = "fusecast"
    """The experiment that holds the runs. Workspaces that share a server need a name each."""


class Cluster(Section):
    """A Dask cluster to train and forecast on. Needs the extra `cluster`, here and on the workers."""

    address: str | None = None
    """The scheduler, such as tcp://127.0.0.1:8786. Members and tuning trials run locally when empty."""
    patience: PositiveFloat = 120.0
    """Seconds to wait while the cluster has no worker."""
    scratch: str | None = None
    """A folder for a large table's partitions, which all workers must see. Beside the results when empty."""


class Backtest(Section):
    """The optional stage that fits and forecasts at earlier cut-offs. After turning it on or off, run `fusecast init`
    or `fusecast run` once."""

    cutoffs: Annotated[Annotated[int, Field(ge=0, strict=True)] | list[Moment], BeforeValidator(_count_or_times)] = 0
    """The last times whose values were known, as a list; or a count, for the latest ones. 0 turns the stage off."""
    against: Names = Field(default=[])
    """Columns that hold forecasts of your own, to compare with. List them in ingest.ignore too."""
    refit: bool = True
    """Whether to fit at every cut-off, or only at the first."""


class Drivers(Section):
    """Sections that change no forecast."""

    tracking: Tracking = Field(default_factory=Tracking)
    cluster: Cluster = Field(default_factory=Cluster)
    backtest: Backtest = Field(default_factory=Backtest)
