"""`fusecast inspect`: how a table is read, and what is wrong with it."""

import io
import sys
from argparse import Namespace, RawDescriptionHelpFormatter, _SubParsersAction
from collections.abc import Iterator
from typing import TYPE_CHECKING

from fusecast.cli.reading import add_reading_flags, reading_options
from fusecast.cli.terminal import printable, say

if TYPE_CHECKING:
    from fusecast.ingest import Table
    from fusecast.settings import Settings

_EXAMPLES = """examples:
  fusecast inspect meters.csv --target load --series site
  fusecast inspect orders.xlsx --target amount --step D --aggregate sum --csv > daily.csv
"""
_MOST_COLUMNS = 60


def register(subparsers: _SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "inspect",
        help="say how a table is read and what is wrong with it",
        description="Say how a table is read and what is wrong with it. Nothing is trained or written.",
        epilog=_EXAMPLES,
        formatter_class=RawDescriptionHelpFormatter,
    )
    parser.add_argument("data", metavar="FILE", help="a file, a folder, a glob in quotes, or a SQL query")
    parser.add_argument(
        "--target", required=True, action="append", metavar="COLUMN", help="what to forecast; repeatable"
    )
    parser.add_argument("--horizon", type=int, metavar="H", help="the steps that --future has to cover")
    parser.add_argument("--csv", action="store_true", help="print the tidy table instead, on the full grid")
    add_reading_flags(parser)
    parser.set_defaults(handler=inspect)


def inspect(args: Namespace) -> None:
    from fusecast.clean.lifecycle import read_plan
    from fusecast.ingest import read, with_new_series, write_csv
    from fusecast.settings import parse

    horizon = {} if args.horizon is None else {"horizon": args.horizon}
    settings = parse(reading_options(args), {"target": args.target}, horizon)
    table = (None if args.csv else _sample(args.data, settings)) or read(args.data, settings, settings.future)
    if (settings.future or table.short_plan) and not table.sample_of:
        table = with_new_series(table, settings.future, settings)
        read_plan(settings.future, table, settings.horizon, settings)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # The table is UTF-8 whatever the terminal's locale; the description makes do with what the terminal has.
        sys.stdout.reconfigure(encoding="utf-8" if args.csv else None, errors="backslashreplace")
    if not args.csv:
        for line in describe(table):
            print(printable(line.replace("\n", " ")))
        return
    for note in table.notes:
        say(("Warning: " if note.warning else "") + note.text)
    write_csv(table.tidy(), sys.stdout)


def _sample(source: str, settings: "Settings") -> "Table | None":
    """Of a table that is larger than memory, what a model would learn from."""
    from fusecast.large.catalogued import catalogued, is_large
    from fusecast.large.sample import check_plan, sample_of

    if not is_large(source, settings):
        return None
    with catalogued(source, settings.future, settings) as (data, tasks):
        if data is None:
            return None
        table, data = sample_of(data, settings, tasks)
        if settings.future:
            check_plan(data, table.layout, settings)
    return table


def describe(table: "Table") -> Iterator[str]:
    facts = table.how | _extent(table)
    width = max(map(len, facts))
    yield "Read as"
    yield from (f"  {key:<{width}}  {value}" for key, value in facts.items())
    yield from ("", "Columns", *_columns(table))
    for title, warning in (("Warnings", True), ("Notes", False)):
        if texts := [f"  - {note.text}" for note in table.notes if note.warning == warning]:
            yield from ("", title, *texts)
    if not table.notes:
        yield from ("", "Found nothing wrong.")


def _extent(table: "Table") -> dict[str, str]:
    import numpy as np

    from fusecast.common.errors import some

    series = np.arange(len(table.ids))
    first = table.times(series, table.position[table.starts[:-1]]).min()
    last = table.times(series, table.position[table.starts[1:] - 1]).max()
    facts = {"span": f"{first} to {last}", "rows": f"{len(table.values):,} on the grid"}
    if table.keys.names:
        lengths = " to ".join(
            f"{length:,}" for length in np.unique(np.percentile(np.diff(table.starts), [0, 100]).astype(int))
        )
        facts["series"] = f"{len(series):,} in {', '.join(table.keys.names)}, of {lengths} steps: {some(table.ids)}"
    return facts


def _columns(table: "Table") -> Iterator[str]:
    from fusecast.common.errors import some

    layout = table.layout
    roles = {layout.target: "target"}
    for role, names in (("known", layout.known), ("static", layout.static), ("past", layout.past)):
        roles |= dict.fromkeys(names, role)
    shown = list(roles)[:_MOST_COLUMNS]
    width = max(map(len, shown))
    for name in shown:
        column = table.values[name]
        if not column.count():
            holds = "empty"
        elif name in layout.categorical:
            holds = f"categories: {some(column.cat.categories)}"
        else:
            low, high = column.min(), column.max()
            holds = f"always {low:.8g}" if low == high else f"{low:.8g} to {high:.8g}"
        gaps = len(column) - column.count()
        yield f"  {name:<{width}}  {roles[name]:<6}  {holds}" + (
            f"; {gaps:,} missing" if 0 < gaps < len(column) else ""
        )
    if len(roles) > len(shown):
        yield f"  and {len(roles) - len(shown):,} more"
