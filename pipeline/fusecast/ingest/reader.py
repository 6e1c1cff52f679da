"""Reading a table for the first time, and reading a later one the same way."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError, some
from fusecast.ingest.columns.contents import holds_text, no_covariate
from fusecast.ingest.columns.roles import Roles, first_roles
from fusecast.ingest.columns.rows import Rows, read_rows, read_values
from fusecast.ingest.columns.targets import in_percent, refuse_empty, stack
from fusecast.ingest.events import with_events
from fusecast.ingest.files.sources import Source, load
from fusecast.ingest.grid.grid import Grid, on_weekend
from fusecast.ingest.grid.layout import Layout
from fusecast.ingest.grid.opening import with_reopenings, with_timetable
from fusecast.ingest.grid.records import Records
from fusecast.ingest.grid.steps import Step, choose_grid, parse_step
from fusecast.ingest.grid.suspects import refuse_strays, tell_low_end, tell_suspects
from fusecast.ingest.grid.table import Table
from fusecast.ingest.issues import read_issues, text_columns, usual_gap, with_issues
from fusecast.ingest.later import history_records, with_issued_columns
from fusecast.ingest.lifecycle import with_lifecycle
from fusecast.ingest.limits import check_grid, check_horizon
from fusecast.ingest.log import Log, count, quote
from fusecast.ingest.plan import NoForecast, place_with_plan
from fusecast.ingest.scheduling import known_at, placed_at, scheduled, with_schedule
from fusecast.ingest.time.periods import first_month
from fusecast.ingest.time.time_format import given_format
from fusecast.ingest.time.zones import from_wall, zone, zone_name
from fusecast.ingest.values.names import find, lookup
from fusecast.ingest.values.numbers import choose_decimal
from fusecast.ingest.values.spelling import Spelling
from fusecast.settings.reading import Reading


def read(
    source: Source,
    settings: Reading,
    future: Source | NoForecast | None = NoForecast.NO_FORECAST,
    now: Any = None,
) -> Table:
    """A frame, a file, a folder, a glob or a SQL query as series on a regular grid.

    `future` is the forecast's table of known covariates, or None if the source's own last rows are to serve as that.
    With `now`, it holds only what was known at that moment.
    """
    options, log = settings.ingest, Log()
    check_horizon(settings.horizon, options)
    step = parse_step(settings.step) if settings.step else None
    if options.aggregate and step is None:
        raise InputError(f"--aggregate {options.aggregate} needs the step to gather rows in, such as --step D.")
    timezone = zone_name(zone(settings.timezone)) if settings.timezone else None
    text = text_columns(future, settings) if settings.issued and not isinstance(future, NoForecast | None) else []
    records, layout = _first_records(source, settings, step, timezone, log, text)
    refuse_strays(records, layout.grid)
    if now is not None:  # the timetable, too, is learned only from what was known
        known = known_at(records, with_schedule(layout, settings), now)[0]
    layout = with_timetable(layout, records if now is None else known, settings, log)
    layout = with_schedule(with_lifecycle(with_events(layout, settings.events), settings.lifecycle), settings)
    settings = scheduled(settings, layout)
    log.how |= {"time": " + ".join(layout.time) or "the rows' order", "step": layout.grid.label}
    if layout.grid.timezone:
        log.how["time zone"] = layout.grid.timezone
    table = _placed(records, layout, settings, log, future, None, now, in_training=True)
    tell_suspects(table, Log(table.notes))
    tell_low_end(table, Log(table.notes))
    if "horizon" in settings.model_fields_set:
        _tell_closed_horizon(table, settings.horizon)
    return table


def conform(
    source: Source,
    layout: Layout,
    settings: Reading,
    tail: int | None = None,
    future: Source | NoForecast | None = NoForecast.NO_FORECAST,
    now: Any = None,
) -> Table:
    """A later history, read as the training data was and on its grid.

    With `tail`, only each series' last `tail` steps are built. A gap in the first of them takes the latest earlier
    value, so that filling forward gives what it would on the whole history. `future` is as in `read`.
    """
    log = Log()
    records = history_records(source, layout, settings, log)
    if not records.spaced(layout.grid.step):
        _check_step(records, layout)
        refuse_strays(records, layout.grid)
    table = _placed(records, with_reopenings(layout, records, log), settings, log, future, tail, now)
    tell_low_end(table, Log(table.notes))
    _tell_closed_horizon(table, settings.horizon)
    return table


def _placed(
    records: Records,
    layout: Layout,
    settings: Reading,
    log: Log,
    future: Source | NoForecast | None,
    tail: int | None,
    now: Any,
    in_training: bool = False,
) -> Table:
    if layout.schedule is None and now is None:
        return place_with_plan(records, layout, settings, log, future, tail)
    history, plan, moment = known_at(records, layout, now)
    table = placed_at(history, plan, moment, layout, settings, log, tail)
    if not (layout.schedule and layout.schedule.issued) or isinstance(future, NoForecast):
        return table
    if future is None:
        raise InputError(
            f"The issues of {some(map(quote, layout.known))} are missing. Give them as the future table, with the "
            f"column {quote(layout.schedule.issued)}: --future FILE, future= in Python, or `future` in params.yaml."
        )
    issues = read_issues(future, layout, settings, moment)
    table = with_issues(table, issues)
    if not in_training:
        return table
    if empty := [name for name in layout.known if table.values[name].isna().all()]:
        raise InputError(
            f"No issue of {some(map(quote, empty))} was known in time for any row of the history. Give the past issues "
            f"too, and check the future table's series, its times and its column {quote(layout.schedule.issued)}."
        )
    schedule = layout.schedule.model_copy(update={"usual_gap": usual_gap(issues)})
    return replace(table, layout=layout.model_copy(update={"schedule": schedule}))


def _tell_closed_horizon(table: Table, horizon: int) -> None:
    if table.layout.timetable and not table.open_ahead(horizon).any():
        Log(table.notes).warn(
            f"All is closed in the next {count(horizon, 'step')}, so there is nothing to forecast. "
            "Give a longer --horizon, or --open-steps to count only open steps."
        )


def _first_records(
    source: Source, settings: Reading, step: Step | None, timezone: str | None, log: Log, issued_text: list[str]
) -> tuple[Records, Layout]:
    options = settings.ingest
    cells, roles = first_roles(with_issued_columns(load(source, settings, log), settings), settings, log)
    roles = replace(
        roles, categorical=[*roles.categorical, *(find(name, cells.names, "--known") for name in issued_text)]
    )
    decimal = options.decimal or choose_decimal(cells.without([*roles.keys, *roles.time]), None, log)
    if decimal:
        log.how["decimal mark"] = decimal
    spelling = Spelling(
        day_first=settings.day_first,
        decimal=decimal,
        missing=settings.missing,
        dash_is_zero=True,
        periods="detect",
        weeks=options.weeks,
        fiscal_start=first_month(options.fiscal_start) if options.fiscal_start else None,
        fiscal_named_by=options.fiscal_named_by,
    ).model_copy(update=given_format(options))
    rows = read_rows(cells, roles, spelling, timezone, log)
    available = [_available(settings.available, cells.names, roles)] if settings.available else []
    past = _covariates(replace(rows, cells=rows.cells.without(available)), roles, log)
    covariates = [*past, *roles.known, *roles.static]
    text = [
        name for name in covariates if name in roles.categorical or holds_text(cells.columns[name], settings.missing)
    ]
    targets = roles.targets or [roles.target]
    records = read_values(rows, [*targets, *covariates, *available], text, roles, log)
    refuse_empty(records, targets)
    added_up = options.aggregate in ("count", "sum")
    percent = [name for name in targets if not added_up and in_percent(name, cells, records.columns[name])]
    if roles.targets:
        if not options.aggregate:  # each target gets a copy of the covariates
            size, subject = len(records.stamps) * len(targets), f"With {len(targets):,} targets, the grid"
            advice = "Name fewer targets, or leave out columns with --ignore."
            check_grid(size, 1 + len(covariates) + len(available), subject, options, advice)
        records = stack(records, targets, roles.target)
    start = None
    if options.start and not rows.dated:
        grid, first = _from_start(options.start, step, timezone)
        start = first - int(records.stamps.min())
        records = replace(records, stamps=grid.stamps(records.stamps + start, grid.phase))
    else:
        if options.start:
            log.warn("The table has its own dates, so --start does not apply.")
        if step and step.ruler != "number" and not rows.dated:
            log.warn(
                f"The table has no dates, so steps stay numbers despite --step {settings.step}. --start dates them."
            )
            step = None
        grid = choose_grid(records, rows.dated, rows.timezone, step, options.aggregate is not None)
    # Where rows come like clockwork, a step without any is a gap, not a zero.
    logged = options.aggregate == "count" or (options.aggregate == "sum" and not records.like_clockwork(grid.step))
    return records, Layout(
        target=roles.target,
        targets=roles.targets,
        percent=percent,
        keys=list(roles.keys),
        past=past,
        known=roles.known,
        static=roles.static,
        categorical=text,
        grid=grid,
        time=roles.time,
        spelling=rows.spelling.model_copy(update={"periods": "settled"}),
        shape=roles.shape,
        sheet_rules=True,
        aggregate=options.aggregate,
        events=options.absent == "zero" if options.absent else logged,
        absent=options.absent,
        whole_periods=added_up,
        start=start,
        available=next(iter(available), None),
        price=settings.price and _price(settings.price, [name for name in roles.known if name not in text]),
    )


def _available(written: str, names: list[str], roles: Roles) -> str:
    name = find(written, names, "--available")
    if name not in roles.others(names):
        raise InputError(f"{quote(name)} is named by --available and has another role too. Keep one of the two.")
    return name


def _price(written: str, known: list[str]) -> str:
    if (name := lookup(written, known)) is None:
        raise InputError(
            f"--price names {quote(written)}, which is no numeric known covariate. Name it with --known too."
        )
    return name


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


def _from_start(start: str, step: Step | None, timezone: str | None) -> tuple[Grid, int]:
    """The grid through `start`, and its position there."""
    if not re.fullmatch(r"\d{4}-\d\d(-\d\d([T ]\d\d:\d\d(:\d\d)?)?)?", start) or pd.isna(
        pd.to_datetime(start, errors="coerce", format="ISO8601")
    ):
        raise InputError(f"--start {start!r} is no date. Write it like 2024-01-31 or 2024-01-31T13:00.")
    if step is None or step.ruler == "number":
        raise InputError("--start needs the length of a step, such as --step D or --step h.")
    grid = Grid(ruler=step.ruler, step=step.size, timezone=timezone)
    mark = grid.measure(from_wall(np.array([start], "M8[us]").view(np.int64), timezone))[0]
    position, phase = divmod(int(mark), grid.step)
    return grid.model_copy(update={"phase": phase}), position


def _check_step(records: Records, layout: Layout) -> None:
    grid = layout.grid
    if layout.events and layout.aggregate:
        return
    if grid.ruler == "open":
        records = records.keep(~grid.skips(records.stamps))
    gaps = records.within(np.diff(grid.measure(records.stamps))) / grid.step
    gaps = gaps[gaps > 0]
    finer = grid.bin_start is None and len(gaps) >= 3 and np.median(gaps) < 0.6
    coarser = (
        not layout.events
        and len(gaps) >= 3
        and gaps.min() > 1.5
        and (len(gaps) >= 12 or np.ptp(gaps) <= 0.15 * gaps.min())
    )
    weekends = grid.weekdays_only and grid.bin_start is None and on_weekend(records.stamps, grid.timezone).mean() > 0.2
    if finer or coarser or (weekends and len(gaps) >= 13):
        found = "closer together" if finer else "further apart" if coarser else "on weekends too"
        raise InputError(
            f"The model was trained on steps of {grid.label}, but these rows are {found}. "
            "Give data with the same step, or train again on this data (--step sets the grid)."
        )
