"""The user's own holidays and campaigns."""

from typing import Any

from fusecast.common.errors import InputError
from fusecast.ingest.grid.layout import Event, Layout
from fusecast.ingest.small_table import SmallTable
from fusecast.ingest.time.zones import DAY, NO_TIME, SECOND


def with_events(layout: Layout, source: Any) -> Layout:
    """An end is included: a date means all of that day, and a time of day the step that starts then.

    Where steps are days or longer, an event has all of each day that it touches.
    """
    if source is None:
        return layout
    if layout.grid.seconds is None:
        raise InputError(
            "Events need dates, but time is given as step numbers. Date the table with --start and --step."
        )
    table, events = SmallTable(source, "events", layout, ["name", "start"], ["end"]), []
    rows = zip(table.text("name"), table.times("start"), table.times("end"), table.keys(), strict=True)
    for row, (name, start, end, keys) in enumerate(rows):
        if name is None or start == NO_TIME:
            raise table.error(row, "lacks its name or its start. Fill both in, or remove the row.")
        end = start if end == NO_TIME else end
        # After a start with a time of day, midnight is one too.
        is_date = end % DAY == 0 and (start % DAY == 0 or end < start)
        if end + (DAY - 1) * is_date < start:
            raise table.error(row, "ends before it starts. Check its dates.")
        stop, step = end + DAY * is_date, int(layout.grid.seconds * SECOND)
        if step >= DAY:
            start, stop = start - start % DAY, stop + -stop % DAY
        elif not is_date:
            stop += step
        events.append(Event(name=name, start=start // SECOND, stop=stop // SECOND, keys=keys))
    return layout.model_copy(update={"campaigns": events})
