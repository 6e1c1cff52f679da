"""What the commands share that use a saved model on new data."""

from argparse import ArgumentParser, Namespace
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fusecast.cli.flags import SOURCE
from fusecast.cli.output import INPUTS, STANDARD_OUTPUT, add_out_flag, check_file, model_version
from fusecast.cli.reading import add_reading_flags, reading_options
from fusecast.cli.terminal import say_timetable, warn

if TYPE_CHECKING:
    from fusecast.forecast.model import Learned, Model
    from fusecast.forecast.outlook import Outlook
    from fusecast.forecast.record import Record
    from fusecast.large.runs import Run
    from fusecast.settings import Settings

# The settings that training has made part of the model.
SETTLED = ["time", "series", "known", "static", "step", "timezone", "layout", "aggregate", "start", "absent"]
SETTLED += ["open_steps", "closed_on", "always_open", "time_format", "weeks", "fiscal_start", "fiscal_named_by"]
SETTLED += ["categorical", "issued", "issue_at", "delay", "covers", "available", "price"]


def add_saved_model_flags(parser: ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="the folder of a saved model")
    parser.add_argument("data", metavar="FILE", help=SOURCE)
    add_out_flag(parser)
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
    return saved_model_with_record(args, asked)[0]


def saved_model_with_record(args: Namespace, asked: dict[str, Any] | None = None) -> tuple["Model", "Record"]:
    """With the settings that the flags and `asked` change."""
    from dataclasses import replace

    from fusecast.forecast import storage
    from fusecast.settings import parse

    (model, record), options = storage.load(args.model, args.trust), reading_options(args)
    _refuse_changes(options, model.learned)
    settings = parse(model.learned.settings.model_dump(), options, asked or {})
    model = replace(model, learned=model.learned.model_copy(update={"settings": settings}))
    return model.with_tables(args.events, args.lifecycle), record


def outlook_of(model: "Model", args: Namespace, whole: bool = False) -> "Outlook":
    """With `whole`, it holds all of the history, and not only what the forecast reads."""
    from fusecast.forecast.overrides import overridden

    table = model.read(args.data, whole, future=args.future, now=args.now)
    outlook, notes = model.outlook(table, args.future)
    outlook, remarks = overridden(outlook, getattr(args, "overrides", None))
    warn([*table.notes, *notes, *remarks])
    say_timetable(table.layout)
    return outlook


def partitions_of(
    model: "Model", settings: "Settings", args: Namespace, **given: Any
) -> AbstractContextManager["Run | None"]:
    """None for a table that is to be read whole. `given` are further flags that need it so."""
    from fusecast.large.runs import OF_THE_TRAINING, partitioned
    from fusecast.report.table_files import is_stream
    from fusecast.settings.drivers import Cluster

    settings = settings.model_copy(update={"cluster": Cluster(address=args.cluster, scratch=args.scratch)})
    given = OF_THE_TRAINING | {name: getattr(args, name) for name in ("now", "overrides", "lifecycle")} | given
    result = None if args.out in STANDARD_OUTPUT or is_stream(args.out) else args.out
    purpose = f"{args.handler.__name__} {model_version(args.model)}"
    return partitioned(args.data, args.future, settings, model, given, result=result, purpose=purpose)


def check_outputs(args: Namespace) -> None:
    check_file(args.out, inputs_of(args))


def inputs_of(args: Namespace) -> dict[str, Any]:
    """The sources that the flags name, by what a message calls them."""
    plans = {f"the plan {each.partition('=')[0]}": each.partition("=")[2] for each in vars(args).get("scenario") or []}
    return {name: vars(args).get(flag) for flag, name in INPUTS.items()} | plans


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
