"""MATLAB 7.3 files, which are HDF5. Nothing outside the file is ever opened."""

import io
from typing import Any

import numpy as np

from torchsponge.diagnostics import require
from torchsponge.io.options import ReadOptions
from torchsponge.io.tables.matlab_arrays import (
    DEEPEST_NESTING,
    cell_array,
    require_matrix,
    sparse_matrix,
    text_rows,
)

# Groups and cells can refer to one another, so each visit counts against the limit.
_BYTES_PER_VISIT = 1024


class _TooLarge(Exception):
    pass


def load_matlab_hdf5(data: bytes, options: ReadOptions) -> dict[str, Any]:
    h5py = require("h5py", package="h5py", purpose="Reading a MATLAB 7.3 file")
    reader = _Hdf5Reader(h5py, options.max_bytes)
    variables = {}
    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            variables = reader.fields(file, "", 0)
    except _TooLarge:
        options.require_room(reader.size, f"it declares {reader.size:,} bytes or more")
    except Exception as error:  # HDF5 reports damage with many kinds of exception.
        raise ValueError(f"the MATLAB file is damaged ({error})") from error
    require_matrix(variables, reader.is_too_deep)
    return variables


class _Hdf5Reader:
    def __init__(self, h5py: Any, max_bytes: int) -> None:
        self.h5py, self.max_bytes, self.size = h5py, max_bytes, 0
        self.is_too_deep = False

    def fields(self, group: Any, prefix: str, depth: int) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name in group:
            if not name.startswith("#"):
                found |= self._variable(self._child(group, name), prefix + name, depth + 1)
        return found

    def _child(self, group: Any, name: str) -> Any:
        if not isinstance(group.get(name, getlink=True), self.h5py.HardLink):
            raise ValueError(f"{name} is missing, or is a link")
        return group[name]

    def _variable(self, item: Any, name: str, depth: int) -> dict[str, Any]:
        self._take(_BYTES_PER_VISIT)
        marks = item.attrs
        self.is_too_deep |= depth > DEEPEST_NESTING
        if depth > DEEPEST_NESTING or "MATLAB_empty" in marks or "MATLAB_object_decode" in marks:
            return {}
        if "MATLAB_sparse" in marks:
            if "data" not in item:
                return {}
            values, rows, starts = (self._read(self._child(item, k)) for k in ("data", "ir", "jc"))
            return {name: sparse_matrix(values, rows, starts, int(marks["MATLAB_sparse"]))}
        if isinstance(item, self.h5py.Group):
            return self.fields(item, f"{name}.", depth)
        values = self._read(item)
        if self.h5py.check_dtype(ref=item.dtype):
            cells = enumerate((item.file[reference] for reference in values.ravel()), 1)
            return cell_array(
                name, [self._variable(c, f"{name}{{{i}}}", depth + 1) for i, c in cells]
            )
        # MATLAB stores columns first.
        is_text = marks.get("MATLAB_class") in (b"char", "char")
        return {name: text_rows(values.T) if is_text else values.T}

    def _read(self, dataset: Any) -> np.ndarray:
        if dataset.external or dataset.is_virtual:
            raise ValueError(f"{dataset.name} refers to another file")
        chunk = int(np.prod(dataset.chunks or 0, dtype=object))
        self._take(max(dataset.size, chunk) * max(8, dataset.dtype.itemsize))
        return np.asarray(dataset[()])

    def _take(self, size: int) -> None:
        self.size += size
        if self.size > self.max_bytes:
            raise _TooLarge
