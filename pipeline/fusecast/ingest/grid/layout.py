"""What was decided about a table, so that a later one is read the same way."""

from typing import Any

from pydantic import BaseModel, computed_field, model_validator

from fusecast.ingest.grid.grid import Grid
from fusecast.ingest.grid.schedule import Schedule
from fusecast.ingest.grid.timetable import Timetable
from fusecast.ingest.values.spelling import Spelling
from fusecast.settings.reading import Absent, Aggregate, Shape


class Event(BaseModel, frozen=True, defer_build=True):
    name: str
    start: int  # seconds on the wall clock
    stop: int  # the first that is no longer part of it
    keys: dict[str, str] = {}  # of the series that it concerns


class Life(BaseModel, frozen=True, defer_build=True):
    """A row of the life cycle."""

    row: int  # from 1, for messages
    keys: dict[str, str]  # in the order of the data's keys
    starts: int | None = None  # grid positions: the first step that sells, and the first that no longer does
    stops: int | None = None
    replaces: str | None = None
    like: str | None = None
    scale: float = 1.0


class Layout(BaseModel, frozen=True, defer_build=True):
    """The columns' roles, by the user's own names, and the grid."""

    target: str
    """The column of the values to forecast. Several targets are stacked in it."""
    targets: list[str] = []
    """The user's columns, if there are several targets."""
    percent: list[str] = []
    """The targets that are written in per cent and never left 0 to 100."""
    keys: list[str] = []
    """The columns that tell series apart."""
    past: list[str] = []
    known: list[str] = []
    static: list[str] = []
    categorical: list[str] = []
    """The covariates that hold text."""
    grid: Grid
    time: list[str] = []
    """The columns that give the time; none if the rows' order does."""
    spelling: Spelling = Spelling()
    shape: Shape = "long"
    aggregate: Aggregate | None = None
    events: bool = False
    """Whether a step without rows means zero rather than a gap."""
    start: int | None = None
    """The position of step number 0, where the user dated a table that has no dates."""
    absent: Absent | None = None
    """What the user said that a step without a row means."""
    timetable: Timetable | None = None
    """Set where some steps of the grid are closed."""
    sheet_rules: bool = False
    """Whether merged cells are filled in and totals left out, which release 1 did not do."""
    whole_periods: bool = False
    """Whether an incomplete first or last period of gathered rows is left out."""
    schedule: Schedule | None = None
    """Set where the user has said what is known when."""
    available: str | None = None
    """The column that says how far demand could be met."""
    price: str | None = None
    """The known covariate that gives the revenue."""
    lives: list[Life] = []
    """The table of the setting `lifecycle`."""
    campaigns: list[Event] = []
    """The table of the setting `events`."""

    @model_validator(mode="before")
    @classmethod
    def _one_key(cls, stored: Any) -> Any:
        """Release 1 had one key at most, and stored it as `series`."""
        if isinstance(stored, dict) and "keys" not in stored and stored.get("series") is not None:
            return stored | {"keys": [stored["series"]]}
        return stored

    @computed_field  # type: ignore[prop-decorator]
    @property
    def series(self) -> str | None:
        """The keys as one label; None without any."""
        return ", ".join(self.keys) or None

    @property
    def covariates(self) -> list[str]:
        return [*self.past, *self.known, *self.static]

    @property
    def columns(self) -> list[str]:
        """The columns of a table's values, in their order."""
        return [self.target, *self.covariates, *filter(None, [self.available])]
