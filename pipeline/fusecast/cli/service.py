"""The commands of a workspace in service: schedule, refresh, retrain, status and rollback."""

import sys
from argparse import ArgumentParser, Namespace, _SubParsersAction
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from fusecast.cli.flags import add_command
from fusecast.cli.run import run_flow
from fusecast.cli.terminal import print_table, printable, say
from fusecast.workspace.short_lived import rare_collections

if TYPE_CHECKING:
    from fusecast.forecast.model import Map
    from fusecast.workspace.workspace import Workspace


def register(subparsers: _SubParsersAction) -> None:
    def command(handler: Callable[[Namespace], int | None], summary: str, more: str, *examples: str) -> ArgumentParser:
        name = handler.__name__
        parser = add_command(subparsers, name, summary, more, *(f"fusecast {name} {each}".strip() for each in examples))
        parser.set_defaults(handler=handler)
        return parser

    where = command(
        schedule,
        "refresh and retrain on the schedules in params.yaml",
        "Starts a Prefect server on loopback, or joins the one in PREFECT_API_URL, and runs until it is stopped.",
        "",
        "--work-pool forecasts",
    ).add_mutually_exclusive_group()
    where.add_argument("--port", type=int, help="of the server that is started; 4200, or a free one, by default")
    where.add_argument("--work-pool", metavar="NAME", help="deploy to this work pool and exit, instead of serving")

    fresh = command(
        refresh,
        "forecast from the newest data with the champion",
        "Also scores earlier forecasts. Retrains only if there is no model yet, or the live error calls for it.",
        "",
        "--now 2025-03-16T10:00",
    )
    fresh.add_argument("--force", action="store_true", help="accept data or a --now that is earlier than before")
    fresh.add_argument("--now", metavar="TIME", help="the moment of the forecast, in place of the clock's")

    command(
        retrain,
        "run the pipeline, and let its model compete with the champion",
        "Only what changed runs. The model is registered, and becomes the champion unless it is worse.",
        "",
    )

    shown = command(
        status,
        "show the champion, the forecast's age and the live error",
        "Asks no server, except MLflow for --versions and the receivers for --alert.",
        "",
        "--json --check",
        "--history > issued.csv",
    )
    shown.add_argument("--check", action="store_true", help="exit with code 1 if there is a problem")
    shown.add_argument("--alert", action="store_true", help="also send the alerts that are due, as a run would")
    form = shown.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print the same as JSON")
    form.add_argument("--versions", action="store_true", help="list the registered versions instead")
    form.add_argument("--history", action="store_true", help="print the issued forecasts and their actuals as CSV")

    command(
        rollback,
        "put the previous champion back",
        "Publishes its forecast at once.",
        "",
        "--to 3",
    ).add_argument("--to", type=int, metavar="VERSION", help="any registered version instead")


def schedule(args: Namespace) -> None:
    workspace = _workspace()
    from fusecast_flows import scheduler

    if args.work_pool is None:
        scheduler.serve(workspace, args.port)
        return
    for name in scheduler.deploy(workspace, args.work_pool):
        print(printable(f"Deployed {name} to the work pool {args.work_pool}."))


@rare_collections()
def refresh(args: Namespace) -> None:
    """A plain call: Prefect's temporary server would take longer to start than the refresh does to run."""
    workspace = _workspace(check=False)
    from fusecast.service import live

    with workspace.lock():
        if reason := _refresh(workspace, args.force, args.now):
            _retrain(workspace, reason, args.now)
    print(printable(str(live.forecast_path(workspace))))


@rare_collections()
def retrain(args: Namespace) -> None:
    print(printable(_retrain(_workspace(check=False), "it was asked for")))


def status(args: Namespace) -> int:
    workspace = _workspace(check=not args.alert)
    from fusecast.ingest import write_csv
    from fusecast.service import archive
    from fusecast.service.journal import history
    from fusecast.service.status import describe, gather

    if args.alert:
        from fusecast_flows.alerts import tell

        tell(workspace, watching=True)
    found = gather(workspace)
    if args.versions:
        _print_versions(workspace)
    elif args.history:
        write_csv(history(workspace).read(), sys.stdout)
        if archive.issues(workspace):
            say(f"These are the monitored series. Every issue of all series is in {archive.folder(workspace)}.")
    else:
        print(found.model_dump_json(indent=1) if args.json else printable("\n".join(describe(found))))
    return int(args.check and bool(found.problems))


@rare_collections()
def rollback(args: Namespace) -> None:
    workspace = _workspace()
    from fusecast.service.promotion import rollback
    from fusecast_flows.alerts import tell

    with workspace.lock():
        tell(workspace, retry=False)  # of a promotion that a kill left untold, before it is undone
        print(printable(rollback(workspace, args.to)), flush=True)
        _refresh(workspace)


def _workspace(check: bool = True) -> "Workspace":
    """A run checks the settings later, so that a wrong one is told like any other failure."""
    from fusecast.workspace.workspace import Workspace

    workspace = Workspace.find()
    if check:
        workspace.settings()  # a wrong setting should not wait for the libraries to load
    return workspace


def _spread(workspace: "Workspace") -> "Map":
    from fusecast_flows.stage import spread_batches

    return partial(spread_batches, workspace)


def _refresh(workspace: "Workspace", force: bool = False, as_of: str | None = None) -> str | None:
    from fusecast_flows.alerts import reported

    with reported(workspace, "refresh"):
        workspace.settings()  # a wrong setting should not wait for MLflow to load
        from fusecast.service.refresh import refresh

        return refresh(workspace, force, spread=_spread(workspace), as_of=as_of)


def _retrain(workspace: "Workspace", reason: str, as_of: str | None = None) -> str:
    from fusecast_flows.alerts import reported

    def pipeline() -> None:
        run_flow(workspace)

    with workspace.lock(), reported(workspace, "retrain"):
        workspace.settings()
        from fusecast.service.retrain import retrain

        return retrain(workspace, pipeline, reason, spread=_spread(workspace), as_of=as_of)


def _print_versions(workspace: "Workspace") -> None:
    from datetime import UTC, datetime

    from fusecast.service.registry import connect

    with connect(workspace) as registry:
        holder, versions = registry.champion(), registry.versions()
    rows = []
    for each in versions:
        state = "withdrawn" if "withdrawn" in each.tags else each.tags.get("decision", "undecided")
        made = datetime.fromtimestamp(each.creation_timestamp / 1000, UTC)
        serving = holder is not None and int(holder.version) == int(each.version)
        rows.append([each.version, f"{made:%Y-%m-%d %H:%M}", "champion" if serving else state, each.tags.get("reason")])
    print_table(["version", "registered (UTC)", "state", "because"], rows)
