"""Figures of one result. Given a comparison, each shows its exact result."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from h2market.market.case.case import DSO_NAME
from h2market.market.errors import InputError
from h2market.market.solver.tolerances import FEASIBLE
from h2market.simulation.reports import wording
from h2market.simulation.reports.figures.style import (
    BLUE,
    GREEN,
    GREY,
    LINES,
    MOST_PANELS,
    ORANGE,
    PALETTE,
    PINK,
    PURPLE,
    RED,
    SCALE,
    SKY,
    WIDTH,
    YELLOW,
    finish,
    grid,
    label_hours,
    label_rows,
    rows_inches,
    short,
    stack,
    stairs,
    styled,
    thousands,
)
from h2market.simulation.results.comparison import Comparison
from h2market.simulation.results.result import Result
from h2market.simulation.results.simulation import Simulation

_ALL = "all together"
_KINDS = ["wholesale_cost", "lost_load_cost", "power_revenue", "generation_cost", "shedding_cost", "purchase_cost"]
_STORES = {"tank_kg": "Hydrogen in each tank, kg", "battery_mwh": "Charge of each battery, MWh"}


def main_result(of: Result | Comparison) -> Result:
    return of.reference if isinstance(of, Comparison) else of


def likeliest(result: Result) -> list[str]:
    return list(result.scenarios.nlargest(MOST_PANELS, "probability").sort_index()["scenario"])


@styled
def scenarios(of: Result | Comparison) -> Figure:
    """Load, wind, solar and the wholesale price in each scenario.

    `of` is a Result, or a Comparison for its exact result.

    >>> figures.scenarios(h2market.clear()).savefig("scenarios.png")
    """
    result = main_result(of)
    figure, panels = grid(1, 4, 2.0, left_inches=0.6, sharex=True)
    figure.subplots_adjust(wspace=0.28)
    titles = {"load_mw": "load, MW", "wind_pu": "wind, share of capacity", "solar_pu": "solar, share of capacity"}
    days, many = result.scenario_data.groupby("scenario", sort=False), len(result.scenarios) > 14
    for axes, (column, title) in zip(
        panels[0], (titles | {"wholesale_price": f"wholesale, {of.currency}/MWh"}).items(), strict=True
    ):
        for n, (name, day) in enumerate(days):
            label = f"{short(str(name))} ({day['probability'].iloc[0]:.0%})"
            style = {"color": BLUE, "alpha": 0.3} if many else {**LINES[n], "label": f"scenario {label}"}
            stairs(axes, result.case.market.step_hours, day[column], linewidth=1.2, **style)
        axes.set_title(title)
        label_hours(axes)
    return finish(figure, "The scenarios", wording.caption(result))


@styled
def prices(of: Result | Comparison) -> Figure:
    """The prices posted to each microgrid. A comparison also shows those of its next three methods.

    `of` is a Result or a Comparison.

    >>> figures.prices(h2market.run()).savefig("prices.png")
    """
    first = main_result(of)
    market = first.case.market
    if len(first.case.microgrids) > MOST_PANELS:
        return _map(first, "price", f"Prices posted to each microgrid, {first.method}", f"{of.currency}/MWh")
    results = dict(list(of.results.items())[:4]) if isinstance(of, Comparison) else {of.method: of}
    figure, panels, shown = scenario_grid(first, list(first.case.bus_of), f"{of.currency}/MWh")
    wholesale = first.scenario_data.groupby("scenario")["wholesale_price"]
    for (scenario, _), axes in panels.items():
        stairs(axes, market.step_hours, wholesale.get_group(scenario), label="wholesale", color=GREY, linewidth=0.8)
    widths = (3.0, 1.4, 1.2, 1.0) if len(results) > 1 else (1.6,)
    for (name, result), colour, width, dashes in zip(
        results.items(), PALETTE, widths, ("-", "--", ":", "-."), strict=False
    ):
        posted, style = (
            result.dispatch.groupby(["scenario", "microgrid"])["price"],
            {"color": colour, "linewidth": width},
        )
        for key, axes in panels.items():
            stairs(axes, market.step_hours, posted.get_group(key), label=name, linestyle=dashes, **style)
    # A spike in the wholesale price would flatten everything else.
    top = 2 * max(result.dispatch["price"].max() for result in results.values())
    if next(iter(panels.values())).get_ylim()[1] > top > 0:
        next(iter(panels.values())).set_ylim(min(0, first.scenario_data["wholesale_price"].min()), top)
        shown += f" (cut off at {top:g} {of.currency}/MWh)"
    return finish(figure, f"Prices posted to each microgrid{shown}", wording.caption(first))


@styled
def dispatch(of: Result | Comparison) -> Figure:
    """Where each microgrid's power comes from. Many microgrids are shown as their sum.

    `of` is a Result, or a Comparison for its exact result.

    >>> figures.dispatch(h2market.clear()).savefig("dispatch.png")
    """
    result = main_result(of)
    table, names, step_hours = result.dispatch, list(result.case.bus_of), result.case.market.step_hours
    if many := len(names) > MOST_PANELS:
        table = table.groupby(["scenario", "period"], as_index=False).sum(numeric_only=True).assign(microgrid=_ALL)
    figure, panels, shown = scenario_grid(result, [_ALL] if many else names, "MW")
    flows = {
        "wind and solar used": (table["wind_mw"] + table["solar_mw"] - table["spilled_mw"], YELLOW),
        "generators": (table.get("generation_mw"), ORANGE),
        "bought (+) or sold (-)": (table["exchange_mw"], SKY),
        "fuel cell": (table.get("fuel_cell_mw"), GREEN),
        "electrolyser": (-table["electrolyser_mw"] if "electrolyser_mw" in table else None, BLUE),
        "battery": (
            table["battery_discharge_mw"] - table["battery_charge_mw"] if "battery_mwh" in table else None,
            PINK,
        ),
        "flexible loads": (-table["flexible_mw"] if "flexible_mw" in table else None, PURPLE),
        "load shed": (table["curtailed_mw"], RED),
    }
    flows["other devices"] = (table["load_mw"] - sum(mw for mw, _ in flows.values() if mw is not None), GREY)
    rows_of = table.groupby(["scenario", "microgrid"]).groups
    for key, axes in panels.items():
        rows = rows_of[key]
        stack(axes, step_hours, {name: (mw[rows], colour) for name, (mw, colour) in flows.items() if mw is not None})
        stairs(axes, step_hours, table["load_mw"][rows], label="load", color="black", linewidth=1)
    whose = f"all {len(names)} microgrids together" if many else "each microgrid"
    return finish(figure, f"Dispatch of {whose}, {result.method}{shown}", wording.caption(result))


@styled
def tanks(of: Result | Comparison, column: str = "tank_kg") -> Figure:
    """Each store's level as each period ends.

    `of` is a Result, or a Comparison for its exact result. `column` is "tank_kg" for hydrogen, or "battery_mwh".

    >>> figures.tanks(h2market.clear(example="refuelling")).savefig("tanks.png")
    """
    result = main_result(of)
    (title, unit), names = _STORES[column].split(", "), list(result.case.bus_of)
    if column not in result.dispatch:
        raise InputError(f"no microgrid in '{result.case.name}' has a store with the column {column}.")
    if len(names) > MOST_PANELS:
        return _map(result, column, f"{title}, {result.method}", unit)
    figure, panels, shown = scenario_grid(result, [""], unit)
    levels = result.dispatch.groupby(["scenario", "microgrid"])[column]
    for (scenario, _), axes in panels.items():
        for n, name in enumerate(names):
            level = levels.get_group((scenario, name)).to_numpy()
            hours = result.case.market.step_hours * np.arange(len(level) + 1)
            # A store ends where it began. Lines get thinner, so that equal ones all show.
            axes.plot(
                hours, np.r_[level[-1], level], label=f" {short(name)}", linewidth=3 - 2.2 * n / len(names), **LINES[n]
            )
            axes.margins(x=0)
    if (top := result.dispatch[column].max()) < FEASIBLE:
        figure.axes[0].set_ylim(-0.05, 1)
    return finish(
        figure, f"{title}, {result.method}{shown}" + ": none is used" * bool(top < FEASIBLE), wording.caption(result)
    )


@styled
def money(of: Result | Comparison | Simulation) -> Figure:
    """What each agent pays and earns, by kind, and what is left.

    `of` is a Result, a Simulation, or a Comparison for its exact result.

    >>> figures.money(h2market.clear()).savefig("money.png")
    """
    result = of if isinstance(of, Simulation) else main_result(of)
    ledger, unit = (
        (result.totals, f"{of.currency} over all days")
        if isinstance(result, Simulation)
        else (result.expected_ledger, f"expected {of.currency} a scenario")
    )
    kinds = [
        kind for kind in ledger.columns if kind.endswith(("_cost", "_revenue")) and ledger[kind].abs().max() > 5e-3
    ]
    signed = ledger[kinds] * [-1 if kind.endswith("_cost") else 1 for kind in kinds]
    heights = [0.45, rows_inches(len(ledger) - 1)]
    figure = Figure(figsize=(WIDTH, 2.0 + sum(heights)), layout="constrained")
    # The DSO's turnover is everyone else's together, so it has its own scale.
    for axes, agents in zip(
        figure.subplots(2, height_ratios=heights), ([DSO_NAME], list(ledger.index[1:])), strict=True
    ):
        axes.use_sticky_edges = False
        places, ends = np.arange(len(agents)), {1: np.zeros(len(agents)), -1: np.zeros(len(agents))}
        for kind in kinds:
            n = list(dict.fromkeys([*_KINDS, *kinds])).index(kind)
            amounts = signed.loc[agents, kind].to_numpy()
            style = {
                "color": PALETTE[n % len(PALETTE)],
                "hatch": "//" * (n >= len(PALETTE)),
                "label": kind.replace("_", " "),
            }
            axes.barh(places, amounts, 0.7, np.where(amounts > 0, ends[1], ends[-1]), **style)
            ends = {sign: end + sign * (sign * amounts).clip(min=0) for sign, end in ends.items()}
        axes.plot(
            ledger.loc[agents, "profit"],
            places,
            "D",
            color="white",
            mec="black",
            ms=7 if len(agents) < 25 else 4,
            label="profit",
        )
        axes.axvline(0, color="black", linewidth=0.8)
        label_rows(axes, agents)
        thousands(axes.xaxis)
    figure.axes[-1].set_xlabel(f"{unit}: costs to the left, revenues to the right")
    return finish(figure, f"Each agent's money, {result.method}", wording.caption(result))


def scenario_grid(
    result: Result, rows: list[str], unit: str, **size: float
) -> tuple[Figure, dict[tuple[str, str], Any], str]:
    """A panel for each scenario and row, and words for the scenarios that were left out."""
    shown, probability = likeliest(result), result.scenarios.set_index("scenario")["probability"]
    size = {"row_inches": 1.3 if len(rows) > 1 else 2.0} | size
    figure, panels = grid(len(rows), len(shown), sharex="col", sharey=True, **size)
    for scenario, top, bottom in zip(shown, panels[0], panels[-1], strict=True):
        top.set_title(f"{'scenario ' * (len(scenario) < 5)}{short(scenario)} ({probability[scenario]:.0%})")
        label_hours(bottom)
    for row, left in zip(rows, panels[:, 0], strict=True):
        left.set_ylabel(f"{short(row)}\n{unit}".strip())
    words = f", likeliest {len(shown)} of {len(probability)} scenarios" * (len(shown) < len(probability))
    return figure, {(s, row): panels[i, j] for i, row in enumerate(rows) for j, s in enumerate(shown)}, words


def _map(result: Result, column: str, title: str, unit: str) -> Figure:
    """A row of colours for each microgrid."""
    names, table = list(result.case.bus_of), result.dispatch
    figure, panels, shown = scenario_grid(
        result, [""], "", row_inches=rows_inches(len(names)), left_inches=1.1, right_inches=1.0
    )
    for (scenario, _), axes in panels.items():
        values = table.loc[table["scenario"] == scenario, column].to_numpy().reshape(len(names), -1)
        extent = (0, values.shape[1] * result.case.market.step_hours, len(names) - 0.5, -0.5)
        scale = {"cmap": SCALE, "vmin": table[column].min(), "vmax": max(table[column].max(), table[column].min() + 1)}
        image = axes.imshow(values, aspect="auto", interpolation="nearest", extent=extent, **scale)
    label_rows(figure.axes[0], names)
    box = axes.get_position()
    figure.colorbar(image, figure.add_axes((box.x1 + 0.012, box.y0, 0.015, box.height)), label=unit)
    return finish(figure, f"{title}{shown}", wording.caption(result))
