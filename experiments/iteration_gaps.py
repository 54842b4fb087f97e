"""How far the default strategy ends from the best that can be earned, and how that gap falls with the rounds.

python -m experiments.iteration_gaps --first-seed 1000 --cases 100 --out gaps.csv
python -m experiments.iteration_gaps --suite mixes --first-seed 1000 --cases 100
python -m experiments.iteration_gaps --suite wider --folder CASES
"""

import argparse
import json
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from operator import call
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.informed_dso import against_noisy, against_strategic
from experiments.kilns import with_kiln
from experiments.random_cases import random_market, with_binding_import_limit
from experiments.random_mixes import random_mix
from h2market import Case, InfeasibleError, Scenario, clear, example_case
from h2market.market.accounts.outcome import gap_percent
from h2market.simulation.engine.bargaining import MarketModel
from h2market.simulation.engine.workers import Workers
from h2market.simulation.inputs.prepare import prepare

Row = dict[str, Any]
Task = Callable[[], Row]

CURVE = (10, 25, 50, 75, 100, 125, 150, 200)  # rounds
_NEAR_GAP = 5e-4
WIDER = ("one-price-efficient", "two-stores", "refuelling", "town", "wei-2015", "ahead")


def bargain(name: str, case: Case | Path, day: Scenario | None, best: float, behaviour: str = "truthful") -> Row:
    """One run. Its curve is the gap of the best round so far, in a run that may take 200."""
    start, model = time.process_time(), MarketModel(case, behaviour=behaviour, day=day)
    model.run_model()
    so_far = np.maximum.accumulate([one.profit if one.feasible else -np.inf for one in model.operator.rounds])
    return {
        "case": name,
        "day": day.name if day else "all",
        "probability": day.probability if day else 1.0,
        "best": best,
        "iterative": so_far[-1],
        "gap_percent": gap_percent(best, so_far[-1]),
        "rounds": model.round,
        "explained": not model.operator.strategy.unexplained,
        "cpu_s": time.process_time() - start,
    } | {f"after_{rounds}": gap_percent(best, so_far[:rounds][-1]) for rounds in CURVE}


def paper_form(seed: int, time_limit: float) -> Row:
    """Odd seeds have an import limit. A draw in which it cannot be made to bind gives way to the next."""
    for draw in count(seed, 1_000_000):
        case, day = random_market(draw)
        try:
            exact = clear(case, scenarios=[day])
            if seed % 2:
                share = np.random.default_rng(draw).uniform(0.75, 0.95)
                case, exact = with_binding_import_limit(case, day, exact, share, time_limit)
            break
        except InfeasibleError:
            continue
    if not exact.summary["certificate"]["passed"]:
        raise RuntimeError(f"{case.name}: {exact.verdict}")
    return bargain(str(draw), case, day, exact.expected_profit) | {"bound": exact.summary["certificate"]["bound"]}


def mix(seed: int, time_limit: float) -> Row:
    case, (day,) = random_mix(seed)
    return _against_a_search(seed, case, day, time_limit)


def kiln(seed: int, time_limit: float) -> Row:
    return _against_a_search(seed, *with_kiln(seed), time_limit)


def _against_a_search(seed: int, case: Case, day: Scenario, time_limit: float) -> Row:
    """The exact method's answer may be unproven, so its bound is given too."""
    exact = clear(case, scenarios=[day], gap=_NEAR_GAP, time_limit=time_limit, jobs=1)
    return bargain(str(seed), case, day, exact.expected_profit) | {"bound": exact.summary["certificate"]["bound"]}


def on_feeder(name: str, case: Case, day: Scenario, time_limit: float) -> Row:
    exact = clear(case, scenarios=[day.replace(probability=1)], time_limit=time_limit or None)
    loose = case.replace(network=case.feeder.replace(voltage_min_pu=0.5))
    limit_cost = clear(loose, scenarios=[day.replace(probability=1)]).expected_profit - exact.expected_profit
    bound = exact.summary["certificate"]["bound"]
    return bargain(name, case, day, exact.expected_profit) | {"bound": bound, "limit_cost": limit_cost}


def against(behaviour: str, case: Case, day: Scenario) -> Row:
    informed = {"strategic": against_strategic, "noisy": against_noisy}[behaviour]
    return bargain(behaviour, case, day, informed(case, day), behaviour)


def feeders() -> Iterator[tuple[str, Case]]:
    """The example, and its microgrids on two other feeders, whose lowest voltage is set where it binds."""
    from pandapower import networks

    from h2market import read_feeder

    yield "ieee33", (example := example_case("ieee33"))
    others = {"cigre-mv": networks.create_cigre_network_mv(), "open-ring": networks.simple_mv_open_ring_net()}
    for name, net in others.items():
        network = read_feeder(net, reference_load_mw=1, voltage_min_pu=0.5)
        buses = list(network.graph())[-len(example.microgrids) :]
        microgrids = [one.replace(bus=bus) for one, bus in zip(example.microgrids, buses, strict=True)]
        case = example.replace(network=network, microgrids=microgrids, market={"price_cap": 60, "import_limit_mw": 99})
        free, dearest = (clear(case, "fixed", price=price).voltages["voltage_pu"].min() for price in (40, 60))
        yield name, case.replace(network=network.replace(voltage_min_pu=free + 0.7 * (dearest - free)))


SEEDED = {"paper": paper_form, "mixes": mix, "kilns": kiln}


def tasks(options: argparse.Namespace) -> Iterator[Task]:
    def days(case: Case | Path) -> list[Scenario]:
        scenarios = prepare(case, None, None, {}, 0).scenarios
        return [day for day in scenarios if not options.day or day.name in options.day]

    seeds = range(options.first_seed, options.first_seed + options.cases)
    if options.suite in SEEDED:
        yield from (partial(SEEDED[options.suite], seed, options.time_limit) for seed in seeds)
    elif options.suite == "feeders":
        yield from (
            partial(on_feeder, name, case, day, options.time_limit) for name, case in feeders() for day in days(case)
        )
    elif options.suite == "behaviours":
        case = prepare(options.folder / "four-microgrids", None, None, {}, 0).case
        for behaviour in ("strategic", "noisy"):
            yield from (partial(against, behaviour, case, day) for day in days(options.folder / "four-microgrids"))
    else:
        optima = json.loads((options.folder / "expected-wider.json").read_text())
        for name in options.case or WIDER:
            path, known = options.folder / name, optima[name]
            if "objective" in known:
                yield partial(bargain, name, path, None, known["objective"])
            else:
                yield from (partial(bargain, name, path, day, known["profit"][day.name]) for day in days(path))


def report(table: pd.DataFrame) -> None:
    gaps = table["gap_percent"]
    print(f"{len(table)} runs. The model explained the replies in {table['explained'].sum()}.")
    print(f"Gap: median {gaps.median():z.4f}%, worst {gaps.max():.4f}%.")
    if "bound" in table:
        to_bound = pd.Series(map(gap_percent, table["bound"], table["iterative"]))
        is_proven = pd.Series(map(gap_percent, table["bound"], table["best"])) <= 0.1
        print(f"The exact method came within 0.1% of its bound in {is_proven.sum()}.")
        print(f"Gap to the exact method's bound: median {to_bound.median():z.4f}%, worst {to_bound.max():.4f}%.")
    print(f"Rounds: median {table['rounds'].median():.0f}, most {table['rounds'].max():.0f}.")
    print(pd.cut(gaps, [-np.inf, 1e-4, 0.01, 0.1, 0.5, 2, 5, np.inf]).value_counts(sort=False).to_string())
    print(table.filter(like="after_").agg(["median", "max"]).round(3).to_string())
    expected = table[["best", "iterative"]].mul(table["probability"], axis=0).groupby(table["case"]).sum()
    expected["gap_percent"] = list(map(gap_percent, expected["best"], expected["iterative"]))
    print(expected.nlargest(8, "gap_percent").round(3).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--suite", choices=[*SEEDED, "wider", "feeders", "behaviours"], default="paper")
    parser.add_argument("--folder", type=Path, help="the reference cases, for the suites wider and behaviours")
    parser.add_argument("--case", action="append", help="only this reference case")
    parser.add_argument("--day", action="append", help="only this scenario")
    parser.add_argument("--first-seed", type=int, default=1000, help="seeds below 1000 were used in development")
    parser.add_argument("--cases", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--time-limit", type=float, default=30, help="seconds for the exact method on each case")
    parser.add_argument("--out", help="a CSV file for every run's row")
    options, rows = parser.parse_args(), []
    if options.suite in ("wider", "behaviours") and not options.folder:
        parser.error(f"--suite {options.suite} needs --folder")
    with Workers(options.jobs) as workers:
        for row in workers.map(call, list(tasks(options))):
            print(*(f"{k}={v:.3f}" if isinstance(v, float) else f"{k}={v}" for k, v in row.items()), file=sys.stderr)
            rows.append(row)
            if options.out:
                pd.DataFrame(rows).to_csv(options.out, index=False)
    report(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
