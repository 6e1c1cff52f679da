"""Responses to known covariates, in steps that the effects have not seen."""

import numpy as np
import pandas as pd
import pytest

from effects.truths import Learned, table
from fusecast.clean.encoding import with_given
from fusecast.effects import RowEffects

DAYS, WEEKS = pd.date_range("2023-01-02", periods=400), pd.date_range("2022-01-03", periods=110, freq="W-MON")


def prices(shape, seed=1):
    random = np.random.default_rng(seed)
    return np.where(random.random(shape) < 0.25, random.uniform(0.6, 0.9, shape), 1)


def response(learned, name, values):
    """The first site's effect with the covariate held at each value."""
    panel = learned.panel
    held = (with_given(panel, {name: np.full(len(panel.y), value)}) for value in values)
    return np.array([RowEffects(learned.fitted, each).total(["covariates", "directed"])[50] for each in held])


@pytest.mark.parametrize("direction", [{}, {"decreasing": "price"}])
def test_each_item_has_its_own_elasticity(direction):
    price, elasticity = prices((12, 110)), np.linspace(-3, -1, 12)[:, None]
    frame = table(WEEKS, elasticity * np.log(price), noise=0.05, price=price * np.arange(2, 14)[:, None])
    part = Learned.of(frame, ahead=10, known="price", **direction).parts()["price"]
    found = (part * np.log(price)).sum(axis=1) / (np.log(price) ** 2).sum(axis=1)
    np.testing.assert_allclose(found, elasticity[:, 0], rtol=0.15)


@pytest.mark.parametrize("shift", [1, -1], ids=["a dip after it", "a lead"])
def test_a_deal_reaches_the_next_or_the_last_step(shift):
    deal = 1.0 * (prices((4, 110)) < 1)
    deal[:, [0, -1]] = 0
    truth = 0.6 * deal - 0.25 * np.roll(deal, shift, axis=1)
    assert Learned.of(table(WEEKS, truth, deal=deal), ahead=20, known="deal").error(truth, last=20) < 0.03


def test_a_curved_response():
    heat = np.random.default_rng(1).uniform(-5, 35, 400)
    truth = 0.03 * np.maximum(15 - heat, 0) + 0.04 * np.maximum(heat - 22, 0)
    assert Learned.of(table(DAYS, truth, heat=heat), ahead=50, known="heat").error(truth, last=50) < 0.05


def test_sunshine_counts_more_on_weekends():
    sun = np.random.default_rng(1).uniform(-1, 1, 400)
    truth = sun * np.where(DAYS.day_of_week >= 5, 0.5, 0.1)
    assert Learned.of(table(DAYS, truth, sun=sun), ahead=50, known="sun").error(truth, last=50) < 0.04


def test_a_category_has_an_effect_for_each_value():
    kind = np.random.default_rng(1).choice(3, 400, p=[0.7, 0.2, 0.1])
    truth = np.array([0, 0.3, -0.4])[kind]
    frame = table(DAYS, truth, display=np.array(["none", "window", "cellar"])[kind])
    assert Learned.of(frame, ahead=50, known="display").error(truth, last=50) < 0.03


def test_a_rivals_price_is_found_among_others():
    price = prices((6, 110))
    truth = -2 * np.log(price)
    truth[0] += np.log(price[3])
    learned = Learned.of(table(WEEKS, truth, price=price), ahead=20, known="price")
    assert learned.error(truth, last=20) < 0.06
    assert {site: own for site, own in learned.fitted.neighbours["price"].items() if own} == {"s00": ["s03"]}


def test_a_rivals_few_deals_are_not_taken_for_wild_values():
    price = prices((3, 400))
    price[1] = np.where(np.isin(np.arange(400), [20, 51, 99, 113, 170, 208, 262, 281, 333, 370]), 0.5, 1)
    truth = -2 * np.log(price)
    truth[0] += 1.5 * np.log(price[1])
    assert Learned.of(table(DAYS, truth, price=price), ahead=50, known="price").error(truth, last=50) < 0.05


@pytest.mark.parametrize("direction", [{}, {"decreasing": "price"}])
def test_a_covariate_that_began_to_vary_lately(direction):
    price = np.where(np.arange(400) < 345, 1, prices(400))
    truth = -2 * np.log(price)
    learned = Learned.of(table(DAYS, truth, price=price), ahead=15, known="price", **direction)
    assert learned.error(truth, last=15) < 0.08


@pytest.mark.parametrize("seed", range(3))
def test_a_response_never_turns_back_beyond_its_range(seed):
    spend = np.random.default_rng(seed + 1).uniform(0, 10, 400)
    learned = Learned.of(table(DAYS, 0.2 * np.minimum(spend, 5), seed=seed, spend=spend), known="spend")
    effect = response(learned, "spend", [-1000, -20, -5, 0, 10, 12, 20, 50, 1000])
    assert (np.diff(effect) >= 0).all() and effect[4] - effect[3] == pytest.approx(1, abs=0.06)


def test_a_declared_direction_holds_against_the_data():
    price = np.random.default_rng(1).uniform(1, 3, 400)
    learned = Learned.of(table(DAYS, (price - 2.2) ** 2, price=price), known="price", decreasing="price")
    effect = response(learned, "price", np.linspace(0.2, 6, 30))
    assert (np.diff(effect) <= 0).all() and effect[0] > effect[-1] + 1


def test_counts_with_zeros_give_the_factor_of_their_mean():
    deal = 1.0 * (prices((10, 400)) < 1)
    y = np.random.default_rng(2).poisson(0.5 * np.exp(0.9 * deal))
    learned = Learned.of(table(DAYS, deal, y=y, deal=deal), known="deal")
    assert learned.fitted.multiplicative
    assert learned.parts()["deal"][deal > 0].mean() == pytest.approx(0.9, abs=0.1)
