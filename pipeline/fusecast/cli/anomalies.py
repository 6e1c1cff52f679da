"""`fusecast anomalies` and `fusecast accept`."""

from argparse import Namespace, _SubParsersAction

from fusecast.cli.flags import add_command
from fusecast.cli.output import write_result
from fusecast.cli.saved_model import add_saved_model_flags, check_outputs, saved_model_with_record
from fusecast.cli.terminal import printable, warn


def register(subparsers: _SubParsersAction) -> None:
    parser = add_command(
        subparsers,
        "anomalies",
        "find spikes, stuck and dead meters and shifts",
        "Sets each reading of FILE against a saved model's forecast of it, and gives a row for each episode.",
        "fusecast anomalies result/model meters.csv",
        "fusecast anomalies published/champion/model meters.csv --false-alarms 0.0001 --out faults.xlsx",
    )
    add_saved_model_flags(parser)
    parser.add_argument(
        "--false-alarms", type=float, metavar="RATE", help="the most episodes for each sound step (default: 0.001)"
    )
    parser.set_defaults(handler=anomalies)

    parser = add_command(
        subparsers,
        "accept",
        "declare a series' held-back readings real",
        "The next refresh forecasts from them, and the next retrain learns them.",
        "fusecast accept north && fusecast refresh",
    )
    parser.add_argument(
        "series", nargs="?", metavar="SERIES", help="as `fusecast status` names it, if there are several"
    )
    parser.add_argument("--latest", action="store_true", help="only its latest episode")
    parser.set_defaults(handler=accept)


def anomalies(args: Namespace) -> None:
    from fusecast.anomalies import episode_table, scan
    from fusecast.ingest import NoForecast

    check_outputs(args)
    asked = {} if args.false_alarms is None else {"anomalies.false_alarms": args.false_alarms}
    model, record = saved_model_with_record(args, asked)
    settings = model.learned.settings
    table = model.read(args.data, True, args.future if settings.issued else NoForecast.NO_FORECAST, args.now)
    warn(table.notes)
    found = scan(model, record.backtest.forecasts, table, settings.anomalies)
    write_result(episode_table(table, found.episodes), args.out)


def accept(args: Namespace) -> None:
    from fusecast.service import watch
    from fusecast.workspace.workspace import Workspace

    print(printable(watch.accept(Workspace.find(), args.series, args.latest)))
