"""Turn any of the usual containers into a `SignedGraph`."""

import os
from collections.abc import Hashable, Iterable
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsponge.graph.canonical import is_canonical
from torchsponge.graph.columns import Choices
from torchsponge.graph.dense import is_worth_keeping_dense
from torchsponge.graph.directed import check_direction
from torchsponge.graph.entries import Entries, list_entries
from torchsponge.graph.meaning import (
    check_meaning,
    converted_list,
    converted_matrix,
)
from torchsponge.graph.pyg import from_pyg
from torchsponge.graph.signed_graph import SignedGraph, as_names, dense_of, graph_from_csr
from torchsponge.graph.signed_lists import from_lists, from_two_signs
from torchsponge.graph.stack import without_channel
from torchsponge.graph.suspicion import warn_of_meaning
from torchsponge.graph.tabular import (
    IN_AS_GRAPH,
    from_edge_frame,
    from_igraph,
    from_networkx,
    lists_edges,
    tidied,
)
from torchsponge.graph.tensors import (
    as_weights,
    require_nodes_fit,
    to_tensor,
)
from torchsponge.graph.voids import clear_voids, warn_of_voids
from torchsponge.linalg import MOST_ENTRIES, SMALL, Pattern, breaks_the_graph
from torchsponge.native import loops
from torchsponge.option_types import Meaning, Symmetrize
from torchsponge.support.containers import as_pandas, is_instance, is_scipy
from torchsponge.support.docstrings import documented
from torchsponge.support.suspects import ends_in_totals

_NO_CHOICES = Choices()


@documented()
@breaks_the_graph
def as_graph(
    adj: Any,
    *,
    num_nodes: int | None = None,
    names: Iterable[Hashable] | None = None,
    symmetrize: Symmetrize = "mean",
    directed: bool = False,
    meaning: Meaning = None,
    neutral: float | None = None,
    source: str | int | None = None,
    target: str | int | None = None,
    weight: str | int | None = None,
    sign: str | int | None = None,
    negative: Any = None,
) -> SignedGraph:
    """Convert `adj`, keeping its device, names and autograd history.

    Args:
        adj: A square matrix (tensor of any layout, array, nested list, DataFrame, SciPy matrix or
            `torch_sparse.SparseTensor`), a NetworkX or igraph graph, a PyG `Data`, a DataFrame
            with a row for each edge, `(edge_index, edge_weight)`, `(A_pos, A_neg)`, or
            `(edge_index_p, edge_weight_p, edge_index_n, edge_weight_n)`. A DataFrame may be that
            of pandas, Polars or Arrow. An array [graphs, n, n] gives a batch.
        num_nodes: For an edge list whose last nodes have no edges.
        names: A name for each node, in place of the container's own.
        symmetrize: `"mean"` or `"sum"` of the directions in which a pair is listed.
        directed: Keep the directions, from row to column, for a model with `directed=True`.
        meaning: What the weights are, if they must be converted to signed ones: `"probability"`,
            `"distance"` or `"precision"`. `"weight"` takes them as they are, with no warning.
        neutral: The value that means neither alike nor unlike, in the input's units, such as a
            match threshold. By default 0, or a probability of 0.5, or the mean distance.
        source: A DataFrame's column of first ends, by name or by number from 1. This and the next
            four are found by default, and are needed only where a message asks for them.
        target: The column of second ends; found by default.
        weight: The column or edge attribute of the weights; found by default.
        sign: The column or edge attribute that gives each weight its sign; found by default.
        negative: The value in it that means negative, or a list of them; found by default.

    Examples:
        >>> as_graph([[0, 2], [0, 0]]).edge_weight
        tensor([2., 2.])
    """
    choices = Choices(
        source=source,
        target=target,
        weight=weight,
        sign=sign,
        negative=negative,
        meaning=meaning,
        neutral=neutral,
        symmetrize=symmetrize,
    )
    meaning = meaning or ("weight" if isinstance(adj, SignedGraph | Entries) else None)
    entries = read_entries(adj, num_nodes, names, choices)
    return graph_of(entries, symmetrize, meaning, neutral, IN_AS_GRAPH, directed)


def graph_of(
    entries: Entries,
    symmetrize: Symmetrize,
    meaning: str | None,
    neutral: float | None,
    where: str = "",
    directed: bool = False,
) -> SignedGraph:
    check_direction(directed, symmetrize)
    check_meaning(meaning, neutral)
    if meaning not in (None, "weight") or neutral is not None:
        # As for a sum, a direction that is kept is converted without regard to the other.
        merging = "sum" if directed else symmetrize
        entries = _converted(entries, meaning or "weight", neutral, merging)
    if directed:
        graph = entries.to_directed_graph()
    else:
        graph = entries.noting_direction(entries.to_graph(symmetrize))
    if meaning is None and neutral is None:
        warn_of_meaning(entries, where)
    return graph


def _converted(entries: Entries, meaning: str, neutral: float | None, symmetrize: str) -> Entries:
    if (source := entries.matrix if entries.source is None else entries.source) is None:
        return converted_list(entries, meaning, neutral, symmetrize)
    names, stack = entries.per_node.get("names"), source.reshape(-1, *source.shape[-2:])
    parts = [converted_matrix(matrix, meaning, neutral, symmetrize, names) for matrix in stack]
    signed = torch.stack([matrix for matrix, _ in parts]).view(source.shape)
    if entries.voids:
        signed[entries.voids] = signed[:, entries.voids] = 0
    return replace(
        _from_tensor(signed),
        conversion=parts[0][1],
        per_node=entries.per_node,
        undirected=entries.undirected,
    )


def borrow_graph(adj: Any, notes_direction: bool = False) -> SignedGraph:
    """`as_graph` for the length of one call without gradients: it may share the input's arrays.

    Only a summary needs to know what direction was left out, so that is noted on request.
    """
    graph = _borrow_csr(adj)
    if graph is not None and adj.data[:: 1 + adj.nnz // 1000].min() < 0:
        return graph  # These are signed weights.
    entries = read_entries(adj)
    if graph is None:
        graph = entries.to_graph(may_share=True)
        graph = entries.noting_direction(graph) if notes_direction else graph
    if not isinstance(adj, SignedGraph):
        warn_of_meaning(entries, IN_AS_GRAPH)
    return graph


def _borrow_csr(matrix: Any) -> SignedGraph | None:
    """A SciPy matrix that is canonical already is the form that products take."""
    if not (is_scipy(matrix) and matrix.format in ("csr", "csc") and matrix.ndim == 2):
        return None
    n, stored = _side(matrix.shape), matrix.nnz
    if not 0 < stored <= MOST_ENTRIES:
        return None
    offsets, columns = (to_tensor(part, "An index") for part in (matrix.indptr, matrix.indices))
    weight = as_weights(to_tensor(matrix.data[:stored], "edge_weight"))
    low, high = columns[:stored].aminmax()
    pattern = Pattern(offsets.int(), columns[:stored].int())
    if low < 0 or high >= n:
        return None
    if loops.can_run(weight):
        is_kept = loops.is_canonical(pattern.checked, weight)
    else:
        is_finite = bool(weight.sum().isfinite())
        is_kept = is_finite and is_canonical(pattern.rows, pattern.columns, weight, n)
    return graph_from_csr(pattern, weight) if is_kept else None


def read_entries(
    adj: Any,
    num_nodes: int | None = None,
    names: Iterable[Hashable] | None = None,
    choices: Choices = _NO_CHOICES,
) -> Entries:
    adj = as_frame(adj)
    entries = _with_attributes(adj, choices)
    if entries is None:
        choices.refuse("A graph in this form")
        entries = _dispatch(adj)
    if names is not None:
        entries.per_node["names"] = as_names(names)
    warn_of_voids(entries.voids, entries.per_node.get("names"))
    if entries.num_nodes is None:
        entries.num_nodes = num_nodes
    elif num_nodes is not None and num_nodes != entries.num_nodes:
        raise ValueError(
            f"num_nodes is {num_nodes}, but the graph has {entries.num_nodes} nodes. Leave it out."
        )
    return entries


def as_frame(adj: Any) -> Any:
    """Any library's labelled table as that of pandas, and all else as it is."""
    adj = as_pandas(adj, xarray=getattr(adj, "ndim", 0) == 2)
    if is_instance(adj, "pandas", "Series") and adj.index.nlevels == 2:
        adj = adj.to_frame("weight" if adj.name is None else adj.name)
    return tidied(adj) if is_instance(adj, "pandas", "DataFrame") else adj


def _with_attributes(adj: Any, choices: Choices) -> Entries | None:
    """Read the containers that keep their weights under names."""
    if is_edge_table(adj) or (choices != _NO_CHOICES and is_instance(adj, "pandas", "DataFrame")):
        return from_edge_frame(adj, choices)
    if is_instance(adj, "networkx", "Graph"):
        return from_networkx(adj, choices)
    if is_instance(adj, "igraph", "Graph"):
        return from_igraph(adj, choices)
    if is_instance(adj, "torch_geometric.data", "Data"):
        return from_pyg(adj, _dispatch, choices)
    return None


def entries_of_graph(graph: SignedGraph) -> Entries:
    per_node = {name: getattr(graph, name) for name in ("names", "x", "y", "batch")}
    dense = dense_of(graph)
    index, weight = (graph.edge_index, graph.edge_weight) if dense is None else (None, None)
    entries = Entries(index, weight, graph.num_nodes, per_node, not graph.directed, dense)
    entries.conversion, entries.one_way = graph._conversion, graph._one_way
    return entries


def _dispatch(adj: Any) -> Entries:
    if isinstance(adj, Entries):
        return adj
    if isinstance(adj, SignedGraph):
        return entries_of_graph(adj)
    if isinstance(adj, str | os.PathLike):
        raise ValueError(f"{adj!r} is a path, not a graph. Read it first with read_graph(path).")
    if isinstance(adj, tuple | list) and len(adj) == 2 and any(map(_is_graph_object, adj)):
        return from_two_signs(*map(read_entries, adj))
    if isinstance(adj, tuple | list) and len(adj) == 2 and _dimensions(adj[0]) == 2:
        is_edge_list = adj[1] is None or _dimensions(adj[1]) == 1 or np.shape(adj[1])[-1:] == (1,)
        return Entries(adj[0], adj[1]) if is_edge_list else from_two_signs(*map(read_entries, adj))
    if isinstance(adj, tuple | list) and len(adj) == 4 and _dimensions(adj[0]) == 2:
        return from_lists(adj[0], adj[2], (adj[1], adj[3]))
    if is_scipy(adj):
        return _from_scipy(adj)
    if is_instance(adj, "pandas", "DataFrame"):
        return _from_frame(adj)
    if is_instance(adj, "torch_sparse", "SparseTensor"):
        row, col, weight = adj.coo()
        return Entries(torch.stack([row, col]), weight, _side(adj.sizes()[:2]))
    if isinstance(adj, tuple | list) and _dimensions(adj) == 3:
        # Two or four of them would be taken for the signs of one graph.
        raise ValueError("This is a list of matrices. For a batch, pass collate(matrices).")
    if isinstance(adj, tuple | list) or hasattr(adj, "__array__"):
        return _from_array(adj, "The adjacency matrix")
    raise ValueError(
        f"Cannot read a graph from a {type(adj).__name__}. Pass a square matrix, a NetworkX or "
        "igraph graph, a PyG Data, (edge_index, edge_weight) or (A_pos, A_neg)."
    )


def _is_graph_object(value: Any) -> bool:
    kinds = ("networkx", "Graph"), ("igraph", "Graph"), ("torch_sparse", "SparseTensor")
    return any(is_instance(value, *kind) for kind in kinds)


def _dimensions(value: Any) -> int:
    if isinstance(value, tuple | list):
        return 1 + (_dimensions(value[0]) if value else 0)
    return getattr(value, "ndim", 0)


def _side(shape: Iterable[int]) -> int:
    sizes = list(shape)
    if len(sizes) != 2 or sizes[0] != sizes[1]:
        edges = "Pass an edge list as (edge_index, edge_weight)"
        if sizes[1:] == [3]:
            edges = "Pass rows of source, target and sign as (edges[:, :2].T, edges[:, 2])"
        raise ValueError(
            f"The adjacency matrix must be square, but has shape {sizes}. {edges}, and turn a "
            "table of series into a correlation_graph. To cluster the rows of X, such as "
            'embedding vectors, pass correlation_graph(X.T, returns="raw").'
        )
    require_nodes_fit(sizes[0], "cpu")
    return sizes[0]


def _from_array(values: Any, what: str) -> Entries:
    is_plain = type(values) is np.ndarray and values.dtype in (np.float32, np.float64)
    # A large matrix is only read, so a frozen or column-major one, as pandas has, needs no copy.
    if is_plain and values.flags.forc and values.ndim == 2 and len(values) == len(values.T) > SMALL:
        if values.flags.fnc:
            return _from_tensor(_for_reading(values.T)).transposed()
        return _from_tensor(_for_reading(values))
    return _from_tensor(to_tensor(values, what))


def _for_reading(array: np.ndarray) -> Tensor:
    """torch would warn of a frozen array, and no filter of warnings is safe among threads."""
    interface = {**array.__array_interface__, "data": (array.ctypes.data, False)}
    return torch.from_numpy(np.asarray(SimpleNamespace(__array_interface__=interface, base=array)))


def _from_stack(matrices: Tensor) -> Entries:
    count, n = matrices.shape[:2]
    if not count or n != matrices.shape[2]:
        raise ValueError(
            f"A stack of matrices must have shape [graphs, n, n], not {list(matrices.shape)}. If "
            "the graphs come last, move that axis to the front."
        )
    parts = [_from_tensor(matrix).listed() for matrix in matrices]
    index = torch.cat([part.index + i * n for i, part in enumerate(parts)], 1)
    batch = torch.arange(count * n, device=index.device) // n
    entries = Entries(
        index, torch.cat([part.weight for part in parts]), count * n, {"batch": batch}
    )
    entries.voids = [i * n + node for i, part in enumerate(parts) for node in part.voids]
    return replace(entries, source=matrices)


def _from_tensor(matrix: Tensor) -> Entries:
    matrix = without_channel(matrix)
    if matrix.layout != torch.strided and matrix.dense_dim() == 1 and matrix.shape[2:] == (1,):
        matrix = matrix.to_sparse_coo().coalesce()
        return Entries(matrix.indices(), matrix.values()[:, 0], _side(matrix.shape[:2]))
    if matrix.ndim == 3:
        return _from_tensor(matrix[0]) if len(matrix) == 1 else _from_stack(matrix.to_dense())
    n = _side(matrix.shape)
    if matrix.layout == torch.strided:
        matrix, voids = clear_voids(matrix)
        is_kept = is_worth_keeping_dense(matrix)
        entries = Entries(None, None, n, matrix=matrix) if is_kept else list_entries(matrix)
        entries.voids, entries.source = voids, matrix
        return entries
    if matrix.layout == torch.sparse_csr:
        return _from_csr(matrix.crow_indices(), matrix.col_indices(), matrix.values())
    # Promote first: repeated entries of a small integer type could overflow as they add up.
    matrix = as_weights(matrix.to_sparse_coo()).coalesce()
    if matrix.dense_dim():
        return _from_tensor(matrix.to_dense())
    return Entries(matrix.indices(), matrix.values(), n)


def _from_csr(offsets: Tensor, columns: Tensor, weight: Any) -> Entries:
    index = columns.new_empty(2, len(columns), dtype=torch.int64)
    index[0] = torch.repeat_interleave(offsets.diff(), output_size=len(columns))
    index[1] = columns
    return Entries(index, weight, len(offsets) - 1)


def _from_scipy(matrix: Any) -> Entries:
    n = _side(matrix.shape)
    if matrix.format in ("csr", "csc"):
        matrix = matrix.tocsr()
        offsets, columns = (to_tensor(part, "An index") for part in (matrix.indptr, matrix.indices))
        return _from_csr(offsets, columns[: matrix.nnz], matrix.data[: matrix.nnz])
    matrix = matrix.tocoo()
    return Entries(np.stack([matrix.row, matrix.col]), matrix.data, n)


def is_edge_table(adj: Any) -> bool:
    return is_instance(adj, "pandas", "DataFrame") and lists_edges(adj)


def _from_frame(frame: Any) -> Entries:
    import pandas as pd

    n = _side(frame.shape)
    rows, columns = list(frame.index), list(frame.columns)
    numbered = list(range(n))
    texts = [[str(label) for label in labels] for labels in (rows, columns)]
    if texts[0] != texts[1] and set(texts[0]) == set(texts[1]) and len(set(texts[0])) == n:
        frame = frame.iloc[:, pd.Index(texts[1]).get_indexer(texts[0])]
    elif texts[0] != texts[1] and numbered not in (rows, columns):
        raise ValueError(
            "The DataFrame's rows and columns must name the same nodes, each once. "
            "If they do match by position, pass frame.to_numpy()."
        )
    if n and all(isinstance(dtype, pd.SparseDtype) for dtype in frame.dtypes):
        entries = _from_scipy(frame.sparse.to_coo())
    else:
        values = frame.to_numpy()
        values = np.where(pd.isna(values), np.nan, values) if values.dtype == object else values
        if rows != numbered and values.dtype.kind in "iuf" and ends_in_totals(values, texts[0][-1]):
            return _from_frame(frame.iloc[:-1, :-1])
        entries = _from_array(values, "The DataFrame")
    if rows != numbered or set(texts[0]) != set(texts[1]):
        entries.per_node["names"] = columns if rows == numbered else rows
    return entries
