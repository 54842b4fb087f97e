"""Small histories and cases for the tests of repeated days."""

import numpy as np
import pandas as pd

from h2market import Case, Generator, Hydrogen, Market, Microgrid

TANK = Hydrogen(
    tank_max_kg=150, electrolyser_mw=1, electrolyser_efficiency=0.9, fuel_cell_mw=1, fuel_cell_efficiency=0.9
)
FARM = Microgrid(name="Farm", exchange_limit_mw=10, value_of_lost_load=200, load_share=0.2, wind_mw=1, hydrogen=TANK)
MILL = Microgrid(
    name="=Mill",
    exchange_limit_mw=10,
    value_of_lost_load=120,
    load_share=0.5,
    generators=[Generator(cost=45, max_mw=2)],
)
PAIR = Case(name="pair", market=Market(price_cap=60, import_limit_mw=20, export_limit_mw=5), microgrids=[FARM, MILL])
CAPACITIES = {"wind_capacity_mw": 100, "solar_capacity_mw": 100}


def history_table(start="2021-06-01", days=6, zone="Europe/Berlin"):
    """Cheap days and dear days in turn."""
    midnights = pd.date_range(start, periods=days + 1, tz=zone)
    stamps, rng = pd.date_range(midnights[0], midnights[-1], freq="h", inclusive="left"), np.random.default_rng(0)
    evening = np.exp(-(((stamps.hour - 18) / 4) ** 2))
    return pd.DataFrame(
        {
            "timestamp": [stamp.isoformat() for stamp in stamps],
            "load_mw": 6 + 3 * evening + rng.random(len(stamps)),
            "solar_mw": 0,
            "wind_mw": 100 * rng.random(len(stamps)),
            "wholesale_price": np.where(stamps.day % 2, 5, 70) + 20 * evening + rng.normal(0, 2, len(stamps)),
        }
    ).round(2)


def save(table, path):
    table.to_csv(path, index=False)
    return path


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_balanced(simulation):
    """Energy, hydrogen and money, from the tables alone."""
    case, rows, ledger = simulation.case, simulation.dispatch, simulation.ledger
    hours, settings = case.market.step_hours, simulation.summary["settings"]
    supply = rows.exchange_mw + rows.get("generation_mw", 0) + rows.wind_mw + rows.solar_mw - rows.spilled_mw
    assert (supply + rows.fuel_cell_mw - rows.electrolyser_mw - rows.load_mw + rows.curtailed_mw).abs().max() < 1e-6
    for microgrid in (m for m in case.microgrids if m.hydrogen):
        own, tank = rows[rows.microgrid == microgrid.name], microgrid.hydrogen
        made_mwh = tank.electrolyser_efficiency * own.electrolyser_mw - own.fuel_cell_mw / tank.fuel_cell_efficiency
        gained_kg = np.diff(own.tank_kg, prepend=tank.initial_kg or 0)  # across every midnight too
        assert np.abs(gained_kg - hours * made_mwh / tank.lhv_mwh_per_kg).max() < 1e-6
        assert own.tank_kg.between(-1e-6, tank.tank_max_kg + 1e-6).all()
    taken = rows.groupby(["scenario", "period"])[["exchange_mw", "planned_mw"]].sum()
    assert taken.exchange_mw.between(-case.market.export_limit_mw - 1e-6, case.market.import_limit_mw + 1e-6).all()
    wholesale = simulation.scenario_data.set_index(["scenario", "period"]).wholesale_price
    deviation = taken.exchange_mw - taken.planned_mw
    imbalance_price = settings["imbalance_price"] or wholesale + settings["imbalance_spread"] * np.sign(deviation)
    paid_outside = hours * (wholesale * taken.planned_mw + imbalance_price * deviation).groupby("scenario").sum()
    by_day = ledger.groupby("scenario").sum(numeric_only=True)
    assert (by_day.profit + by_day.generation_cost + by_day.lost_load_cost + paid_outside).abs().max() < 1e-5
    operator = ledger[ledger.agent == "DSO"].set_index("scenario")
    billed = hours * (rows.price * rows.exchange_mw).groupby(rows.scenario).sum()
    assert (operator.power_revenue - billed).abs().max() < 1e-5
    assert (ledger.groupby("agent").profit.cumsum() - ledger.running_profit).abs().max() < 1e-5
    assert list(operator.profit) == list(simulation.days.profit)
