"""Reading a table for the first time, and reading a later one the same way."""

from dataclasses import replace

import numpy as np

from fusecast.errors import InputError, some
from fusecast.ingest.cells import Cells
from fusecast.ingest.columns import holds_text, no_covariate
from fusecast.ingest.grid import Grid, on_weekend
from fusecast.ingest.layout import Layout, Spelling
from fusecast.ingest.limits import check_horizon
from fusecast.ingest.log import Log, count, quote
from fusecast.ingest.numbers import choose_decimal
from fusecast.ingest.placing import place
from fusecast.ingest.records import Records
from fusecast.ingest.roles import Roles, first_roles, later_roles
from fusecast.ingest.rows import Rows, read_rows, read_values
from fusecast.ingest.sources import Source, load
from fusecast.ingest.steps import Step, choose_grid, parse_step
from fusecast.ingest.suspects import tell_suspects
from fusecast.ingest.table import Table
from fusecast.ingest.timing import refuse_strays
from fusecast.ingest.zones import DAY, from_wall, zone, zone_name
from fusecast.settings.reading import Reading


def read(source: Source, settings: Reading) -> Table:
    """A frame, a file, a folder, a glob or a SQL query as series on a regular grid."""
    options, log = settings.ingest, Log()
    check_horizon(settings.horizon, options)
    step = parse_step(settings.step) if settings.step else None
    if options.aggregate and step is None:
        raise InputError(f"--aggregate {options.aggregate} needs the step to gather rows in, such as --step D.")
    timezone = zone_name(zone(settings.timezone)) if settings.timezone else None
    cells = load(source, settings, log)
    decimal = options.decimal or choose_decimal(cells, None, log)
    spelling = Spelling(day_first=settings.day_first, decimal=decimal, missing=settings.missing)
    cells, roles = first_roles(cells, settings, log)
    rows = read_rows(cells, roles, spelling, timezone, log)
    if not rows.dated and not options.start:
        step = _without_dates(step, settings, log)
    past = _covariates(rows, roles, log)
    covariates = [*past, *roles.known, *roles.static]
    categorical = [
        name
        for name in covariates
        if name in roles.categorical or holds_text(rows.cells.columns[name], spelling.missing)
    ]
    records = read_values(rows, [roles.target, *covariates], categorical, roles, log)
    if not np.isfinite(records.columns[roles.target]).any():
        raise InputError(f"The column {quote(roles.target)} holds no values. Check --target and --missing.")
    if options.start and not rows.dated:
        grid, records = _from_start(records, options.start, step, timezone)
    else:
        grid = choose_grid(records, rows.dated, rows.timezone, step, options.aggregate is not None)
    if rows.dated:
        refuse_strays(records.stamps, grid.timezone)
    layout = Layout(
        target=roles.target,
        series=roles.series,
        past=past,
        known=roles.known,
        static=roles.static,
        categorical=categorical,
        grid=grid,
        time=roles.time,
        spelling=rows.spelling,
        shape=options.layout,
        aggregate=options.aggregate,
        events=options.aggregate == "count" or (options.aggregate == "sum" and not _metered(records, grid)),
        start=None
        if rows.dated or not options.start
        else int(grid.positions(grid.measure(records.stamps), grid.phase).min()),
    )
    log.how |= {"time": " + ".join(roles.time) or "the rows' order", "step": grid.label}
    log.how |= {key: value for key, value in (("time zone", grid.timezone), ("decimal mark", decimal)) if value}
    table = place(records, layout, options, log)
    tell_suspects(table, log)
    return table


def conform(source: Source, layout: Layout, settings: Reading, tail: int | None = None) -> Table:
    """A later history, read as the training data was and on its grid.

    With `tail`, only each series' last `tail` steps are built. A gap in the first of them takes the latest earlier
    value, so that filling forward gives what it would on the whole history.
    """
    log = Log()
    records = later_records(load(source, settings, log, layout.columns), layout, settings, log)
    _check_step(records, layout)
    if layout.grid.seconds and len(records.gaps) and records.gaps.max() > 300 * DAY:
        refuse_strays(records.stamps, layout.grid.timezone)
    return place(records, layout, settings.ingest, log, tail)


def later_records(cells: Cells, layout: Layout, settings: Reading, log: Log, future: bool = False) -> Records:
    """The rows of a later history, or of a table of known covariates."""
    spelling, grid = layout.spelling, layout.grid
    update: dict[str, object] = {}
    if cells.written:
        update["decimal"] = settings.ingest.decimal or choose_decimal(cells, spelling.decimal, log)
    if settings.day_first not in (None, spelling.day_first):
        update["day_first"] = settings.day_first
    if more := [value for value in settings.missing if value not in spelling.missing]:
        update["missing"] = spelling.missing + more
    names = layout.known if future else layout.columns
    cells, roles, found = later_roles(cells, layout, names, settings, log, future)
    rows = read_rows(cells, roles, spelling.model_copy(update=update) if update else spelling, grid.timezone, log)
    if rows.timezone and not grid.timezone:
        log.warn("The training data had no time zone, so these times were taken as their clocks show them.")
        rows = rows.on_the_wall()
    if roles.time and rows.dated != (grid.seconds is not None and layout.start is None):
        now, then = ("dates", "step numbers") if rows.dated else ("step numbers", "dates")
        raise InputError(f"The time in {some(map(quote, roles.time))} holds {now}, but the training data had {then}.")
    rows = replace(rows, cells=replace(rows.cells, columns={name: rows.cells.columns[found[name]] for name in found}))
    categorical = [name for name in layout.categorical if name in found]
    records = read_values(rows, names, categorical, replace(roles, target=layout.target), log)
    if layout.start is not None and roles.time:
        return replace(records, stamps=grid.stamps(records.stamps - records.stamps.min() + layout.start, grid.phase))
    if layout.start is not None and not future:
        return replace(records, stamps=grid.stamps(records.stamps - 1 + layout.start, grid.phase))
    return records


def _covariates(rows: Rows, roles: Roles, log: Log) -> list[str]:
    """The columns without a role, but for those that are plainly no covariates."""
    past, dropped = [], []
    for name in roles.others(rows.cells.names):
        reason = None if name in roles.categorical else no_covariate(name, rows.cells, rows.stamps, rows.dated)
        if reason is None:
            past.append(name)
        elif reason != "empty":
            dropped.append(f"{quote(name)} ({reason})")
    if dropped:
        log.tell(f"Left out {count(len(dropped), 'column')}: {some(dropped, 12)}.")
    return past


def _without_dates(step: Step | None, settings: Reading, log: Log) -> Step | None:
    """Of the settings, only a plain number as the step applies to step numbers."""
    if step is None or step.ruler == "number":
        return step
    log.warn(f"The table has no dates, so its steps stay numbers despite --step {settings.step}. --start dates them.")
    return None


def _from_start(records: Records, start: str, step: Step | None, timezone: str | None) -> tuple[Grid, Records]:
    """Date numbered steps: the lowest number falls on `start`."""
    try:
        wall = np.array([start], "M8[us]").view(np.int64)
    except ValueError:
        raise InputError(f"--start {start!r} is no date. Write it like 2024-01-31 or 2024-01-31T13:00.") from None
    if step is None or step.ruler == "number":
        raise InputError("--start needs the length of a step, such as --step D or --step h.")
    grid = Grid(ruler=step.ruler, step=step.size, timezone=timezone)
    first, phase = divmod(int(grid.measure(from_wall(wall, timezone))[0]), grid.step)
    grid = grid.model_copy(update={"phase": phase})
    return grid, replace(records, stamps=grid.stamps(records.stamps - records.stamps.min() + first, phase))


def _metered(records: Records, grid: Grid) -> bool:
    """Whether rows come like clockwork, more often than the step: then a step without any is a gap, not a zero."""
    gaps = records.gaps
    if not len(gaps) or grid.bin_start is None:
        return False
    usual = np.median(gaps)
    return bool(usual > 0 and np.mean(np.abs(gaps - usual) <= 0.1 * usual) >= 0.9)


def _check_step(records: Records, layout: Layout) -> None:
    grid = layout.grid
    if layout.events or (records.gaps == grid.step).all():
        return
    gaps = records.within(np.diff(grid.measure(records.stamps))) / grid.step
    gaps = gaps[gaps > 0]
    finer = grid.bin_start is None and len(gaps) >= 3 and np.median(gaps) < 0.6
    coarser = len(gaps) >= 3 and gaps.min() > 1.5 and (len(gaps) >= 12 or np.ptp(gaps) <= 0.15 * gaps.min())
    weekends = grid.weekdays_only and grid.bin_start is None and on_weekend(records.stamps, grid.timezone).mean() > 0.2
    if finer or coarser or (weekends and len(gaps) >= 13):
        found = "closer together" if finer else "further apart" if coarser else "on weekends too"
        raise InputError(
            f"The model was trained on steps of {grid.label}, but these rows are {found}. "
            "Give data with the same step, or train again on this data (--step sets the grid)."
        )
