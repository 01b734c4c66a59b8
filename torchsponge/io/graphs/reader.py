"""`read_graph`: tell the format from the content, and hand over to its reader."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from torchsponge.io.graphs.arrays import read_arrays
from torchsponge.io.graphs.edge_columns import Column, names_a_weight
from torchsponge.io.graphs.edge_list import is_konect, read_edge_list
from torchsponge.io.graphs.edges import Edges
from torchsponge.io.graphs.graphml import read_graphml
from torchsponge.io.graphs.matrix import read_matrix
from torchsponge.io.graphs.matrix_market import read_matrix_market
from torchsponge.io.graphs.pajek import read_pajek
from torchsponge.io.options import DEFAULT_MAX_BYTES, GRAPH_FORMATS, ReadOptions
from torchsponge.io.tables.dates import looks_like_date
from torchsponge.io.tables.delimited import TextTable
from torchsponge.io.tables.layout import Layout, find_layout, open_table
from torchsponge.io.tables.numerals import is_missing, is_number
from torchsponge.io.tables.source import Source, container_kind, load_bytes, naming_errors
from torchsponge.io.tables.table import Table
from torchsponge.io.tables.text import to_utf8

if TYPE_CHECKING:
    from torchsponge.graph.signed_graph import SignedGraph

_SIGNATURES = {
    "mtx": re.compile(rb"\s*%%?MatrixMarket", re.IGNORECASE),
    "pajek": re.compile(rb"(?:\s*+[%#][^\n]*+)*+\s*\*(?:vertices|network)\b", re.IGNORECASE),
    "graphml": re.compile(rb"\s*<(?:\?xml|!--|!doctype|(?:\w+:)?graphml)", re.IGNORECASE),
}
_UNSUPPORTED = re.compile(rb'\s*(?:\{\s*"|\[\s*[\[{]|graph\s*\[|(?:di)?graph\b[^\n]*\{|<html)')
_DECLARED_ENCODING = re.compile(rb"<\?xml[^>]{0,100}encoding=[\"']([\w-]+)")
_NETWORKX_DATA = re.compile(rb"\{[^\n{}]*?'(?:weight|sign)': (?:np\.\w+\()?([^\s,)}]+)[^\n{}]*\}")


def read_graph(
    path: Source,
    *,
    format: str | None = None,
    source: str | int | None = None,
    target: str | int | None = None,
    weight: str | int | None = None,
    symmetrize: str = "mean",
    header: bool | None = None,
    skip_rows: int = 0,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    member: str | None = None,
    max_bytes: int = DEFAULT_MAX_BYTES,
) -> "SignedGraph":
    """Read a signed graph from a file, an open stream, or `"-"` for standard input.

    Edge lists and square matrices (text, xlsx or Parquet), KONECT, SNAP, Matrix Market, Pajek,
    GraphML, .npy and .npz are told apart by content, inside archives too. Each option is needed
    only where a file is ambiguous, and then the error names it.

    Args:
        format: "edges", "matrix", "mtx", "pajek" or "graphml".
        source, target, weight: An edge list's columns, by name or by number from 1. `weight`
            also names a GraphML attribute.
        symmetrize: "mean" or "sum" of the two directions of a pair.
        header: Whether the table's first row holds column names.
        skip_rows: The number of lines to ignore at the top.
        delimiter: One character; a space stands for any run of spaces and tabs.
        decimal: The decimal mark, "." or ",".
        encoding: The code page of text that isn't Unicode.
        sheet: The sheet of a workbook.
        member: The file within an archive, or the array within an .npz.
        max_bytes: The most that the file may hold, expand to, or declare.

    Returns:
        A graph whose `names` are strings, spelled as in the file, or None if it has none.

    >>> from io import StringIO
    >>> graph = read_graph(StringIO("from;to;sign\\nAnn;Bob;0,5\\nBob;Cy;-1"))
    >>> graph, graph.names
    (SignedGraph(3 nodes, 1 positive and 1 negative edges), ('Ann', 'Bob', 'Cy'))
    """
    if format not in (None, *GRAPH_FORMATS):
        raise ValueError(f"format must be one of {', '.join(GRAPH_FORMATS)}, not {format!r}")
    options = ReadOptions(
        header=header,
        skip_rows=skip_rows,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        member=member,
        max_bytes=max_bytes,
    )
    with naming_errors(path):
        edges = read_edges(load_bytes(path, options), options, format, (source, target, weight))
        # Imported late, so that a faulty file is refused without the wait for torch.
        from torchsponge.graph.convert import as_graph
        from torchsponge.graph.signed_graph import SignedGraph

        if edges.weight.ndim == 2:
            return as_graph(_narrow(edges.weight), names=edges.names, symmetrize=symmetrize)
        return SignedGraph(
            edges.index,
            _narrow(edges.weight),
            edges.num_nodes,
            names=edges.names,
            symmetrize=symmetrize,
        )


def read_listed_edges(
    path: Source,
    *,
    format: str | None = None,
    source: Column = None,
    target: Column = None,
    weight: Column = None,
    **hints: Any,
) -> Edges:
    """The edges in the file's own order and directions. The options are those of `read_graph`."""
    options = ReadOptions(**hints)
    with naming_errors(path):
        edges = read_edges(load_bytes(path, options), options, format, (source, target, weight))
    if edges.weight.ndim == 1:
        return edges
    index = np.nonzero(edges.weight)
    return Edges(np.stack(index), edges.weight[index], edges.num_nodes, edges.names)


def read_edges(
    data: bytes, options: ReadOptions, format: str | None, columns: tuple[Column, Column, Column]
) -> Edges:
    kind = container_kind(data)
    if kind in ("npy", "npz"):
        return read_arrays(data, options, format)
    if kind is not None:
        return _read_table(open_table(data, options), format, columns)
    declared = _DECLARED_ENCODING.match(data)
    if declared and not options.encoding and not declared[1].lower().startswith(b"utf"):
        options = ReadOptions(encoding=declared[1].decode(), max_bytes=options.max_bytes)
    data = to_utf8(data, options.encoding)
    start = data[:100_000]
    format = format or next((name for name, sign in _SIGNATURES.items() if sign.match(start)), None)
    if format == "mtx":
        return read_matrix_market(data, options)
    if format == "pajek":
        return read_pajek(data, options)
    if format == "graphml":
        return read_graphml(data, columns[2])
    if format is None and _UNSUPPORTED.match(start):
        raise ValueError("JSON, GML, DOT and HTML aren't read; save an edge list, or GraphML")
    if b" {'" in start:  # networkx.write_edgelist spells the weight as {'weight': -1}.
        data = _NETWORKX_DATA.sub(rb"\1", data)
    return _read_table(TextTable(data, options), format, columns)


def _read_table(table: Table, format: str | None, columns: tuple[Column, Column, Column]) -> Edges:
    layout = find_layout(table)
    if format == "matrix" and columns != (None, None, None):
        raise ValueError("source, target and weight are columns of an edge list, not of a matrix")
    is_open = format is None and columns == (None, None, None) and not is_konect(table)
    try:
        if format == "matrix" or is_open:
            matrix = read_matrix(layout, insist=format == "matrix")
            if matrix is not None:
                return matrix
        guessed = format is None and columns[:2] == (None, None)
        return read_edge_list(layout, *columns, guessed=guessed)
    except ValueError:
        if is_open and _is_like_series(layout):
            raise ValueError(
                "this looks like a table of time series, which is read by read_series. If it is "
                "an edge list, set source=COLUMN, target=COLUMN and weight=COLUMN"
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


def _narrow(weight: np.ndarray) -> np.ndarray:
    """Small whole numbers become float32, as integer arrays do. Others keep their precision."""
    parts = np.array_split(weight, 1 + weight.size // 2**20)
    if all(np.abs(part).max(initial=0) <= 2**24 and (part == part.round()).all() for part in parts):
        return weight.astype(np.float32)
    return weight
