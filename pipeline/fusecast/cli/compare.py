"""`fusecast compare`: recent runs side by side."""

import os
from argparse import Namespace, _SubParsersAction
from datetime import datetime

from fusecast.cli.flags import add_command
from fusecast.cli.terminal import print_table, say

WIDEST = 32  # characters of a value


def register(subparsers: _SubParsersAction) -> None:
    parser = add_command(
        subparsers,
        "compare",
        "print recent runs side by side",
        "Shows the settings and choices in which they differ, and the fused forecast's backtest, newest run last.",
        "fusecast compare --last 3",
    )
    parser.add_argument("--last", "-n", type=int, default=4, metavar="N", help="how many runs (default: 4)")
    parser.set_defaults(handler=compare)


def compare(args: Namespace) -> None:
    from fusecast.common.errors import InputError
    from fusecast.workspace import local_store, tracking
    from fusecast.workspace.comparison import MAIN_METRICS, differing, finished_runs
    from fusecast.workspace.mlflow_faults import explained

    if not 1 <= args.last <= 1000:
        raise InputError(f"--last {args.last} is out of range. Give a number from 1 to 1000.")
    workspace = tracking.nearest_workspace()
    if not (
        workspace.params.exists()
        or os.environ.get(tracking.ADDRESS)
        or (workspace.mlruns / local_store.DATABASE).exists()
    ):
        raise InputError(
            f"{workspace.root} is not in a workspace, and holds no runs. "
            "Make one with `fusecast init`, or log a run with `fusecast forecast --track`."
        )
    with explained():
        runs = finished_runs(workspace, args.last)
    if not runs:
        say("No run has finished yet. Start one with `dvc repro`, `fusecast run` or `fusecast forecast --track`.")
        return
    rows: list[list[object]] = [
        ["name", *_short([run.info.run_name or "" for run in runs], WIDEST)],
        ["started", *(f"{datetime.fromtimestamp(run.info.start_time / 1000):%Y-%m-%d %H:%M}" for run in runs)],
        ["driver", *(run.data.tags.get("fusecast.driver") for run in runs)],
    ]
    for key in differing(runs):
        rows.append([key, *_short([run.data.params.get(key, "") for run in runs], 8 if key == "data_hash" else WIDEST)])
    own = {key for run in runs for key in run.data.metrics if "/" not in key and not key.endswith("_by_step")}
    for key in [*(key for key in MAIN_METRICS if key in own), *sorted(own - {*MAIN_METRICS})]:
        rows.append([key, *(run.data.metrics.get(key) for run in runs)])
    print_table(["run", *(run.info.run_id[:8] for run in runs)], rows)


def _short(values: list[str], width: int) -> list[str]:
    """Cut, unless that would hide how they differ."""
    cut = [value if len(value) <= width else value[:width] + "…" for value in values]
    return cut if len(set(cut)) == len(set(values)) else values
