"""Seeded random markets for measuring the agents' iteration. A seed always gives the same case."""

import numpy as np

from h2market import (
    Case,
    Generator,
    H2MarketError,
    Hydrogen,
    InfeasibleError,
    Line,
    Market,
    Microgrid,
    Network,
    Result,
    Scenario,
    clear,
)


def random_day(rng: np.random.Generator) -> Scenario:
    """An evening peak and a midday dip in price, with a spike on about a third of days."""
    hour = np.arange(24)
    evening, sun = np.exp(-(((hour - 18) / 3.5) ** 2)), np.sin(np.pi * (hour - 6) / 12).clip(min=0)
    price = rng.uniform(22, 42) + rng.uniform(5, 35) * evening - rng.uniform(5, 35) * sun + rng.normal(0, 3, 24)
    if rng.random() < 1 / 3:
        start = rng.integers(16, 20)
        price[start : start + rng.integers(1, 4)] += rng.uniform(80, 900)
    return Scenario(
        load_mw=tuple(rng.uniform(18, 28) * (1 + rng.uniform(0.2, 0.6) * evening) * rng.normal(1, 0.03, 24)),
        wind_pu=tuple((rng.uniform(0.1, 0.7) + rng.normal(0, 0.07, 24).cumsum()).clip(0, 1)),
        solar_pu=tuple(rng.uniform(0.4, 1) * sun),
        wholesale_price=tuple(price),
    )


def random_microgrid(rng: np.random.Generator, name: str) -> Microgrid:
    generators = [
        Generator(cost=rng.uniform(20, 70), min_mw=rng.choice([0, rng.uniform(0, 0.8)]), max_mw=rng.uniform(1, 5))
        for _ in range(rng.integers(3))
    ]
    tank_kg = rng.uniform(40, 300)
    return Microgrid(
        name=name,
        exchange_limit_mw=10,
        value_of_lost_load=rng.uniform(80, 300),
        load_share=rng.uniform(0.12, 0.3),
        wind_mw=rng.choice([0, rng.uniform(1, 4)]),
        solar_mw=rng.choice([0, rng.uniform(1, 7)]),
        generators=tuple(generators),
        hydrogen=Hydrogen(
            tank_max_kg=tank_kg,
            initial_kg=rng.uniform(0, tank_kg),
            electrolyser_mw=rng.uniform(0.5, 2),
            electrolyser_efficiency=rng.uniform(0.45, 0.85),
            fuel_cell_mw=rng.uniform(0.5, 2),
            fuel_cell_efficiency=rng.uniform(0.45, 0.85),
        ),
    )


def random_market(seed: int) -> tuple[Case, Scenario]:
    """Two to four microgrids on one day, with an import limit that they cannot reach."""
    rng = np.random.default_rng(seed)
    microgrids = tuple(random_microgrid(rng, f"MG{n + 1}") for n in range(rng.integers(2, 5)))
    market = Market(price_cap=60, import_limit_mw=10 * len(microgrids))
    return Case(name=f"random-{seed}", market=market, microgrids=microgrids), random_day(rng)


def with_binding_import_limit(
    case: Case, day: Scenario, free: Result, share: float, time_limit: float | None = None
) -> tuple[Case, Result]:
    """The case with its import limit at this share of the free optimum's peak, and its new optimum.

    While no prices are found that keep the limit, it moves halfway back to the peak.
    """
    peak_mw = free.dispatch.groupby("period")["exchange_mw"].sum().max()
    for _ in range(6):
        limited = case.replace(market=case.market.replace(import_limit_mw=share * peak_mw))
        try:
            return limited, clear(limited, scenarios=[day], time_limit=time_limit)
        except H2MarketError:
            share = (1 + share) / 2
    raise InfeasibleError(f"{case.name}: the peak cannot be lowered by any prices.")


def many_microgrids(count: int, seed: int = 0, feeders: int = 4) -> tuple[Case, Scenario]:
    """Different microgrids, dealt in turn to a few feeders, with no limit that they can reach."""
    rng = np.random.default_rng(seed)
    day, buses = random_day(rng), [f"F{n + 1}" for n in range(feeders)]
    microgrids = [random_microgrid(rng, f"MG{n + 1}").replace(bus=buses[n % feeders]) for n in range(count)]
    network = Network(substation="SUB", lines=tuple(Line(from_bus="SUB", to_bus=bus) for bus in buses))
    market = Market(price_cap=60, import_limit_mw=10 * count, export_limit_mw=10 * count)
    return Case(name=f"{count}-microgrids", market=market, microgrids=tuple(microgrids), network=network), day


def with_binding_lines(case: Case, free: Result, share: float) -> Case:
    """Each line is limited to this share of its peak in the free optimum, and the substation to a little less."""
    flows = free.flows
    peak_mw = flows.groupby("to_bus")["flow_mw"].max()
    lines = [line.replace(limit_mw=share * peak_mw[line.to_bus]) for line in case.feeder.lines]
    market = case.market.replace(import_limit_mw=0.98 * share * flows.groupby("period")["flow_mw"].sum().max())
    return case.replace(network=case.feeder.replace(lines=lines), market=market)
