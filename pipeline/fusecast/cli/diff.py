"""`fusecast diff`: what changed between two plans, and why."""

from argparse import Namespace, _SubParsersAction
from pathlib import Path

from fusecast.cli.flags import add_command
from fusecast.cli.output import add_out_flag, check_file, write_result
from fusecast.cli.terminal import print_table, printable, say
from fusecast.common import outputs

MOST_SERIES, MOST_PARTS = 3, 10  # printed; the first is for each level


def register(subparsers: _SubParsersAction) -> None:
    parser = add_command(
        subparsers,
        "diff",
        "say what changed between two plans, and why",
        "Compares the steps that both plans cover, by level and by part, largest change first.",
        "fusecast diff september october --out changes.csv",
    )
    parser.add_argument("old", type=Path, metavar="OLD", help="a result folder, a published folder or a forecast file")
    parser.add_argument("new", type=Path, metavar="NEW", help="the later plan")
    add_out_flag(parser, "it gets all rows")
    parser.set_defaults(handler=diff)


def diff(args: Namespace) -> None:
    from fusecast.report.changes import compare
    from fusecast.report.plans import read_plan

    _check_out(args)
    changes = compare(read_plan(args.old), read_plan(args.new))
    times, moved = changes.times, changes.rows[changes.rows["change"] != 0]
    print(printable(f"Both plans cover {len(times):,} step{'s' * (len(times) > 1)}, from {times[0]} to {times[-1]}."))
    if moved.empty:
        print("Nothing changed.")
    else:
        by_reason = moved.groupby(["series", "reason"])["change"].sum().abs().sort_values(ascending=False)
        main = by_reason.reset_index().drop_duplicates("series").set_index("series")["reason"]
        largest = changes.by_series.join(main, on="series", how="inner").groupby("level", sort=False).head(MOST_SERIES)
        print()
        print_table(["level", "series", "old", "new", "change", "mostly"], largest.to_numpy().tolist())
        print()
        parts = changes.by_part
        rows = parts[:MOST_PARTS].to_numpy().tolist()
        if len(rest := parts[MOST_PARTS:]):
            rows.append(["other", f"{len(rest)} more", float(rest["change"].sum())])
        print_table(["reason", "part", "change"], rows)
        for remark in changes.remarks:
            say(remark)
    if args.out:
        write_result(changes.table(), args.out)


def _check_out(args: Namespace) -> None:
    files = [plan / name for plan in (args.old, args.new) for name in ("", outputs.FORECAST, outputs.PARTS)]
    check_file(args.out, {f"one of the plans ({file})": file for file in files if file.is_file()})
