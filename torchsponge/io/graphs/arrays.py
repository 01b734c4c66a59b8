"""NumPy's .npy and .npz, and SciPy's sparse .npz. Nothing is ever unpickled."""

import io
import math
import zipfile

import numpy as np

from torchsponge.io.graphs.edges import Edges, check_node_count
from torchsponge.io.options import ReadOptions
from torchsponge.spelling import listing


def load_arrays(data: bytes) -> dict[str, np.ndarray]:
    """The arrays of an .npz by name, or the one array of an .npy."""
    try:
        if not data.startswith(b"PK"):
            return {"array": _load_array(data)}
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return {name[:-4]: _load_array(archive.read(name)) for name in archive.namelist()}
    except Exception as error:  # Damage shows as errors of zipfile, zlib, tokenize and NumPy.
        raise ValueError(f"the array can't be read: {error}") from error


def only_table(arrays: dict[str, np.ndarray], options: ReadOptions) -> np.ndarray:
    """The two-dimensional array of real numbers that the file holds, or that `member` names."""
    tables = [name for name, array in arrays.items() if array.ndim == 2]
    if options.member is not None and len(arrays) > 1:
        tables = [name for name in tables if name == options.member]
    if len(tables) != 1:
        found = listing(f"{name} {array.shape}" for name, array in arrays.items())
        advice = "; choose one with member=NAME" if len(arrays) > 1 else ""
        raise ValueError(f"expected one two-dimensional array, found {found}{advice}")
    return _real(arrays[tables[0]])


def read_arrays(data: bytes, options: ReadOptions, layout: str | None) -> Edges:
    arrays = load_arrays(data)
    if {"format", "shape", "data"} <= arrays.keys():
        return _from_scipy(data, arrays, options)
    if {"edge_index", "edge_weight"} <= arrays.keys():
        return _from_index(_real(arrays["edge_index"]), _real(arrays["edge_weight"]), options)
    table = only_table(arrays, options)
    if table.shape[0] == table.shape[1] and layout != "edges":
        return Edges.from_matrix(table)
    if table.shape[1] != 3 or layout == "matrix":
        raise ValueError(
            f"expected a square matrix, or rows of source, target and weight, found {table.shape}"
        )
    return _from_index(table[:, :2].T, table[:, 2], options)


def _load_array(data: bytes) -> np.ndarray:
    stream = io.BytesIO(data)
    is_first_version = np.lib.format.read_magic(stream) == (1, 0)
    formats = np.lib.format
    read = formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0
    shape, _, dtype = read(stream)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which could run code. Save plain numbers")
    if math.prod(shape) * max(dtype.itemsize, 1) > len(data):
        raise ValueError(f"it declares the shape {shape}, but holds only {len(data):,} bytes")
    return np.load(io.BytesIO(data), allow_pickle=False)


def _real(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind not in "biuf":
        raise ValueError(f"expected real numbers, found {array.dtype}")
    return array.astype(np.float32 if array.dtype == np.float32 else np.float64, copy=False)


def _from_index(index: np.ndarray, weight: np.ndarray, options: ReadOptions) -> Edges:
    if weight.ndim != 1 or index.shape != (2, len(weight)):
        raise ValueError(f"expected shapes (2, E) and (E,), found {index.shape} and {weight.shape}")
    if not np.isfinite(index).all() or (index < 0).any() or (index != index.round()).any():
        raise ValueError("the matrix isn't square, and the ends of edges aren't numbers from 0 up")
    count = int(index.max(initial=-1)) + 1
    check_node_count(count, options)
    return Edges(index.astype(np.int64), weight, count)


def _from_scipy(data: bytes, arrays: dict[str, np.ndarray], options: ReadOptions) -> Edges:
    from scipy import sparse

    shape = arrays["shape"]
    if shape.shape != (2,) or shape.dtype.kind not in "iu" or shape[0] != shape[1]:
        raise ValueError(f"the matrix must be square, but its shape is {shape.tolist()}")
    check_node_count(int(shape[0]), options)
    try:
        matrix = sparse.load_npz(io.BytesIO(data))
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)  # Compiled code trusts the indices.
        matrix = matrix.tocoo()
    except Exception as error:  # SciPy raises whatever the first odd array causes.
        raise ValueError(f"the sparse matrix is damaged ({error})") from error
    return Edges(np.stack([matrix.row, matrix.col]), _real(matrix.data), int(shape[0]))
