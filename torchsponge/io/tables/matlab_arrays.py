"""Sparse matrices, text and cell arrays, which all versions of MATLAB's files store alike."""

from typing import Any

import numpy as np

DEEPEST_NESTING = 4


def require_matrix(variables: dict[str, Any], is_too_deep: bool) -> None:
    if is_too_deep and not any(array.ndim == 2 for array in variables.values()):
        raise ValueError(
            f"structs and cells are read to a depth of {DEEPEST_NESTING}, and the file's data are "
            "nested deeper. Save the matrix as a variable of its own"
        )


def sparse_matrix(values: np.ndarray, rows: np.ndarray, starts: np.ndarray, height: int) -> Any:
    """A checked matrix from MATLAB's compressed columns, since compiled code trusts the indices."""
    from scipy.sparse import coo_array

    if not (len(starts) and rows.dtype.kind in "iu" and starts.dtype.kind in "iu"):
        raise ValueError("a sparse matrix is damaged: it has no indices")
    starts, rows = starts.astype(np.int64), rows.astype(np.int64)
    count, lengths = starts[-1], np.diff(starts)
    if starts[0] or starts.min() < 0 or (lengths < 0).any() or count > min(len(rows), len(values)):
        raise ValueError("a sparse matrix is damaged: its columns don't match its entries")
    if not 0 <= height < 2**62 or ((rows[:count] < 0) | (rows[:count] >= height)).any():
        raise ValueError("a sparse matrix is damaged: a row is out of range")
    index = rows[:count], np.repeat(np.arange(len(lengths)), lengths)
    return coo_array((values[:count].astype(np.float64), index), shape=(height, len(lengths)))


def text_rows(codes: np.ndarray) -> np.ndarray:
    """The rows of a matrix of UTF-16 units or code points, without the spaces that pad them."""
    wide = (row.astype("<u4").tobytes().decode("utf-32-le", "surrogatepass") for row in codes)
    rows = (row.encode("utf-16", "surrogatepass").decode("utf-16", "replace") for row in wide)
    return np.array([row.rstrip(" \0") for row in rows], dtype=object)


def cell_array(name: str, cells: list[dict[str, Any]]) -> dict[str, Any]:
    """A list of text if that is what each cell holds, or else the cells' own variables."""
    inner = {key: value for cell in cells for key, value in cell.items()}
    texts = [value[0] for value in inner.values() if value.dtype == object and len(value) == 1]
    return {name: np.array(texts, dtype=object)} if len(texts) == len(cells) else inner
