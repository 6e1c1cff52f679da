"""`fusecast forecast`: from a table to a forecast, a report and a model, with no workspace."""

import json
import shutil
import time
from argparse import Namespace, _SubParsersAction
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from fusecast.cli.flags import SOURCE, add_cluster_flags, add_command, add_model_flags, settings_from
from fusecast.cli.output import (
    add_table_flag,
    check_folder,
    check_table,
    check_workbook,
    inputs_in,
    model_version,
    publish,
    read_as,
)
from fusecast.cli.terminal import print_leaderboard, print_table, say, say_timetable, warn
from fusecast.common import outputs

if TYPE_CHECKING:
    import pandas as pd

    from fusecast.common.errors import Note
    from fusecast.common.runtime import Runtime
    from fusecast.common.together import Draft
    from fusecast.forecast.model import Model
    from fusecast.forecast.outlook import Outlook
    from fusecast.forecast.record import Record
    from fusecast.ingest.export import Rows
    from fusecast.large.runs import Run
    from fusecast.settings import Settings

UNFINISHED = "unfinished-model"


def register(subparsers: _SubParsersAction) -> None:
    parser = add_command(
        subparsers,
        "forecast",
        "train on a table and forecast, in one go",
        "Writes DIR/forecast.csv, DIR/report.html and DIR/model/, and prints the leaderboard.\n"
        "--totals adds DIR/totals.csv, --paths DIR/paths.csv, and --set orders.stock=FILE DIR/orders.csv.",
        "fusecast forecast meters.csv --target load --series site --horizon 24 --out result",
        "fusecast forecast sales.csv --target units --series shop --series item --horizon 13 --totals MS",
        "fusecast forecast sales.xlsx --target units --horizon 14 --holidays US --preset fast --out result",
    )
    parser.add_argument("data", metavar="FILE", help=SOURCE)
    parser.add_argument("--out", type=Path, default=Path("forecast"), metavar="DIR", help="(default: forecast)")
    parser.add_argument("--xlsx", action="store_true", help="also write DIR/forecast.xlsx: periods across, series down")
    parser.add_argument("--track", action="store_true", help="log the run to MLflow: in mlruns/ or MLFLOW_TRACKING_URI")
    parser.add_argument("--now", metavar="TIME", help="the moment of the forecast; what came later is ignored")
    add_table_flag(parser)
    add_model_flags(parser, required=True)
    add_cluster_flags(parser)
    parser.set_defaults(handler=forecast)


def forecast(args: Namespace) -> None:
    from fusecast.common.runtime import Runtime

    started, settings = time.time(), settings_from(args)
    runtime = Runtime.within(settings.time_limit)
    table_name = settings.publish.table if args.table is None else args.table
    _check_out(args, settings)
    check_table(table_name)

    from fusecast.large.runs import partitioned

    given, result = {"now": args.now, "xlsx": args.xlsx}, args.out / outputs.FORECAST
    with partitioned(args.data, settings.future, settings, given=given, result=result) as run:
        _fit_and_write(run, settings, runtime, table_name, started, args)


def _fit_and_write(
    run: "Run | None", settings: "Settings", runtime: "Runtime", table_name: str | None, started: float, args: Namespace
) -> None:
    """With a `run`, the table is taken in partitions."""
    from fusecast import chain
    from fusecast.large.runs import result_names
    from fusecast.report.results import result_tables

    results, outlook = None, None
    if run:
        model, record = run.fit(runtime)
        with _keeping(model, record, args.out):
            record, results = run.reported(model, record)
    else:
        model, record = chain.fit(args.data, settings, runtime, settings.future, needs_forecast=True, now=args.now)
    warn(record.notes)
    tables: dict[str, Rows] = {**results.tables(result_names(settings))} if results else result_tables(record)
    with _keeping(model, record, args.out):
        if not run and record.forecast is not None and (args.xlsx or settings.orders.stock or table_name):
            outlook = _outlook(model, settings, args)
            tables |= _orders(outlook, settings)
        written, version = _write(model, record, tables, outlook, settings, args)
    _print_scores(model, record)
    say(f"Wrote {', '.join(written)} and {outputs.MODEL}/ in {args.out}")
    if args.track:
        from fusecast.workspace.stages.single_fit import try_to_log_fit

        fix = f"To log it later, call Forecaster.load({str(args.out / outputs.MODEL)!r}).log_run() in Python."
        warn(try_to_log_fit(model, record, "forecast", started, fix))
    if table_name and (issued := results or outlook):
        try:
            publish(table_name, tables, issued.origin, version)
        except Exception:
            say("To publish without training again, use `fusecast predict` or `fusecast orders` with --table.")
            raise


def _print_scores(model: "Model", record: "Record") -> None:
    from fusecast.workspace.stages.figures import scores

    say_timetable(model.learned.layout)
    print_leaderboard(scores(record.backtest))
    if (by_level := record.backtest.by_level) is not None:
        fused = (
            by_level[by_level["model"] == "fused"].drop(columns="model").set_index(["level", "series"]).reset_index()
        )
        print()
        print_table(list(fused), fused.astype(object).to_numpy().tolist())


@contextmanager
def _keeping(model: "Model", record: "Record", out: Path) -> Iterator[None]:
    """A fault in the stock table, or a plan too large for a workbook, replaces no result and costs no training."""
    from fusecast.common.errors import InputError
    from fusecast.forecast import storage

    try:
        yield
    except InputError as error:
        storage.save(model, record, out / UNFINISHED)
        raise InputError(f"{error} No result was replaced, and the new model is in {out / UNFINISHED}.") from None
    if (out / UNFINISHED / storage.MANIFEST).is_file():
        shutil.rmtree(out / UNFINISHED, ignore_errors=True)


def _outlook(model: "Model", settings: "Settings", args: Namespace) -> "Outlook":
    """Without its notes, which the record has."""
    from fusecast.forecast.overrides import overridden

    table = model.read(args.data, whole=True, future=settings.future, now=args.now)
    return overridden(model.outlook(table, settings.future)[0], settings.overrides)[0]


def _orders(outlook: "Outlook", settings: "Settings") -> dict[str, "pd.DataFrame"]:
    from fusecast.orders import planned_orders

    orders, notes = planned_orders(outlook, settings)
    warn(notes)
    return {} if orders is None else {outputs.ORDERS: orders}


def _write(
    model: "Model",
    record: "Record",
    tables: dict[str, "Rows"],
    outlook: "Outlook | None",
    settings: "Settings",
    args: Namespace,
) -> tuple[list[str], str]:
    """The names of the files, and the model's version."""
    from fusecast.common.together import together
    from fusecast.evaluate.frames import QuantileColumns
    from fusecast.forecast import storage
    from fusecast.report import write_report
    from fusecast.report.planner import write_plan
    from fusecast.report.table_files import write_table

    written = [*tables, outputs.REPORT]
    with together(args.out, outputs.FORECAST) as draft:
        _check_out(args, settings)  # again, as the folder may have changed during the training
        for name, table in tables.items():
            write_table(table, draft.folder / name)
        write_report(record, draft.folder / outputs.REPORT)
        storage.save(model, record, draft.folder / outputs.MODEL)
        version, notes = model_version(draft.folder / outputs.MODEL), []
        if args.xlsx and outlook:
            beside = record.totals, tables.get(outputs.ORDERS), settings.overrides, outputs.FORECAST
            notes += write_plan(outlook, QuantileColumns.of(settings), draft.folder / outputs.WORKBOOK, *beside)
            written.append(outputs.WORKBOOK)
        notes += _retire_others(written, draft, settings, args)
    warn(notes)
    return written, version


def _retire_others(written: list[str], draft: "Draft", settings: "Settings", args: Namespace) -> list["Note"]:
    """What the earlier run wrote and this one does not would pass for this one's. Other files are the user's."""
    import pandas as pd

    from fusecast.ingest import write_csv
    from fusecast.report.earlier_workbook import retire
    from fusecast.report.results import EMPTY

    inputs, earlier = inputs_in(settings, args.data), _earlier_settings(args.out)
    asked = {outputs.FORECAST: earlier, outputs.TOTALS: earlier.get("totals"), outputs.PATHS: earlier.get("paths")}
    asked[outputs.ORDERS] = earlier.get("orders", {}).get("stock")
    for name, was_written in asked.items():
        if was_written and name not in written and not read_as(args.out / name, inputs):
            if name in EMPTY:  # a program that reads it goes on working
                write_csv(pd.DataFrame(columns=EMPTY[name]), draft.folder / name)
            else:
                draft.removed.append(name)
    if outputs.WORKBOOK in written:
        return []
    workbook = args.out / outputs.WORKBOOK
    return retire(workbook, outputs.FORECAST, draft, bool(read_as(workbook, inputs)))


def _earlier_settings(out: Path) -> dict:
    try:
        return json.loads((out / outputs.MODEL / "model.json").read_bytes())["settings"]
    except (OSError, ValueError, KeyError):
        return {}


def _check_out(args: Namespace, settings: "Settings") -> None:
    from fusecast.common.errors import InputError
    from fusecast.forecast.storage import MANIFEST

    inputs, model = inputs_in(settings, args.data), args.out / outputs.MODEL
    check_folder(args.out, [*outputs.RESULTS, *[outputs.ORDERS] * bool(settings.orders.stock)], inputs)
    if model.exists() and not (model / MANIFEST).is_file() and (model.is_file() or any(model.iterdir())):
        raise InputError(f"{model} exists and is not a saved model, so it is left alone. Choose another --out.")
    if args.xlsx:
        check_workbook(args.out / outputs.WORKBOOK, inputs)
