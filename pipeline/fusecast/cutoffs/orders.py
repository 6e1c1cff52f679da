"""The orders that the policy would have placed at the last reviews, beside those of a plain rule of cover."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from fusecast import chain
from fusecast.common.errors import InputError, Note, some
from fusecast.common.runtime import Runtime
from fusecast.cutoffs.actuals import Actuals
from fusecast.cutoffs.choosing import Cutoff, choose
from fusecast.cutoffs.replay import GAPS
from fusecast.forecast.model import Model
from fusecast.forecast.outlook import Outlook
from fusecast.ingest import Table, scheduled
from fusecast.ingest.future import NotKnownYet
from fusecast.orders.items import Items
from fusecast.orders.plan import figures_for, running_origins, with_keys
from fusecast.orders.shelf import Shelf, rates
from fusecast.orders.stock import Stock
from fusecast.settings import Settings

OURS, PLAIN = "fusecast", "cover"
RECENT_STEPS, RECENT_WEEKS = 13, 4  # the plain rule takes the mean of the longer


@dataclass(frozen=True)
class Sales:
    """Of the items, from some steps before the first order to the end of the data."""

    values: np.ndarray  # (item, step)
    scored: np.ndarray  # not where a step is closed, missing, excluded or out of stock
    opened: np.ndarray
    before: int  # the steps before the first order

    @classmethod
    def of(cls, actuals: Actuals, series: np.ndarray, start: int, steps: int) -> Self:
        table, layout = actuals.table, actuals.table.layout
        before = max(RECENT_STEPS, round(RECENT_WEEKS * (layout.grid.steps_per_week or 0)))
        positions = start + 1 + np.arange(-before, steps)
        rows, exists = table.row_at(series[:, None], positions)
        scored = exists & ~np.isnan(actuals.values[rows])
        values = np.nan_to_num(table.values[layout.target].to_numpy(float)[rows]).clip(0) * exists
        return cls(values, scored, table.is_open(series[:, None], positions), before)

    def recent_mean(self, step: int) -> np.ndarray:
        """For each step, closed ones too, as of the start of this one."""
        recent = slice(step, step + self.before)
        mean = (self.values * self.scored)[:, recent].sum(axis=1) / np.maximum(self.scored[:, recent].sum(axis=1), 1)
        return mean * self.opened[:, recent].mean(axis=1)


def replay_orders(
    source: Any,
    settings: Settings,
    reviews: int,
    stock: Any = None,
    future: Any = None,
    cover: float | None = None,
    by_series: bool = False,
) -> tuple[pd.DataFrame, list[Note]]:
    """One fit before the first of the last `reviews`. `stock` gives only the items and their terms."""
    if isinstance(reviews, bool) or not isinstance(reviews, int | np.integer) or reviews < 1:
        raise InputError(f"The reviews to replay are {reviews!r}. Give a count of at least 1, such as 8.")
    if cover is not None and not 0 < cover < np.inf:
        raise InputError(f"cover is {cover}. Give the steps of sales that the plain rule keeps, such as 4.")
    actuals, issues = Actuals.read(source, settings, []), future if settings.issued else None
    table = actuals.table
    series, items, notes = _items(stock, table, settings)
    steps = int(items.lead_time.max() + reviews * items.review.max())
    start = int(table.position[~np.isnan(actuals.values)].max(initial=table.position.min())) - steps
    if start <= table.position.min():
        raise InputError(f"{reviews:,} reviews take {steps:,} steps, which leaves no history to fit. Replay fewer.")
    offsets = np.arange(steps)[:, None]
    ordering = (offsets % items.review == 0) & (offsets + items.reach <= steps)  # (step, item)
    ordered_at = np.flatnonzero(ordering.any(axis=1))
    times = table.times(np.zeros_like(ordered_at), start + ordered_at)
    cutoffs = dict(zip(ordered_at.tolist(), choose(list(times), actuals, settings.horizon)[0], strict=True))
    model = _fitted(source, settings, issues, cutoffs[0])

    sales, labels = Sales.of(actuals, series, start, steps), table.keys.take(series).labels
    items = _at_start(items, sales)
    shelves = {OURS: Shelf(items), PLAIN: Shelf(items)}
    demand, scored = sales.values[:, sales.before :], sales.scored[:, sales.before :]
    for step in range(steps):
        if step in cutoffs:
            outlook, remarks = _outlook(model, source, issues, cutoffs[step])
            found = pd.Index(outlook.table.keys.labels).get_indexer(labels)
            origins = np.where(ordering[step] & (found >= 0), running_origins(outlook, settings)[found], -1)
            shelves[OURS].order(figures_for(outlook, origins, shelves[OURS].items)[:, 0])
            shelves[PLAIN].order(_to_cover(shelves[PLAIN].items, sales.recent_mean(step), cover) * ordering[step])
            notes += remarks
        for shelf in shelves.values():
            shelf.sell(demand[:, step])

    results = []
    for name, shelf in shelves.items():
        tally = shelf.tally(demand, scored)
        own = rates(tally if by_series else tally.sum(min_count=1).to_frame().T)
        own.insert(0, "policy", name)
        results.append(with_keys(own, table.keys.take(series)) if by_series else own)
    return pd.concat(results, ignore_index=True), list(dict.fromkeys(notes))


def _items(source: Any, table: Table, settings: Settings) -> tuple[np.ndarray, Items, list[Note]]:
    if source is None:
        terms = settings.orders
        if terms.service_level is None and None in (terms.holding_cost, terms.shortage_cost):
            raise InputError("Nothing decides the orders. Give holding_cost and shortage_cost, or else service_level.")
        source = pd.DataFrame(table.keys.values, columns=list(table.keys.names), dtype=object)
        source = source[~table.keys.is_sum].assign(on_hand=0)
    stock = Stock.read(source, table, settings.orders)
    stock.refuse_beyond(scheduled(settings, table.layout).horizon)
    series, notes = stock.series_in(table.keys), []
    if len(unknown := np.flatnonzero(series < 0)):
        text = f"Series {some(stock.keys.take(unknown).ids)}: in the stock table, but not in the data."
        if len(unknown) == len(series):
            raise InputError(f"{text} Write the keys alike.")
        notes.append(Note(text=f"{text} The replay leaves them out.", warning=True))
    return series[series >= 0], stock.items.take(np.flatnonzero(series >= 0)), notes


def _at_start(items: Items, sales: Sales) -> Items:
    """The stock of that time is not known. So the shelf is empty, and the recent mean is due at each step until the
    first delivery."""
    whole, mean = (sales.values[:, : sales.before] % 1 == 0).all(axis=1), sales.recent_mean(0)
    due = np.where(whole, mean.round(), mean)[:, None] * (np.arange(items.lead_time.max()) < items.lead_time[:, None])
    return replace(items, on_hand=np.zeros(len(items)), due=due).in_units(whole)


def _to_cover(items: Items, mean: np.ndarray, cover: float | None) -> np.ndarray:
    wanted = mean * (items.reach + items.review if cover is None else cover)
    amounts = np.maximum(wanted - items.on_hand - items.due.sum(axis=1), 0)
    below, above = items.packed(amounts)
    return np.where(amounts - below < above - amounts, below, above)


def _fitted(source: Any, settings: Settings, issues: Any, cutoff: Cutoff) -> Model:
    plain = settings.model_copy(update={"totals": None, "paths": None, "overrides": None})
    try:
        return chain.fit(source, plain, Runtime.within(settings.time_limit), issues, now=cutoff.now)[0]
    except InputError as error:
        raise InputError(f"In the fit up to {cutoff.label}, before the first review: {error}") from None


def _outlook(model: Model, source: Any, issues: Any, cutoff: Cutoff) -> tuple[Outlook, list[Note]]:
    table = model.read(source, future=issues, now=cutoff.now)
    try:
        return model.outlook(table, issues)[0], []
    except NotKnownYet:
        if cutoff.plan is None:
            raise
        return model.outlook(replace(table, plan=cutoff.plan))[0], [Note(text=GAPS, warning=True)]
