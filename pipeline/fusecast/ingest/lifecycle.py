"""Reading the life cycle: when series begin and end, and which they take after."""

from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from fusecast.common.errors import InputError
from fusecast.ingest.grid.layout import Layout, Life
from fusecast.ingest.small_table import SmallTable
from fusecast.ingest.time.zones import DAY, NO_TIME, from_wall


def with_lifecycle(layout: Layout, source: Any) -> Layout:
    """A series sells from the step that holds `starts` to the one that holds `ends`."""
    if source is None:
        return layout
    table = SmallTable(source, "life cycle", layout, [], ["starts", "ends", "replaces", "like", "scale"])
    starts, ends, scales = table.times("starts"), table.times("ends"), table.amounts("scale")
    rows = zip(table.keys(), table.text("replaces"), table.text("like"), strict=True)
    lives = []
    for row, (keys, replaces, like) in enumerate(rows):
        if layout.keys and not keys:
            raise table.error(row, f"names no series. Fill in one of the keys: {', '.join(layout.keys)}.")
        if replaces and like:
            raise table.error(row, "has both replaces and like. Keep one: a successor inherits all that like gives.")
        if (replaces or like) and not keys:
            raise table.error(row, "refers to another series, but the data has only one. Name its keys with --series.")
        if scales[row] <= 0 or (scales[row] > 0 and not (replaces or like)):
            raise table.error(row, "needs a scale above zero, and only beside replaces or like.")
        if ends[row] != NO_TIME and ends[row] < starts[row]:
            raise table.error(row, "ends before it starts. Check its dates.")
        first = None if starts[row] == NO_TIME else _step_of(starts[row], layout)
        whole_day = ends[row] % DAY == 0 and layout.grid.seconds is not None
        stop = None if ends[row] == NO_TIME else _step_of(ends[row] + whole_day * (DAY - 1), layout) + 1
        scale = float(np.nan_to_num(scales[row], nan=1))
        lives.append(Life(row=row + 1, keys=keys, starts=first, stops=stop, replaces=replaces, like=like, scale=scale))
    return layout.model_copy(update={"lives": _donors_first(lives)})


def _step_of(wall: int, layout: Layout) -> int:
    grid = layout.grid
    mark = grid.measure(from_wall(np.array([wall]), grid.timezone))[0]
    return int((mark - grid.phase + (grid.bin_start or 0)) // grid.step)


def _donors_first(lives: list[Life]) -> list[Life]:
    """So that a series has inherited its history before it hands it on."""
    by_value: dict[tuple[str, str], list[Life]] = {}
    for life in lives:
        for key in life.keys.items():
            by_value.setdefault(key, []).append(life)
    needs = {}
    for life in lives:
        donor = donor_keys(life)
        others = by_value.get(next(reversed(donor.items())), []) if donor else []
        needs[life.row] = [
            other.row
            for other in others
            if donor_keys(other) and all(donor.get(name, value) == value for name, value in other.keys.items())
        ]
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        rows = sorted(set(error.args[1]))
        named = (
            f"Rows {', '.join(map(str, rows))} of the life cycle table form"
            if rows[1:]
            else f"Row {rows[0]} of the life cycle table forms"
        )
        raise InputError(f"{named} a cycle: a series would follow itself. Remove or correct one.") from None
    return [lives[row - 1] for row in order]


def donor_keys(life: Life) -> dict[str, str]:
    """The row's keys, with the last one's value replaced by that of the series it takes after; empty without one."""
    donor = life.replaces or life.like
    return life.keys | {next(reversed(life.keys)): donor} if donor else {}
