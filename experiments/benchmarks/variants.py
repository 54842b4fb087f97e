"""The exact method and the default strategy under tariff rules and other devices, on one scenario.

python -m experiments.beyond_the_paper CASE [--scenario 2]
"""

import argparse

from h2market import Battery, Case, HydrogenSales, Tariff, clear, load_case, load_scenarios

TIME_LIMIT_S = 60


def variants(case: Case) -> dict[str, Case]:
    def selling(kg_per_hour: float) -> Case:
        sales = HydrogenSales(price_per_kg=3, limit_kg_per_hour=kg_per_hour)
        members = [m.replace(hydrogen=m.hydrogen and m.hydrogen.replace(sales=sales)) for m in case.microgrids]
        return case.replace(microgrids=members)

    battery = Battery(max_mwh=3, power_mw=1, charge_efficiency=0.95, discharge_efficiency=0.95)
    return {
        "one price for all": case.replace(tariff=Tariff(uniform=True)),
        "blocks from 7, 17 and 22 h": case.replace(tariff=Tariff(block_starts=(7, 17, 22))),
        "average at most 50": case.replace(tariff=Tariff(average_cap=50)),
        "sales at 3 USD/kg, up to 50 kg/h": selling(50),
        "sales at 3 USD/kg, up to 5 kg/h": selling(5),
        "a battery beside each tank": case.replace(microgrids=[m.replace(battery=battery) for m in case.microgrids]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", help="a case with a scenario table")
    parser.add_argument("--scenario", default="2")
    options = parser.parse_args()
    case = load_case(options.case)
    if case.data.scenarios is None:
        parser.error("the case must name a scenario table")
    days = [day.replace(probability=1) for day in load_scenarios(case.data.scenarios) if day.name == options.scenario]
    print("| variant | form | exact's best | its bound | time, s | `learning` | gap to the best |\n" + "|---" * 7 + "|")
    for name, variant in variants(case).items():
        exact = clear(variant, scenarios=days, time_limit=TIME_LIMIT_S)
        best, found = exact.expected_profit, clear(variant, "iterative", scenarios=days).expected_profit
        form, bound = exact.summary["settings"]["formulation"], exact.summary["certificate"]["bound"]
        print(f"| {name} | `{form}` | {best:,.0f} | {bound:,.0f} | {exact.seconds:.0f} |", end=" ")
        print(f"{found:,.0f} | {(best - found) / abs(best):z.2%} |", flush=True)


if __name__ == "__main__":
    main()
