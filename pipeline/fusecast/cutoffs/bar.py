"""The progress bar of a backtest."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

log = logging.getLogger("fusecast")


@contextmanager
def progress_bar(total: int, done: int, shown: bool) -> Iterator[Callable[[str], None]]:
    """Yields what to call with each finished cut-off. Where standard error is no terminal, each gets a line."""
    console = Console(stderr=True, quiet=not shown, markup=False, highlight=False)
    stage = TextColumn("{task.description}", markup=False)
    columns = ("Cut-offs", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), stage)
    live = shown and (console.is_terminal or console.is_jupyter)
    bar = Progress(*columns, console=console, disable=not live, redirect_stdout=False)
    task = bar.add_task("", total=total, completed=done)

    def into_bar(record: logging.LogRecord) -> bool:
        """The stages of every fit would bury it."""
        if record.levelno == logging.INFO:
            bar.update(task, description=record.getMessage())
        return record.levelno != logging.INFO

    def advance(label: str) -> None:
        bar.update(task, advance=1, description="")
        if not live:
            console.print(f"cut-off {bar.tasks[0].completed:.0f} of {total}: {label}")

    if done:
        console.print(f"Resuming: {done} of {total} cut-offs are done.")
    log.addFilter(into_bar)
    try:
        with bar:
            yield advance
    finally:
        log.removeFilter(into_bar)
