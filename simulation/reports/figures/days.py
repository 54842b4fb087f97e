"""Figures of repeated days."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import date2num
from matplotlib.figure import Figure

from h2market.market.case.case import DSO_NAME
from h2market.market.errors import InputError
from h2market.simulation.reports import wording
from h2market.simulation.reports.figures.style import (
    BLUE,
    GREY,
    LINES,
    MOST_PANELS,
    RED,
    SCALE,
    WIDTH,
    finish,
    label_rows,
    rows_inches,
    short,
    styled,
    thousands,
)
from h2market.simulation.results.simulation import Simulation


@styled
def running_profit(of: Simulation) -> Figure:
    """The DSO's profit so far, and each microgrid's net cost so far.

    `of` is a Simulation.

    >>> figures.running_profit(h2market.simulate(days=7)).savefig("running_profit.png")
    """
    figure = Figure(figsize=(WIDTH, 3.8), layout="constrained")
    operator, others = figure.subplots(1, 2, sharex=True)
    edges = _day_edges(of)
    running = of.ledger.groupby("agent", sort=False)["running_profit"]
    operator.plot(
        edges, np.r_[0, running.get_group(DSO_NAME)], color="black", linewidth=2, label="DSO, as the days went"
    )
    if of.days["exact_profit"].notna().all():
        optimum = np.r_[0, of.days["exact_profit"].cumsum()]
        operator.plot(edges, optimum, color=GREY, linestyle="--", label="exact, on the forecasts")
    names = list(of.case.bus_of)
    for n, name in enumerate(names):
        style = (
            {"color": BLUE, "alpha": 0.4} if len(names) > 2 * MOST_PANELS else {**LINES[n], "label": f" {short(name)}"}
        )
        others.plot(edges, np.r_[0, -running.get_group(name)], **style)
    for axes, title in (
        (operator, f"the DSO's profit, {of.currency}"),
        (others, f"each microgrid's net cost, {of.currency}"),
    ):
        axes.set_title(title)
        thousands(axes.yaxis)
    return finish(figure, "Running totals", wording.caption(of))


@styled
def gap_and_rounds(of: Simulation) -> Figure:
    """How far each day's agreement fell short of the exact optimum, and how many rounds it took.

    `of` is a Simulation.

    >>> figures.gap_and_rounds(h2market.simulate(days=7)).savefig("gap_and_rounds.png")
    """
    figure = Figure(figsize=(WIDTH, 4.2), layout="constrained")
    gap, rounds = figure.subplots(2, sharex=True)
    days, dates, size = of.days, pd.to_datetime(of.days["date"]), 5 if len(of.days) < 100 else 2.5
    gap.plot(dates, days["gap_percent"].round(6), "o", color=RED, markersize=size, clip_on=False)
    gap.set_ylabel("gap to exact, %")
    if not days["gap_percent"].abs().max() > 0.01:
        gap.set_ylim(-0.001, 0.01)
    rounds.plot(dates, days["rounds"], "o", color=BLUE, markersize=size)
    rounds.set(ylabel="rounds", ylim=(0, 1.1 * max(days["rounds"].fillna(1))))
    for axes, column, words in ((gap, "gap_percent", "not checked"), (rounds, "rounds", "this method has no rounds")):
        if days[column].isna().all():
            axes.text(0.5, 0.5, words, ha="center", transform=axes.transAxes)
    rounds.set_xlim(dates.iloc[0] - pd.Timedelta(days=1), dates.iloc[-1] + pd.Timedelta(days=1))
    return finish(figure, "Gap and rounds by day", wording.caption(of))


@styled
def tank_levels(of: Simulation, column: str = "tank_kg") -> Figure:
    """Each store's level, period by period.

    `of` is a Simulation. `column` is "tank_kg" for hydrogen, or "battery_mwh".

    >>> figures.tank_levels(h2market.simulate(days=7)).savefig("tank_levels.png")
    """
    table, names, unit = of._series(column), list(of.case.bus_of), "kg" if column == "tank_kg" else "MWh"
    if column not in table:
        raise InputError(f"no microgrid in '{of.case.name}' has a store with the column {column}.")
    if len(names) > MOST_PANELS:
        figure = Figure(figsize=(WIDTH, 1.6 + rows_inches(len(names))), layout="constrained")
        axes = figure.subplots()
        highest = table.pivot_table(column, "microgrid", "scenario", "max", observed=True).loc[names]
        figure.colorbar(_by_day(axes, highest, (len(names) - 0.5, -0.5)), label=f"the day's highest level, {unit}")
        label_rows(axes, names)
    else:
        figure = Figure(figsize=(WIDTH, 1.4 + 1.0 * len(names)), layout="constrained")
        panels = figure.subplots(len(names), sharex=True, sharey=True, squeeze=False)[:, 0]
        for axes, name in zip(panels, names, strict=True):
            own = table[table["microgrid"] == name]
            hours = (own["period"] + 1) * of.case.market.step_hours
            ends = pd.to_datetime(own["scenario"].astype(str)) + pd.to_timedelta(hours.clip(upper=24), "h")
            axes.plot(ends, own[column], color=BLUE, linewidth=1.2 if len(of.days) < 60 else 0.5)
            axes.set_ylabel(f"{short(name)}\n{unit}")
            axes.margins(x=0)
    return finish(figure, "Hydrogen in each tank" if unit == "kg" else "Charge of each battery", wording.caption(of))


@styled
def price_map(of: Simulation) -> Figure:
    """The agreed price by day and hour. Many microgrids are shown as their mean.

    `of` is a Simulation.

    >>> figures.price_map(h2market.simulate(days=7)).savefig("price_map.png")
    """
    table, names, market = of._series("price"), list(of.case.bus_of), of.case.market
    groups = (
        {f"mean of {len(names)}": table}
        if len(names) > MOST_PANELS
        else {n: table[table["microgrid"] == n] for n in names}
    )
    figure = Figure(figsize=(WIDTH, 1.4 + max(1.3 * len(groups), 2.2)), layout="constrained")
    panels = figure.subplots(len(groups), sharex=True, squeeze=False)[:, 0]
    for axes, (name, own) in zip(panels, groups.items(), strict=True):
        slot = (own["hour"] / market.step_hours).round().astype(int)
        by_hour = own.assign(slot=slot).pivot_table("price", "slot", "scenario", observed=True)
        image = _by_day(axes, by_hour.reindex(range(round(24 / market.step_hours))), (24, 0))
        image.set_clim(table["price"].min(), max(table["price"].max(), table["price"].min() + 1))
        axes.set(ylabel=f"{short(name)}\nhour", yticks=[0, 6, 12, 18, 24])
    figure.colorbar(image, ax=list(panels), label=f"{of.currency}/MWh", aspect=10 * len(groups) + 10, pad=0.02)
    return finish(figure, "Agreed prices by day and hour", wording.caption(of))


@styled
def dso_battery_by_day(of: Simulation) -> Figure:
    """The charge of the DSO's battery, by day and period.

    `of` is a Simulation.

    >>> figures.dso_battery_by_day(h2market.simulate(example="town", days=2)).savefig("dso_battery_by_day.png")
    """
    if of.dso_dispatch.empty:
        raise InputError(f"the DSO in '{of.case.name}' has no battery.")
    figure = Figure(figsize=(WIDTH, 3.4), layout="constrained")
    axes, charge = figure.subplots(), of.dso_dispatch.pivot_table("battery_mwh", "period", "scenario", observed=True)
    figure.colorbar(_by_day(axes, charge, (len(charge) * of.case.market.step_hours, 0)), label="MWh", pad=0.02)
    axes.set(ylabel="hours from midnight", yticks=[0, 6, 12, 18, 24])
    return finish(figure, "Charge of the DSO's battery", wording.caption(of))


def _day_edges(of: Simulation) -> "pd.DatetimeIndex":
    dates = pd.DatetimeIndex(of.days["date"])
    return pd.DatetimeIndex([dates[0], *(dates + pd.Timedelta(days=1))])


def _by_day(axes: Any, table: pd.DataFrame, rows: tuple[float, float]) -> Any:
    """A column of colours for each date. A day that was left out stays blank."""
    dated = table.set_axis(pd.DatetimeIndex(table.columns.astype(str)), axis=1)
    every = pd.date_range(dated.columns.min(), dated.columns.max())
    extent = (date2num(every[0]), date2num(every[-1]) + 1, *rows)  # type: ignore[no-untyped-call]
    axes.xaxis_date()
    return axes.imshow(dated.reindex(columns=every), SCALE, aspect="auto", interpolation="nearest", extent=extent)
