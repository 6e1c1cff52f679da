"""Settings that say what the data is and how to read it."""

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveInt

from fusecast.settings.section import AnyCase, Name, Names, Section
from fusecast.settings.tables import SmallTable
from fusecast.settings.timing import Covers, Delay, IssueTimes

TABLES = ("data", "future", "events", "lifecycle")  # the settings that name a table
Shape = Literal["long", "wide", "rows"]
Absent = Literal["zero", "gap"]
Weeks = Literal["iso", "retail", "us", "us-monday", "first-sunday", "first-monday"]
Aggregate = Literal["count", "sum", "mean"]


def _dated(value: Any) -> Any:
    """YAML reads 2024-01-01 as a date."""
    return value.isoformat() if isinstance(value, date) else value


def _one_or_several(value: Any) -> Any:
    """A list of one name is that name, so that the setting is stored the same however it was given."""
    if not isinstance(value, list | tuple):
        return value
    names = [name for index, name in enumerate(value) if name not in value[:index]]
    return names if len(names) > 1 else next(iter(names), None)


def _as_list(names: str | list[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or [])


class Ingest(Section):
    """How the file is laid out. Whatever is left empty is detected."""

    encoding: str | None = None
    """The text encoding, such as utf-8, cp1252 or shift_jis."""
    separator: str | None = None
    """The character between fields, or one of the words tab and space."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Needed only where the whole file leaves 1,234 or 1.234 open."""
    sheet: Name | None = None
    """The workbook's sheet, by name or by number from 1; all joins every visible one."""
    header: NonNegativeInt | None = None
    """The row that holds the column names, counted from 1; 0 if there is none."""
    layout: Annotated[Shape, AnyCase] = "long"
    """long: a row per time and series. wide: a column per series. rows: a row per series."""
    keep_totals: bool = False
    """Keep a sheet's rows and columns of totals as series."""
    time_format: str | None = None
    """How the time is written: week, month, quarter or steps, or a pattern such as %d%m%Y; %q is the quarter."""
    weeks: Annotated[Weeks | None, AnyCase] = None
    """How weeks are numbered: iso, retail, us, us-monday, first-sunday or first-monday."""
    fiscal_start: Name | None = None
    """The month in which the years of numbered periods begin, by name or number."""
    fiscal_named_by: Annotated[Literal["end", "start"], AnyCase] = "end"
    """Whether FY2024 is the fiscal year that ends in 2024, or the one that starts in it."""
    aggregate: Annotated[Aggregate | None, AnyCase] = None
    """For a log of events: count the rows, or take the target's sum or mean, per step."""
    keep_partial: bool = False
    """Keep the first and the last period of counted or summed rows, even where they look incomplete."""
    absent: Annotated[Absent | None, AnyCase] = None
    """What a step without a row means. zero: nothing was sold, from a series' first row on. gap: not measured."""
    open_steps: bool = False
    """Count only the open steps of the weekly timetable, in the horizon and everywhere else."""
    closed_on: Names = Field(default=[])
    """Countries, regions or exchanges whose holidays are closed, such as US, DE-BY or NYSE."""
    always_open: bool = False
    """Learn no timetable: forecast also the hours and days of the week that never have rows."""
    start: Annotated[str | None, BeforeValidator(_dated)] = None
    """For a table without times: the date of its first row, such as 2024-01-01. Needs a step."""
    ignore: Names = Field(default=[])
    """Columns to leave out."""
    categorical: Names = Field(default=[])
    """Covariates that hold categories although they look like numbers."""
    rows_in_memory: PositiveInt = 10_000_000
    """A larger table of many series is learned from a sample, and forecast in partitions of a fifth as many rows."""
    max_rows: PositiveInt = 50_000_000
    """The most rows to read into memory."""
    max_columns: PositiveInt = 20_000
    """The most columns to read."""
    max_horizon: PositiveInt = 10_000
    """The longest horizon to accept."""
    max_unpacked_mb: PositiveInt = 4_000
    """The most megabytes that the files may hold once unpacked."""
    max_grid_cells: PositiveInt = 250_000_000
    """The most values (steps of all series, times columns) to put on the grid, with sums and new series."""


class Reading(Section):
    data: str | None = None
    """The table: a file, a folder, a glob, or a SQL query that starts with SELECT or WITH."""
    target: Annotated[Name | list[Name], BeforeValidator(_one_or_several)]
    """The column to forecast, or a list of several."""
    horizon: PositiveInt = 1
    """How many steps to forecast."""
    time: Names = Field(default=[])
    """The time column, or several that together give the time. Detected when empty."""
    series: Annotated[Name | list[Name] | None, BeforeValidator(_one_or_several)] = None
    """The column that tells series apart, or a list of several, such as [shop, item]."""
    known: Names = Field(default=[])
    """Covariates whose future values are known. Other columns are past covariates."""
    static: Names = Field(default=[])
    """Attributes with one value per series, such as a shop's region."""
    future: str | None = None
    """A file with the time, the series and the known covariates of the steps to forecast."""
    events: SmallTable = None
    """A table of your own holidays and campaigns: name, start, perhaps end, and any keys."""
    available: Name | None = None
    """A column that is false, or below 1, where demand could not be met. Sales there are only a lower bound."""
    lifecycle: SmallTable = None
    """A table of keys and any of starts, ends, replaces, like and scale: when series begin and end, and after whom."""
    price: Name | None = None
    """A known covariate by which results also give the revenue."""
    issued: Name | None = None
    """The column of the future table that says when each row became known. That table may then hold every issue."""
    issue_at: IssueTimes = Field(default=[])
    """When forecasts are made, such as "10:00" or "Fri 10:00". Tuning and the backtest are judged at those moments."""
    delay: Delay = None
    """How late the target's values arrive, such as 6h; or a mapping by column."""
    covers: Covers = None
    """The steps that are wanted and scored: next_day, next_week, next_month, or a pair such as [3, 6]."""
    step: Name | None = None
    """The grid's step, such as 15min, h, D, B, W or MS. Detected when empty."""
    timezone: str | None = None
    """The zone of the stamps, such as Europe/Oslo."""
    day_first: bool | None = None
    """Whether 01/02/2024 is 1 February. Needed only where the whole column leaves it open."""
    missing: Names = Field(default=[])
    """Further values that mean "not measured", such as -999."""
    ingest: Ingest = Field(default_factory=Ingest)

    @property
    def keys(self) -> list[str]:
        """The columns that tell series apart."""
        return _as_list(self.series or None)

    @property
    def targets(self) -> list[str]:
        return _as_list(self.target)

    @property
    def target_label(self) -> str:
        """The targets as one text, for titles."""
        return ", ".join(self.targets)
