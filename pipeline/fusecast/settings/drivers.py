"""Settings for where runs are tracked and where their work is done."""

from typing import Annotated

from pydantic import Field, PositiveFloat

from fusecast.settings.section import Name, Section


class Tracking(Section):
    """MLflow. The store is in mlruns/, unless the environment variable MLFLOW_TRACKING_URI names another."""

    experiment: Annotated[Name, Field(min_length=1)] = "fusecast"
    """The experiment that holds the runs. Workspaces that share a server need a name each."""


class Cluster(Section):
    """Training on a Dask cluster. Needs the extra `cluster`, here and on the workers."""

    address: str | None = None
    """The scheduler, such as tcp://127.0.0.1:8786. Members and tuning trials run locally when empty."""
    patience: PositiveFloat = 120.0
    """Seconds to wait while the cluster has no worker."""


class Drivers(Section):
    """Sections that change no forecast."""

    tracking: Tracking = Field(default_factory=Tracking)
    cluster: Cluster = Field(default_factory=Cluster)
