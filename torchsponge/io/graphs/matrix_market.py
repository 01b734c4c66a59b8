"""Matrix Market files. SciPy's reader would cut 1,5 or 1.5x short in silence."""

import re
from dataclasses import replace

import numpy as np

from torchsponge.io.graphs.edges import ReadEdges, ReadRequest, check_node_count, counted_from_one
from torchsponge.io.tables.delimited import WHITESPACE, TextTable
from torchsponge.support.spelling import quote

# Fortran writes 1.5D+00 in double precision.
_FORTRAN_EXPONENT = re.compile(rb"[dD](?<=[0-9.].)(?=[-+]?[0-9])")


def read(data: bytes, request: ReadRequest) -> ReadEdges:
    request.choices.refuse("a Matrix Market file", "sign", "negative")
    options = request.options
    banner = data.lstrip()[:200].partition(b"\n")[0].decode(errors="replace")
    storage, field, symmetry = [*banner.lower().split()[2:], "", "", ""][:3]
    if (
        storage not in ("coordinate", "array")
        or field not in ("real", "double", "integer", "unsigned-integer", "pattern")
        or symmetry not in ("general", "symmetric")
    ):
        raise ValueError(
            f"{quote(banner)} doesn't declare a Matrix Market matrix that is real, integer or "
            "pattern, and general or symmetric"
        )
    data = _FORTRAN_EXPONENT.sub(b"e", data)
    table = TextTable(data, replace(options, delimiter=WHITESPACE, decimal="."), strict=True)
    if not table.head:
        raise ValueError("the line with the matrix's size is missing")
    sizes = table.head[0]
    expected = 3 if storage == "coordinate" else 2
    if len(sizes.cells) != expected or not all(c.isdecimal() and len(c) < 30 for c in sizes.cells):
        raise table.error(sizes, f"expected {expected} whole numbers for the matrix's size")
    n, columns, *declared = map(int, sizes.cells)
    if n != columns:
        raise table.error(sizes, f"the matrix must be square, but is {n} x {columns}")
    check_node_count(n, options)

    width = 1 if storage == "array" else 2 if field == "pattern" else 3
    body = table.body(1, width=width)
    count = declared[0] if declared else n * n if symmetry == "general" else n * (n + 1) // 2
    if len(body) != count:
        raise table.error(sizes, f"{count:,} entries are declared, but {len(body):,} follow")
    values = body.numbers(range(width), lambda i: f"field {i + 1}")
    if (empty := np.isnan(values).any(axis=1)).any():
        raise body.error(empty.argmax(), "a field is empty")
    undirected = symmetry == "symmetric"
    if storage == "array":
        stored = np.triu_indices(n) if undirected else np.divmod(np.arange(count), n)
        return ReadEdges(np.stack(stored[::-1]), values[:, 0], n, counted_from_one(n), undirected)
    ends = values[:, :2].T
    if (outside := ((ends < 1) | (ends > n) | (ends % 1 != 0)).any(axis=0)).any():
        raise body.error(outside.argmax(), f"indices must be whole numbers from 1 to {n}")
    weight = values[:, 2] if width == 3 else np.ones(count)
    return ReadEdges(ends.astype(np.int64) - 1, weight, n, counted_from_one(n), undirected)
