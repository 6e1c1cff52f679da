"""Settings for running unattended."""

from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from fusecast.settings.section import Section
from fusecast.settings.tables import SmallTable


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r}. Write one like UTC or Europe/Oslo.") from None
    return name


class Schedule(Section):
    """When `fusecast schedule` runs what."""

    refresh: str | None = "5 * * * *"
    """Cron for a forecast from the newest data, without retraining. Empty: only on request."""
    retrain: str | None = "30 2 * * 0"
    """Cron for the pipeline. Empty: only on request, or when the live error calls for it."""
    timezone: Annotated[str, AfterValidator(_zone)] = "UTC"
    """The zone of both crons, and of stamps that have none when their age is judged."""
    name: Annotated[str, Field(pattern=r"^[\w. -]+$")] | None = None
    """The name of both deployments in Prefect. That of the workspace's folder when empty."""
    retries: Annotated[NonNegativeInt, Field(le=10)] = 3
    """Further attempts after a passing fault, such as a database that is down. Bad input gets none."""
    retry_seconds: NonNegativeFloat = 30.0
    """The wait before the first of them. It doubles each time."""


class Registry(Section):
    """Which model serves."""

    name: Annotated[str, Field(pattern=r"^[\w.-]+$")] | None = None
    """The registered model's name in MLflow. When empty, that of tracking.experiment, with - for / and :."""
    promote: bool = True
    """Off registers new models but leaves the champion as it is."""
    tolerance: NonNegativeFloat = 0.02
    """The share by which a new model's error may exceed the champion's and still count as a tie, which it wins."""
    min_steps: PositiveInt | None = None
    """Steps newer than the champion that can decide alone. Twice a forecast's steps, at least 12, when empty."""


class Monitor(Section):
    """The live error, and the input's age."""

    window: PositiveInt | None = None
    """The latest steps over which the live error is taken. Seven horizons, and at least 28, when empty."""
    min_steps: PositiveInt | None = None
    """Scored steps before an alarm, and between retrains. Twice a forecast's steps, at least 12, when empty."""
    error_ratio: Annotated[float, Field(gt=1)] = 1.5
    """The alarm is raised when the live error is this many times the backtest's."""
    retrain: bool = True
    """Whether the alarm starts a retrain."""
    stale_hours: PositiveFloat | None = None
    """Input older than this plus `delay` is reported. Three steps, and at least three hours, when empty."""


class Anomalies(Section):
    """Spikes, stuck and dead meters and lasting shifts."""

    false_alarms: Annotated[float, Field(gt=0, le=0.1)] = 0.001
    """The most episodes for each step of a sound series."""
    hold_back: bool = False
    """Whether refreshes and retrains leave suspect readings out. `fusecast init` turns it on in a new workspace."""
    normal_after: PositiveInt | None = None
    """Steps after which a shift is the new normal. When empty, two days and at least 7; 5 for weeks or longer."""


class Publish(Section):
    """Where a forecast goes beside its files."""

    table: Annotated[str, Field(min_length=1)] | None = None
    """A table of the database in FUSECAST_OUTPUT_URL that gets every issue, with NAME_totals and NAME_orders."""


class Service(Section):
    """Sections that steer the service and change no model."""

    overrides: SmallTable = None
    """A table of your own figures: keys, time, perhaps until, one of forecast, factor and add, and a reason."""
    to_date: bool = False
    """Whether `totals` include a begun period's actuals so far, and split a week across months by its days."""
    schedule: Schedule = Field(default_factory=Schedule)
    registry: Registry = Field(default_factory=Registry)
    monitor: Monitor = Field(default_factory=Monitor)
    anomalies: Anomalies = Field(default_factory=Anomalies)
    publish: Publish = Field(default_factory=Publish)
