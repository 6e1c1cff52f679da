"""Telling a file's format from its content, and reading Parquet and JSON."""

import json
import re
from pathlib import PurePath

import pandas as pd
import pyarrow as pa

from fusecast.common.errors import InputError
from fusecast.ingest.files.delimited import read_delimited
from fusecast.ingest.files.encoding import to_utf8
from fusecast.ingest.files.frames import to_pandas
from fusecast.ingest.files.unpack import ZIP
from fusecast.ingest.files.workbook import read_workbook
from fusecast.ingest.limits import check_shape, check_unpacked
from fusecast.ingest.log import Log
from fusecast.ingest.values.cells import Cells, arrow_file
from fusecast.ingest.values.names import distinct_names
from fusecast.settings.reading import Ingest

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_UNFINISHED = "If it is still being written, wait; else export it again."


def parse(name: str, data: bytes, options: Ingest, expected: list[str], log: Log) -> Cells | pd.DataFrame:
    if data.startswith(b"PAR1"):
        log.how["format"] = "Parquet"
        return _read_parquet(name, data, options)
    if data.startswith((ZIP, _OLD_EXCEL)):
        log.how["format"] = "workbook"
        return read_workbook(name, data, options, expected, log)
    if data[257:262] == b"ustar":
        raise InputError(f"{name} is a tar archive. Unpack it, and give the folder.")
    data = to_utf8(name, data, options.encoding, expected, log)
    if re.match(rb'(\s*(```|//|#).*\n)*\s*(\[\s*)?\{\s*["}]', data[:4096]):
        log.how["format"] = "JSON"
        return _read_json(name, data, options)
    if re.match(rb"\s*<(\?xml|!doctype|html|table)", data[:4096], re.IGNORECASE):
        raise InputError(f"{name} is a web page or XML, not a table. Export the data as CSV, Excel or Parquet.")
    log.how["format"] = "text"
    return read_delimited(name, data, options, expected, log)


def _read_parquet(name: str, data: bytes, options: Ingest) -> pd.DataFrame:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(arrow_file(data))
        about = file.metadata
        check_shape(about.num_rows, about.num_columns, options)
        # Parquet squeezes a constant column into a few bytes; in memory each value takes eight.
        stored = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        check_unpacked(max(stored, 8 * about.num_rows * about.num_columns), name, options)
        frame = to_pandas(file.read())
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is cut off or damaged ({str(error).partition('.')[0]}). {_UNFINISHED}") from None
    # A partitioned data set keeps columns in its folders' names: site=north/part-0.parquet.
    for key, equals, value in (folder.partition("=") for folder in PurePath(name).parts[:-1]):
        if equals and key not in frame.columns:
            frame[key] = value
    return frame


def _read_json(name: str, data: bytes, options: Ingest) -> Cells:
    """JSON Lines, or one array of objects. Nested keys are joined with dots."""
    check_shape(0 if data.lstrip().startswith(b"[") else data.count(b"}\n"), 0, options)
    # Numbers stay text, as in a CSV file: an id keeps its digits, and one parser reads all values.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
    text, at = re.sub(r"(?m)^(```|//|#).*", "", data.decode()), 0  # comments, and a Markdown fence
    records: list = []
    try:
        while start := re.compile(r"\S").search(text, at):
            value, at = decoder.raw_decode(text, start.start())
            records += value if isinstance(value, list) else [value]
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name} is no valid JSON from line {error.lineno:,} on ({error.msg}). {_UNFINISHED}"
        ) from None
    except RecursionError:
        raise InputError(f"{name} is nested too deeply to be a table.") from None
    if not all(isinstance(record, dict) for record in records):
        raise InputError(f'{name} must hold one JSON object per row, such as {{"time": "2024-01-31", "load": 5}}.')
    check_shape(len(records), len({key for record in records for key in record}), options)
    frame = pd.json_normalize(records)
    columns = (column.astype("str") for _, column in frame.items())
    return Cells(dict(zip(distinct_names(frame.columns), columns, strict=True)), written=True, decimal=".")
