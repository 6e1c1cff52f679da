"""Reading a user's table and putting its series on a regular grid. docs/data.md states the rules."""

from fusecast.ingest.export import write_csv
from fusecast.ingest.files.sources import Source, source_files
from fusecast.ingest.files.sql import WorkspaceQuery, is_query
from fusecast.ingest.future import read_future
from fusecast.ingest.grid.grid import Grid
from fusecast.ingest.grid.layout import Layout
from fusecast.ingest.grid.table import Table
from fusecast.ingest.grid.timetable import Timetable
from fusecast.ingest.new_series import with_new_series
from fusecast.ingest.plan import NoForecast
from fusecast.ingest.reader import conform, read
from fusecast.ingest.scheduling import scheduled

__all__ = [
    "Grid",
    "Layout",
    "NoForecast",
    "Source",
    "Table",
    "Timetable",
    "WorkspaceQuery",
    "conform",
    "is_query",
    "read",
    "read_future",
    "scheduled",
    "source_files",
    "with_new_series",
    "write_csv",
]
