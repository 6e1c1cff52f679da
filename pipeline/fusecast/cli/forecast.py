"""`fusecast forecast`: from a table to a forecast, a report and a model, with no workspace."""

import json
import tempfile
import time
from argparse import Namespace, _SubParsersAction
from pathlib import Path
from typing import TYPE_CHECKING

from fusecast.cli.flags import SOURCE, add_command, add_model_flags, settings_from
from fusecast.cli.terminal import print_leaderboard, print_table, say, say_timetable, warn
from fusecast.common import outputs

if TYPE_CHECKING:
    from fusecast.forecast.model import Model
    from fusecast.forecast.record import Record
    from fusecast.settings import Settings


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
    add_model_flags(parser, required=True)
    parser.set_defaults(handler=forecast)


def forecast(args: Namespace) -> None:
    from fusecast.common.runtime import Runtime

    started, settings = time.time(), settings_from(args)
    runtime = Runtime.within(settings.time_limit)
    files = [*outputs.RESULTS, *[outputs.WORKBOOK] * args.xlsx, *[outputs.ORDERS] * bool(settings.orders.stock)]
    _check_out(args.out, args.data, files)
    if args.xlsx:
        from fusecast.report.planner import keep_typed_overrides

        keep_typed_overrides(args.out / outputs.WORKBOOK, settings.overrides)

    from fusecast import chain
    from fusecast.forecast import storage
    from fusecast.report.results import result_tables, writing_results
    from fusecast.workspace.stages.figures import scores

    model, record = chain.fit(args.data, settings, runtime, settings.future, needs_forecast=True, now=args.now)
    stale_orders = _earlier_settings(args.out).get("orders", {}).get("stock")
    with writing_results(record, args.out, _left_by_earlier_run(args.out)):
        storage.save(model, record, args.out / outputs.MODEL)
    if stale_orders:
        (args.out / outputs.ORDERS).unlink(missing_ok=True)
    written = [*result_tables(record), outputs.REPORT]
    warn(record.notes)
    if record.forecast is not None and (args.xlsx or settings.orders.stock):
        written += _write_for_planner(model, record, settings, args)
    say_timetable(model.learned.layout)
    print_leaderboard(scores(record.backtest))
    if (by_level := record.backtest.by_level) is not None:
        fused = (
            by_level[by_level["model"] == "fused"].drop(columns="model").set_index(["level", "series"]).reset_index()
        )
        print()
        print_table(list(fused), fused.astype(object).to_numpy().tolist())
    say(f"Wrote {', '.join(written)} and {outputs.MODEL}/ in {args.out}")
    if args.track:
        from fusecast.workspace.stages.single_fit import try_to_log_fit

        fix = f"To log it later, call Forecaster.load({str(args.out / outputs.MODEL)!r}).log_run() in Python."
        warn(try_to_log_fit(model, record, "forecast", started, fix))


def _write_for_planner(model: "Model", record: "Record", settings: "Settings", args: Namespace) -> list[str]:
    """The orders and the workbook, by name. They come last, so that a fault in the stock table costs no training."""
    from fusecast.cli.saved_model import write_result
    from fusecast.evaluate.frames import QuantileColumns
    from fusecast.forecast.overrides import overridden
    from fusecast.orders import planned_orders
    from fusecast.report.planner import write_plan

    table = model.read(args.data, whole=True, future=settings.future, now=args.now)
    outlook, _ = overridden(model.outlook(table, settings.future)[0], settings.overrides)  # the record has the notes
    orders, notes = planned_orders(outlook, settings)
    if orders is not None:
        write_result(orders, args.out / outputs.ORDERS)
    if args.xlsx:
        columns, path = QuantileColumns.of(settings), args.out / outputs.WORKBOOK
        notes += write_plan(outlook, columns, path, record.totals, orders, settings.overrides)
    warn(notes)
    return [outputs.ORDERS] * (orders is not None) + [outputs.WORKBOOK] * args.xlsx


def _left_by_earlier_run(out: Path) -> list[str]:
    """The tables that the model in `out` asked for. Left as they are, they would pass for the new model's."""
    settings = _earlier_settings(out)
    return [name for name, key in ((outputs.TOTALS, "totals"), (outputs.PATHS, "paths")) if settings.get(key)]


def _earlier_settings(out: Path) -> dict:
    try:
        return json.loads((out / outputs.MODEL / "model.json").read_bytes())["settings"]
    except (OSError, ValueError, KeyError):
        return {}


def _check_out(out: Path, data: str, files: list[str]) -> None:
    """Before the training rather than after it."""
    from fusecast.common.errors import InputError
    from fusecast.forecast.storage import MANIFEST

    model = out / outputs.MODEL
    if model.exists() and not (model / MANIFEST).is_file() and (model.is_file() or any(model.iterdir())):
        raise InputError(f"{model} exists and is not a saved model, so it is left alone. Choose another --out.")
    check_writable(out, data, files)


def check_writable(out: Path, data: str, files: list[str]) -> None:
    from fusecast.common.errors import InputError
    from fusecast.ingest import source_files

    for name in files:
        if (out / name).resolve() in [path.resolve() for path in source_files(data)]:
            raise InputError(f"The forecast would replace the data in {out / name}. Choose another --out.")
    try:
        tempfile.TemporaryFile(dir=next(path for path in (out, *out.absolute().parents) if path.exists())).close()
    except (NotADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot write in {out}: {error.strerror}. Choose another --out.") from None
