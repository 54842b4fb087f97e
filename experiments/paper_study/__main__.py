"""Tables 4 and 5 and figures 4 to 10 of the paper, its claims, and how much is lost by clustering.

python -m experiments.paper_study HISTORY [--out results/paper]
"""

import argparse
from itertools import product
from pathlib import Path

import pandas as pd

from experiments.paper_study import drawings, tables
from h2market import Case, clear, example_case, simulate

CLUSTERINGS = ("separate", "joint")  # the paper's way, and the default


def tanks() -> dict[str, Case]:
    """The paper's equation (10) has one factor both ways, so its tank loses nothing. Its table 3 says otherwise."""
    case, lossless = example_case(), []
    for microgrid in case.microgrids:
        tank = microgrid.hydrogen
        assert tank
        mwh_per_kg = tank.lhv_mwh_per_kg / tank.electrolyser_efficiency
        ideal = tank.replace(electrolyser_efficiency=1, fuel_cell_efficiency=1, lhv_mwh_per_kg=mwh_per_kg)
        lossless.append(microgrid.replace(hydrogen=ideal))
    return {"lossless": case.replace(microgrids=lossless), "table 3": case}


def study(history: Path | None, out: Path, clusters: int) -> pd.DataFrame:
    claims = {}
    for (tank, case), clustering in product(tanks().items(), CLUSTERINGS):
        data, folder = {"clustering": clustering, "clusters": clusters}, out / f"{tank.replace(' ', '')}-{clustering}"
        runs = tables.Runs(
            *(clear(case, method, history=history, data=data, jobs=1) for method in ("paper", "exact", "fixed"))
        )
        folder.mkdir(parents=True, exist_ok=True)
        tables.table_4(runs).to_csv(folder / "table4.csv")
        tables.table_5(runs).to_csv(folder / "table5.csv")
        for number, draw in drawings.FIGURES.items():
            draw(runs).savefig(folder / f"figure{number}.png", dpi=110)
        claims[f"{tank}, {clustering}"] = tables.claims(runs)
    return pd.DataFrame(claims)


def clustering_error(history: Path | None) -> pd.DataFrame:
    """The DSO's exact profit a day, from k scenarios and from every day."""
    columns = {}
    for tank, case in tanks().items():
        truth = simulate(case, history=history, all_days=True, method="exact").days
        if (truth["status"] != "optimal").any():
            raise SystemExit("Not every day's optimum was proven.")
        for clustering in CLUSTERINGS:
            cells = {f"all {len(truth)} days": f"{(mean := truth['profit'].mean()):,.0f}"}
            for k in (5, 10, 20):
                profit = clear(
                    case, history=history, data={"clustering": clustering, "clusters": k}, jobs=1
                ).expected_profit
                cells[f"{k} scenarios"] = f"{profit:,.0f} ({profit / mean - 1:+.1%})"
            columns[f"{tank}, {clustering}"] = cells
    return pd.DataFrame(columns)


def markdown(table: pd.DataFrame) -> str:
    rows = [["", *table.columns], ["---"] * (1 + len(table.columns)), *table.reset_index().to_numpy().tolist()]
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("history", type=Path, nargs="?", help="the synthetic history if left out")
    parser.add_argument("--out", type=Path, default=Path("results/paper"))
    parser.add_argument("--quick", action="store_true", help="leave out clearing every day, which takes minutes")
    options = parser.parse_args()
    _publish(study(options.history, options.out, clusters=5), options.out / "claims.md")
    if not options.quick:
        _publish(clustering_error(options.history), options.out / "clustering.md")


def _publish(table: pd.DataFrame, path: Path) -> None:
    path.write_text(markdown(table), encoding="utf-8")
    print(markdown(table), flush=True)


if __name__ == "__main__":
    main()
