"""The numeric, sparse and text variables of a MATLAB file, up to version 7.

SciPy's `loadmat` trusts a file's type codes and sizes: one wrong byte can crash the interpreter,
and a small file can expand without limit. So it reads only version 4, for which it is plain Python.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from torchsponge.io.options import ReadOptions
from torchsponge.io.tables.matlab_arrays import (
    DEEPEST_NESTING,
    cell_array,
    require_matrix,
    sparse_matrix,
    text_rows,
)
from torchsponge.io.tables.matlab_hdf5 import load_matlab_hdf5

_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_TYPES |= {16: "u1", 17: "u2", 18: "u4"}  # UTF-8, UTF-16 and UTF-32
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL, _STRUCT, _CHAR, _SPARSE, _SINGLE, _OPAQUE = 1, 2, 4, 5, 7, 17
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200

Element = tuple[int, memoryview]


def load_matlab(data: bytes, options: ReadOptions) -> dict[str, Any]:
    """Arrays by name, with `outer.inner` for the fields of a struct. Lists of text are 1-D."""
    if data[124:128] == b"\0\x02IM":
        return load_matlab_hdf5(data, options)
    if data[126:128] not in (b"IM", b"MI"):
        return _load_version_4(data)
    reader = _MatReader("<" if data[126:128] == b"IM" else ">", options)
    try:
        variables = dict(reader.variables(memoryview(data)[128:]))
    except (struct.error, zlib.error, LookupError, UnicodeError, _Damage) as error:
        raise ValueError(f"the MATLAB file is damaged ({error})") from error
    if reader.has_objects and not any(array.ndim == 2 for array in variables.values()):
        raise ValueError(
            "MATLAB's graph, table and string objects aren't read. Save a plain matrix, such as "
            "adjacency(G, 'weighted'), and names as a cell array"
        )
    require_matrix(variables, reader.is_too_deep)
    return variables


class _Damage(Exception):
    pass


class _MatReader:
    """A file is a sequence of elements, each with a type and a length. A matrix holds more."""

    def __init__(self, order: str, options: ReadOptions) -> None:
        self.order, self.options = order, options
        self.size = 0
        self.has_objects = self.is_too_deep = False

    def variables(self, data: memoryview) -> Iterator[tuple[str, Any]]:
        for kind, content in self._elements(data):
            if kind == _COMPRESSED:
                room = self.options.max_bytes - self.size + 1
                content = memoryview(zlib.decompressobj().decompress(content, room))
                self._take(len(content))
                kind, content = list(self._elements(content))[0]
            if kind == _MATRIX:
                yield from self._matrix(content, None, 0)

    def _take(self, size: int) -> None:
        self.size += size
        self.options.require_room(self.size, "the MATLAB file must be expanded")

    def _elements(self, data: memoryview) -> Iterator[Element]:
        at = 0
        while at + 8 <= len(data):
            kind, size = struct.unpack_from(f"{self.order}II", data, at)
            if kind >> 16:  # Up to four bytes share the room of their tag.
                kind, size, start, after = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            else:
                start = at + 8
                after = start + size + (0 if kind == _COMPRESSED else -size % 8)
            if not kind or start + size > min(after, len(data)):
                raise _Damage("a part of it is cut short")
            yield kind, data[start : start + size]
            at = after

    def _numbers(self, element: Element) -> np.ndarray:
        kind, content = element
        dtype = np.dtype(self.order + _TYPES[kind])
        return np.frombuffer(content, dtype, len(content) // dtype.itemsize)

    def _integers(self, element: Element) -> list[int]:
        numbers = self._numbers(element)
        if numbers.dtype.kind == "f" or not 0 < len(numbers) <= 32 or numbers.min() < 0:
            raise _Damage("a size is no count")
        return numbers.tolist()

    def _matrix(self, data: memoryview, name: str | None, depth: int) -> Iterator[tuple[str, Any]]:
        parts = list(self._elements(data))
        self.is_too_deep |= depth > DEEPEST_NESTING
        if not parts or depth > DEEPEST_NESTING:
            return
        flags = self._integers(parts[0])[0]
        kind = flags & 0xFF
        if kind == _OPAQUE:
            self.has_objects = True
            return
        shape, rest = self._integers(parts[1]), parts[3:]
        name = bytes(parts[2][1]).decode() if name is None else name
        if not name or 0 in shape:
            return  # The variable without a name holds the insides of objects.
        if len(shape) < 2:
            raise _Damage(f"{name} has no shape")
        if kind == _STRUCT and math.prod(shape) == 1:
            width, fields = self._integers(rest[0])[0], bytes(rest[1][1])
            for i, (_, content) in enumerate(rest[2:]):
                field = fields[i * width : (i + 1) * width].partition(b"\0")[0].decode()
                yield from self._matrix(content, f"{name}.{field}", depth + 1)
        elif kind == _CELL:
            cells = [
                dict(self._matrix(cell, f"{name}{{{i}}}", depth + 1))
                for i, (_, cell) in enumerate(rest, 1)
            ]
            yield from cell_array(name, cells).items()
        elif kind == _CHAR and len(shape) == 2:
            if len(codes := self._characters(rest[0], math.prod(shape))):
                yield name, text_rows(self._shaped(codes, shape))
        elif flags & _COMPLEX_FLAG:
            # A stand-in, which is refused only if it is the variable that is wanted.
            yield name, np.broadcast_to(0j, [min(size, 2**20) for size in shape[:2]])
        elif kind == _SPARSE:
            rows, starts, values = map(self._numbers, (rest[0], rest[1], rest[2]))
            if flags & _LOGICAL_FLAG and len(values) < starts.max(initial=0):
                values = np.frombuffer(rest[2][1], np.uint8)  # Logical values may be mislabelled.
            yield name, sparse_matrix(values, rows, starts, shape[0])
        elif kind in _NUMERIC_CLASSES:
            values = self._shaped(self._numbers(rest[0]), shape)
            self._take(8 * values.size - values.nbytes)  # Whole numbers are stored in fewer bytes.
            yield name, values.astype(np.float32 if kind == _SINGLE else np.float64)

    def _characters(self, element: Element, count: int) -> np.ndarray:
        if element[0] != _UTF8:
            return self._numbers(element)
        # MATLAB counts an emoji as two characters, and SciPy as one.
        text = bytes(element[1]).decode()
        size = 4 if len(text) == count else 2
        return np.frombuffer(text.encode(f"utf-{8 * size}-le"), f"<u{size}")

    @staticmethod
    def _shaped(values: np.ndarray, shape: list[int]) -> np.ndarray:
        if len(values) != math.prod(shape):
            raise _Damage(f"{len(values):,} values don't fill the shape {shape}")
        return values.reshape(shape, order="F")


def _load_version_4(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = loadmat(io.BytesIO(data))
    except Exception as error:  # SciPy raises whatever the first odd byte causes.
        raise ValueError(f"the MATLAB file is damaged ({error})") from error
    return {name: value for name, value in variables.items() if hasattr(value, "shape")}
