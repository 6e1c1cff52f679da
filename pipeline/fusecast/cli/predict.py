"""`fusecast predict`: a saved model on new data."""

import io
import sys
from argparse import Namespace, _SubParsersAction
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fusecast.cli.flags import SOURCE, add_command, add_result_flags, listed
from fusecast.cli.reading import add_reading_flags, reading_options
from fusecast.cli.terminal import say_timetable, warn
from fusecast.common import outputs

if TYPE_CHECKING:
    from fusecast.forecast.model import Learned

# The settings that training has made part of the model.
SETTLED = ["time", "series", "known", "static", "step", "timezone", "layout", "aggregate", "start", "absent"]
SETTLED += ["open_steps", "closed_on", "always_open", "time_format", "weeks", "fiscal_start", "fiscal_named_by"]
SETTLED += ["categorical"]


def register(subparsers: _SubParsersAction) -> None:
    parser = add_command(
        subparsers,
        "predict",
        "forecast from new data with a saved model",
        "Forecasts the steps after the end of FILE, which is read as the training data was. Nothing is refitted.\n"
        "With --totals or --paths, gives that table in place of the forecast by step.",
        "fusecast predict result/model meters.csv --out tomorrow.csv",
        "fusecast predict published/latest/model sales.csv --future promotions.csv --level 50 90",
    )
    parser.add_argument("model", type=Path, metavar="MODEL", help="the folder of a saved model")
    parser.add_argument("data", metavar="FILE", help=SOURCE)
    parser.add_argument("--out", type=Path, metavar="CSV", help="(default: standard output)")
    parser.add_argument("--xlsx", action="store_true", help="also write a workbook beside --out, or forecast.xlsx")
    add_result_flags(parser)
    parser.add_argument(
        "--trust",
        action="extend",
        nargs="+",
        default=[],
        metavar="CLASS",
        help="your own members, which may be imported",
    )
    add_reading_flags(parser)
    parser.set_defaults(handler=predict)


def predict(args: Namespace) -> None:
    from dataclasses import replace

    from fusecast.common.atomic import replacing
    from fusecast.common.errors import InputError
    from fusecast.evaluate.frames import QuantileColumns
    from fusecast.forecast import storage
    from fusecast.ingest import source_files, write_csv
    from fusecast.settings import parse

    workbook = (args.out or Path(outputs.WORKBOOK)).with_suffix(".xlsx") if args.xlsx else None
    for out in filter(None, (args.out, workbook)):
        if out.is_dir() or out.resolve() in [path.resolve() for path in source_files(args.data)]:
            raise InputError(f"--out {out} is a folder or the data itself. Name a new CSV file.")
    if workbook and workbook == args.out:
        raise InputError(f"--out names the CSV file, and --xlsx writes beside it. Give --out {workbook.stem}.csv.")
    if args.totals and args.paths is not None:
        raise InputError("--totals and --paths give two tables, and there is one output. Run once for each.")
    model, _ = storage.load(args.model, args.trust)
    options = reading_options(args)
    _refuse_changes(options, model.learned)
    asked = {
        key: listed(values) for key, values in (("fuse.levels", args.level), ("quantiles", args.quantile)) if values
    }
    asked |= {"totals": args.totals, "paths": args.paths}
    settings = parse(model.learned.settings.model_dump(), options, asked)
    model = replace(model, learned=model.learned.model_copy(update={"settings": settings}))
    table = model.read(args.data, future=args.future)
    outlook, notes = model.outlook(table, args.future)
    columns = QuantileColumns.of(settings)
    if settings.paths:
        forecast = outlook.paths(settings.paths)
    else:
        forecast = outlook.totals(settings.totals, columns) if settings.totals else outlook.by_step(columns)
    if workbook:
        from fusecast.report.workbook import write_workbook

        write_workbook(outlook.by_step(columns), forecast if settings.totals else None, workbook)
    warn([*table.notes, *notes])
    say_timetable(table.layout)
    if args.out is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        write_csv(forecast, sys.stdout)
    elif args.out.exists() and not args.out.is_file():  # a pipe or a device cannot be replaced
        write_csv(forecast, args.out)
    else:
        with replacing(args.out.resolve()) as draft:
            write_csv(forecast, draft)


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
