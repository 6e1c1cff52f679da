"""The table of orders."""

import re
from typing import Any

import numpy as np
import pandas as pd

from fusecast.clean.status import has_ended
from fusecast.common.errors import InputError, Note, some
from fusecast.common.keys import SeriesKeys
from fusecast.forecast.outlook import Outlook
from fusecast.orders.demand import demand_paths, marginals
from fusecast.orders.items import Items
from fusecast.orders.policy import FIGURES, decide
from fusecast.orders.stock import Stock
from fusecast.settings import Settings, parse

TERMS = ["lead_time", "review", "holding_cost", "shortage_cost", "service_level"]


def with_terms(settings: Settings, *values: float | None) -> Settings:
    """With these values of the TERMS, checked as the settings of those names are."""
    checked = parse({"target": settings.target, "orders": dict(zip(TERMS, values, strict=True))})
    return settings.model_copy(update={"orders": checked.orders})


def planned_orders(outlook: Outlook, settings: Settings) -> tuple[pd.DataFrame | None, list[Note]]:
    """For the stock table that the settings name, if they name one."""
    return orders_for(outlook, settings.orders.stock, settings) if settings.orders.stock else (None, [])


def orders_for(outlook: Outlook, source: Any, settings: Settings) -> tuple[pd.DataFrame, list[Note]]:
    """A row for each row of the stock table `source`, in its order."""
    keys, stock = outlook.table.keys, Stock.read(source, outlook.table, settings.orders)
    stock.refuse_beyond(marginals(outlook).mean.shape[1])
    series, running = stock.series_in(keys), running_origins(outlook, settings)
    if (series < 0).all():
        raise InputError(
            f"No row of the stock table is for a series of the data. It has {some(stock.keys.ids, 3)}, "
            f"and the data has {some(keys.ids, 3)}. Write the keys alike."
        )
    origins, notes = np.where(series >= 0, running[series], -1), []
    figures = pd.DataFrame(figures_for(outlook, origins, stock.items), columns=FIGURES)
    if (figures["order"] % 1 == 0).all() and counts(outlook)[origins[origins >= 0]].all():
        figures["order"] = figures["order"].astype(np.int64)
    if len(idle := np.flatnonzero(origins < 0)):
        text = f"Series {some(stock.keys.take(idle).ids)}: in the stock table, but ended or unknown, so the order is 0."
        notes.append(Note(text=text, warning=True))
    lacking = np.setdiff1d(np.flatnonzero(running >= 0), series)
    if len(lacking := lacking[marginals(outlook).mean[running[lacking]].any(axis=1)]):
        text = f"Series {some(keys.ids[each] for each in lacking)}: not in the stock table, so there is no order."
        notes.append(Note(text=f"{text} Add a row, with an on_hand of 0 if there is none in stock.", warning=True))
    return with_keys(figures, _row_keys(stock, keys, series)), notes


def running_origins(outlook: Outlook, settings: Settings) -> np.ndarray:
    """For each series of the table, its place in the forecast; -1 for a sum, or one that has ended or has none."""
    table = outlook.table
    origins = np.full(len(table.keys), -1)
    origins[outlook.series] = np.arange(len(outlook.series))
    return np.where(table.keys.is_sum | has_ended(table, settings.clean.late_for), -1, origins)


def counts(outlook: Outlook) -> np.ndarray:
    """Which origins' values are whole."""
    forecast = marginals(outlook)
    return np.broadcast_to(forecast.whole, (len(forecast.mean), 1))[:, 0]


def figures_for(outlook: Outlook, origins: np.ndarray, items: Items) -> np.ndarray:
    """(item, one of FIGURES). An item whose origin is -1 gets no order, and no other figure."""
    figures, rows = np.full((len(items), len(FIGURES)), np.nan), np.flatnonzero(origins >= 0)
    figures[:, 0] = 0
    if len(rows):
        items = items.take(rows).in_units(counts(outlook)[origins[rows]])
        for places, demand in demand_paths(outlook, origins[rows], int(items.reach.max())):
            figures[rows[places]] = decide(items.take(places), demand)
    return figures


def with_keys(figures: pd.DataFrame, keys: SeriesKeys) -> pd.DataFrame:
    """Even a lone key gets its column, so that the result joins with the stock table."""
    columns = keys.columns(np.arange(len(keys)), with_target=True)
    named = {name + "_" * (name in figures): column for name, column in columns.items()}
    return pd.concat([pd.DataFrame(named, index=figures.index), figures], axis=1)


def _row_keys(stock: Stock, keys: SeriesKeys, series: np.ndarray) -> SeriesKeys:
    """As the data has them. An unknown series' keys are numbers where the data's are."""
    like = keys.values[series.max()]

    def typed(own: tuple) -> tuple:
        pairs = zip(own, like, strict=True)
        return tuple(int(text) if type(it) is int and re.fullmatch(r"0|[1-9]\d*", text) else text for text, it in pairs)

    rows = zip(series, stock.keys.values, strict=True)
    return SeriesKeys(keys.names, [keys.values[each] if each >= 0 else typed(own) for each, own in rows])
