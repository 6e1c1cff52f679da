"""What the commands share that use a saved model on new data."""

import io
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fusecast.cli.flags import SOURCE
from fusecast.cli.reading import add_reading_flags, reading_options
from fusecast.cli.terminal import say_timetable, warn

if TYPE_CHECKING:
    import pandas as pd

    from fusecast.forecast.model import Learned, Model
    from fusecast.forecast.outlook import Outlook

# The settings that training has made part of the model.
SETTLED = ["time", "series", "known", "static", "step", "timezone", "layout", "aggregate", "start", "absent"]
SETTLED += ["open_steps", "closed_on", "always_open", "time_format", "weeks", "fiscal_start", "fiscal_named_by"]
SETTLED += ["categorical", "issued", "issue_at", "delay", "covers", "available"]


def add_saved_model_flags(parser: ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="the folder of a saved model")
    parser.add_argument("data", metavar="FILE", help=SOURCE)
    parser.add_argument("--out", type=Path, metavar="CSV", help="(default: standard output)")
    parser.add_argument(
        "--trust",
        action="extend",
        nargs="+",
        default=[],
        metavar="CLASS",
        help="your own members, which may be imported",
    )
    parser.add_argument("--now", metavar="TIME", help="the moment of the forecast; what came later is ignored")
    add_reading_flags(parser)


def saved_model(args: Namespace, asked: dict[str, Any] | None = None) -> "Model":
    """With the settings that the flags and `asked` change."""
    from dataclasses import replace

    from fusecast.forecast import storage
    from fusecast.settings import parse

    model, options = storage.load(args.model, args.trust)[0], reading_options(args)
    _refuse_changes(options, model.learned)
    settings = parse(model.learned.settings.model_dump(), options, asked or {})
    return replace(model, learned=model.learned.model_copy(update={"settings": settings})).with_tables(
        args.events, args.lifecycle
    )


def outlook_of(model: "Model", args: Namespace, whole: bool = False) -> "Outlook":
    """With `whole`, it holds all of the history, and not only what the forecast reads."""
    from fusecast.forecast.overrides import overridden

    table = model.read(args.data, whole, future=args.future, now=args.now)
    outlook, notes = model.outlook(table, args.future)
    outlook, remarks = overridden(outlook, getattr(args, "overrides", None))
    warn([*table.notes, *notes, *remarks])
    say_timetable(table.layout)
    return outlook


def check_outputs(args: Namespace, *others: Path | None) -> None:
    from fusecast.common.errors import InputError
    from fusecast.ingest import source_files

    for out in filter(None, (args.out, *others)):
        if out.is_dir() or out.resolve() in [path.resolve() for path in source_files(args.data)]:
            raise InputError(f"--out {out} is a folder or the data itself. Name a new CSV file.")
        if (overrides := getattr(args, "overrides", None)) and out.resolve() in map(
            Path.resolve, source_files(overrides)
        ):
            raise InputError(f"Writing {out} would replace the overrides in it. Give another --out.")


def write_result(table: "pd.DataFrame", out: Path | None) -> None:
    from fusecast.common.atomic import replacing
    from fusecast.ingest import write_csv

    if out is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        write_csv(table, sys.stdout)
    elif out.exists() and not out.is_file():  # a pipe or a device cannot be replaced
        write_csv(table, out)
    else:
        with replacing(out.resolve()) as draft:
            write_csv(table, draft)


def _refuse_changes(options: dict[str, Any], learned: "Learned") -> None:
    """The columns' roles and the grid belong to the model. Repeating the flags of the training is fine."""
    from fusecast.common.errors import InputError

    layout, trained = learned.layout, learned.settings.model_dump()
    found = layout.model_dump() | {"timezone": layout.grid.timezone, "step": layout.grid.label, "layout": layout.shape}
    given, trained = options | options.get("ingest", {}), trained | trained["ingest"]
    found["series"] = layout.keys
    found |= {"weeks": layout.spelling.weeks, "always_open": layout.timetable is None}
    for key in SETTLED:
        if key in given and given[key] not in (trained[key], found.get(key)):
            own = trained[key] or found.get(key) or "none"
            raise InputError(
                f"--{key.replace('_', '-')} cannot change after training, and the model has {own}. "
                "Leave the flag out, or train again."
            )
