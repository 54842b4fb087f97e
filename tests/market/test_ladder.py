"""The three routes to the ladder's optimum (its MILP, dynamic programming, decomposition) check each other."""

import numpy as np
import pytest

from experiments.random_cases import many_microgrids, with_binding_lines
from h2market import InfeasibleError, clear
from h2market.market.clearing.exact.forms import KktForm, LadderForm, SlicedForm
from h2market.market.clearing.exact.ladder import dynamic_program, search
from h2market.market.clearing.exact.ladder.dynamic_program import best_paths
from h2market.market.clearing.exact.ladder.rungs import Ladder
from h2market.market.clearing.exact.ladder.segments import Segments
from h2market.market.models.dso import Dso
from h2market.market.models.follower import build_followers
from h2market.market.models.joint import Joint
from h2market.market.models.microgrid import CarryOver
from h2market.market.solver.limits import SearchLimits
from tests import oracle
from tests.markets import BY_HAND, BY_HAND_DAY, random_market, vary


def assert_best_path_equals(formulate, case, day, carry_over=None):
    dso = Dso.of(case, day)
    for name, follower in build_followers(case, day, carry_over=dict.fromkeys(case.bus_of, carry_over)).items():
        rungs = Ladder.of(follower, dso.allowed.bounds)
        (path,) = best_paths([rungs], [case.market.step_hours * dso.wholesale_price])
        found = Joint(dso, {name: formulate(follower, dso.allowed.bounds)}, []).maximise(SearchLimits(1e-9))
        assert path.profit == pytest.approx(found.best, rel=1e-7, abs=1e-4)
        prices = rungs.price[path.rungs]
        assert case.market.step_hours * (prices - dso.wholesale_price) @ path.exchange_mw == pytest.approx(path.profit)
        cost = follower.total_cost(prices, follower.deliver(path.exchange_mw))
        assert cost == pytest.approx(follower.cheapest(prices).objective, abs=1e-5)


def varied_market(seed, periods):
    case, day = random_market(seed, 1, periods)
    return vary(case, seed, ("battery", "sales")[seed % 2]) if seed % 3 else case, day


@pytest.mark.parametrize("seed", range(400, 412))
def test_dynamic_programming_equals_the_milp(seed):
    assert_best_path_equals(LadderForm().formulate, *varied_market(seed, 10))


@pytest.mark.parametrize("seed", range(420, 432))
def test_with_a_terminal_value_all_forms_agree(seed):
    rng = np.random.default_rng(seed)
    carry_over = CarryOver(rng.choice([0, 30, 60, rng.uniform(0, 120)]), [rng.uniform(0, 3 + 50 * (seed % 2))])
    for formulate in (LadderForm().formulate, KktForm().formulate, SlicedForm().formulate):
        assert_best_path_equals(formulate, *varied_market(seed, 3), carry_over)


@pytest.mark.parametrize(
    ("changes", "profit"),
    [({"tank_max_kg": 1e9}, 20), ({"tank_max_kg": 0}, -40), ({"electrolyser_mw": 1e9, "tank_max_kg": 1.6 / 0.033}, 20)],
)
def test_extreme_sizes_do_not_move_the_optimum(changes, profit):
    microgrid = BY_HAND.microgrids[0]
    huge = microgrid.replace(exchange_limit_mw=1e9, hydrogen=microgrid.hydrogen.replace(**changes))
    result = clear(BY_HAND.replace(microgrids=[huge]), scenarios=[BY_HAND_DAY])
    assert (result.status, result.expected_profit) == ("optimal", pytest.approx(profit))


@pytest.mark.parametrize("seed", range(20))
def test_an_envelope_is_the_same_function(seed):
    rng = np.random.default_rng(seed)
    start, end = np.sort(rng.integers(0, 3 + seed % 2 * 9, (2, 120)) / 11, axis=0)
    height, slope, owner = rng.integers(-30, 30, 120) / 300, rng.integers(-4, 5, 120) * 1.0, np.arange(120) % 2
    segments = Segments(start, end, height, slope, owner)

    def heights(of):
        x = np.arange(0, 1101)[:, None] / 1100
        return np.where((of.start <= x + 1e-12) & (x <= of.end + 1e-12), of.at(x), -np.inf).max(axis=1)

    envelope = segments.envelope(np.full(2, 1e-12))
    for one in (0, 1):
        own, own_envelope = segments[owner == one], envelope[envelope.owner == one]
        assert len(own_envelope) < len(own) / 2
        assert heights(own_envelope) == pytest.approx(heights(own))


def ladders_of(count, seed):
    case, day = many_microgrids(count, seed)
    dso = Dso.of(case, day)
    return [Ladder.of(one, dso.allowed.bounds) for one in build_followers(case, day).values()], dso.wholesale_price


def assert_same_path(path, other):
    assert path.profit == other.profit
    assert np.array_equal(path.rungs, other.rungs) and np.array_equal(path.exchange_mw, other.exchange_mw)


def test_a_path_does_not_depend_on_who_is_solved_beside_it():
    ladders, price = ladders_of(8, seed=5)
    costs = [price * (1 + n / 10) for n in range(8)]
    for ladder, cost, path in zip(ladders, costs, best_paths(ladders, costs), strict=True):
        assert_same_path(path, *best_paths([ladder], [cost]))


def test_one_with_too_many_states_drops_out_alone(monkeypatch):
    ladders, price = ladders_of(8, seed=5)
    whole = best_paths(ladders, [price] * 8)
    monkeypatch.setattr(dynamic_program, "_MOST_SEGMENTS", 40)
    kept = [(path, other) for path, other in zip(best_paths(ladders, [price] * 8), whole, strict=True) if path]
    assert 0 < len(kept) < 8
    for pair in kept:
        assert_same_path(*pair)
    monkeypatch.setattr(dynamic_program, "_MOST_SEGMENTS", 0)
    assert best_paths(ladders, [price] * 8) == [None] * 8


@pytest.fixture(scope="module")
def crowd():
    case, day = many_microgrids(8, seed=2, feeders=1)
    evening = day.replace(
        **{key: getattr(day, key)[15:19] for key in ("load_mw", "wind_pu", "solar_pu", "wholesale_price")}
    )
    return case, evening, clear(case, scenarios=[evening])


def test_decomposition_equals_the_joint_milp(crowd, monkeypatch):
    case, day, free = crowd
    limited = with_binding_lines(case, free, 0.97)
    by_parts = clear(limited, scenarios=[day])
    oracle.check_result(by_parts, day)
    monkeypatch.setattr(search, "MANY", 99)
    assert by_parts.status == "optimal"
    assert by_parts.expected_profit == pytest.approx(clear(limited, scenarios=[day]).expected_profit)
    assert by_parts.expected_profit < free.expected_profit - 1


def test_decomposition_finds_out_that_a_limit_cannot_be_kept(crowd):
    case, day, free = crowd
    with pytest.raises(InfeasibleError, match="is beyond its limit"):
        clear(with_binding_lines(case, free, 0.05), scenarios=[day])


def test_microgrids_shared_between_processes_give_the_same_answer():
    case, day = many_microgrids(21)
    one, two = (clear(case, scenarios=[day], jobs=jobs) for jobs in (1, 2))
    assert one.status == two.status == "optimal"
    assert one.dispatch.equals(two.dispatch)
