"""Named arrays from .npy, .npz and MATLAB files. Nothing is ever unpickled."""

import io
import math
import zipfile
from typing import Any

import numpy as np

from torchsponge.io.members import choose_member
from torchsponge.io.options import ReadOptions
from torchsponge.io.tables.matlab import load_matlab
from torchsponge.support.spelling import listing

ARRAY_FILES = {"npy": "a NumPy array", "npz": "a NumPy archive", "mat": "a MATLAB file"}


def load_arrays(data: bytes, kind: str, options: ReadOptions) -> dict[str, Any]:
    """The arrays by name. `kind` is a key of `ARRAY_FILES`."""
    arrays = load_matlab(data, options) if kind == "mat" else _load_numpy(data, kind)
    # A stack of one table, as of one subject, is that table.
    return {
        name: array.squeeze() if array.ndim > 2 and array.squeeze().ndim == 2 else array
        for name, array in arrays.items()
    }


def _load_numpy(data: bytes, kind: str) -> dict[str, Any]:
    try:
        if kind == "npy":
            return {"array": _load_array(data)}
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return {name[:-4]: _load_array(archive.read(name)) for name in archive.namelist()}
    except Exception as error:  # Damage shows as errors of zipfile, zlib, tokenize and NumPy.
        raise ValueError(f"the array can't be read: {error}") from error


def table_names(arrays: dict[str, Any]) -> list[str]:
    """The two-dimensional arrays. MATLAB's scalars and vectors count only if there is no other."""
    tables = [name for name, array in arrays.items() if array.ndim == 2]
    if not tables:
        found = listing(f"{name} {array.shape}" for name, array in arrays.items())
        is_stack = any(array.ndim == 3 for array in arrays.values())
        remedy = ". Save one of the stack, or their mean; in Python, cluster takes it as a batch"
        raise ValueError(
            f"expected a two-dimensional array, found {found or 'none'}{remedy * is_stack}"
        )
    return [name for name in tables if min(arrays[name].shape) > 1] or tables


def only_table(arrays: dict[str, Any], options: ReadOptions) -> str:
    member = options.member if len(arrays) > 1 else None
    return choose_member(table_names(arrays), member, "arrays")


def labels_of(arrays: dict[str, Any], count: int) -> list[str] | None:
    """The one list of `count` distinct names that a MATLAB file keeps beside its matrix."""
    lists = {
        tuple(array.tolist())
        for array in arrays.values()
        if array.dtype == object and array.shape == (count,) and len(set(array) - {""}) == count
    }
    return list(lists.pop()) if len(lists) == 1 else None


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


def as_real(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind not in "biuf":
        raise ValueError(f"expected real numbers, found {array.dtype}")
    return array.astype(np.float32 if array.dtype == np.float32 else np.float64, copy=False)
