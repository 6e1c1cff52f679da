"""`fusecast predict` and `fusecast explain`: a saved model on new data."""

from argparse import Namespace, _SubParsersAction
from pathlib import Path
from typing import TYPE_CHECKING

from fusecast.cli.flags import add_cluster_flags, add_command, add_overrides_flag, add_result_flags, listed
from fusecast.cli.output import (
    STANDARD_OUTPUT,
    add_table_flag,
    check_table,
    check_workbook,
    model_version,
    publish,
    read_as,
    write_result,
)
from fusecast.cli.saved_model import (
    add_saved_model_flags,
    check_outputs,
    inputs_of,
    outlook_of,
    partitions_of,
    saved_model,
)
from fusecast.cli.terminal import warn
from fusecast.common import outputs

if TYPE_CHECKING:
    import pandas as pd

    from fusecast.evaluate.frames import QuantileColumns
    from fusecast.forecast.model import Model
    from fusecast.forecast.outlook import Outlook
    from fusecast.ingest.export import Rows
    from fusecast.settings import Settings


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
    add_table_flag(parser)
    add_result_flags(parser)
    add_overrides_flag(parser)
    add_cluster_flags(parser)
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
    add_cluster_flags(parser)
    parser.set_defaults(handler=explain)


def predict(args: Namespace) -> None:
    from fusecast.evaluate.frames import QuantileColumns

    _check(args)
    asked = {
        key: listed(values) for key, values in (("fuse.levels", args.level), ("quantiles", args.quantile)) if values
    }
    model, version = saved_model(args, asked | {"totals": args.totals, "paths": args.paths}), model_version(args.model)
    settings = model.learned.settings
    columns = QuantileColumns.of(settings)
    if args.scenario:
        write_result(_scenarios(args, model, columns), args.out)
        return
    to_date = bool(args.to_date)
    with partitions_of(model, settings, args, paths=args.paths, to_date=to_date, xlsx=args.xlsx) as run:
        if run:
            wanted = outputs.TOTALS if settings.totals else outputs.FORECAST
            results = run.forecast(model, names := {wanted, *[outputs.FORECAST] * bool(args.table)})
            warn(results.notes)
            _write(results.table(wanted), None, settings, args)
            if args.table:
                publish(args.table, results.tables(names), results.origin, version)
            return
    outlook = outlook_of(model, args, whole=to_date or args.xlsx)
    if settings.paths:
        result: Rows = outlook.paths_in_pieces(settings.paths)
    else:
        result = outlook.totals(settings.totals, columns, to_date) if settings.totals else outlook.by_step(columns)
    _write(result, outlook, settings, args)
    if args.table:
        totals = {outputs.TOTALS: result} if settings.totals else {}
        publish(args.table, {outputs.FORECAST: outlook.by_step(columns)} | totals, outlook.origin, version)


def _check(args: Namespace) -> None:
    from fusecast.common.errors import InputError

    if not (args.xlsx and args.out == _workbook(args)):
        check_outputs(args)
    if args.xlsx:
        check_workbook(_workbook(args), inputs_of(args))
    if args.totals and args.paths is not None:
        raise InputError("--totals and --paths give two tables, and there is one output. Run once for each.")
    if args.to_date and not args.totals:
        raise InputError("--to-date completes the periods of --totals. Add one, such as --totals MS.")
    if args.scenario and (args.future or args.totals or args.paths or args.xlsx or args.table):
        raise InputError(
            "--scenario gives one table of its own. Leave out --future, --totals, --paths, --xlsx and --table."
        )
    if args.paths and ((args.table and not args.out) or (args.xlsx and args.out == _workbook(args))):
        raise InputError("Neither --table nor --xlsx holds paths. Name a file for them, such as --out paths.csv.")
    check_table(args.table)


def _workbook(args: Namespace) -> Path:
    from fusecast.report.table_files import workbook_beside

    return workbook_beside(args.out) if _to_file(args) else Path(outputs.WORKBOOK)


def _to_file(args: Namespace) -> bool:
    from fusecast.report.table_files import is_stream

    return args.out not in STANDARD_OUTPUT and not is_stream(args.out) and not args.out.is_dir()


def _write(result: "Rows", outlook: "Outlook | None", settings: "Settings", args: Namespace) -> None:
    """The result and the workbook beside it are replaced together. Only a workbook needs the `outlook`."""
    from fusecast.common.together import together
    from fusecast.report.earlier_workbook import keep_typed_overrides, retire
    from fusecast.report.planner import write_outlook

    out, workbook, totals = args.out, _workbook(args), result if settings.totals else None
    if _to_file(args) and not out.is_symlink() and out != workbook and (args.xlsx or workbook.is_file()):
        with together(out.parent, out.name) as draft:
            write_result(result, draft.folder / out.name)
            if args.xlsx and outlook:
                keep_typed_overrides(workbook, args.overrides)  # again, as some may have been typed meanwhile
                notes = write_outlook(outlook, settings, draft.folder / workbook.name, totals, args.overrides, out.name)
            else:
                notes = retire(workbook, out.name, draft, bool(read_as(workbook, inputs_of(args))))
        warn(notes)
        return
    if args.xlsx and outlook:
        warn(write_outlook(outlook, settings, workbook, totals, args.overrides))
    if (out or not args.table) and not (args.xlsx and out == workbook):
        write_result(result, out)


def explain(args: Namespace) -> None:
    check_outputs(args)
    model = saved_model(args)
    with partitions_of(model, model.learned.settings, args) as run:
        if run:
            results = run.forecast(model, [outputs.PARTS])
            warn(results.notes)
        write_result(results.table(outputs.PARTS) if run else outlook_of(model, args).parts(), args.out)


def _scenarios(args: Namespace, model: "Model", columns: "QuantileColumns") -> "pd.DataFrame":
    from fusecast.common.errors import InputError
    from fusecast.forecast.scenarios import compare_plans

    plans: dict[str, str] = {}
    for written in args.scenario:
        name, _, plan = written.partition("=")
        if not name or not plan or name in plans:
            raise InputError(f"--scenario {written} needs a name of its own and a file, as in cheaper=plan.csv.")
        plans[name] = plan
    table, notes = compare_plans(model, args.data, plans, columns, args.overrides, args.now)
    warn(notes)
    return table
