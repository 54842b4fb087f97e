"""Figures of what single devices do at the prices: the electrolysers, and the DSO's battery."""

from typing import Any

from matplotlib.figure import Figure

from h2market.market.errors import InputError
from h2market.simulation.reports import wording
from h2market.simulation.reports.figures.results import main_result, scenario_grid
from h2market.simulation.reports.figures.style import BLUE, GREY, MOST_PANELS, PINK, RED, SKY, finish, stairs, styled
from h2market.simulation.results.comparison import Comparison
from h2market.simulation.results.result import Result

_ROOM_FOR_PRICES = 0.8  # inches on the right


@styled
def hydrogen(of: Result | Comparison) -> Figure:
    """Each electrolyser's power under the price that is posted to it. Of many, those that make the most.

    `of` is a Result, or a Comparison for its exact result.

    >>> figures.hydrogen(h2market.clear(example="refuelling")).savefig("hydrogen.png")
    """
    result = main_result(of)
    if result.hydrogen.empty:
        raise InputError(f"no microgrid in '{result.case.name}' has an electrolyser.")
    busiest = result.hydrogen.nlargest(MOST_PANELS, "made_kg").index
    names, step_hours = [name for name in result.hydrogen.index if name in busiest], result.case.market.step_hours
    figure, panels, shown = scenario_grid(result, names, "MW", right_inches=_ROOM_FOR_PRICES)
    rows = result.dispatch.groupby(["scenario", "microgrid"])
    wholesale = result.scenario_data.groupby("scenario")["wholesale_price"]
    for (scenario, name), (axes, price_axes) in _with_prices(result, panels).items():
        own = rows.get_group((scenario, name))
        power_mw = own["electrolyser_mw"]
        stairs(axes, step_hours, power_mw, baseline=0 * power_mw, label="electrolyser", color=SKY, linewidth=0)
        stairs(price_axes, step_hours, wholesale.get_group(scenario), label="wholesale", color=GREY, linewidth=0.8)
        stairs(price_axes, step_hours, own["price"], label="posted price", color=RED, linewidth=1.4)
    # The power keeps to the lower half, so that the prices can be read.
    figure.axes[0].set_ylim(0, 2 * result.dispatch["electrolyser_mw"].max() or 1)
    return finish(figure, f"Electrolysers and the price, {result.method}{shown}", wording.caption(result))


@styled
def dso_battery(of: Result | Comparison) -> Figure:
    """When the DSO's battery charges and discharges, under the wholesale price.

    `of` is a Result, or a Comparison for its exact result.

    >>> figures.dso_battery(h2market.clear(example="town")).savefig("dso_battery.png")
    """
    result = main_result(of)
    if result.dso_dispatch.empty:
        raise InputError(f"the DSO in '{result.case.name}' has no battery.")
    figure, panels, shown = scenario_grid(result, [""], "MW", right_inches=_ROOM_FOR_PRICES)
    rows, step_hours = result.dso_dispatch.groupby("scenario"), result.case.market.step_hours
    wholesale = result.scenario_data.groupby("scenario")["wholesale_price"]
    for (scenario, _), (axes, price_axes) in _with_prices(result, panels).items():
        own = rows.get_group(scenario)
        flows = {"discharging": (own["battery_discharge_mw"], PINK), "charging": (-own["battery_charge_mw"], BLUE)}
        for label, (power_mw, colour) in flows.items():
            stairs(axes, step_hours, power_mw, baseline=0 * power_mw, label=label, color=colour, linewidth=0, alpha=0.6)
        stairs(price_axes, step_hours, wholesale.get_group(scenario), label="wholesale", color="black", linewidth=1)
    return finish(figure, f"The DSO's battery, {result.method}{shown}", wording.caption(result))


def _with_prices(result: Result, panels: dict[tuple[str, str], Any]) -> dict[tuple[str, str], tuple[Any, Any]]:
    """Each panel with a second scale, for prices. A spike in the wholesale price is cut off."""
    posted, wholesale = result.dispatch["price"], result.scenario_data["wholesale_price"]
    highest = max(posted.max(), min(wholesale.max(), 2 * posted.max())) or 1
    twinned = {key: (axes, axes.twinx()) for key, axes in panels.items()}
    for axes, price_axes in twinned.values():
        price_axes.set_ylim(1.05 * min(0, posted.min(), wholesale.min()), 1.05 * highest)
        if axes.get_subplotspec().is_last_col():
            price_axes.spines.right.set_visible(True)
            price_axes.set_ylabel(f"{result.currency}/MWh")
        else:
            price_axes.yaxis.set_visible(False)
    return twinned
