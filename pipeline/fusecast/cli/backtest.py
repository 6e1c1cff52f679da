"""`fusecast backtest`: what the forecast would have been at earlier times."""

import shutil
from argparse import Namespace, _SubParsersAction
from pathlib import Path

from fusecast.cli.flags import SOURCE, add_command, add_model_flags, listed, settings_from
from fusecast.cli.output import check_folder, inputs_in
from fusecast.cli.terminal import print_table, say, warn

UNFINISHED = ".unfinished-cutoffs"


def register(subparsers: _SubParsersAction) -> None:
    parser = add_command(
        subparsers,
        "backtest",
        "fit and forecast at earlier cut-offs, and score the forecasts",
        "Writes DIR/backtest.csv and DIR/backtest.html. After an interruption, the same command resumes.",
        "fusecast backtest sales.csv --target units --series shop --horizon 13 --cutoffs 4 --against plan",
        "fusecast backtest sales.csv --target units --horizon 13 --cutoffs 2024-06-30 2024-09-29 --no-refit",
    )
    parser.add_argument("data", metavar="FILE", help=SOURCE)
    parser.add_argument(
        "--cutoffs",
        required=True,
        action="extend",
        nargs="+",
        metavar="TIME",
        help="the last times whose values were known; or a count, for the latest. End a lone step number with a comma",
    )
    parser.add_argument(
        "--against", action="append", metavar="COLUMN", help="a forecast of your own, scored and never used; repeatable"
    )
    parser.add_argument("--no-refit", action="store_true", help="fit once, at the first cut-off")
    parser.add_argument("--out", type=Path, default=Path("backtest"), metavar="DIR", help="(default: backtest)")
    add_model_flags(parser, required=True)
    parser.set_defaults(handler=backtest)


def backtest(args: Namespace) -> None:
    from fusecast.common.errors import Note
    from fusecast.common.together import together
    from fusecast.cutoffs import cross_validate
    from fusecast.cutoffs.results import REPORT, TABLE, write_results
    from fusecast.cutoffs.scores import Scores
    from fusecast_flows.stage import workers_for

    settings, kept = settings_from(args), args.out / UNFINISHED
    check_folder(args.out, [TABLE, REPORT], inputs_in(settings, args.data))
    if unused := [name for name in ("totals", "paths", "overrides") if getattr(settings, name) is not None]:
        warn(
            [
                Note(
                    text=f"A backtest scores the model's own steps, so --{unused[0]} does nothing. Leave it out.",
                    warning=True,
                )
            ]
        )
    is_count = len(args.cutoffs) == 1 and args.cutoffs[0].removeprefix("-").isdecimal()
    cutoffs = int(args.cutoffs[0]) if is_count else listed(args.cutoffs)
    asked = cutoffs, settings.future, args.against, not args.no_refit
    with workers_for(settings, None) as workers:
        validation = cross_validate(args.data, settings, *asked, spread=workers.as_finished, keep_in=kept)
    scores = Scores.of(validation)
    with together(args.out, TABLE) as draft:
        write_results(validation, scores, draft.folder)
    shutil.rmtree(kept, ignore_errors=True)  # with what other settings left
    warn(validation.notes)
    shown = {"error": scores.metric} | {name: name for name in scores.overall.index if name.startswith(("bias", "cov"))}
    shown |= {f"error/{name}": name for name in scores.rivals}
    rows = [(str(time).removesuffix(" 00:00:00"), row) for time, row in scores.by_cutoff.iterrows()]
    print_table(
        ["cutoff", *shown.values()], ([label, *row[list(shown)]] for label, row in [*rows, ("all", scores.overall)])
    )
    say(f"Wrote {TABLE} and {REPORT} in {args.out}")
