"""How a table writes its values."""

from typing import Literal

from pydantic import BaseModel

from fusecast.settings.reading import Weeks

Unit = Literal["week", "month", "quarter", "half", "year"]
NumberKind = Literal["steps", "digits", "serial", "s", "ms", "us", "ns"]


class Spelling(BaseModel, frozen=True, defer_build=True):
    """How values are written, where one value alone would leave it open."""

    day_first: bool | None = None
    year_first: bool = False
    """Whether two-digit years come first."""
    time_numbers: NumberKind | None = None
    """What a time column of numbers holds: step numbers, 20240131, spreadsheet serials, or an epoch count."""
    decimal: Literal[".", ","] | None = None
    missing: list[str] = []
    dash_is_zero: bool = False
    """Whether `$ -` is 0. Release 1 read it as missing."""
    periods: Literal["detect", "settled"] | None = None
    """Whether it is still open what numbers such as 201902 are. None for release 1, which knew only months."""
    unit: Unit | None = None
    """The period that the time column numbers within its years."""
    weeks: Weeks | None = None
    fiscal_start: int | None = None
    fiscal_named_by: Literal["end", "start"] = "end"
    time_format: str | None = None
