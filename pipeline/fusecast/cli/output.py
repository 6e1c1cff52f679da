"""Where a command's results go: the checks before any work, and the writing."""

import errno
import io
import os
import re
import sys
import tempfile
from argparse import ArgumentParser
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fusecast.cli.terminal import say

if TYPE_CHECKING:
    from fusecast.ingest.export import Rows
    from fusecast.settings import Settings

STANDARD_OUTPUT = (None, Path("-"), Path("/dev/stdout"))
_ADDRESS = re.compile(r"[A-Za-z][\w+.:-]+:(/|$)")  # a path keeps one slash of ://, and a single letter is a drive
VERSION_LENGTH = 12
# The flags and settings that name what a command reads, which it must not write over.
INPUTS = {"data": "the data", "future": "the future table", "events": "the events", "lifecycle": "the life cycle"}
INPUTS |= {"overrides": "the overrides", "stock": "the stock table"}


def add_out_flag(parser: ArgumentParser, default: str = "default: CSV on standard output") -> None:
    meaning = f"its suffix sets the format: .csv, .tsv, .json, .jsonl, .csv.gz, .parquet or .xlsx ({default})"
    parser.add_argument("--out", type=Path, metavar="FILE", help=meaning)


def add_table_flag(parser: ArgumentParser) -> None:
    meaning = "publish to the tables NAME, NAME_totals and NAME_orders of the database in FUSECAST_OUTPUT_URL"
    parser.add_argument("--table", metavar="NAME", help=meaning)


def inputs_in(settings: "Settings", data: str) -> dict[str, Any]:
    sources = vars(settings) | {"data": data, "stock": settings.orders.stock}
    return {name: sources[key] for key, name in INPUTS.items()}


def check_file(out: Path | None, inputs: Mapping[str, Any], overrides: Any = None) -> None:
    """`inputs` are the command's sources, by what a message calls them. `overrides` are those that `out` will hold."""
    from fusecast.report.earlier_workbook import keep_typed_overrides
    from fusecast.report.table_files import WORKBOOK, check_format, is_stream

    if out is None or out in STANDARD_OUTPUT:
        return
    refuse_address(out, "--out")
    _check_replaceable(out, inputs)
    check_format(out)
    if out.suffix.lower() == WORKBOOK:
        keep_typed_overrides(out, overrides)
    if not is_stream(out):
        _check_writable(out.resolve().parent)


def check_workbook(workbook: Path, inputs: Mapping[str, Any]) -> None:
    """The planner's workbook takes the overrides along, so it may replace the one that they come from."""
    from fusecast.report.earlier_workbook import is_planners

    overrides = INPUTS["overrides"]
    check_file(workbook, {**inputs, overrides: None} if is_planners(workbook) else inputs, inputs[overrides])


def check_folder(out: Path, files: Iterable[str], inputs: Mapping[str, Any]) -> None:
    from fusecast.common.errors import InputError
    from fusecast.common.together import recover
    from fusecast.report.table_files import names_a_table

    refuse_address(out, "--out")
    if names_a_table(out) and not out.is_dir():
        raise InputError(f"This command writes a folder, and {out} is a file's name. Choose another --out.")
    _check_writable(out)
    recover(out)
    for name in files:
        _check_replaceable(out / name, inputs)


def refuse_address(path: Path, flag: str) -> None:
    """The message does not repeat it, since it may hold a password."""
    from fusecast.common.errors import InputError

    if _ADDRESS.match(path.as_posix()):
        raise InputError(
            f"{flag} takes a local path, not an address. For a database, set FUSECAST_OUTPUT_URL to the address, and "
            "give --table NAME to forecast, predict or orders. For other places, write a file and copy it there."
        )


def read_as(path: Path, inputs: Mapping[str, Any]) -> list[str]:
    """The names of the inputs that this file is, or is part of."""
    from fusecast.ingest import source_files

    files = {name: source_files(source) for name, source in inputs.items() if source}  # refuses one that is missing
    return [name for name, own in files.items() if path.is_file() and any(map(path.samefile, own))]


def write_result(table: "Rows", out: Path | None) -> None:
    """To the file `out`, in the format of its suffix; without one, as CSV to standard output."""
    from fusecast.ingest import write_csv
    from fusecast.report.table_files import write_table

    if out is None or out in STANDARD_OUTPUT:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        write_csv(table, sys.stdout)
    else:
        write_table(table, out)


def check_table(name: str | None) -> None:
    if name is not None:
        from fusecast.report.database import check_destination

        check_destination(name, connect=True)


def model_version(folder: Path) -> str:
    """Outside a registry, a model is known by what it learned."""
    from fusecast.report.plans import model_digest

    return (model_digest(folder) or "")[:VERSION_LENGTH]


def publish(name: str, tables: Mapping[str, "Rows"], origin: str, version: str) -> None:
    from datetime import UTC, datetime

    from fusecast.report.database import RESULTS, SUFFIXES, publish_issue

    is_new = publish_issue(name, tables, origin=origin, model=version, issued=datetime.now(UTC))
    names = ", ".join(name + SUFFIXES[result] for file, result in RESULTS.items() if file in tables)
    say(f"Published to {names}" if is_new else f"This issue is in {names} already, so no row was added.")


def _check_replaceable(file: Path, inputs: Mapping[str, Any]) -> None:
    from fusecast.common.errors import InputError

    if file.is_dir():
        raise InputError(f"{file} is a folder, where a file is to be written. Choose another --out.")
    if names := read_as(file, inputs):
        raise InputError(f"Writing {file} would replace {names[0]} in it. Choose another --out.")


def _check_writable(folder: Path) -> None:
    from fusecast.common.errors import InputError

    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):  # which may pass
            raise
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Choose another --out.") from None
