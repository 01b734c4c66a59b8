"""`read_graph`: tell the format from the content, and hand over to its reader."""

import re
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from torchsponge.graph.columns import Choices
from torchsponge.io.graphs.edges import ReadEdges, ReadRequest
from torchsponge.io.graphs.formats import FORMATS, recognize
from torchsponge.io.options import DEFAULT_MAX_BYTES, ReadOptions
from torchsponge.io.tables.arrays import ARRAY_FILES
from torchsponge.io.tables.source import Source, container_kind, load, naming_errors
from torchsponge.io.tables.text import to_utf8
from torchsponge.option_types import Meaning, Symmetrize
from torchsponge.support.docstrings import documented

if TYPE_CHECKING:
    from torchsponge.graph import SignedGraph

_DECLARED_ENCODING = re.compile(rb"<\?xml[^>]{0,100}encoding=[\"']([\w-]+)")


@documented()
def read_graph(
    path: Source,
    *,
    format: str | None = None,
    source: str | int | None = None,
    target: str | int | None = None,
    weight: str | int | None = None,
    sign: str | int | None = None,
    negative: Any = None,
    symmetrize: Symmetrize = "mean",
    directed: bool = False,
    meaning: Meaning = None,
    neutral: float | None = None,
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
    GraphML, GEXF, GML, SIF, UCINET DL, MATLAB, .npy and .npz are told apart by content, inside
    archives too. An option left at None is detected. Where that fails, a message names it.

    Args:
        path: A file's path, an open file, or `"-"`. It may be compressed, or in an archive.
        format: "edges", "matrix", "mtx", "pajek", "graphml", "gexf", "gml", "sif", "dl" or "mat".
        source: An edge list's column of first ends, by name or by number from 1.
        target: Its column of second ends.
        weight: Its column of weights, or an attribute of the edges.
        sign: The column or attribute that gives each weight its sign.
        negative: The value in it that means negative, or a list of them. In a file with several
            relations or matrices, those whose edges are negative.
        symmetrize: "mean" or "sum" of the two directions of a pair.
        directed: Keep the directions, for a model with `directed=True`.
        meaning: What the weights are, if they must be converted to signed ones: "probability",
            "distance" or "precision". "weight" takes them as they are, with no warning.
        neutral: The value that means neither alike nor unlike, in the file's units, such as a match
            threshold. By default 0, or a probability of 0.5, or the mean distance.
        header: Whether the table's first row holds column names.
        skip_rows: The number of lines to ignore at the top.
        delimiter: One character; a space stands for any run of spaces and tabs.
        decimal: The decimal mark, "." or ",".
        encoding: The code page of text that isn't Unicode.
        sheet: The sheet of a workbook.
        member: The file within an archive, or the network, relation or array within a file.
        max_bytes: The most that the file may hold, expand to, or declare; by default 1 GiB.

    Returns:
        A graph whose `names` are strings, spelled as in the file, or None if it has none.

    Examples:
        >>> from io import StringIO
        >>> graph = read_graph(StringIO("from;to;sign\\nAnn;Bob;0,5\\nBob;Cy;-1"))
        >>> graph, graph.names
        (SignedGraph(3 nodes, 1 positive and 1 negative edges), ('Ann', 'Bob', 'Cy'))
    """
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
    choices = Choices(
        source=source,
        target=target,
        weight=weight,
        sign=sign,
        negative=negative,
        meaning=meaning,
        neutral=neutral,
    )
    edges = read_edges(path, ReadRequest(options, choices, format))
    with naming_errors(path):
        return to_graph(edges, symmetrize, meaning, neutral, directed)


def read_listed_edges(path: Source, request: ReadRequest | None = None) -> ReadEdges:
    """The edges in the file's own order and directions."""
    return read_edges(path, request or ReadRequest()).listed()


def read_edges(path: Source, request: ReadRequest) -> ReadEdges:
    if request.format not in (None, *FORMATS):
        raise ValueError(f"format must be one of {', '.join(FORMATS)}, not {request.format!r}")
    with naming_errors(path):
        data, suffix, options = load(path, request.options)
        if (kind := container_kind(data)) is not None:
            format = FORMATS["mat" if kind in ARRAY_FILES else "edges"]
        else:
            if suffix in (".##h", ".##d"):
                raise ValueError("this is a UCINET dataset; export it as a DL file")
            data = to_utf8(data, options.encoding or _declared_encoding(data))
            format = FORMATS.get(request.format or "") or recognize(data[:100_000], suffix)
        if format.module is None:
            raise ValueError(
                f"this is {format.title}, which isn't read; save the graph as GraphML or as an "
                "edge list"
            )
        module = import_module(f"{__package__}.{format.module}")
        edges: ReadEdges = module.read(data, replace(request, options=options))
    return replace(edges, origin=replace(edges.origin, format=edges.origin.format or format.title))


def to_graph(
    edges: ReadEdges,
    symmetrize: Symmetrize,
    meaning: str | None = None,
    neutral: float | None = None,
    directed: bool = False,
) -> "SignedGraph":
    if directed and np.all(edges.undirected):
        raise ValueError("the file says that its edges have no direction. Drop directed=True")
    # Imported late, so that a faulty file is refused without the wait for torch.
    from torchsponge.graph import graph_of, read_entries

    index, weight = edges.as_arcs(symmetrize)
    adj = _narrow(weight) if weight.ndim == 2 else (index, _narrow(weight))
    entries = read_entries(adj, edges.num_nodes, edges.names)
    entries.title = edges.origin.roles.get("weight", "")
    return graph_of(entries, symmetrize, meaning, neutral, directed=directed)


def _declared_encoding(data: bytes) -> str | None:
    declared = _DECLARED_ENCODING.match(data)
    if not declared or declared[1].lower().startswith(b"utf"):
        return None
    return ReadOptions(encoding=declared[1].decode()).encoding


def _narrow(weight: np.ndarray) -> np.ndarray:
    """Small whole numbers become float32, as integer arrays do. Others keep their precision."""
    parts = np.array_split(weight, 1 + weight.size // 2**16)
    if all(np.abs(part).max(initial=0) <= 2**24 and (part == part.round()).all() for part in parts):
        return weight.astype(np.float32)
    return weight
