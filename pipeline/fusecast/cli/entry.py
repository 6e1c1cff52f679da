"""The command line. Commands import what they need only when they run, so that `--help` answers at once."""

import os
import sys
from argparse import Action, ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from fusecast.cli.terminal import say, silence_libraries
from fusecast.version import __version__

COMMANDS = ["forecast", "predict", "orders", "anomalies", "diff", "backtest", "inspect"]
COMMANDS += ["init", "run", "stage", "ui", "compare", "service"]
EXAMPLES = """examples:
  fusecast forecast sales.csv --target units --horizon 14 --out result
  fusecast init shop --data sales.csv --target units --horizon 14 && cd shop && dvc repro

`fusecast COMMAND --help` explains a command."""


class Once(Action):
    """For a flag of one value. By itself argparse would keep the last one, and drop the others in silence."""

    def __call__(self, parser: ArgumentParser, args: Namespace, value: Any, flag: str | None = None) -> None:
        given = vars(args).setdefault("given_once", {})
        if given.setdefault(self.dest, value) != value:
            parser.error(f"{flag} takes one value, but was given {given[self.dest]} and then {value}. Keep one.")
        setattr(args, self.dest, value)


class Parser(ArgumentParser):
    """Commands' parsers are of this class too."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        for action in (None, "store"):
            self.register("action", action, Once)


def parser() -> ArgumentParser:
    top = Parser(
        prog="fusecast",
        description="Tuned, fused and backtested forecasts with intervals.",
        epilog=EXAMPLES,
        formatter_class=RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"fusecast {__version__}")
    subparsers = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        import_module(f"{__package__}.{name}").register(subparsers)
    return top


def main(argv: Sequence[str] | None = None) -> int:
    """Exit code 2 is bad input; 1 is a fault of the surroundings, which may pass."""
    args = parser().parse_args(argv)
    from fusecast.common.errors import InputError
    from fusecast.common.progress import progress
    from fusecast.workspace.faults import explain

    silence_libraries()
    try:
        with progress():
            code = args.handler(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        say("Interrupted. Earlier results are whole.")
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python would fail again on flushing at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if (message := explain(error)) is None or os.environ.get("FUSECAST_DEBUG"):
            raise
        say(f"Error: {message}")
        return 2 if isinstance(error, InputError) else 1
    return code or 0
