"""The radial feeder, and the limits that it puts on the microgrids' exchanges."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import networkx as nx
from pydantic import Field, model_validator

from market.spec import Name, NonNegative, Spec


class Line(Spec):
    from_bus: Name = Field(alias="from", description="The bus at one end.")
    to_bus: Name = Field(alias="to", description="The bus at the other end.")
    limit_mw: NonNegative | None = Field(None, description="The most that it carries, either way.")


class Network(Spec):
    substation: Name = Field(description="The bus where the DSO buys.")
    lines: tuple[Line, ...] = Field((), alias="line", description="The lines, which must form a tree.")

    @model_validator(mode="after")
    def _check_radial(self) -> Self:
        graph: nx.Graph[str] = nx.Graph()
        for line in self.lines:
            if graph.has_edge(line.from_bus, line.to_bus):
                raise ValueError(
                    f"two lines join '{line.from_bus}' and '{line.to_bus}', which makes a loop. "
                    "Merge them into one line."
                )
            graph.add_edge(line.from_bus, line.to_bus)
        if loops := nx.cycle_basis(graph):
            loop = " - ".join([*loops[0], loops[0][0]])
            raise ValueError(f"the feeder is meshed: {loop} is a loop. Remove one of its lines.")
        graph.add_node(self.substation)
        if apart := sorted(set(graph) - nx.node_connected_component(graph, self.substation)):
            raise ValueError(
                f"the feeder is disconnected: no line leads from the substation '{self.substation}' to "
                f"{', '.join(apart[:8])}. Add the missing line, or correct the bus names."
            )
        return self

    def graph(self) -> nx.DiGraph[str]:
        """The feeder with each edge pointing away from the substation and holding its `line`."""
        undirected: nx.Graph[str] = nx.Graph()
        undirected.add_node(self.substation)
        undirected.add_edges_from((line.from_bus, line.to_bus, {"line": line}) for line in self.lines)
        tree: nx.DiGraph[str] = nx.bfs_tree(undirected, self.substation)
        for upstream, downstream in tree.edges:
            tree.edges[upstream, downstream].update(undirected.edges[upstream, downstream])
        return tree


@dataclass(frozen=True)
class Limit:
    """In every period, lower_mw <= sum of weight * exchange <= upper_mw."""

    name: str
    weights: Mapping[str, float]
    lower_mw: float
    upper_mw: float


def line_limits(network: Network, bus_of: Mapping[str, str]) -> list[Limit]:
    """Each limited line carries the exchanges of the microgrids behind it."""
    graph = network.graph()
    limits = []
    for upstream, downstream in graph.edges:
        line: Line = graph.edges[upstream, downstream]["line"]
        if line.limit_mw is not None:
            buses = nx.descendants(graph, downstream) | {downstream}
            behind = {name: 1.0 for name, bus in bus_of.items() if bus in buses}
            limits.append(Limit(f"line {upstream} - {downstream}", behind, -line.limit_mw, line.limit_mw))
    return limits
