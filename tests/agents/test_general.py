import json

import numpy as np
import pytest

from experiments.kilns import Kiln
from experiments.random_mixes import random_mix
from h2market import Scenario, clear
from h2market.agents.learning.general.guesses import Cell, Demand, Fleet, Setting, Supply, Tank
from h2market.agents.learning.general.revealed import improve
from h2market.agents.learning.general.sketch import Sketch
from h2market.agents.learning.general.soft import SoftNetwork
from h2market.agents.learning.record import Record
from h2market.agents.registry import BEHAVIOURS, STRATEGIES
from h2market.agents.strategy import ScriptedStrategy
from h2market.market.accounts.outcome import gap_percent
from h2market.simulation.engine.bargaining import MarketModel
from h2market.simulation.engine.horizon import Horizon
from tests.markets import BY_HAND

DAY = Scenario(load_mw=[3, 4, 6, 5, 7, 4], wholesale_price=[20, 15, 45, 30, 70, 35])


def sketch_of_everything(feed_in_price=None, terminal_value=None):
    guesses = (
        Demand.of(net_load=[3, 1, 5.5, 2, 0.5, 4], shortage_price=130),
        Supply.of(price=[35, 35, 42, 42, 42, 35], size_mw=2, ramp_mw=0.8),
        Cell.of(power_mw=0.7, use=1.15, room_mw=1.5, stock_mw=0.4, wear_price=2),
        Tank.of(charge_mw=1, discharge_mw=0.6, use=2.1, room_mw=2.3, stock_mw=0.9).having(
            demand_mw=[0.1, 0.5, 0.2, 0.7, 0.3, 0.4], demand_price=48, sales_mw=0.2, sales_price=21
        ),
        Fleet.of(energy_mw=1.7, most_mw=[1, 1, 0.2, 0.2, 1, 1], discomfort_price=[1, 1, 1, 4, 4, 4]),
    )
    return Sketch(Setting("MG", 6, 0.5, 5.0, 0.0, 60.0, feed_in_price, terminal_value), guesses)


@pytest.mark.parametrize("terms", [{}, {"feed_in_price": np.full(6, 8.0)}, {"terminal_value": 40.0}])
def test_firm_soft_replies_are_those_of_the_real_devices(terms):
    sketch, prices = sketch_of_everything(**terms), np.random.default_rng(0).uniform(10, 60, (20, 6))
    network, follower = SoftNetwork(sketch, 1e-4), sketch.follower
    meter_prices = np.c_[prices, np.full((20, 6), 8.0)] if "feed_in_price" in terms else prices
    real_mw = np.array([follower.exchange_mw(follower.cheapest(row).values) for row in prices])
    assert network.exchange_mw(network.balance(meter_prices, 1e-6, None)) == pytest.approx(real_mw, abs=1e-3)


def test_the_slopes_of_soft_replies_agree_with_differences():
    sketch, prices = sketch_of_everything(), np.random.default_rng(1).uniform(10, 60, (5, 6))

    def exchange_mw(vector):
        network = SoftNetwork(sketch.at(vector), 2.0)
        return network.exchange_mw(network.balance(prices, 1e-10, None))

    network, nudges = SoftNetwork(sketch, 2.0), 1e-5 * np.eye(len(sketch.vector))
    differences = [(exchange_mw(sketch.vector + by) - exchange_mw(sketch.vector - by)) / 2e-5 for by in nudges]
    slopes = network.slopes(prices, network.balance(prices, 1e-10, None))
    assert slopes == pytest.approx(np.stack(differences, axis=-1), abs=2e-3)


@pytest.mark.parametrize("seed", [3, 5, 8, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 20))])
def test_small_random_mixes_end_near_the_optimum(seed):
    case, days = random_mix(seed, 2, 6)
    result = clear(case, "iterative", scenarios=days)
    assert result.summary["certificate"]["passed"]
    assert -0.02 < gap_percent(clear(case, scenarios=days).expected_profit, result.expected_profit) < 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["one-price-efficient", "two-stores", "refuelling", "town", "wei-2015"])
def test_gap_on_a_day_of_each_wider_case(shared, name):
    profits = json.loads((shared / "cases/expected-wider.json").read_text())[name]["profit"]
    model = MarketModel(shared / "cases" / name, day="1")
    model.run_model()
    assert -1e-3 < gap_percent(profits["1"], model.best_profit) < 0.5


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_strategy_and_behaviour_takes_every_key(strategy):
    case, days = random_mix(0, 4, 4)
    case = case.replace(
        market=case.market.replace(price_floor=[5, 0, 10, 5], price_cap=[55, 70, 80, 60], export_fee=3),
        tariff={"feed_in_price": [8, 4, 12, 6], "average_cap": 50},
        dso={"battery": {"max_mwh": 2, "power_mw": 1, "charge_efficiency": 0.9, "discharge_efficiency": 0.9}},
    )
    behaviours = dict(zip(case.bus_of, BEHAVIOURS, strict=True))
    offers = clear(case, "iterative", scenarios=days, strategy=strategy, behaviour=behaviours, max_rounds=30).offers
    prices = offers.price.to_numpy().reshape(-1, 4)
    assert (prices >= [8, 4, 12, 6]).all() and (prices <= [55, 70, 80, 60]).all()
    assert prices.mean(axis=1).max() <= 50 + 1e-6


def test_a_users_device_is_reported_as_unexplained_and_still_priced_fairly_well():
    case = BY_HAND.replace(
        microgrids=[BY_HAND.microgrids[0].replace(devices=[Kiln(worth=58, lag=2)], exchange_limit_mw=20)]
    )
    result = clear(case, "iterative", scenarios=[DAY])
    assert result.summary["model_explained"] is False
    assert "model did not explain the replies of MG, so other prices may earn more" in result.verdict
    assert gap_percent(clear(case, scenarios=[DAY]).expected_profit, result.expected_profit) < 10


def test_the_verdict_has_no_doubt_where_the_model_explains_or_there_is_none():
    explained, flat = (clear(BY_HAND, "iterative", scenarios=[DAY], strategy=s) for s in ("learning", "best-flat"))
    assert explained.summary["model_explained"] is True
    assert "model_explained" not in flat.summary
    assert "did not explain" not in explained.verdict + flat.verdict


def test_revealed_preference_alone_climbs_to_a_generators_cost():
    class Modelless(ScriptedStrategy):
        def script(self):
            record = Record(self.view)
            yield from record.play(np.full((1, 6), 30.0))
            yield from improve(record)

    case = BY_HAND.replace(microgrids=[BY_HAND.microgrids[0].replace(hydrogen=None, battery=None)])
    day = DAY.replace(load_mw=[3] * 6, wholesale_price=[20] * 6)
    result = clear(case, "iterative", scenarios=[day], strategy=Modelless)
    assert list(result.dispatch.price) == pytest.approx([50] * 6, abs=0.05)


def test_a_remembered_sketch_saves_rounds():
    case, (day,) = random_mix(3, 1, 6)
    case, memory, rounds = case.replace(tariff={"uniform": True}), {}, []
    for load_mw in (day.load_mw, np.multiply(day.load_mw, 0.9)):
        model = MarketModel(horizon=Horizon(case, day.replace(load_mw=load_mw), 0, memories={"DSO": memory}))
        model.run_model()
        assert model.operator.strategy.unexplained == []
        memory = json.loads(json.dumps(memory))
        rounds.append(model.round)
    assert rounds[1] < rounds[0] - 20


def test_a_noisy_microgrid_is_offered_prices_clear_of_its_generators_cost():
    case = BY_HAND.replace(microgrids=[BY_HAND.microgrids[0].replace(hydrogen=None, battery=None)])
    day = Scenario(load_mw=[3] * 24, wholesale_price=[20] * 24)
    result = clear(case, "iterative", scenarios=[day], behaviour="noisy")
    assert result.summary["model_explained"] is False
    assert 0 < gap_percent(24 * 3 * 30, result.expected_profit) < 7  # at the cost itself, half the periods are lost
