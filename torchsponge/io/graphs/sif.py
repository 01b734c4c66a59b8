"""Cytoscape's SIF: a source, an interaction and any number of targets, or a node by itself."""

from dataclasses import replace

import numpy as np

from torchsponge.graph.columns import named_ends, sign_of
from torchsponge.io.graphs import tables
from torchsponge.io.graphs.attributed import weigh
from torchsponge.io.graphs.edges import ReadEdges, ReadRequest
from torchsponge.io.graphs.numbering import number_names
from torchsponge.io.origin import Origin
from torchsponge.io.tables.bulk import WHITESPACE
from torchsponge.io.tables.delimited import TextTable
from torchsponge.io.tables.layout import is_value
from torchsponge.support.spelling import quote


def read(data: bytes, request: ReadRequest) -> ReadEdges:
    # One tab anywhere makes spaces a part of the names.
    delimiter = request.options.delimiter or ("\t" if b"\t" in data else WHITESPACE)
    table = TextTable(data, replace(request.options, delimiter=delimiter))
    if _is_plain_table(table, request):
        return tables.read(data, replace(request, format=None))
    position: dict[str, int] = {}
    pairs, lines, interactions = [], [], []
    for row in table.rows():
        cells = row.cells[: row.extent]
        if len(cells) == 2 or "" in cells:
            found = quote(" | ".join(cells))
            raise table.error(row, f"expected a source, an interaction and targets, found {found}")
        source = position.setdefault(cells[0], len(position))
        for target in cells[2:]:
            pairs.append((source, position.setdefault(target, len(position))))
            lines.append(row.line)
            interactions.append(cells[1])
    if not pairs:
        raise ValueError("the network has no edges")
    shared = {text: {"interaction": text} for text in set(interactions)}
    if request.choices.negative is None and any(sign_of(text) == -1 for text in shared):
        # The interactions are signs, so one that is not understood must not pass as positive.
        request = replace(request, choices=replace(request.choices, weight="interaction"))
    weight, roles = weigh(
        lines, [shared[text] for text in interactions], {}, request, lenient=False
    )
    index, names = number_names(np.array(pairs).T, list(position))
    return ReadEdges(index, weight, len(names), names, origin=Origin("", roles, table.skipped))


def _is_plain_table(table: TextTable, request: ReadRequest) -> bool:
    """Many a .sif file is an edge list after all: with a header, or with numbers at the end."""
    if not table.head or request.choices.source or request.choices.target or table.header:
        return True
    first, below = table.head[0].cells, table.head[1:]
    recurs = any(cell in row.cells for cell in first for row in below)
    if table.header is None and named_ends(first) and not recurs and not any(map(is_value, first)):
        return True
    edges = [row.filled for row in table.head if row.extent > 1]
    return request.format is None and all(is_value(e[-1]) and not is_value(e[0]) for e in edges)
