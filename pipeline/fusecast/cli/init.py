"""`fusecast init`: a new workspace."""

from argparse import Namespace, _SubParsersAction
from pathlib import Path
from typing import TYPE_CHECKING

from fusecast.cli.flags import SOURCE, add_command, add_model_flags, given_settings
from fusecast.cli.output import refuse_address
from fusecast.cli.terminal import printable, say

if TYPE_CHECKING:
    from fusecast.workspace.workspace import Workspace


# An upgraded workspace goes on forecasting from every reading, as it did.
NEW_WORKSPACE = {"anomalies.hold_back": True}


def register(subparsers: _SubParsersAction) -> None:
    parser = add_command(
        subparsers,
        "init",
        "make a workspace, ready for `dvc repro`",
        "The data stays where it is. Given a workspace and no flags, it adapts that to this machine and release.",
        "fusecast init meters --data meters.csv --target load --series site --horizon 24",
        'fusecast init shop --data "SELECT day, units FROM sales" --target units --horizon 14',
    )
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), metavar="DIR", help="(default: this folder)")
    parser.add_argument("--data", metavar="FILE", help=SOURCE)
    parser.add_argument(
        "--new-defaults", action="store_true", help="in an older workspace, take the defaults that have changed since"
    )
    add_model_flags(parser, required=False)
    parser.set_defaults(handler=init)

    add_command(
        subparsers,
        "repair",
        "mend a workspace in which DVC refuses to start",
        "Restores a dvc.lock that a kill cut off, quotes dates in params.yaml, and adds the keys that it lacks.",
        "fusecast repair && dvc repro",
    ).set_defaults(handler=repair)


def init(args: Namespace) -> None:
    import shlex

    from fusecast.common.errors import InputError
    from fusecast.settings import merge, parse
    from fusecast.workspace import scaffold
    from fusecast.workspace.workspace import Workspace

    refuse_address(args.folder, "DIR")
    workspace = Workspace(args.folder)
    given = merge({"data": args.data} if args.data else {}, *given_settings(args))
    if workspace.params.exists() and not given:
        _renew(workspace, args.new_defaults)
    elif missing := [
        f"--{key}" for key in ("data", "target", "covers" if "covers" in given else "horizon") if key not in given
    ]:
        raise InputError(f"A new workspace needs {' and '.join(missing)}. See `fusecast init --help`.")
    else:
        places = {key: _from_root(str(given[key]), workspace.root) for key in ("data", "future") if given.get(key)}
        scaffold.create(workspace, parse(NEW_WORKSPACE, given, places))
    print(printable(f"The workspace is ready. Next: cd {shlex.quote(str(args.folder))} && dvc repro"))


def _renew(workspace: "Workspace", take_defaults: bool) -> None:
    from fusecast.settings.defaults import new_defaults
    from fusecast.workspace import scaffold

    offered = new_defaults(workspace.settings())
    for name in scaffold.renew(workspace, {each.key: each.present for each in offered if take_defaults}):
        say(f"Wrote {name} anew. The earlier one is {name}.old.")
    for each in offered:
        if take_defaults:
            say(f"Changed {each.key} from {each.former} to {each.present}.")
        else:
            say(f"{each.key} is {each.former}, an earlier release's default. Today's is {each.present}.")
    if offered and not take_defaults:
        say("To take the new defaults, run this again with --new-defaults. The next run then trains anew.")


def repair(_: Namespace) -> None:
    from fusecast.workspace import scaffold
    from fusecast.workspace.workspace import Workspace

    scaffold.repair(Workspace.find())


def _from_root(source: str, root: Path) -> str:
    """Relative inside the workspace and absolute outside it, so that the workspace can move."""
    from fusecast.ingest import is_query

    if is_query(source) or "://" in source:
        return source
    path = Path(source).expanduser()
    path = path.parent.resolve() / path.name  # a link to the newest export stays a link
    return str(path.relative_to(root) if path.is_relative_to(root) else path)
