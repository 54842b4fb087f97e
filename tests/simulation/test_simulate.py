import gc

import numpy as np
import pandas as pd
import pytest

from h2market import DsoStrategy, FixedLoad, InputError, Line, Network, StrategyError, Tariff, clear, simulate
from h2market.market.models.follower import Follower
from h2market.simulation.engine.daily.model import OperationModel
from tests.simulation.histories import CAPACITIES, FARM, MILL, PAIR, assert_balanced, history_table, save


@pytest.fixture
def history(tmp_path):
    return save(history_table(), tmp_path / "history.csv")


def test_the_spike_of_2020_runs_through_and_balances(shared):
    run = simulate(history=shared / "data/caiso_2019_2020_hourly.csv", start="2020-08-17", days=3, method="exact")
    assert run.scenario_data.wholesale_price.max() == pytest.approx(1557.43, abs=0.01)
    assert list(run.days.status) == ["optimal"] * 3
    assert run.days.profit[1] < -300_000
    assert_balanced(run)


@pytest.mark.slow
def test_all_731_days_run_through_and_balance(shared):
    run = simulate(history=shared / "data/caiso_2019_2020_hourly.csv", all_days=True)
    assert run.days.periods.value_counts().to_dict() == {24: 727, 23: 2, 25: 2}
    assert set(run.days.exact_status) == {"optimal"}
    assert run.days.gap_percent.abs().max() < 0.001
    assert_balanced(run)


def test_memory_halves_the_rounds_at_no_worse_a_gap(history):
    warm, cold = (simulate(PAIR, history=history, days=3, memory=memory).days for memory in (True, False))
    assert warm.rounds[0] == cold.rounds[0]
    assert (warm.rounds[1:] <= cold.rounds[1:] / 2).all()
    assert (warm.gap_percent <= cold.gap_percent + 1e-4).all()
    assert warm.gap_percent.between(-1e-4, 0.01).all()


@pytest.mark.parametrize("value", [45, 52])  # the first is also the generator's cost
def test_under_a_terminal_value_hydrogen_moves_between_days_and_the_agents_learn_to_steer_it(history, value):
    both = PAIR.replace(microgrids=[FARM.replace(generators=MILL.generators[:1] * (value == 45))])
    run = simulate(both, history=history, days=4, terminal_value=value)
    at_midnight = run.dispatch.query("period == 23").tank_kg.to_numpy()
    assert at_midnight[0] > 20 > 1e-6 > at_midnight[1]
    assert run.days.gap_percent.abs().max() < 0.01
    assert run.days.rounds[3] <= run.days.rounds[0] / 2
    assert_balanced(run)


def test_earlier_days_models_are_freed(history):
    held = [one for one in gc.get_objects() if type(one) is Follower]
    before = set(map(id, held))
    run = simulate(
        PAIR, history=history, start="2021-06-02", days=4, strategy="cost-plus", forecast="yesterday", check=False
    )
    gc.collect()
    last_day = {id(f) for horizon in (*run.model.day.forecasts, run.model.day.real) for f in horizon.followers.values()}
    assert {
        id(one) for one in gc.get_objects() if type(one) is Follower and one.name in PAIR.bus_of
    } - before == last_day


def test_a_day_in_a_daily_cycle_is_the_same_as_clearing_it(history, tmp_path):
    run = simulate(PAIR, history=history, days=2, method="exact", out=tmp_path / "out", plots=False)
    assert list(clear(tmp_path / "out").scenarios.profit) == pytest.approx(list(run.days.profit))
    collected = run.model.datacollector.get_agent_vars_dataframe()
    columns = ["agent", "cost", "revenue", "profit", "running_cost", "running_revenue", "running_profit"]
    assert collected[columns].to_numpy().tolist() == run.ledger[columns].to_numpy().tolist()
    assert (tmp_path / "out/days.csv").read_text().startswith("date,profit,exact_profit,rounds,")


@pytest.mark.filterwarnings("ignore:No whole day comes before")
@pytest.mark.parametrize("forecast", ["yesterday", "kmeans"])
def test_changing_later_days_changes_nothing_earlier(tmp_path, forecast):
    table, runs = history_table(days=9), []
    later = table.assign(
        **{
            c: table[c].mask(table.index >= 7 * 24, table[c] * f)
            for c, f in (("load_mw", 2), ("wholesale_price", -3), ("wind_mw", 0.1))
        }
    )
    options = {"data": {"clusters": 2, **CAPACITIES}, "method": "exact", "terminal_value": 52, "start": "2021-06-06"}
    for version in (table, later):
        runs.append(simulate(PAIR, history=save(version, tmp_path / "h.csv"), days=3, forecast=forecast, **options))
    first, second = (run.dispatch.set_index("scenario") for run in runs)
    assert first.loc[:"2021-06-07"].equals(second.loc[:"2021-06-07"])
    # Nor does the changed day reach its own prices, which were agreed before it.
    assert first[["price", "planned_mw"]].equals(second[["price", "planned_mw"]])
    assert not first.exchange_mw.equals(second.exchange_mw)
    assert runs[1].days.imbalance_mwh[2] > 50
    assert_balanced(runs[1])


def test_the_scale_can_be_fixed_against_later_peaks(tmp_path):
    table, data = history_table(days=2), {"peak_load_mw": 8, "load_base_mw": 10, **CAPACITIES}
    table.loc[24:, "load_mw"] *= 19 / table.load_mw[24:].max()
    run = simulate(PAIR, history=save(table, tmp_path / "h.csv"), days=1, method="fixed", check=False, data=data)
    assert list(run.scenario_data.load_mw) == pytest.approx(list(0.8 * table.load_mw[:24]))
    assert run.summary["notes"] == []
    unfixed = simulate(PAIR, history=tmp_path / "h.csv", days=1, method="fixed", check=False, data={"peak_load_mw": 8})
    assert "load_base_mw = 19" in unfixed.summary["notes"][0]


def test_imbalance_at_one_stated_price(history):
    options = {"start": "2021-06-02", "days": 1, "forecast": "yesterday", "method": "fixed", "check": False}
    run = simulate(PAIR, history=history, imbalance_price=300, **options)
    deviation_mwh = (run.dispatch.exchange_mw - run.dispatch.planned_mw).sum()
    assert run.days.imbalance_cost[0] == pytest.approx(300 * deviation_mwh) != 0
    assert np.isnan(run.days.exact_profit[0])
    assert_balanced(run)


@pytest.mark.parametrize("method", ["exact", "iterative", "fixed", "central"])
def test_where_no_price_keeps_a_limit_the_least_is_shed_and_paid_for(tmp_path, method):
    table = history_table(days=2)
    table.loc[18, "load_mw"] = 20  # the mill needs 10 MW, makes 2 and may have 5
    tight = PAIR.replace(microgrids=[MILL, FARM.replace(load_share=0, wind_mw=0, exchange_limit_mw=0)])
    tight = tight.replace(market=PAIR.market.replace(import_limit_mw=5))
    run = simulate(tight, history=save(table, tmp_path / "h.csv"), method=method, check=method == "iterative")
    shed_mwh = 0 if method == "central" else 3  # the planner's price is the value of lost load
    assert list(run.days.shed_mwh) == pytest.approx([shed_mwh, 0])
    assert list(run.days.shedding_cost) == pytest.approx([120 * shed_mwh, 0])
    assert run.dispatch.curtailed_mw.sum() == pytest.approx(3)
    assert run.summary["status"] != "infeasible"
    assert_balanced(run)


def test_fixed_loads_are_shed_too_and_a_surplus_is_turned_down(tmp_path):
    table = history_table(days=1).assign(load_mw=[12] + [5] * 22 + [0], wind_mw=[0] * 23 + [100])
    lines = [Line(from_bus="S", to_bus="A", limit_mw=1), Line(from_bus="S", to_bus="B", limit_mw=0.25)]
    network = Network(substation="S", lines=lines, loads=[FixedLoad(bus="A", load_mw=1)], reference_load_mw=10)
    case = PAIR.replace(microgrids=[FARM.replace(bus="B", load_share=0, hydrogen=None)], network=network)
    run = simulate(case, history=save(table, tmp_path / "h.csv"), method="fixed")
    day = run.days.iloc[0]
    assert [day.shed_mwh, day.turned_down_mwh, day.overload_mw] == pytest.approx([0.2, 0.75, 0])
    assert day.shedding_cost == pytest.approx(0.2 * 200 + 0.75 * 50)
    assert run.totals.profit["Farm"] == pytest.approx(50)  # as if it had sold all its wind
    assert day.exact_profit >= day.planned_profit


def test_a_day_on_which_the_method_has_no_answer_is_marked_and_does_not_end_the_run(tmp_path):
    table = history_table(days=1).assign(wind_mw=100, load_mw=0.1)  # the paper's model can neither spill nor export
    run = simulate(PAIR, history=save(table, tmp_path / "h.csv"), method="paper", check=False)
    assert (list(run.days.status), set(run.dispatch.price)) == (["uncertified"], {60})


def test_a_limit_that_no_order_can_keep_is_recorded(history):
    stubborn = MILL.replace(generators=[{"cost": 1, "min_mw": 9, "max_mw": 9}])
    case = PAIR.replace(microgrids=[stubborn], market=PAIR.market.replace(export_limit_mw=0))
    run = simulate(case, history=history, days=2, method="exact")
    assert (run.days.overload_mw > 5).all()
    assert run.summary["status"] == "infeasible"


@pytest.mark.parametrize(("start", "periods"), [("2021-03-27", [24, 23, 24]), ("2021-10-30", [24, 25, 24])])
def test_days_of_23_and_25_hours(tmp_path, start, periods):
    table = history_table(start, 3)
    with pytest.warns(UserWarning, match="its forecast is the day itself"):
        run = simulate(
            PAIR, history=save(table, tmp_path / "h.csv"), forecast="yesterday", method="exact", terminal_value=52
        )
    assert list(run.days.periods) == periods
    assert list(run.scenario_data.load_mw) == list(table.load_mw)
    assert list(run.dispatch.query("microgrid == 'Farm'").hour) == [int(stamp[11:13]) for stamp in table.timestamp]
    assert_balanced(run)


def test_a_day_with_missing_data_is_named_before_the_run_starts(tmp_path):
    events = []

    class Flat(DsoStrategy):
        def propose(self, rounds):
            events.append(len(caught))
            return None if rounds else self.view.offer(50)

    history = save(history_table(days=3).drop(index=range(30, 40)), tmp_path / "h.csv")
    with pytest.warns(UserWarning, match="skipped.*2021-06-02") as caught:
        run = simulate(PAIR, history=history, strategy=Flat, check=False)
    assert (events[0], list(run.days.date)) == (1, ["2021-06-01", "2021-06-03"])


def test_a_users_strategy_has_a_memory_that_must_be_storable(history):
    class Rising(DsoStrategy):
        def propose(self, rounds):
            if not rounds:
                self.view.memory["price"] = np.float64(self.view.memory.get("price", 40) + 1)
                return self.view.offer(self.view.memory["price"])
            self.view.memory["seen"] = {1, 2} if self.view.memory["price"] == 43 else None

    assert set(simulate(PAIR, history=history, days=2, strategy=Rising, check=False).dispatch.price) == {41, 42}
    with pytest.raises(StrategyError, match=r"2021-06-03: the memory.*holds a set"):
        simulate(PAIR, history=history, days=3, strategy=Rising, check=False)


def test_memory_also_serves_under_tariff_rules(history):
    days = simulate(PAIR.replace(tariff=Tariff(block_starts=(7, 17))), history=history, days=2, check=False).days
    assert days.rounds[1] <= days.rounds[0] / 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": "2020-01-01"}, "run from 2021-06-01 to 2021-06-06"),
        ({"start": "1 June"}, "start"),
        ({"days": 7}, "at most 6"),
        ({"forecast": "tomorrow"}, "'perfect', 'yesterday' or 'kmeans'"),
        ({"price": 40}, "Add --method fixed"),
        ({"terminal_value": -1}, "at least 0"),
        ({"resume": True}, "no run to resume"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(history, tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        simulate(PAIR, history=history, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_check_in_a_second_process_changes_nothing(history, monkeypatch):
    monkeypatch.setattr("h2market.simulation.jobs.simulate.drive._DAYS_THAT_REPAY_A_WORKER", 1)
    one, two = (simulate(PAIR, history=history, days=4, method="fixed", terminal_value=52, jobs=n) for n in (1, 2))
    pd.testing.assert_frame_equal(one.days, two.days, check_exact=True)
    assert (one.days.exact_profit > one.days.profit).all()


@pytest.fixture
def long_history(tmp_path, monkeypatch):
    monkeypatch.setattr("h2market.simulation.jobs.simulate.drive._DAYS_THAT_REPAY_A_WORKER", 1)
    return save(history_table(days=14), tmp_path / "history.csv")


@pytest.fixture
def lived_ahead(monkeypatch):
    """The numbers of the days that the model took ready-made."""
    numbers, step_with = [], OperationModel.step_with
    monkeypatch.setattr(
        OperationModel, "step_with", lambda model, day: (numbers.append(day.number), step_with(model, day))
    )
    return numbers


def assert_same_on_two_cores(folder, *arguments, **options):
    one, two = (simulate(*arguments, **options, jobs=n, out=folder / str(n), plots=False) for n in (1, 2))
    for name in ("days.csv", "dispatch.csv", "ledger.csv", "scenarios.csv"):
        assert (folder / "1" / name).read_bytes() == (folder / "2" / name).read_bytes()
    assert one.model.datacollector.get_agent_vars_dataframe().equals(two.model.datacollector.get_agent_vars_dataframe())


@pytest.mark.filterwarnings("ignore:No whole day comes before")
def test_days_lived_side_by_side_give_the_same_files(long_history, lived_ahead, tmp_path):
    assert_same_on_two_cores(tmp_path, PAIR, history=long_history, forecast="yesterday")
    assert lived_ahead == list(range(4, 14))


def test_days_lived_ahead_are_thrown_away_when_the_dso_learns_something(long_history, lived_ahead, tmp_path):
    table = pd.read_csv(long_history).assign(fuel=lambda rows: np.where(rows.index < 6 * 24, 45, 52))
    table.to_csv(long_history, index=False)
    dearer = PAIR.replace(microgrids=[MILL.replace(generators=[{"cost": "fuel", "max_mw": 2}])])
    assert_same_on_two_cores(tmp_path, dearer, history=long_history)
    assert lived_ahead == [4, 5, 6, 10, 11, 12, 13]


def test_a_users_strategy_lives_each_day_once_and_in_order(long_history):
    seen = []

    class Diarist(DsoStrategy):
        def propose(self, rounds):
            seen.extend([] if rounds else [self.view.wholesale_price[0]])
            return None if rounds else self.view.offer(50)

    run = simulate(PAIR, history=long_history, strategy=Diarist, check=False, jobs=2)
    assert seen == pytest.approx(list(run.scenario_data.query("period == 0").wholesale_price))
