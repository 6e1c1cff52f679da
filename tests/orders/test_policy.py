"""The policy on made-up paths."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from fusecast.orders import policy
from fusecast.orders.items import Items
from fusecast.orders.policy import decide
from fusecast.orders.shelf import Shelf, rates

EVEN = (np.arange(4000) + 0.5) / 4000
COSTS = {"holding_cost": 1, "shortage_cost": 4}


def items(count=1, due=(0,), **given):
    values = {"on_hand": 0, "lead_time": 0, "review": 1, "pack": 0, "minimum": 0}
    values |= dict.fromkeys(["holding_cost", "shortage_cost", "service_level"], np.nan) | given
    due = np.broadcast_to(np.array(due, float), (count, np.shape(due)[-1]))
    return Items(due=due, **{name: np.broadcast_to(value, count) for name, value in values.items()})


@pytest.mark.parametrize("aim", [COSTS, {"service_level": 0.8}])
def test_one_step_is_the_newsvendors(aim):
    demand = stats.norm(100, 20)
    figures = decide(items(on_hand=30, **aim), demand.ppf(EVEN)[None, None])[0]
    assert figures == pytest.approx([demand.ppf(0.8) - 30, 100, demand.ppf(0.8) - 100, 0.2], rel=0.003)


def test_demand_that_is_lost_before_the_delivery_is_not_ordered():
    own = items(2, on_hand=[5, 40], due=[0, 3, 1, 99], lead_time=2, **COSTS)
    assert decide(own, np.full((2, 3, 4), 12.0))[:, 0].tolist() == [11, 0]


def test_a_later_delivery_does_not_serve_earlier_demand():
    assert decide(items(due=[0, 50], review=2, service_level=0.9), np.full((1, 2, 4), 10.0))[0, 0] == 10


def test_a_longer_review_takes_the_cheapest_order():
    demand, costs = np.random.default_rng(0).poisson(4, (1, 4, 500)).astype(float), []
    for order in range(30):
        shelf = Shelf(items(500, on_hand=2, due=[3, 0, 4], lead_time=1, review=3, **COSTS))
        shelf.order(order)
        for step in demand[0]:
            shelf.sell(step)
        costs.append(shelf.tally(demand[0].T, np.ones((500, 4), bool))["cost"].sum())
    own = items(on_hand=2, due=[3, 0, 4], lead_time=1, review=3, pack=1, **COSTS)
    assert decide(own, demand)[0, 0] == np.argmin(costs)


def test_the_cost_is_near_that_of_dynamic_programming():
    """A lead time of one step. The state is the stock after this step's delivery."""
    chances, values, states = np.array([1, 2, 3, 2, 1, 1]) / 10, np.arange(6), np.arange(16)
    left = np.maximum(states[:, None] - values, 0)
    cost = (left + 4 * np.maximum(values - states[:, None], 0)) @ chances
    following = np.minimum(left[:, None] + states[:, None], states[-1])  # (state, order, demand)
    paths = np.array(list(product(values.repeat((10 * chances).round().astype(int)), repeat=2))).T
    orders = decide(items(16, on_hand=states, lead_time=1, pack=1, **COSTS), np.tile(paths, (16, 1, 1)))[:, 0]
    best, ours = np.zeros(16), np.zeros(16)
    for _ in range(500):
        best = cost + (best[following] @ chances).min(axis=1)
        ours = cost + ours[following[states, orders.astype(int)]] @ chances
    assert best[0] <= ours[0] < 1.02 * best[0]


def test_with_a_long_lead_time_it_costs_less_than_the_myopic_policy(monkeypatch):
    random, costs = np.random.default_rng(0), []
    demand, paths = random.poisson(9, (40, 150)).astype(float), np.tile(random.poisson(9, (5, 400)), (40, 1, 1))
    for lingering in (policy.LINGERING, 0):
        monkeypatch.setattr(policy, "LINGERING", lingering)
        shelf = Shelf(items(40, due=[9] * 4, lead_time=4, pack=1, **COSTS))
        for step in demand.T:
            shelf.order(decide(shelf.items, paths)[:, 0])
            shelf.sell(step)
        costs.append(shelf.tally(demand, np.ones(demand.shape, bool))["cost"].sum())
    assert costs[0] < 0.97 * costs[1]


@pytest.mark.parametrize(
    ("terms", "order"),
    [
        ({"pack": 6, **COSTS}, 18),
        ({"pack": 12, **COSTS}, 12),
        ({"pack": 12, "service_level": 0.5}, 24),
        ({"pack": 0.1, "service_level": 0.5}, 13.5),
        ({"minimum": 20, **COSTS}, 20),
        ({"minimum": 100, **COSTS}, 0),
        ({"minimum": 100, "pack": 12, "service_level": 0.5}, 108),
        ({"minimum": 100, "on_hand": 14, "service_level": 0.5}, 0),
        ({"holding_cost": 1, "shortage_cost": 0}, 0),
    ],
)
def test_packs_and_minimums(terms, order):
    assert decide(items(**terms), np.full((1, 1, 4), 13.5))[0, 0] == pytest.approx(order)


def test_a_shelf_is_scored_from_its_first_delivery():
    shelf, demand = Shelf(items(lead_time=1, review=2, **COSTS)), np.array([[9.0, 2, 5, 1, 1]])
    for step, amount in enumerate([6, 0, 4, 0, 0]):
        shelf.order(amount)
        shelf.sell(demand[:, step])
    figures = rates(shelf.tally(demand, np.ones((1, 5), bool))).iloc[0]
    assert figures.tolist() == pytest.approx([4 + 3 + 2 + 4, 8 / 9, 0.5, 9 / 4, 9, 1])
