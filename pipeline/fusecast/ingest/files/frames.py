"""Polars frames and Arrow tables as pandas frames. They are known by their methods, so Polars is never imported."""

from typing import Any, Protocol, runtime_checkable

import pandas as pd
import pyarrow as pa

from fusecast.common.errors import InputError
from fusecast.ingest.limits import check_shape
from fusecast.settings.reading import Ingest


@runtime_checkable
class ArrowTable(Protocol):
    """Anything with Arrow's C stream interface, such as a pyarrow Table."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


@runtime_checkable
class PolarsFrame(Protocol):
    """A Polars DataFrame or LazyFrame."""

    def lazy(self) -> Any: ...

    def collect_schema(self) -> Any: ...


def read_frame(source: ArrowTable | PolarsFrame, limits: Ingest) -> pd.DataFrame:
    kind = type(source).__name__
    if isinstance(source, pa.RecordBatchReader):
        raise InputError("A RecordBatchReader can be read only once. Pass the table that its read_all() gives.")
    if isinstance(source, PolarsFrame):
        source = _collected(source, limits)
    try:
        table = pa.RecordBatchReader.from_stream(source).read_all()
        check_shape(table.num_rows, table.num_columns, limits)
        return to_pandas(table)
    except (pa.ArrowException, TypeError) as error:
        raise InputError(
            f"The {kind} cannot be read as a table ({error}). Give a frame with columns of numbers, text and times."
        ) from error


def _collected(frame: PolarsFrame, limits: Ingest) -> ArrowTable:
    """At most one row beyond the limit, with the 128-bit integers that Arrow lacks narrowed to 64 bits."""
    try:
        narrowed = {name: int for name, kind in frame.collect_schema().items() if str(kind) in ("Int128", "UInt128")}
        return frame.lazy().head(limits.max_rows + 1).cast(narrowed).collect()
    except Exception as error:  # Polars' own kinds of error cannot be named without importing it
        reason = str(error).partition("\n")[0]
        raise InputError(f"The Polars frame cannot be collected ({reason}). Correct its query or types.") from error


def to_pandas(table: pa.Table) -> pd.DataFrame:
    """Dates become datetimes, and whole numbers beside a null stay exact: as floats, long ids would lose digits."""
    return table.to_pandas(date_as_object=False, integer_object_nulls=True)
