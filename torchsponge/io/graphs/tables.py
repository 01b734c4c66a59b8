"""A graph in a table, as text, xlsx or Parquet: tell a matrix from an edge list."""

import re
from dataclasses import replace

from torchsponge.graph.columns import Choices, named_ends, names_a_weight, worded_ends
from torchsponge.io.graphs import networkx_list
from torchsponge.io.graphs.counts import count_line, is_konect
from torchsponge.io.graphs.cytoscape_table import is_cytoscape_table, with_ends
from torchsponge.io.graphs.edge_list import read_edge_list
from torchsponge.io.graphs.edges import ReadEdges, ReadRequest
from torchsponge.io.graphs.matrix import read_matrix
from torchsponge.io.origin import Origin
from torchsponge.io.tables.dates import looks_like_date
from torchsponge.io.tables.delimited import TextTable
from torchsponge.io.tables.layout import Layout, find_layout, open_table
from torchsponge.io.tables.numerals import is_missing, is_number
from torchsponge.io.tables.sections import only_the_table
from torchsponge.io.tables.source import container_kind
from torchsponge.io.tables.votes import is_vote
from torchsponge.support.spelling import words

_NETWORKX_DATA = re.compile(rb"[ \t,;]\{'[^\n{}]*\}$", re.MULTILINE)
_IF_EDGES = "If it is an edge list, set source=COLUMN, target=COLUMN and weight=COLUMN"


def read(data: bytes, request: ReadRequest) -> ReadEdges:
    if container_kind(data) is not None:
        table = open_table(data, request.options)
    elif _NETWORKX_DATA.search(data, 0, 100_000):
        return networkx_list.read(data, request)
    else:
        table = TextTable(only_the_table(data, request.options), request.options)
    layout, format, choices = find_layout(table), request.format, request.choices
    if format != "matrix" and choices.source is None and is_cytoscape_table(layout):
        layout = with_ends(layout)
    if format == "matrix":
        choices.refuse("a matrix")
    is_open = format is None and choices == Choices() and not is_konect(table)
    try:
        if format == "matrix" or (is_open and not count_line(layout)):
            matrix = read_matrix(layout, insist=format == "matrix")
            if matrix is not None:
                return replace(matrix, origin=Origin("a matrix", {}, table.skipped))
        if is_open and _has_a_row_for_each_item(layout):
            raise ValueError(
                "this is no square matrix. If each row is something to cluster, such as a voter or "
                'a gene, the table is read by read_series with rows="series" (and returns="raw"); '
                f'if each column is, with rows="times". {_IF_EDGES}'
            )
        is_guess = format is None and choices.source is choices.target is None
        return read_edge_list(layout, choices, is_guess=is_guess, date_format=request.date_format)
    except ValueError:
        if is_open and _is_like_series(layout):
            raise ValueError(
                f"this looks like a table of time series, which is read by read_series. {_IF_EDGES}"
            ) from None
        raise


def _is_like_series(layout: Layout) -> bool:
    """Whether each row has a date of its own, and otherwise only numbers."""
    dates = {row.cell(0) for row in layout.below}
    cells = [cell for row in layout.below for cell in row.cells[1:20]]
    return (
        len(dates) == len(layout.below) > 0
        and all(map(looks_like_date, dates))
        and all(is_number(cell) or is_missing(cell) for cell in cells)
        and not names_a_weight(layout.first.cells)
    )


def _has_a_row_for_each_item(layout: Layout) -> bool:
    """Whether each row has a name of its own, and then numbers or votes under unrelated titles."""
    header, rows = layout.first.cells, layout.below
    if len(header) < 4 or len(rows) < 2 or worded_ends(header):
        return False
    # node1 and node2 are the ends of an edge, but v1 and v2 are not if v3 follows.
    stems = [words(title)[:-1] for title in header[:50]]
    ends = named_ends(header[:50])
    if ends and (not stems[ends[0]] or stems.count(stems[ends[0]]) < 3) and len(header) < 6:
        return False
    names = {row.cell(0) for row in rows}
    if len(names) < len(rows) or any(map(is_number, names)):
        return False
    # A few columns such as party and state may stand before a long run of values.
    first = 1 if len(header) < 8 else len(header) // 2
    cells = {cell for row in rows for cell in row.cells[first : first + 20]}
    weights = [name for name in header if names_a_weight([name])]
    return len(weights) != 1 and all(is_number(c) or is_missing(c) or is_vote(c) for c in cells)
