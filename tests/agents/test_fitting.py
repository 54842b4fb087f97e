"""The general learner's fit, on the replies of devices that are known."""

import numpy as np
import pytest

from h2market import Scenario
from h2market.agents.learning.general.descent import Replies
from h2market.agents.learning.general.fitting import Fit, fit
from h2market.agents.learning.general.guesses import Cell, Demand, Setting, Supply, Tank
from h2market.agents.learning.general.probes import StepSearch, prices_near, random_prices
from h2market.agents.learning.general.sketch import Sketch
from h2market.agents.learning.survey import Sample
from h2market.simulation.engine.bargaining import MarketModel
from tests.markets import BY_HAND

PERIODS = 12
SETTING = Setting("MG", PERIODS, 1.0, 10.0, 0.0, 60.0, None, None)
LOAD = Demand.of(net_load=np.linspace(4, 6, PERIODS), shortage_price=130)


@pytest.fixture
def view():
    day = Scenario(load_mw=[5] * PERIODS, wholesale_price=[20] * PERIODS)
    return MarketModel(BY_HAND, day=day, seed=0).operator.view


def sketch(*guesses):
    return Sketch(SETTING, (LOAD, *guesses))


def reply_mw(truth, prices):
    return truth.follower.exchange_mw(truth.follower.cheapest(prices).values)


def surveyed(view, truth):
    near_costs = [prices_near(view, np.full((1, PERIODS), 40.0), 0.03)[0] for _ in range(20)]
    offered = [*(random_prices(view)[0] for _ in range(40)), *near_costs]
    return Replies(SETTING, [Sample(prices, reply_mw(truth, prices)) for prices in offered])


IMITATIONS = {
    "a battery for a tank": (
        sketch(Cell.of(power_mw=1, use=1.3, room_mw=1.5, stock_mw=1, wear_price=10)),
        sketch(Tank.of(charge_mw=2, discharge_mw=0.7, use=2.6, room_mw=3, stock_mw=2)),
    ),
    "one generator for two": (
        sketch(Supply.of(price=40.4, size_mw=4)),
        sketch(Supply.of(price=40, size_mw=2), Supply.of(price=40.8, size_mw=2)),
    ),
    "a free generator for a slow one whose cost changes": (
        sketch(Supply.of(price=38, size_mw=3)),
        sketch(Supply.of(price=[34] * 6 + [42] * 6, size_mw=3, ramp_mw=1)),
    ),
}


@pytest.mark.parametrize(("imitation", "truth"), IMITATIONS.values(), ids=IMITATIONS)
def test_a_fit_leaves_a_device_that_only_imitates_the_real_one(view, imitation, truth):
    replies = surveyed(view, truth)
    descended, revised = (fit(replies, np.random.default_rng(0), imitation, attempts) for attempts in (0, 10))
    assert not Fit.of(descended.follower, descended, replies).is_close
    assert Fit.of(revised.follower, revised, replies).is_close


def test_a_fit_does_not_keep_one_generator_as_two(view):
    halves = sketch(Supply.of(price=39.99, size_mw=2.5), Supply.of(price=40.01, size_mw=2.5))
    fitted = fit(surveyed(view, sketch(Supply.of(price=40, size_mw=5))), np.random.default_rng(0), halves, 0)
    assert [supply["size_mw"] for supply in fitted.guesses[1:]] == pytest.approx([5], abs=0.01)


def searched(view, cost):
    guessed, truth = (sketch(Supply.of(price=price, size_mw=2)) for price in (40, cost))
    search = StepSearch(0, guessed, guessed.guesses[1], 40.0, np.arange(PERIODS), doubt=0.9)
    while search.is_open:
        prices = search.fan(view)
        search.narrow(prices, reply_mw(truth, prices))
    return search


@pytest.mark.parametrize("cost", [39.3, 40.0001, 40.85])
def test_a_search_finds_a_generators_cost(view, cost):
    search = searched(view, cost)
    assert search.is_exact
    assert search.price == pytest.approx(cost, abs=1e-5)


@pytest.mark.parametrize("cost", [38.9, 41.0])
def test_a_search_claims_no_cost_that_lies_beyond_its_range(view, cost):
    assert not searched(view, cost).is_exact
