"""Settings that say what the data is and how to read it."""

from pydantic import Field, PositiveInt

from fusecast.settings.section import Name, Names, Section


class Ingest(Section):
    """How the file is laid out. Whatever is left empty is detected."""


class Reading(Section):
    data: str | None = None
    """The table: a file, a folder, a glob, or a SQL query that starts with SELECT or WITH."""
    target: Name
    """The column to forecast."""
    horizon: PositiveInt = 1
    """How many steps to forecast."""
    time: Names = Field(default=[])
    """The time column, or several that together give the time. Detected when empty."""
    series: Name | None = None
    """The column that tells series apart."""
    known: Names = Field(default=[])
    """Covariates whose future values are known. Other columns are past covariates."""
    static: Names = Field(default=[])
    """Attributes with one value per series, such as a shop's region."""
    future: str | None = None
    """A file with the time, the series and the known covariates of the steps to forecast."""
    step: Name | None = None
    """The grid's step, such as 15min, h, D, B, W or MS. Detected when empty."""
    timezone: str | None = None
    """The zone of the stamps, such as Europe/Oslo."""
    day_first: bool | None = None
    """Whether 01/02/2024 is 1 February. Needed only where the whole column leaves it open."""
    missing: Names = Field(default=[])
    """Further values that mean "not measured", such as -999."""
    ingest: Ingest = Field(default_factory=Ingest)
