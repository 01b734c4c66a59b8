"""Pajek networks and projects. NetworkX's reader skips malformed edges in silence."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from torchsponge.io.graphs.attributed import weigh
from torchsponge.io.graphs.edges import ReadEdges, ReadRequest, check_node_count, told_apart
from torchsponge.io.graphs.relations import read_relations
from torchsponge.io.members import choose_member, distinct_names, find_member
from torchsponge.io.options import ReadOptions
from torchsponge.io.origin import Origin
from torchsponge.io.tables.bulk import WHITESPACE
from torchsponge.io.tables.delimited import TextTable
from torchsponge.io.tables.numerals import parse_number
from torchsponge.io.tables.table import Row
from torchsponge.support.spelling import clean_name, quote

_LINKS = ("*matrix", "*arcs", "*edges", "*arcslist", "*edgeslist")
# The other objects of a project file, each with a *Vertices line of its own.
_OTHER_OBJECTS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
_GEOMETRY = re.compile(r"[wsah]|ap|l[prca]|lphi|fos|font|[hka][12]", re.IGNORECASE)
_STYLES = {"c": "color", "p": "pattern", "l": "label"}
_CHARACTER = re.compile(r"&#([0-9]{1,5});")
_RELATION = re.compile(r": *([0-9]+) *(.*)")


def read(data: bytes, request: ReadRequest) -> ReadEdges:
    table = TextTable(data, replace(request.options, delimiter=WHITESPACE), strict=True)
    project = _Project(request.options)
    for row in table.rows():
        try:
            project.add(row)
        except ValueError as problem:
            raise table.error(row, str(problem)) from None
    project.close_matrix()
    networks = [network for network in project.networks if network.links]
    if not networks:
        raise ValueError("the network has no edges")
    named = dict(zip(distinct_names([n.title for n in networks]), networks, strict=True))
    member, roles = request.options.member, {}
    network = networks[0]
    if len(named) > 1:
        # A relation within a network is asked for as NETWORK/RELATION.
        wanted, relation = member, ""
        if member is not None and find_member(named, member) is None:
            wanted, _, relation = member.partition("/")
        title = choose_member(named, wanted, "networks")
        network, member, roles = named[title], relation or None, {"network": quote(title)}
    edges = network.read(replace(request, options=replace(request.options, member=member)))
    skipped = table.skipped | {"title row": project.titles}
    return replace(edges, origin=Origin("", roles | edges.origin.roles, skipped))


@dataclass
class _Links:
    """The edges of one relation."""

    ends: list[tuple[int, int]] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    undirected: list[bool] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    styles: list[dict[str, str]] = field(default_factory=list)


@dataclass
class _Network:
    title: str
    count: int | None = None
    first_mode: int = 0
    labels: dict[int, str] = field(default_factory=dict)
    # Both by the number of the relation.
    links: dict[str, _Links] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)

    def read(self, request: ReadRequest) -> ReadEdges:
        titles = distinct_names([self.titles.get(key) or key for key in self.links])
        named = dict(zip(titles, self.links.values(), strict=True))
        return read_relations(
            titles, lambda n, rest: self._edges(named[n], rest), request, "relations"
        )

    def _edges(self, links: _Links, request: ReadRequest) -> ReadEdges:
        weight = np.array(links.weights)
        roles: dict[str, str] = {}
        is_asked = request.choices.sign is not None or request.choices.negative is not None
        if is_asked or (any(links.styles) and weight.min() >= 0):
            # The signs may be in a label or a colour.
            pairs = zip(links.weights, links.styles, strict=True)
            attributes = [style | {"weight": repr(value)} for value, style in pairs]
            weight, roles = weigh(links.lines, attributes, {}, request, lenient=True)
        names = told_apart([self.labels.get(i) or str(i + 1) for i in range(self.count or 0)])
        index, undirected = np.array(links.ends).T, np.array(links.undirected)
        return ReadEdges(index, weight, len(names), names, undirected, Origin(roles=roles))


class _Project:
    """Takes a file's rows one by one."""

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.networks = [_Network("")]
        self.section = self.relation = ""
        self.line = self.titles = 0
        self.matrix: list[float] = []

    def add(self, row: Row) -> None:
        cells, network = row.cells, self.networks[-1]
        self.line = row.line
        if cells[0].startswith("*"):
            self._open_section(" ".join(cells))
        elif self.section == "*vertices":
            label = _CHARACTER.sub(lambda match: _character(int(match[1])), row.cell(1))
            network.labels[self._vertex(cells[0])] = clean_name(label)
        elif self.section in ("*arcs", "*edges"):
            relation = self.relation
            if cells[0].endswith(":"):
                relation, cells = cells[0][:-1], cells[1:]
            self._add_edge(relation, cells)
        elif self.section in ("*arcslist", "*edgeslist"):
            for cell in cells[1:]:
                ends = self._vertex(cells[0]), self._vertex(cell.removeprefix("-"))
                self._link(self.relation, ends, -1.0 if cell.startswith("-") else 1.0, {})
        elif self.section == "*matrix":
            self.matrix += map(self._number, cells)
        elif self.section in ("", "*network") and not all(map(str.isdecimal, cells[:2])):
            self.titles += 1
        elif self.section not in _OTHER_OBJECTS:
            raise ValueError(f"expected *Vertices, found {quote(' '.join(cells))}")

    def close_matrix(self) -> None:
        if self.section != "*matrix":
            return
        count, first_mode = self.networks[-1].count or 0, self.networks[-1].first_mode
        rows, columns = first_mode or count, count - first_mode
        if len(self.matrix) != rows * columns or columns < 1:
            raise ValueError(f"*Matrix has {len(self.matrix)} entries, not {rows} x {columns}")
        for position, weight in enumerate(self.matrix):
            if weight:
                row, column = divmod(position, columns)
                self._link(self.relation, (row, column + first_mode), weight, {})
        self.matrix = []

    def _open_section(self, text: str) -> None:
        self.close_matrix()
        name = re.split(r"[ :]", text, maxsplit=1)[0].lower()
        rest = text[len(name) :].strip()
        if name == "*vertices" and self.section in _OTHER_OBJECTS:
            return
        if name == "*network" or (name == "*vertices" and self.networks[-1].count is not None):
            self.networks.append(_Network(rest if name == "*network" else ""))
        network = self.networks[-1]
        if name == "*vertices":
            sizes = rest.split()[:2]
            if not sizes or not all(size.isdecimal() and len(size) < 30 for size in sizes):
                raise ValueError("*Vertices must be followed by their number")
            network.count, network.first_mode = [*map(int, sizes), 0][:2]
            check_node_count(network.count, self.options)
        elif name in _LINKS:
            match = _RELATION.match(rest)
            self.relation = match[1] if match else "1"
            if match and match[2]:
                network.titles[match[1]] = match[2].strip('"')
        elif name not in ("*network", *_OTHER_OBJECTS):
            raise ValueError(f"{quote(name)} is not a section of a Pajek file")
        self.section = name

    def _add_edge(self, relation: str, cells: list[str]) -> None:
        if len(cells) < 2:
            raise ValueError("an edge needs two vertices")
        rest = [cell for cell in cells[2:] if not cell.startswith("[")]  # Not the time spans.
        is_option = rest and (rest[0].lower() in _STYLES or _GEOMETRY.fullmatch(rest[0]))
        weight = self._number(rest.pop(0)) if rest and not is_option else 1.0
        style = {
            _STYLES.get(key.lower(), key): value
            for key, value in zip(rest[::2], rest[1::2], strict=False)
            if not _GEOMETRY.fullmatch(key)
        }
        self._link(relation, (self._vertex(cells[0]), self._vertex(cells[1])), weight, style)

    def _link(self, relation: str, ends: tuple[int, int], weight: float, style: dict) -> None:
        relations = self.networks[-1].links
        links = relations.get(relation) or relations.setdefault(relation, _Links())
        links.ends.append(ends)
        links.weights.append(weight)
        links.undirected.append(self.section.startswith("*edges"))
        links.lines.append(self.line)
        links.styles.append(style)

    def _vertex(self, cell: str) -> int:
        count = self.networks[-1].count or 0
        if not (cell.isdecimal() and len(cell) < 30 and 1 <= int(cell) <= count):
            raise ValueError(f"{quote(cell)} is not a vertex from 1 to {count}")
        return int(cell) - 1

    def _number(self, cell: str) -> float:
        decimal = self.options.decimal or "."
        value = parse_number(cell, decimal)
        if value is None or (decimal == "." and "," in cell):
            advice = '; for decimal commas, set decimal=","' if "," in cell else ""
            raise ValueError(f"the weight is {quote(cell)}, not a finite number{advice}")
        return value


def _character(code: int) -> str:
    return "\ufffd" if 0xD800 <= code < 0xE000 else chr(code)
