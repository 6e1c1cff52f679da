"""Train, validation and test spans, with one cut in time for all series."""

from itertools import pairwise

import numpy as np
from pydantic import BaseModel

from fusecast.clean.exclusions import Exclusions, named_periods
from fusecast.clean.seasons import calendar_cycles
from fusecast.common.errors import InputError
from fusecast.ingest import Table
from fusecast.settings.stages import StageSettings

# A wide panel fills a span in few steps, and its short histories are better spent on training.
ENOUGH_ROWS = 30_000
FEWEST_ISSUES = 3  # moments of issue that a span of such a panel is still given
FEWEST_VALUES = 12


class Split(BaseModel):
    """Grid positions at which spans begin."""

    first: int
    folds: list[int]
    test: int
    end: int

    @property
    def validation(self) -> int:
        return self.folds[0]

    @property
    def blocks(self) -> list[tuple[int, int]]:
        """The validation folds and then the test span, each as (start, end)."""
        cuts = [*self.folds, self.test, self.end]
        return list(pairwise(cuts))


def split(table: Table, settings: StageSettings) -> Split:
    named = Exclusions(named=named_periods(settings.exclude, table.layout.grid))
    observed = table.values[table.layout.target].notna().to_numpy() & ~named.rows(table)
    horizon, options = settings.horizon, settings.clean
    longest = int(np.add.reduceat(observed, table.starts[:-1], dtype=np.int64).max())
    # One cycle of the calendar and one value more are enough to forecast the next cycle, or a year of 53 weeks.
    cycles = [cycle + 1 for cycle, name in calendar_cycles(table.layout.grid).items() if name == "year" or cycle >= 12]
    needed = min([max(FEWEST_VALUES, 2 * horizon), *(max(each, 5) for each in cycles if horizon <= each)])
    if longest < needed:
        raise InputError(
            f"Too little history: the longest series of {table.layout.target!r} has {longest} values, and a horizon "
            f"of {horizon} needs at least {needed}. Bring more history"
            + (", exclude less" if settings.exclude else "")
            + (" or lower --horizon." if longest >= FEWEST_VALUES else ".")
        )
    # Counting the steps that hold a value keeps a long outage from becoming an empty span.
    steps, rows = np.unique(table.position[observed], return_counts=True)
    from_end, between_issues = np.cumsum(rows[::-1]), 0
    if (schedule := table.layout.schedule) and schedule.issue_at:
        between_issues = len(steps) // max(1, int(schedule.moments(table.layout.grid, steps)[1].sum()))

    def length(share: float, parts: int) -> int:
        by_share = int(np.searchsorted(from_end, share * from_end[-1])) + 1
        by_rows = parts * max(3 * horizon // 2, ENOUGH_ROWS * len(steps) // int(from_end[-1]))
        by_rows = max(by_rows, FEWEST_ISSUES * between_issues)
        return max(2, min(by_share, by_rows, int(0.4 * len(steps))), min(horizon, len(steps) // 5))

    test = len(steps) - length(options.test_share, 1)
    validation = length(options.validation_share, options.folds)
    folds = max(1, min(options.folds, validation // horizon))
    starts = test - validation + validation * np.arange(folds) // folds
    spans = Split(first=steps[0], folds=steps[starts].tolist(), test=steps[test], end=table.position.max() + 1)
    _refuse_unscored(spans, table)
    return spans


def _refuse_unscored(spans: Split, table: Table) -> None:
    schedule, grid = table.layout.schedule, table.layout.grid
    for name, start, end in [("validation", spans.validation, spans.test), ("test", spans.test, spans.end)]:
        if schedule and not len(schedule.scored(grid, start, end)):
            first, last = map(grid.show, grid.stamps(np.array([start, end - 1]), grid.phase))
            raise InputError(
                f"The {name} span, from {first} to {last}, holds no moment of issue with a wanted step after it. "
                f"Bring more history, raise clean.{name}_share, or check --issue-at and --covers."
            )
