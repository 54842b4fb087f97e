"""Figures that set methods side by side."""

from itertools import cycle

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from h2market.market.accounts.outcome import Status
from h2market.market.case.case import DSO_NAME
from h2market.market.errors import InputError
from h2market.simulation.reports import wording
from h2market.simulation.reports.figures.results import likeliest
from h2market.simulation.reports.figures.style import (
    BLUE,
    LINES,
    MOST_PANELS,
    PALETTE,
    WIDTH,
    finish,
    short,
    styled,
    thousands,
)
from h2market.simulation.results.comparison import Comparison
from h2market.simulation.results.result import Result


@styled
def convergence(of: Result | Comparison) -> Figure:
    """The DSO's best feasible profit so far, round by round.

    `of` is a Result of bargaining, or a Comparison that has some.

    >>> figures.convergence(h2market.clear(method="iterative")).savefig("convergence.png")
    """
    exact, every = (of.reference, of.results) if isinstance(of, Comparison) else (None, {of.method: of})
    if not (results := {name: result for name, result in every.items() if result.has_rounds}):
        raise InputError("only the iterative method has rounds to show.")
    first = next(iter(results.values()))
    scenarios = likeliest(first)
    figure = Figure(figsize=(WIDTH, 3.6), layout="constrained")
    for scenario, axes in zip(scenarios, figure.subplots(1, len(scenarios), squeeze=False)[0], strict=True):
        for (name, result), line in zip(results.items(), cycle(LINES), strict=False):
            rounds = result.rounds[(result.rounds["agent"] == DSO_NAME) & (result.rounds["scenario"] == scenario)]
            best = rounds["profit"].where(rounds["overload_mw"] == 0).cummax().ffill()
            axes.step(rounds["round"], best, where="post", label=name, **line)
            settled = rounds[rounds["settled"] & (rounds["overload_mw"] == 0)]
            axes.plot(settled["round"], settled["profit"], "o", color=line["color"], markersize=5)
        if exact:
            optimum = exact.scenarios.set_index("scenario")["profit"][scenario]
            axes.axhline(optimum, color="black", linestyle=":", linewidth=1, label=exact.method)
            axes.update_datalim([(1, optimum)])
        axes.set(title=f"scenario {short(scenario)}", xlabel="round")
        axes.autoscale()
        axes.set_xlim(left=0)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        thousands(axes.yaxis)
    figure.axes[0].set_ylabel(f"DSO profit, {of.currency}")
    return finish(figure, "Best feasible round so far; a dot marks the round settled", wording.caption(first))


@styled
def comparison(of: Comparison) -> Figure:
    """Each method's profit, gap and rounds, and what the microgrids pay under it.

    `of` is a Comparison.

    >>> figures.comparison(h2market.compare()).savefig("comparison.png")
    """
    table, exact = of.table, of.reference
    microgrids = list(exact.case.bus_of)
    costs = table[[f"cost_{name}" for name in microgrids]].set_axis(microgrids, axis=1)
    titles = {
        "expected_profit": (f"DSO profit, {of.currency}", 0),
        "gap_percent": ("gap to exact, %", 2),
        "loss_against_central": (f"loss against central, {of.currency}", 0),
        "rounds": ("mean rounds", 0),
        "seconds": ("time, s", 1),
    }
    shown = [column for column in titles if column in table]
    figure = Figure(figsize=(WIDTH, (1.9 + 0.3 * len(table)) * (1 + len(shown) // 4)), layout="constrained")
    panels = figure.subplots(1 + len(shown) // 4, 3 + (len(shown) < 4), sharey=True).ravel()
    places = np.arange(len(table))
    for column, axes in zip(shown, panels, strict=False):
        title, decimals = titles[column]
        labels = ["" if np.isnan(value) else f"{value:z,.{decimals}f}" for value in table[column]]
        axes.bar_label(axes.barh(places, table[column].round(decimals + 1).fillna(0), color=BLUE), labels, padding=2)
        axes.set(title=title, xticks=[])
        axes.margins(x=0.45)
    if len(microgrids) > MOST_PANELS:
        costs = costs.mean(axis=1, skipna=False).to_frame("mean microgrid")
    for (name, cost), colour, marker in zip(costs.items(), PALETTE[1:], "osD^vP", strict=False):
        panels[-1].plot(cost, places, marker, color=colour, label=f" {short(str(name))}", alpha=0.8)
    panels[-1].set(title=f"microgrids' net cost, {of.currency}")
    thousands(panels[-1].xaxis)
    panels[-1].xaxis.set_major_locator(MaxNLocator(3))
    broken = np.where(table["status"] == Status.INFEASIBLE, " (breaks a limit)", "")
    panels[0].set_yticks(places, table["method"] + broken)
    panels[0].invert_yaxis()
    return finish(figure, "Expected results of each method", wording.caption(exact))
