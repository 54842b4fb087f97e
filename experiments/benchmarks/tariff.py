"""The exact method and the default strategy under tariff rules and with other devices."""

from collections.abc import Iterator

from experiments.benchmarks.common import Setting, header, row
from h2market import Battery, Case, HydrogenSales, Tariff, clear

TIME_LIMIT_S, GAP = 60, 1e-3


def variants(case: Case) -> dict[str, Case]:
    def selling(kg_per_hour: float) -> Case:
        sales = HydrogenSales(price_per_kg=3, limit_kg_per_hour=kg_per_hour)
        members = [m.replace(hydrogen=m.hydrogen and m.hydrogen.replace(sales=sales)) for m in case.microgrids]
        return case.replace(microgrids=members)

    battery = Battery(max_mwh=3, power_mw=1, charge_efficiency=0.95, discharge_efficiency=0.95)
    return {
        "blocks from 7, 17 and 22 h": case.replace(tariff=Tariff(block_starts=(7, 17, 22))),
        "average at most 50": case.replace(tariff=Tariff(average_cap=50)),
        "sales at 3 USD/kg, up to 50 kg/h": selling(50),
        "sales at 3 USD/kg, up to 5 kg/h": selling(5),
        "a battery beside each tank": case.replace(microgrids=[m.replace(battery=battery) for m in case.microgrids]),
    }


def measure(setting: Setting) -> Iterator[str]:
    case, days = setting.reference("four-microgrids")
    runs = [("one price for all", case.replace(tariff=Tariff(uniform=True)), day) for day in days]
    runs += [(name, variant, days[1]) for name, variant in variants(case).items()]
    yield from header(
        "Variant", "Scenario", "Form", "Best found, USD", "Gap to its bound", "Time, s", "`learning` is short by"
    )
    for name, variant, day in runs:
        exact = clear(variant, scenarios=[day], time_limit=TIME_LIMIT_S, gap=GAP, jobs=1)
        best, learned = exact.expected_profit, clear(variant, "iterative", scenarios=[day]).expected_profit
        form, bound = exact.summary["settings"]["formulation"], exact.summary["certificate"]["bound"]
        gaps = [f"{amount / abs(best):z.2%}" for amount in (bound - best, best - learned)]
        yield row(name, day.name, f"`{form}`", f"{best:,.0f}", gaps[0], f"{exact.seconds:.1f}", gaps[1])
