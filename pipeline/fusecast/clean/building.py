"""From a table to a panel, by what cleaning has learned."""

import numpy as np
import pandas as pd

from fusecast.clean import dates, holidays
from fusecast.clean.cleaning import Cleaning
from fusecast.clean.demand import out_of_stock, says_nothing
from fusecast.clean.encoding import as_numbers, encode, held_at_the_edge
from fusecast.clean.exclusions import stand_ins
from fusecast.clean.filling import fill_forward, flag_outliers
from fusecast.clean.level_shifts import on_present_levels
from fusecast.clean.panel import Inputs, Panel
from fusecast.clean.status import NEVER, Status, row_status
from fusecast.clean.vintages import AGE_INPUT, Vintages
from fusecast.common.errors import Note
from fusecast.ingest import Table

ABSURD_WIDTHS = 1000  # of its training range; a known covariate so far out is a slip, which no effect follows


def build(table: Table, cleaning: Cleaning, horizon: int, future: pd.DataFrame | None = None) -> Panel:
    table = on_present_levels(table, cleaning.shifts)
    count, lengths = len(table.ids), np.diff(table.starts)
    offsets = table.starts[:-1] + horizon * np.arange(count)
    series = np.repeat(np.arange(count, dtype=np.int32), lengths + horizon)
    position = np.arange(len(series)) + (table.position[table.starts[:-1]] - offsets)[series]
    history = position <= table.last_positions[series]
    keys = [str(key) for key in table.ids]
    unknown = (np.nan, np.nan, np.nan, 0.0, 0.0)
    kin, factor = _kin(table, cleaning)
    centre, spread, size, move, negative = np.array([cleaning.rows.get(keys[each], unknown) for each in kin]).T
    centre, spread, size, move = (each * factor for each in (centre, spread, size, move))
    keys = [keys[each] for each in kin]

    y = np.full(len(series), np.nan)
    y[history] = measured = table.values[table.layout.target].to_numpy(float)
    excluded = np.zeros(len(series), bool)
    if cleaning.exclusions:
        excluded[history] = cleaning.exclusions.rows(table)
        y[excluded] = stand_ins(measured, excluded[history], table.starts[:-1], table.layout.grid)[excluded[history]]
    limit = np.where(move > 0, cleaning.outlier_threshold * move, np.inf)
    actual, y = y, fill_forward(y, offsets)
    outlier = flag_outliers(y, offsets, limit[series]) & ~np.isnan(actual) & ~excluded
    if cleaning.drop_outliers:
        y = fill_forward(np.where(outlier, np.nan, actual), offsets)
    short = None
    if table.layout.available:
        short = np.zeros(len(series), bool)
        short[history] = out_of_stock(table)
    status = row_status(table, series, position, ~np.isnan(actual), excluded, short)
    closed, unstarted = status == Status.CLOSED, np.isnan(y)
    # In place, since a catalogue has tens of millions of rows. The empty last rows made `y` a copy.
    actual[excluded | closed | (status == Status.RETIRED)], y[unstarted] = np.nan, 0.0
    if table.layout.available:
        actual[np.flatnonzero(history)[says_nothing(table)]] = np.nan
    ended_from = np.full(count, NEVER) if table.ended_from is None else table.ended_from
    if table.retired_at is not None:  # known in advance, so a forecast from the last step of a life is zero already
        ended_from = np.minimum(ended_from, table.retired_at - (table.retired_at < NEVER))
    low, high = _bounds(table, cleaning)

    notes: list[Note] = []
    inputs: dict[str, list[tuple[str, np.ndarray]]] = {"past": [], "known": [], "static": []}
    given, vintages, cell_series = {}, None, series
    if table.issues is not None:
        vintages, issued = Vintages.of(table, offsets, horizon)
        cell_series = np.append(series, series[vintages.rows])
    for covariate in cleaning.covariates:
        raw = np.full(len(series), np.nan)
        raw[history] = as_numbers(table.values[covariate.name], covariate, notes)
        if covariate.role == "known" and future is not None:
            raw[~history] = as_numbers(future[covariate.name], covariate, notes)
        raw = fill_forward(raw, offsets)
        if covariate.role == "known" and vintages:
            raw = np.append(raw, as_numbers(issued[covariate.name], covariate, notes))
        if covariate.role == "static":
            encoded = encode(raw[offsets + lengths], covariate, keys, np.arange(count), notes)
        else:
            encoded = encode(raw, covariate, keys, cell_series[: len(raw)], notes)
        if covariate.role == "known":
            given[covariate.name] = raw if covariate.categories else held_at_the_edge(raw, covariate, ABSURD_WIDTHS)
        inputs[covariate.role] += [(covariate.name, values) for values in encoded if not covariate.direction]
    clock = dates.wall_clock(table, series, position)
    if cleaning.holidays:
        days = holidays.holiday_inputs(
            cleaning.holidays, position if clock is None else clock, table.layout.grid.seconds, cleaning.stamp
        )
        days = np.hstack([days, days[:, vintages.rows]]) if vintages else days
        inputs["known"] += [(holidays.SOURCE, values) for values in days]
        notes += holidays.holiday_notes(cleaning.holidays, position if clock is None else clock)
    if cleaning.dates is not None and clock is not None:
        inputs["known"].append((dates.SOURCE, cleaning.dates.at(clock)))

    if vintages:
        inputs["known"].append((AGE_INPUT, np.append(np.zeros(len(series)), np.sqrt(vintages.lead / horizon))))

    def stacked(role: str, width: int) -> Inputs:
        values = np.array([values for _, values in inputs[role]], np.float32).reshape(-1, width)
        return Inputs(values, [source for source, _ in inputs[role]])

    return Panel(
        cleaning=cleaning,
        grid=table.layout.grid,
        target=table.layout.target,
        horizon=horizon,
        keys=table.keys,
        starts=offsets + np.add.reduceat(unstarted, offsets, dtype=np.int64),
        ends=offsets + lengths - 1,
        ended_from=ended_from,
        centre=centre,
        spread=spread,
        size=size,
        negative=negative > 0,
        low=low,
        high=high,
        static=stacked("static", count),
        series=series,
        position=position,
        clock=clock,
        y=y,
        actual=actual,
        observed=~np.isnan(actual),
        status=status,
        outlier=outlier & ~closed,
        past=stacked("past", len(series)),
        known=stacked("known", len(cell_series)),
        notes=list(dict.fromkeys(notes)),
        given=given,
        schedule=table.layout.schedule,
        now=None if future is None else table.now,  # a backtest's origins have moments of their own, late ones too
        vintages=vintages,
        kin=kin if table.donors else None,
    )


def _kin(table: Table, cleaning: Cleaning) -> tuple[np.ndarray, np.ndarray]:
    """The series under whose name the model knows each one, and the factor between their sizes."""
    kin, factor = np.arange(len(table.ids)), np.ones(len(table.ids))
    for series in table.donors:
        while table.keys.labels[kin[series]] not in cleaning.scales and kin[series] in table.donors:
            kin[series], scale = table.donors[kin[series]]
            factor[series] *= scale
    if table.donors and table.keys.has_sums:  # a sum is larger by the history that its series have borrowed
        demand, of_row = np.nan_to_num(table.values[table.layout.target].to_numpy(float)), table.row_series()
        borrowed = np.isin(of_row, list(table.donors)) & np.isnan(table.sales)
        whole, own = (
            table.keys.summing_matrix @ np.bincount(of_row, each)[~table.keys.is_sum]
            for each in (demand, demand * ~borrowed)
        )
        factor[table.keys.is_sum] = np.divide(whole, own, out=np.ones(len(own)), where=own > 0)
    return kin, factor


def _bounds(table: Table, cleaning: Cleaning) -> np.ndarray:
    """(low and high, series). Those of a sum are the sums of its series' bounds."""
    keys, layout = table.keys, table.layout
    bounds = np.full((2, len(keys)), np.nan)
    if cleaning.percent:
        targets = [values[-1] for values in keys.values] if layout.targets else [layout.target] * len(keys)
        bounds[:, np.isin(np.array(targets, str), cleaning.percent)] = [[0], [100]]
    for side, bound in enumerate(cleaning.bounds):
        if bound is not None:
            bounds[side] = bound
    if keys.has_sums:
        bounds[:, keys.is_sum] = (keys.summing_matrix @ bounds[:, ~keys.is_sum].T).T
        bounds[0, keys.is_sum] = np.minimum(bounds[0, keys.is_sum], 0)  # some of its series may not have begun
    if keys.is_gathered.any():  # how many series it adds up is not known
        bounds[:, keys.is_gathered] = np.nan
    return bounds
