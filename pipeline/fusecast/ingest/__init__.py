"""Reading a user's table and putting its series on a regular grid. docs/data.md states the rules."""

from fusecast.ingest.export import write_csv
from fusecast.ingest.future import read_future
from fusecast.ingest.grid import Grid
from fusecast.ingest.layout import Layout
from fusecast.ingest.reader import conform, read
from fusecast.ingest.sources import source_files
from fusecast.ingest.sql import is_query
from fusecast.ingest.table import Table

__all__ = ["Grid", "Layout", "Table", "conform", "is_query", "read", "read_future", "source_files", "write_csv"]
