"""The figures. Each function returns a matplotlib figure, and none touches pyplot's global state."""

from collections.abc import Mapping
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from market.case import DSO_NAME
from market.outcome import Status
from simulation.results.wording import data_source

if TYPE_CHECKING:
    from simulation.results.result import Result

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, PINK, SKY, YELLOW, GREY = PALETTE = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#F0E442", "#777777",
)  # fmt: skip
MOST_PANELS = 6  # along either side of a grid

styled = matplotlib.rc_context(
    {
        "text.parse_math": False,  # a name with dollar signs is still a name
        "font.size": 9,
        "axes.titlesize": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
    }
)


def save_all(figures: Mapping[str, Figure], folder: Path) -> None:
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=100)


@styled
def prices(results: Mapping[str, "Result"]) -> Figure:
    first = next(iter(results.values()))
    figure, panels, shown = _grid(first, "USD/MWh")
    market = first.case.market
    wholesale = first.scenario_data.groupby("scenario")["wholesale_price"]
    for (scenario, _), axes in panels.items():
        _stairs(axes, first, wholesale.get_group(scenario), label="wholesale", color=GREY, linewidth=0.8)
    widths = (3.0, 1.4, 1.2, 1.0) if len(results) > 1 else (1.6,)
    for (name, result), colour, width, dashes in zip(
        results.items(), PALETTE, widths, ("-", "--", ":", "-."), strict=False
    ):
        posted = result.dispatch.groupby(["scenario", "microgrid"])["price"]
        for key, axes in panels.items():
            _stairs(axes, result, posted.get_group(key), label=name, color=colour, linewidth=width, linestyle=dashes)
    # A spike in the wholesale price would flatten everything else.
    top = max(2 * market.price_cap, 1.05 * first.dispatch["price"].max())
    if next(iter(panels.values())).get_ylim()[1] > top > 0:
        next(iter(panels.values())).set_ylim(min(0, first.scenario_data["wholesale_price"].min()), top)
        shown += f" (cut off at {top:g} USD/MWh)"
    return finish(figure, first, f"Prices posted to each microgrid{shown}")


@styled
def dispatch(result: "Result") -> Figure:
    figure, panels, shown = _grid(result, "MW")
    table = result.dispatch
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
        "load shed": (table["curtailed_mw"], RED),
    }
    flows["other devices"] = (table["load_mw"] - sum(mw for mw, _ in flows.values() if mw is not None), GREY)
    rows_of = table.groupby(["scenario", "microgrid"]).groups
    for key, axes in panels.items():
        rows = rows_of[key]
        stacks = {1: np.zeros(len(rows)), -1: np.zeros(len(rows))}
        for name, (power_mw, colour) in flows.items():
            for sign, base in stacks.items():
                if power_mw is not None and (sign * power_mw > 1e-6).any():
                    end = stacks[sign] = base + sign * (sign * power_mw[rows]).clip(lower=0).to_numpy()
                    _stairs(axes, result, end, baseline=base, label=name, color=colour, linewidth=0)
        _stairs(axes, result, table["load_mw"][rows], label="load", color="black", linewidth=1)
    return finish(figure, result, f"Dispatch of each microgrid, {result.method}{shown}")


@styled
def convergence(results: Mapping[str, "Result"], exact: "Result | None" = None) -> Figure:
    first = next(iter(results.values()))
    scenarios = _likeliest(first)
    figure = Figure(figsize=(max(8.0, 2.4 * len(scenarios)), 3.8), layout="constrained")
    for scenario, axes in zip(scenarios, figure.subplots(1, len(scenarios), squeeze=False)[0], strict=True):
        for (name, result), colour in zip(results.items(), cycle(PALETTE), strict=False):
            rounds = result.rounds[(result.rounds["agent"] == DSO_NAME) & (result.rounds["scenario"] == scenario)]
            best = rounds["profit"].where(rounds["overload_mw"] == 0).cummax().ffill()
            axes.step(rounds["round"], best, where="post", color=colour, label=name)
            settled = rounds[rounds["settled"] & (rounds["overload_mw"] == 0)]
            axes.plot(settled["round"], settled["profit"], "o", color=colour, markersize=5)
        if exact:
            optimum = exact.scenarios.set_index("scenario")["profit"][scenario]
            axes.axhline(optimum, color="black", linestyle=":", linewidth=1, label="exact")
        axes.set(title=f"scenario {scenario}", xlabel="round")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.ticklabel_format(axis="y", useOffset=False)
    figure.axes[0].set_ylabel("DSO profit, USD")
    return finish(figure, first, "Best feasible round so far; a dot marks the round settled")


@styled
def comparison(table: pd.DataFrame, exact: "Result") -> Figure:
    microgrids = list(exact.case.bus_of)
    costs = table[[f"cost_{name}" for name in microgrids]].set_axis(microgrids, axis=1)
    titles = {
        "expected_profit": ("DSO profit, USD", 0),
        "gap_percent": ("gap to exact, %", 2),
        "loss_against_central": ("loss against central, USD", 0),
        "rounds": ("mean rounds", 0),
        "seconds": ("time, s", 1),
    }
    shown = [column for column in titles if column in table]
    figure = Figure(figsize=(12, (1.9 + 0.3 * len(table)) * (1 + len(shown) // 4)), layout="constrained")
    panels = figure.subplots(1 + len(shown) // 4, 3 + (len(shown) < 4), sharey=True).ravel()
    places = np.arange(len(table))
    for column, axes in zip(shown, panels, strict=False):
        title, decimals = titles[column]
        labels = ["" if np.isnan(value) else f"{value:z,.{decimals}f}" for value in table[column]]
        axes.bar_label(axes.barh(places, table[column].round(decimals + 1).fillna(0), color=BLUE), labels, padding=2)
        axes.set(title=title, xticks=[])
        axes.margins(x=0.3)
    if len(microgrids) > MOST_PANELS:
        costs = costs.mean(axis=1, skipna=False).to_frame("mean microgrid")
    for (name, cost), colour, marker in zip(costs.items(), PALETTE[1:], "osD^vP", strict=False):
        panels[-1].plot(cost, places, marker, color=colour, label=f" {name}", alpha=0.8)
    panels[-1].set(title="net cost of each microgrid, USD")
    broken = np.where(table["status"] == Status.INFEASIBLE, " (breaks a limit)", "")
    panels[0].set_yticks(places, table["method"] + broken)
    panels[0].invert_yaxis()
    return finish(figure, exact, "Expected results of each method")


def _likeliest(result: "Result") -> list[str]:
    return list(result.scenarios.nlargest(MOST_PANELS, "probability").sort_index()["scenario"])


def _grid(result: "Result", unit: str) -> tuple[Figure, dict[tuple[str, str], Any], str]:
    """A panel for each scenario and microgrid, and words for those that were left out."""
    scenarios, everyone = _likeliest(result), list(result.case.bus_of)
    microgrids = everyone[:MOST_PANELS]
    width, height = max(8.0, 2.4 * len(scenarios)), 1.9 + 1.5 * len(microgrids)
    figure = Figure(figsize=(width, height))
    # Margins in inches, since automatic layout takes seconds on a grid.
    figure.subplots_adjust(0.9 / width, 1.1 / height, 1 - 0.2 / width, 1 - 0.85 / height, 0.12, 0.15)
    grid = figure.subplots(len(microgrids), len(scenarios), sharex="col", sharey=True, squeeze=False)
    probability = result.scenarios.set_index("scenario")["probability"]
    for scenario, top, bottom in zip(scenarios, grid[0], grid[-1], strict=True):
        top.set_title(f"scenario {scenario} ({probability[scenario]:.0%})")
        bottom.set_xlabel("hour")
        bottom.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 3, 6, 10]))
    for microgrid, left in zip(microgrids, grid[:, 0], strict=True):
        left.set_ylabel(f"{microgrid[:22]}\n{unit}")
    shown = f", first {len(microgrids)} of {len(everyone)} microgrids" * (len(microgrids) < len(everyone))
    shown += f", likeliest {len(scenarios)} of {len(probability)} scenarios" * (len(scenarios) < len(probability))
    return (figure, {(s, m): grid[i, j] for i, m in enumerate(microgrids) for j, s in enumerate(scenarios)}, shown)


def _stairs(axes: Any, result: "Result", values: Any, baseline: Any = None, **style: Any) -> None:
    """A value that holds through each period; filled down to the baseline if there is one."""
    hours = np.repeat(np.arange(len(values) + 1), 2)[1:-1] * result.case.market.step_hours
    if baseline is None:
        axes.plot(hours, np.repeat(np.asarray(values), 2), **style)
    else:
        axes.fill_between(hours, np.repeat(baseline, 2), np.repeat(values, 2), **style)
    axes.margins(x=0)


def finish(figure: Figure, result: "Result", title: str) -> Figure:
    broken = " THIS RESULT BREAKS A LIMIT." * (result.status == Status.INFEASIBLE)
    figure.suptitle(f"{title}\n{result.case.name}. {data_source(result)}{broken}", fontsize=10)
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(
            entries.values(),
            entries.keys(),
            loc="outside lower center" if figure.get_layout_engine() else "lower center",
            ncols=int(figure.get_figwidth() / 1.7),
        )
    return figure
