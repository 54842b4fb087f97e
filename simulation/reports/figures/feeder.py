"""The feeder: a map coloured by its worst loading and voltage, and its voltage by distance."""

import math
from collections.abc import Mapping
from itertools import count, product
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from h2market.market.case.feeder import Network
from h2market.simulation.reports import wording
from h2market.simulation.reports.figures.results import main_result
from h2market.simulation.reports.figures.style import BLUE, GREY, ORANGE, RED, SCALE, WIDTH, finish, short, styled
from h2market.simulation.results.comparison import Comparison
from h2market.simulation.results.result import Result

Places = Mapping[str, tuple[float, float]]

_FEW_BUSES = 40  # up to so many, every bus is named
_MOST_LABELS = 14  # of the substations, and of the buses with microgrids
_PROFILE_INCHES = 2.6


@styled
def feeder(of: Result | Comparison) -> Figure:
    """Each line's highest loading and each bus's worst voltage, above the voltage profile.

    `of` is a Result, or a Comparison for its exact result.

    >>> figures.feeder(h2market.clear(example="ieee33")).savefig("feeder.png")
    """
    result = main_result(of)
    network, has_voltages = result.case.feeder, not result.voltages.empty
    surveyed = _surveyed_positions(network)
    place = surveyed or bus_positions(network)
    rows = len({y for _, y in place.values()})
    heights = [6.5 if surveyed else min(2.2 + 0.45 * rows, 7.5), *[_PROFILE_INCHES] * has_voltages]
    figure = Figure(figsize=(WIDTH, 0.6 + sum(heights)), layout="constrained")
    panels = figure.subplots(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    panels[0].set_axis_off()
    labels = _draw_buses(panels[0], result, place)
    if not result.flows.empty:
        for bus, words in _draw_lines(panels[0], result.flows, place, is_map=bool(surveyed)).items():
            labels[bus] = f"{labels[bus]}; {words}" if bus in labels else words
    panels[0].margins(0.07, 0.07 if surveyed else max(0.05, 0.6 / rows))
    if surveyed:
        panels[0].set_aspect(_aspect(surveyed), adjustable="datalim")
    if has_voltages:
        _draw_profile(panels[1], result)
    model = "AC power flow" if network.ac else "the linear model"
    finish(figure, f"The feeder over all scenarios and periods, {result.method}, by {model}", wording.caption(result))
    _write_labels(panels[0], labels, place, map_inches=heights[0] - 0.9)
    return figure


def bus_positions(network: Network) -> dict[str, tuple[float, float]]:
    """Each bus stands one step right of its parent. The longest branch runs straight on; the others drop below."""
    graph = network.graph()
    height: dict[str, int] = {}
    for bus in reversed(list(graph)):
        height[bus] = 1 + max((height[child] for child in graph[bus]), default=0)
    place: dict[str, tuple[float, float]] = {}
    free_rows = count()
    for head in network.substations:
        place[head] = (0, -next(free_rows))
        for parent, child in nx.dfs_edges(
            graph, head, sort_neighbors=lambda buses: sorted(buses, key=lambda b: -height[b])
        ):
            x, y = place[parent]
            place[child] = (x + 1, y if child == max(graph[parent], key=height.__getitem__) else -next(free_rows))
    return place


def _surveyed_positions(network: Network) -> Places:
    """The file's coordinates, if it tells most buses apart by them. A bus without any stands with a neighbour."""
    place = {bus.name: (bus.x, bus.y) for bus in network.buses if bus.x is not None and bus.y is not None}
    graph = network.graph()
    if 2 * len(set(place.values())) <= len(graph):
        return {}
    for known, other in (*((child, parent) for parent, child in reversed(list(graph.edges))), *graph.edges):
        if known in place:
            place.setdefault(other, place[known])
    return place if len(place) == len(graph) else {}


def _aspect(place: Places) -> float:
    """Coordinates that span less than a degree or two are taken as longitude and latitude."""
    points = np.array(list(place.values()))
    latitude = points[:, 1].mean()
    return 1 / math.cos(math.radians(latitude)) if np.ptp(points, axis=0).max() < 2 and abs(latitude) < 80 else 1.0


def _draw_lines(axes: Any, flows: pd.DataFrame, place: Places, is_map: bool) -> dict[str, str]:
    """Returns a label for the end of the most loaded line."""
    sizes = flows[["from_bus", "to_bus", "loading"]].assign(flow_mw=flows["flow_mw"].abs())
    lines = sizes.groupby(["from_bus", "to_bus"]).max()
    paths = [[place[a], place[a] if is_map else (place[a][0], place[b][1]), place[b]] for a, b in lines.index]
    axes.add_collection(LineCollection(paths, colors=GREY, linewidths=0.8, zorder=1))
    rated = lines["loading"].notna().any()
    shown = 100 * lines["loading"] if rated else lines["flow_mw"]
    width = 4 if len(place) <= _FEW_BUSES else 2.5
    coloured = LineCollection(paths, array=shown.to_numpy(), cmap=f"{SCALE}_r", linewidths=width, zorder=2)
    coloured.set_clim(0, max(100, shown.max()) if rated else shown.max() or 1)
    label = "lines: highest loading, % of limit (grey: no limit)" if rated else "lines: highest flow, MW (no limits)"
    axes.figure.colorbar(axes.add_collection(coloured), label=label, location="bottom", shrink=0.5, aspect=40, pad=0.02)
    return {lines.index[int(shown.argmax())][1]: f"most loaded line, {shown.max():.0f}%"} if rated else {}


def _draw_buses(axes: Any, result: Result, place: Places) -> dict[str, str]:
    """Returns labels for the buses that matter: substations, microgrids, and the extremes of voltage."""
    buses, heads = pd.DataFrame(place, index=["x", "y"]).T, list(result.case.feeder.substations)
    size = float(np.clip(3500 / len(buses), 6, 110))
    style: dict[str, Any] = {"s": size, "edgecolors": "black", "linewidths": 0.6 if size > 30 else 0.2, "zorder": 3}
    hosted: dict[str, list[str]] = {}
    for name, bus in result.case.bus_of.items():
        hosted.setdefault(bus, []).append(name)
    said = {bus: ["substation"] for bus in heads[:_MOST_LABELS]}
    for bus, names in hosted.items() if len(hosted) <= _MOST_LABELS else ():
        said.setdefault(bus, []).append(", ".join(map(short, names)) if len(names) < 3 else f"{len(names)} microgrids")
    if (voltages := result.voltages).empty or voltages["voltage_pu"].isna().all():
        axes.scatter(buses["x"], buses["y"], c="white", **style)
    else:
        lowest, highest = _voltage_ranges(result)
        worst_pu = lowest.where(1 - lowest > highest - 1, highest)[buses.index]
        dots = axes.scatter(buses["x"], buses["y"], c=worst_pu, cmap="viridis", **style)
        axes.figure.colorbar(dots, label="buses: voltage farthest from 1, pu", shrink=0.9, pad=0.01)
        for word, extremes, where in (("lowest", lowest, lowest.idxmin()), ("highest", highest, highest.idxmax())):
            if (bus := str(where)) not in heads:
                said.setdefault(bus, []).append(f"{word}, {extremes[bus]:.3f} pu")
    ring: dict[str, Any] = {"s": 2 * size + 70, "facecolors": "none", "linewidths": 1.5, "zorder": 4}
    axes.scatter(*buses.loc[heads].T.to_numpy(), marker="s", edgecolors="black", label="substation", **ring)
    axes.scatter(*buses.loc[list(hosted)].T.to_numpy(), marker="D", edgecolors=RED, label="microgrid", **ring)
    return {bus: "; ".join(words) for bus, words in said.items()}


def _voltage_ranges(result: Result) -> tuple["pd.Series[float]", "pd.Series[float]"]:
    by_bus = result.voltages.groupby("bus")["voltage_pu"]
    return by_bus.min(), by_bus.max()


def _write_labels(axes: Any, labels: Mapping[str, str], place: Places, map_inches: float) -> None:
    """Each label takes the nearest free spot. Sizes are estimated, since measuring them means drawing twice."""
    points = np.array(list(place.values()), dtype=float)
    spans = np.ptp(points, axis=0).clip(min=1e-12)
    per_unit = 72 * np.array([WIDTH - 2.2, map_inches - 0.5]) / spans  # typographic points to a unit of x and of y
    if (aspect := axes.get_aspect()) != "auto":
        per_unit = min(per_unit[0], per_unit[1] / aspect) * np.array([1, aspect])
    taken: list[Bbox] = []
    for bus in place if len(place) <= _FEW_BUSES else ():
        axes.annotate(short(bus, 14), place[bus], (6, 8), textcoords="offset points", fontsize=7)
    for bus, words in labels.items():
        text = words if len(place) <= _FEW_BUSES else f"{short(bus, 24)}\n{words}"
        width, height = 5.2 * max(map(len, text.split("\n"))), 11.0 * (1 + text.count("\n"))
        x, y = place[bus] * per_unit
        across = (place[bus][0] - points[:, 0].min()) / spans[0]  # labels lean inwards, to stay in the picture
        for distance, side in product(range(16, 200, 14), (-1, 1)):
            offset = (0.5 - across) * 0.8 * width, side * (distance + height / 2)
            box = Bbox.from_bounds(x + offset[0] - width / 2, y + offset[1] - height / 2, width, height)
            if not any(box.overlaps(other) for other in taken):
                break
        taken.append(box)
        style = {"ha": "center", "va": "center", "fontsize": 8, "weight": "bold", "zorder": 5}
        backing = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.85, "linewidth": 0}
        pointer = {"arrowstyle": "-", "linewidth": 0.6, "shrinkB": 5}
        axes.annotate(text, place[bus], offset, textcoords="offset points", bbox=backing, arrowprops=pointer, **style)


def _draw_profile(axes: Any, result: Result) -> None:
    """Distance is along the lines: in km if they have lengths, else in ohms."""
    network = result.case.feeder
    graph, in_km = network.graph(), any(line.length_km for line in network.lines)
    distance = dict.fromkeys(network.substations, 0.0)
    for parent, child in graph.edges:
        line = graph.edges[parent, child]["line"]
        distance[child] = distance[parent] + (line.length_km if in_km else abs(line.impedance_ohm))
    lowest, highest = (extremes.to_dict() for extremes in _voltage_ranges(result))
    for by_bus_pu, colour, label in ((highest, ORANGE, "highest voltage"), (lowest, BLUE, "lowest voltage")):
        segments = [[(distance[bus], by_bus_pu[bus]) for bus in ends] for ends in graph.edges]
        axes.add_collection(LineCollection(segments, colors=colour, linewidths=1.1, label=label))
    hosts = list(dict.fromkeys(result.case.bus_of.values()))
    axes.plot([distance[b] for b in hosts], [lowest[b] for b in hosts], "D", color=RED, markerfacecolor="none")
    own = {bus.name: bus for bus in network.buses}
    fed = [bus for bus in graph if bus not in network.substations]
    near_pu = min(lowest.values()) - 0.03, max(highest.values()) + 0.03  # a limit farther off would flatten the curves
    for side in (0, 1):
        limit_pu = {bus: network.voltage_range_pu(own.get(bus))[side] for bus in fed}
        for pu in {pu for pu in limit_pu.values() if near_pu[0] < pu < near_pu[1]}:
            held = [distance[bus] for bus in fed if limit_pu[bus] == pu]
            axes.plot([min(held), max(held)], [pu, pu], "--", marker="|", color=GREY, linewidth=1, label="limit")
    axes.autoscale_view()
    axes.set(xlabel=f"distance from the substation, {'km' if in_km else 'ohm'}", ylabel="voltage, pu")
