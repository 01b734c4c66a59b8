"""Pajek networks. NetworkX's reader skips malformed edges in silence, and so isn't used."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from torchsponge.io.graphs.edges import Edges, check_node_count, counted_from_one
from torchsponge.io.options import ReadOptions
from torchsponge.io.tables.delimited import WHITESPACE, TextTable
from torchsponge.io.tables.numerals import parse_number
from torchsponge.io.tables.table import Row
from torchsponge.spelling import clean_name, quote

_SECTIONS = ("*network", "*matrix", "*arcs", "*edges", "*arcslist", "*edgeslist")
# The other objects of a project file, each with a *Vertices line of its own.
_OTHER_OBJECTS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
_DRAWING_OPTIONS = re.compile(r"[wcpsalh]|ap|l[prca]|lphi|fos|font|[hka][12]", re.IGNORECASE)


def read_pajek(data: bytes, options: ReadOptions) -> Edges:
    table = TextTable(data, replace(options, delimiter=WHITESPACE), strict=True)
    network = _Network(options)
    for row in table.rows():
        try:
            network.add(row)
        except ValueError as problem:
            raise table.error(row, str(problem)) from None
    return network.finish()


class _Network:
    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.section = ""
        self.names: list[str] = []
        self.first_mode = 0
        self.edges: list[tuple[int, int, float]] = []
        self.matrix: list[float] = []

    def add(self, row: Row) -> None:
        cells = row.cells
        if cells[0].startswith("*"):
            self._open_section(cells[0].lower(), cells[1:])
        elif self.section == "*vertices":
            self.names[self._vertex(cells[0])] = clean_name(row.cell(1)) or cells[0]
        elif self.section in ("*arcs", "*edges"):
            cells = cells[1:] if cells[0].endswith(":") else cells  # The number of a relation.
            if len(cells) < 2:
                raise ValueError("an edge needs two vertices")
            has_weight = len(cells) > 2 and not _DRAWING_OPTIONS.fullmatch(cells[2])
            weight = self._number(cells[2]) if has_weight else 1.0
            self.edges.append((self._vertex(cells[0]), self._vertex(cells[1]), weight))
        elif self.section in ("*arcslist", "*edgeslist"):
            source = self._vertex(cells[0])
            for cell in cells[1:]:
                sign = -1.0 if cell.startswith("-") else 1.0
                self.edges.append((source, self._vertex(cell.removeprefix("-")), sign))
        elif self.section == "*matrix":
            self.matrix += map(self._number, cells)
        elif self.section not in _OTHER_OBJECTS:
            raise ValueError(f"expected *Vertices, found {quote(' '.join(cells))}")

    def finish(self) -> Edges:
        self._close_matrix()
        if not self.edges:
            raise ValueError("the network has no edges")
        counts = Counter(self.names)
        names = [n if counts[n] == 1 else f"{n} ({i})" for i, n in enumerate(self.names, 1)]
        values = np.array(self.edges)
        return Edges(values[:, :2].T.astype(np.int64), values[:, 2], len(names), names)

    def _open_section(self, name: str, arguments: list[str]) -> None:
        self._close_matrix()
        if name == "*vertices" and self.section in _OTHER_OBJECTS:
            return
        if name == "*vertices":
            if self.names:
                raise ValueError("a second network starts here; save each in its own file")
            if not arguments or not all(a.isdecimal() and len(a) < 30 for a in arguments[:2]):
                raise ValueError("*Vertices must be followed by their number")
            count, self.first_mode = [*map(int, arguments[:2]), 0][:2]
            check_node_count(count, self.options)
            self.names = counted_from_one(count)
        elif name not in _SECTIONS + _OTHER_OBJECTS:
            raise ValueError(f"{quote(name)} is not a section of a Pajek file")
        self.section = name

    def _close_matrix(self) -> None:
        if self.section != "*matrix":
            return
        rows, columns = self.first_mode or len(self.names), len(self.names) - self.first_mode
        if len(self.matrix) != rows * columns or columns < 1:
            raise ValueError(f"*Matrix has {len(self.matrix)} entries, not {rows} x {columns}")
        for position, weight in enumerate(self.matrix):
            if weight:
                row, column = divmod(position, columns)
                self.edges.append((row, column + self.first_mode, weight))
        self.matrix = []

    def _vertex(self, cell: str) -> int:
        if not (cell.isdecimal() and len(cell) < 30 and 1 <= int(cell) <= len(self.names)):
            raise ValueError(f"{quote(cell)} is not a vertex from 1 to {len(self.names)}")
        return int(cell) - 1

    def _number(self, cell: str) -> float:
        decimal = self.options.decimal or "."
        value = parse_number(cell, decimal)
        if value is None or (decimal == "." and "," in cell):
            advice = '; for decimal commas, set decimal=","' if "," in cell else ""
            raise ValueError(f"the weight is {quote(cell)}, not a finite number{advice}")
        return value
