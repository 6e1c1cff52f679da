"""The order that is best for the steps from its arrival to the next delivery, with unmet demand lost.

For a review of one step this is the myopic policy of Morton (1971): the newsvendor's, on the demand that the stock
left after the lead time does not meet. That policy orders too much. The next orders are placed before this one is seen
to be too large, so a surplus lingers, and `_looking_ahead` allows for that.
"""

from dataclasses import replace

import numpy as np

from fusecast.orders.items import Items

FIGURES = ["order", "expected_demand", "safety_stock", "stockout_risk"]
ROUNDING = 1e-9
LINGERING = 2 / 3  # fitted to the best ratio on simulated Poisson and negative binomial demand, with lead times to 4


def decide(items: Items, demand: np.ndarray) -> np.ndarray:
    """(item, one of FIGURES), from the (item, step, path) demand."""
    figures = np.empty((len(items), len(FIGURES)))
    for lead_time, review in np.unique(np.column_stack([items.lead_time, items.review]), axis=0):
        rows = np.flatnonzero((items.lead_time == lead_time) & (items.review == review))
        own, paths = _looking_ahead(items.take(rows)), demand[rows, : lead_time + review]
        gaps = _gaps(own, paths, lead_time)
        needs = np.maximum.accumulate(gaps, axis=1)  # the least order with which no step so far runs short
        below, above = own.packed(np.maximum(_best(own, needs), 0))
        # Without costs the comparison is false, so a service level rounds up.
        order = np.where(_cost(own, needs, below) <= _cost(own, needs, above), below, above)
        risk = (needs[:, -1] > order[:, None] + ROUNDING).mean(axis=1)
        figures[rows] = np.column_stack([order, paths.sum(axis=1).mean(axis=1), order - gaps[:, -1].mean(axis=1), risk])
    return figures


def _looking_ahead(items: Items) -> Items:
    """With a lower cost of shortage, by how far the demand that two orders in a row must meet overlaps."""
    overlap = items.lead_time / (items.lead_time + items.review)
    return replace(items, shortage_cost=items.shortage_cost * (1 - LINGERING * overlap**2))


def _gaps(items: Items, demand: np.ndarray, lead_time: int) -> np.ndarray:
    """(item, step of the review period, path): the demand since the order's arrival, less all other supply."""
    net = demand - items.due_within(demand.shape[1])[..., None]
    left = items.on_hand[:, None]
    for step in range(lead_time):
        left = np.maximum(left - net[:, step], 0)
    return np.cumsum(net[:, lead_time:], axis=1) - left[:, None]


def _best(items: Items, needs: np.ndarray) -> np.ndarray:
    """The least amount that reaches the service level, or at which a further unit costs more than it saves.

    Both change only at one of the needs, so those are bisected.
    """
    candidates, rows = np.sort(needs.reshape(len(items), -1), axis=1), np.arange(len(items))
    low, high = np.zeros(len(items), int), np.full(len(items), candidates.shape[1] - 1)
    while (low < high).any():
        middle = (low + high) // 2
        met = (needs <= candidates[rows, middle, None, None]).mean(axis=2)
        held, saved = items.holding_cost * met.sum(axis=1), items.shortage_cost * (1 - met[:, -1])
        enough = (met[:, -1] >= items.service_level) | (held >= saved)
        low, high = np.where(enough, low, middle + 1), np.where(enough, middle, high)
    return np.where(items.shortage_cost == 0, 0.0, candidates[rows, high])


def _cost(items: Items, needs: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The expected cost, less the part that no order changes."""
    held = np.maximum(needs, order[:, None, None]).mean(axis=2)
    return items.holding_cost * held.sum(axis=1) + items.shortage_cost * (held[:, -1] - order)
