"""What a user should be told about the cleaned data."""

import numpy as np

from fusecast.clean.demand import stock_notes
from fusecast.clean.exclusions import Exclusions
from fusecast.clean.panel import Panel
from fusecast.clean.split import Split
from fusecast.clean.status import has_ended, largest_first
from fusecast.common.errors import Note, some
from fusecast.ingest import Table
from fusecast.ingest.log import count

MEASURED_LEVELS, MEASURED_CHANGES = 12, 0.6  # distinct values, and the share of steps with a new one
GIVEAWAY = 0.995  # share of the target's variance that a known covariate explains


def findings(panel: Panel, split: Split, table: Table, late_for: int | None) -> list[Note]:
    notes = []
    if outliers := int(panel.outlier.sum()):
        fate = "They count as gaps." if panel.cleaning.drop_outliers else "clean.drop_outliers would make them gaps."
        notes.append(Note(text=f"Values of {panel.target!r} flagged as outliers: {outliers:,}. {fate}"))
    return (
        notes
        + stock_notes(table)
        + _exclusions(panel, table)
        + _beyond_bounds(panel)
        + _unusual_series(panel, table, late_for)
        + _giveaways(panel, split)
        + _foreseen(panel, split)
    )


def _exclusions(panel: Panel, table: Table) -> list[Note]:
    named = panel.cleaning.exclusions.named
    idle = [number for number, period in enumerate(named, 1) if not Exclusions(named=[period]).rows(table).any()]
    text = f"No step lies in period {some(idle)} of --exclude, so it changes nothing. Check its dates."
    return [Note(text=text, warning=True)] * bool(idle)


def _beyond_bounds(panel: Panel) -> list[Note]:
    if panel.cleaning.bounds == (None, None):
        return []
    outside = np.count_nonzero((panel.actual < panel.low[panel.series]) | (panel.actual > panel.high[panel.series]))
    text = f"{outside:,} values of {panel.target!r} lie outside the bounds, which no forecast will. Check --bounds."
    return [Note(text=text, warning=True)] * bool(outside)


def shock_notes(exclusions: Exclusions, keyed: bool) -> list[Note]:
    """One for all shocks, since a closure hits a whole catalogue at once."""
    found = [(label, shock) for label, own in exclusions.shocks.items() for shock in own]
    if not found:
        return []
    named = [
        f"{label + ' ' if keyed else ''}from {shock.period[0]} to {shock.period[1]} ({shock.change:+.0%})"
        for label, shock in sorted(found, key=lambda each: -abs(each[1].change) * (each[1].last - each[1].first + 1))
    ]
    text = (
        f"Found {count(len(found), 'shock')}, left out of seasons, training and weights: {some(named, 3)}. "
        "If such a time may recur, set clean.shocks to false; --exclude names a period exactly."
    )
    return [Note(text=text, warning=True, headline=True)]


def _unusual_series(panel: Panel, table: Table, late_for: int | None) -> list[Note]:
    empty = panel.starts > panel.ends
    behind, ended = table.open_steps_after(table.last_positions, 1) > 0, has_ended(table, late_for)
    kinds = {
        "no measured value, so no forecast": empty & ~table.launches & table.alive_ahead(1)[:, 0],
        "constant in the training span; the last value is repeated for as long as that holds": panel.spread == 0,
        "short or starting late; season and spread are borrowed from like series for now": np.isnan(panel.spread)
        & ~empty
        & (len(panel.ids) > 1),
        "ended before the others; forecast from their own last step": behind & ended,
        "late; forecast from their own last step": behind & ~ended,
    }
    notes = []
    for kind, which in kinds.items():
        if which.any():
            names = some(largest_first(table, which))
            subject = f"{panel.target!r}" if panel.ids == [None] else f"Series {names}"
            notes.append(Note(text=f"{subject}: {kind}.", warning=True))
    return notes


def _foreseen(panel: Panel, split: Split) -> list[Note]:
    """A price or a plan holds its value for a while. A measured quantity, such as a temperature, hardly ever does."""
    rows = np.flatnonzero(panel.observed & (panel.position >= split.test) & ~panel.keys.is_sum[panel.series])
    rows = rows[:: 1 + len(rows) // 20_000]
    if panel.vintages is not None and np.isin(rows, panel.vintages.rows).mean() > 0.5:
        return []
    numeric = [each.name for each in panel.cleaning.covariates if each.name in panel.given and not each.categories]
    measured = [
        name
        for name in numeric
        if len(np.unique(own := panel.given[name][rows])) >= MEASURED_LEVELS
        and np.mean(own != panel.given[name][rows - 1]) > MEASURED_CHANGES
    ]
    text = (
        f"The backtest assumed that {some(map(repr, measured))} would be foreseen perfectly. If you will only have a "
        "forecast of it, the errors will be larger: give the past issues of that forecast with --future and --issued."
    )
    return [Note(text=text, headline=True)] * bool(measured)


def _giveaways(panel: Panel, split: Split) -> list[Note]:
    """Known covariates that, alone or together, all but equal the target: they are hardly known in advance."""
    rows = np.flatnonzero(panel.observed & (panel.position < split.test) & (panel.spread[panel.series] > 0))
    rows = rows[:: 1 + len(rows) // 20_000]
    if not panel.known.sources or len(rows) < 30 + 3 * len(panel.known.sources):
        return []
    series = panel.series[rows]
    targets = np.stack([panel.y[rows], (panel.y[rows] - panel.centre[series]) / panel.spread[series]], axis=1)

    def gives_away(columns: list[str]) -> bool:
        inputs = np.column_stack([*panel.known.only(columns).values[:, rows], np.ones(len(rows))])
        residual = targets - inputs @ np.linalg.lstsq(inputs, targets)[0]
        return bool((residual.var(axis=0) < (1 - GIVEAWAY) * targets.var(axis=0)).any())

    columns = list(dict.fromkeys(panel.known.sources))
    if not gives_away(columns):
        return []
    suspects = [column for column in columns if gives_away([column])] or columns
    text = (
        f"Known covariates all but give {panel.target!r} away: {some(map(repr, suspects))}. Unless they are truly "
        "known in advance, the backtest flatters the model: remove them from --known."
    )
    return [Note(text=text, warning=True)]
