"""Graphs in NumPy's .npy and .npz, SciPy's sparse .npz, and MATLAB's .mat."""

import io
from dataclasses import replace
from typing import Any

import numpy as np

from torchsponge.graph.columns import Column, find_weights
from torchsponge.io.graphs.edges import ReadEdges, ReadRequest, check_node_count, counted_from_one
from torchsponge.io.graphs.relations import read_relations
from torchsponge.io.options import ReadOptions
from torchsponge.io.origin import Origin
from torchsponge.io.tables.arrays import ARRAY_FILES, as_real, labels_of, load_arrays, table_names
from torchsponge.io.tables.source import container_kind


def read(data: bytes, request: ReadRequest) -> ReadEdges:
    kind, options = container_kind(data), request.options
    if kind is None or kind not in ARRAY_FILES:
        raise ValueError("this is no binary MATLAB file; leave the option format out")
    arrays = load_arrays(data, kind, options)
    if kind == "npz" and {"format", "shape", "data"} <= arrays.keys():
        request.choices.refuse("a sparse matrix", "sign", "negative")
        edges = _from_sparse(_load_scipy(data, arrays["shape"], options), options)
    elif kind == "npz" and {"edge_index", "edge_weight"} <= arrays.keys():
        edges = _from_attributes(arrays, request)
    else:
        names = table_names(arrays)
        if options.member is None and request.format != "edges":
            names = [name for name in names if len(set(arrays[name].shape)) == 1] or names
        if len(arrays) == 1:
            request = replace(request, options=replace(options, member=None))
        first = int(kind == "mat")  # MATLAB counts from 1.
        edges = read_relations(
            names, lambda name, rest: _from_table(arrays[name], first, rest), request, "arrays"
        )
        if kind == "mat":
            labels = labels_of(arrays, edges.num_nodes) or counted_from_one(edges.num_nodes)
            edges = replace(edges, names=labels)
    return replace(edges, origin=replace(edges.origin, format=ARRAY_FILES[kind]))


def _from_table(table: Any, first: int, request: ReadRequest) -> ReadEdges:
    request.choices.refuse("an array", "sign", "negative")
    if not isinstance(table, np.ndarray):
        return _from_sparse(table, request.options)
    table = as_real(table)
    if table.shape[0] == table.shape[1] and request.format != "edges":
        return ReadEdges.from_matrix(table)
    if table.shape[1] != 3 or request.format == "matrix":
        raise ValueError(
            f"expected a square matrix, or rows of source, target and weight, found {table.shape}. "
            "A table of series is read by read_series. Rows to cluster, such as embedding vectors, "
            'are read by read_series with rows="series" (and returns="raw")'
        )
    return _from_index(table[:, :2].T - first, table[:, 2], request.options, first)


def _from_attributes(arrays: dict[str, np.ndarray], request: ReadRequest) -> ReadEdges:
    """PyG's two arrays, beside which another may hold the signs."""
    weight = as_real(arrays["edge_weight"])
    edges = _from_index(as_real(arrays["edge_index"]), weight, request.options)
    columns = [
        Column(name, array)
        for name, array in arrays.items()
        if array.shape == weight.shape and array.dtype.kind in "biufU" and name not in ("x", "y")
    ]
    found = find_weights(columns, len(weight), request.choices)
    return replace(edges, weight=found.values, origin=Origin(roles=found.roles))


def _from_index(
    index: np.ndarray, weight: np.ndarray, options: ReadOptions, first: int = 0
) -> ReadEdges:
    if weight.ndim != 1 or index.shape != (2, len(weight)):
        raise ValueError(f"expected shapes (2, E) and (E,), found {index.shape} and {weight.shape}")
    if not np.isfinite(index).all() or (index < 0).any() or (index != index.round()).any():
        raise ValueError(
            f"the matrix isn't square, and the ends of edges aren't numbers from {first} up"
        )
    count = int(index.max(initial=-1)) + 1
    check_node_count(count, options)
    return ReadEdges(index.astype(np.int64), weight, count)


def _from_sparse(matrix: Any, options: ReadOptions) -> ReadEdges:
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"the matrix must be square, but its shape is {list(matrix.shape)}")
    check_node_count(matrix.shape[0], options)
    matrix = matrix.tocoo()
    return ReadEdges(np.stack([matrix.row, matrix.col]), as_real(matrix.data), matrix.shape[0])


def _load_scipy(data: bytes, shape: np.ndarray, options: ReadOptions) -> Any:
    from scipy import sparse

    if shape.shape != (2,) or shape.dtype.kind not in "iu" or shape[0] != shape[1]:
        raise ValueError(f"the matrix must be square, but its shape is {shape.tolist()}")
    check_node_count(int(shape[0]), options)
    try:
        matrix = sparse.load_npz(io.BytesIO(data))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)  # Compiled code trusts the indices.
        return matrix.tocoo()
    except Exception as error:  # SciPy raises whatever the first odd array causes.
        raise ValueError(f"the sparse matrix is damaged ({error})") from error
