"""The figure of a sweep."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from h2market.market.case.case import DSO_NAME
from h2market.market.errors import InputError
from h2market.simulation.reports import wording
from h2market.simulation.reports.figures.style import BLUE, LINES, MOST_PANELS, WIDTH, finish, short, styled, thousands
from h2market.simulation.results.sweep import Sweep

_MARKERS = "osD^vPX"


@styled
def sweep(of: Sweep) -> Figure:
    """Each agent's profit against the first key that varies, with a line for each value of the others.

    `of` is a Sweep.

    >>> figures.sweep(h2market.sweep("study.toml")).savefig("sweep.png")
    """
    profits, keys = of.profits, of.varied
    agents = [agent for agent in profits.columns if agent != DSO_NAME]
    panels = {"DSO: profit": profits[DSO_NAME], "everyone together: net cost": -profits.sum(axis=1)}
    if len(agents) > MOST_PANELS:
        panels["all microgrids: net cost"] = -profits[agents].sum(axis=1)
    else:
        panels |= {f"{short(agent)}: net cost": -profits[agent] for agent in agents}
    runs = of.runs.set_index("run").loc[profits.index]
    # Runs that are listed one by one have nothing in common to plot against but their names.
    across, others = (keys[0], keys[1:]) if keys and runs[keys].notna().all(axis=None) else ("name", [])
    is_numeric = pd.api.types.is_numeric_dtype(runs[across]) and not pd.api.types.is_bool_dtype(runs[across])
    labels = list(dict.fromkeys(runs[across].astype(str)))
    x = runs[across] if is_numeric else runs[across].astype(str).map(labels.index)
    line = pd.Series(
        [", ".join(f"{_last(key)} {row[key]}" for key in others) for _, row in runs.iterrows()], runs.index
    )

    rows = -(-len(panels) // 3)
    figure = Figure(figsize=(WIDTH, 1.3 + (2.3 if is_numeric else 3.0) * rows), layout="constrained")
    for place, (title, values) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, 3, place)
        for n, (label, own) in enumerate(values.groupby(line, sort=False)):
            found = own.groupby(x).agg(["mean", "min", "max"])
            spread = np.abs([found["mean"] - found["min"], found["max"] - found["mean"]])
            style: dict[str, Any] = {
                **LINES[n % len(LINES)],
                "marker": _MARKERS[n % len(_MARKERS)],
                "markersize": 4,
                "capsize": 2,
            }
            style |= {} if is_numeric else {"linestyle": ""}
            axes.errorbar(
                found.index, found["mean"], spread, label=f" {label}" if label and n < len(LINES) else None, **style
            )
        axes.set(title=title, xlabel=_last(across), ylabel=of.currency if place % 3 == 1 else None)
        thousands(axes.yaxis)
        if not is_numeric:
            axes.set_xticks(
                range(len(labels)), [textwrap.shorten(text, 28) for text in labels], rotation=35, ha="right"
            )
            axes.set_xlim(-0.5, len(labels) - 0.5)
    count, measure = of.summary["replications"], of.summary["measure"]
    bars = f"; mean and range of {count} replications" * (count > 1)
    return finish(figure, measure[0].upper() + measure[1:] + bars, wording.caption(of))


@styled
def risk(of: Sweep) -> Figure:
    """The DSO's expected profit against its CVaR, for the runs with prices ahead.

    `of` is a Sweep.

    >>> figures.risk(h2market.sweep("experiments/risk.toml")).savefig("risk.png")
    """
    if of.risks.empty:
        raise InputError(f"no run of '{of.summary['name']}' clears prices ahead, so none has a CVaR.")
    figure = Figure(figsize=(WIDTH, 4.6), layout="constrained")
    axes = figure.subplots()
    for _, alike in of.risks.round(2).groupby(["cvar", "expected_profit"], sort=False):
        point = alike["cvar"].iloc[0], alike["expected_profit"].iloc[0]
        axes.plot(*point, "o", color=BLUE)
        names = list(alike["name"])
        label = names[0] if len(names) == 1 else f"{names[0]}, and {len(names) - 1} more"
        axes.annotate(textwrap.shorten(label, 48), point, (6, 4), textcoords="offset points", fontsize=8)
    axes.set(xlabel=f"CVaR: the mean profit of the worst days, {of.currency}", ylabel=f"expected profit, {of.currency}")
    axes.margins(0.2)
    thousands(axes.xaxis)
    thousands(axes.yaxis)
    return finish(figure, "Expected profit against CVaR", wording.caption(of))


def _last(key: str) -> str:
    return key.rpartition(".")[2]
