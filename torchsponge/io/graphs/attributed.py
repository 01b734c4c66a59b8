"""What GraphML, GEXF and GML have in common: nodes with ids, and edges with named attributes."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from torchsponge.diagnostics import warn
from torchsponge.graph.columns import Choices, Column, find_weights
from torchsponge.io.graphs.edges import ReadEdges, ReadRequest
from torchsponge.io.origin import Origin
from torchsponge.io.tables.numerals import parse_number
from torchsponge.support.spelling import fold, quote


class Edge(NamedTuple):
    line: int
    source: str
    target: str
    undirected: bool
    attributes: dict[str, str]


@dataclass
class Document:
    """`defaults` hold for edges that lack an attribute. If `lenient`, so does a weight of 1."""

    nodes: dict[str, dict[str, str]] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)
    defaults: dict[str, str] = field(default_factory=dict)
    lenient: bool = False

    def to_edges(self, request: ReadRequest) -> ReadEdges:
        if not self.edges:
            raise ValueError("the graph has no edges")
        position = {node: i for i, node in enumerate(self.nodes)}
        for edge in self.edges:
            for end in (edge.source, edge.target):
                if end not in position:
                    raise ValueError(f"line {edge.line}: the edge's end {quote(end)} is no node")
        index = np.array([(position[e.source], position[e.target]) for e in self.edges]).T
        lines, attributes = [e.line for e in self.edges], [e.attributes for e in self.edges]
        weight, roles = weigh(lines, attributes, self.defaults, request, lenient=self.lenient)
        undirected = np.array([edge.undirected for edge in self.edges])
        return ReadEdges(
            index, weight, len(position), self._names(), undirected, Origin(roles=roles)
        )

    def _names(self) -> list[str]:
        """Prefer a name or label that tells all nodes apart, since ids are often just n0, n1."""
        for wanted in ("name", "label"):
            names = [
                next((value for key, value in data.items() if fold(key) == wanted), "")
                for data in self.nodes.values()
            ]
            if all(names) and len(set(names)) == len(names):
                return names
        return list(self.nodes)


class _Attribute(Column):
    def parse(self, text: str) -> float | None:
        return None if "," in text else parse_number(text)


def weigh(
    lines: list[int],
    attributes: list[dict[str, str]],
    defaults: dict[str, str],
    request: ReadRequest,
    *,
    lenient: bool,
) -> tuple[np.ndarray, dict[str, str]]:
    """The signed weights of edges with these `attributes`, and the names of those used."""
    names = dict.fromkeys([*(key for data in attributes for key in data), *defaults])
    cells = len(names) * len(lines)
    request.options.require_room(8 * cells, f"its edges have {len(names):,} attributes")

    def blame(edge: int, problem: str) -> ValueError:
        return ValueError(f"line {lines[edge]}: {problem}")

    def column(name: str) -> Column:
        texts = np.array([data.get(name, defaults.get(name, "")) for data in attributes], object)
        return _Attribute(name, texts, default=1.0 if lenient else None, blame=blame)

    choices = request.choices
    choices = Choices(weight=choices.weight, sign=choices.sign, negative=choices.negative)
    found = find_weights(list(map(column, names)), len(lines), choices)
    for used in filter(None, (found.weight, found.sign)):
        if (gaps := used.cells == "").any():
            line = lines[int(gaps.argmax())]
            warn(
                f"{gaps.sum():,} edge(s), the first in line {line}, have no {used.title} and get 1"
            )
    return found.values.astype(np.float64), found.roles
