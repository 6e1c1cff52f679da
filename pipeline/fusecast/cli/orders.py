"""`fusecast orders`: what to order, from a saved model and the stock."""

from argparse import Namespace, _SubParsersAction
from typing import TYPE_CHECKING

from fusecast.cli.flags import add_cluster_flags, add_command, add_overrides_flag
from fusecast.cli.output import add_table_flag, check_table, model_version, publish, write_result
from fusecast.cli.saved_model import add_saved_model_flags, check_outputs, outlook_of, partitions_of, saved_model
from fusecast.cli.terminal import warn
from fusecast.common import outputs

if TYPE_CHECKING:
    from fusecast.ingest.export import Rows


def register(subparsers: _SubParsersAction) -> None:
    parser = add_command(
        subparsers,
        "orders",
        "say what to order of each item",
        "Uses the forecast after the end of FILE, with unmet demand lost. Give both costs, or a service level.\n"
        "Each term may also be a column of the stock table, as may pack and minimum.",
        "fusecast orders result/model sales.csv --stock stock.csv --lead-time 2 --service-level 0.95",
        "fusecast orders result/model sales.csv --replay 8 --lead-time 2 --holding-cost 0.2 --shortage-cost 1",
    )
    add_saved_model_flags(parser)
    add_table_flag(parser)
    add_overrides_flag(parser)
    terms = parser.add_argument_group("the orders")
    terms.add_argument("--stock", metavar="TABLE", help="keys, on_hand, and perhaps due_1, due_2, ...")
    terms.add_argument("--lead-time", type=int, default=0, metavar="STEPS", help="before an order arrives (default: 0)")
    terms.add_argument("--review", type=int, default=1, metavar="STEPS", help="until the next order (default: 1)")
    terms.add_argument("--holding-cost", type=float, metavar="COST", help="of a unit in stock at the end of a step")
    terms.add_argument("--shortage-cost", type=float, metavar="COST", help="of a unit of demand that is lost")
    terms.add_argument("--service-level", type=float, metavar="P", help="the chance of no shortage, such as 0.95")
    replay = parser.add_argument_group("the replay")
    replay.add_argument(
        "--replay", type=int, metavar="N", help="fit anew before the last N reviews, and score the orders from there"
    )
    replay.add_argument(
        "--cover", type=float, metavar="STEPS", help="of the plain rule (default: the lead time and two reviews)"
    )
    replay.add_argument("--by-series", action="store_true", help="a row for each item and policy")
    add_cluster_flags(parser)
    parser.set_defaults(handler=orders)


def orders(args: Namespace) -> None:
    from fusecast.cutoffs.orders import replay_orders
    from fusecast.evaluate.frames import QuantileColumns
    from fusecast.orders import orders_for, with_terms

    _check(args)
    model, version = saved_model(args), model_version(args.model)
    terms = args.lead_time, args.review, args.holding_cost, args.shortage_cost, args.service_level
    settings = with_terms(model.learned.settings, *terms)
    if args.replay is not None:
        asked = args.replay, args.stock, args.future, args.cover, args.by_series
        table, notes = replay_orders(args.data, settings, *asked)
        warn(notes)
        write_result(table, args.out)
        return
    settings = settings.model_copy(update={"orders": settings.orders.model_copy(update={"stock": args.stock})})
    names, tables = [outputs.ORDERS, *[outputs.FORECAST] * bool(args.table)], dict[str, "Rows"]()
    with partitions_of(model, settings, args) as run:
        if run:
            results = run.forecast(model, names)
            tables, origin, notes = {**results.tables(names)}, results.origin, results.notes
        else:
            tables[outputs.ORDERS], notes = orders_for(outlook := outlook_of(model, args), args.stock, settings)
            origin = outlook.origin
            if args.table:
                tables[outputs.FORECAST] = outlook.by_step(QuantileColumns.of(settings))
        warn(notes)
        if args.out or not args.table:
            write_result(tables[outputs.ORDERS], args.out)
        if args.table:
            publish(args.table, tables, origin, version)


def _check(args: Namespace) -> None:
    from fusecast.common.errors import InputError

    check_outputs(args)
    if args.replay is None and args.stock is None:
        raise InputError("--stock is missing. Give a table with the keys and on_hand, or try the past with --replay.")
    if args.replay is None and (args.cover is not None or args.by_series):
        raise InputError("--cover and --by-series belong to a replay. Add --replay, or leave them out.")
    if args.replay is not None and (args.now or args.overrides):
        raise InputError("A replay ends with the data and scores the model alone. Leave out --now and --overrides.")
    if args.replay is not None and args.table is not None:
        raise InputError("--table publishes orders to be placed, and a replay gives scores. Write those with --out.")
    check_table(args.table)
