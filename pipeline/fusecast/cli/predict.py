"""`fusecast predict` and `fusecast explain`: a saved model on new data."""

from argparse import Namespace, _SubParsersAction
from pathlib import Path
from typing import TYPE_CHECKING

from fusecast.cli.flags import add_command, add_overrides_flag, add_result_flags, listed
from fusecast.cli.saved_model import add_saved_model_flags, check_outputs, outlook_of, saved_model, write_result
from fusecast.cli.terminal import warn
from fusecast.common import outputs

if TYPE_CHECKING:
    import pandas as pd

    from fusecast.evaluate.frames import QuantileColumns
    from fusecast.forecast.model import Model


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
    add_saved_model_flags(parser)
    parser.add_argument("--xlsx", action="store_true", help="also write a workbook beside --out, or forecast.xlsx")
    parser.add_argument(
        "--scenario", action="append", metavar="NAME=FILE", help="a plan in place of --future, to compare; repeatable"
    )
    add_result_flags(parser)
    add_overrides_flag(parser)
    parser.set_defaults(handler=predict)

    parser = add_command(
        subparsers,
        "explain",
        "split a saved model's forecast into its parts",
        "Gives a row for each series, step and part: the level, each season, holiday and known covariate, and what\n"
        "remains. They are in the target's units, and add up to the forecast.",
        "fusecast explain result/model sales.csv --future promotions.csv --out parts.csv",
    )
    add_saved_model_flags(parser)
    add_overrides_flag(parser)
    parser.set_defaults(handler=explain)


def predict(args: Namespace) -> None:
    from fusecast.common.errors import InputError
    from fusecast.evaluate.frames import QuantileColumns
    from fusecast.report.planner import keep_typed_overrides, write_outlook

    workbook = (args.out or Path(outputs.WORKBOOK)).with_suffix(".xlsx") if args.xlsx else None
    check_outputs(args, workbook)
    if workbook and workbook == args.out:
        raise InputError(f"--out names the CSV file, and --xlsx writes beside it. Give --out {workbook.stem}.csv.")
    if args.totals and args.paths is not None:
        raise InputError("--totals and --paths give two tables, and there is one output. Run once for each.")
    if args.to_date and not args.totals:
        raise InputError("--to-date completes the periods of --totals. Add one, such as --totals MS.")
    asked = {
        key: listed(values) for key, values in (("fuse.levels", args.level), ("quantiles", args.quantile)) if values
    }
    model = saved_model(args, asked | {"totals": args.totals, "paths": args.paths})
    settings = model.learned.settings
    columns = QuantileColumns.of(settings)
    if args.scenario:
        write_result(_scenarios(args, model, columns), args.out)
        return
    if workbook:
        keep_typed_overrides(workbook, args.overrides)
    to_date = bool(args.to_date)
    outlook = outlook_of(model, args, whole=to_date or args.xlsx)
    if settings.paths:
        forecast = outlook.paths(settings.paths)
    else:
        forecast = outlook.totals(settings.totals, columns, to_date) if settings.totals else outlook.by_step(columns)
    if workbook:
        warn(write_outlook(outlook, settings, workbook, forecast if settings.totals else None, args.overrides))
    write_result(forecast, args.out)


def explain(args: Namespace) -> None:
    check_outputs(args)
    write_result(outlook_of(saved_model(args), args).parts(), args.out)


def _scenarios(args: Namespace, model: "Model", columns: "QuantileColumns") -> "pd.DataFrame":
    from fusecast.common.errors import InputError
    from fusecast.forecast.scenarios import compare_plans

    if args.future or args.totals or args.paths or args.xlsx:
        raise InputError("--scenario gives one table of its own. Leave out --future, --totals, --paths and --xlsx.")
    plans: dict[str, str] = {}
    for written in args.scenario:
        name, _, plan = written.partition("=")
        if not name or not plan or name in plans:
            raise InputError(f"--scenario {written} needs a name of its own and a file, as in cheaper=plan.csv.")
        plans[name] = plan
    table, notes = compare_plans(model, args.data, plans, columns, args.overrides)
    warn(notes)
    return table
