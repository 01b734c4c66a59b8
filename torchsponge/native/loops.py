"""The only way into the compiled loops. Each function checks all that its loop relies on.

Every loop has a twin in PyTorch, beside its caller, which asks `can_run` which of them to use.
Nothing here is differentiable.
"""

import ctypes
from dataclasses import dataclass

import torch
from torch import Tensor

from torchsponge.native.library import library

_REALS = (torch.float32, torch.float64)
# A row of a block must fill a vector register.
_NARROWEST = 8


def can_run(tensor: Tensor) -> bool:
    """Tell whether the library is there, and can read this tensor's memory."""
    return tensor.is_cpu and type(tensor) is Tensor and library().loops is not None


def _call(name: str, *arguments: Tensor | int | float | None) -> None:
    converted = [
        ctypes.c_void_p(each.data_ptr())
        if isinstance(each, Tensor)
        else ctypes.c_double(each)
        if isinstance(each, float)
        else ctypes.c_int64(each or 0)
        for each in (torch.get_num_threads(), *arguments)
    ]
    loop = getattr(library().loops, name)
    loop.restype = ctypes.c_bool
    if not loop(*converted):
        raise MemoryError(f"The memory ran out in {name}. Try a smaller graph, or fewer clusters.")


def _array(tensor: Tensor, dtype: torch.dtype | tuple[torch.dtype, ...], *shape: int) -> Tensor:
    """Return the tensor in row-major order, or raise if it is not what a loop expects."""
    dtypes = dtype if isinstance(dtype, tuple) else (dtype,)
    if not (tensor.is_cpu and tensor.dtype in dtypes and tensor.shape == shape):
        raise ValueError(
            f"A compiled loop expected {dtype} {list(shape)} on the CPU, but got {tensor.dtype} "
            f"{list(tensor.shape)} on {tensor.device}."
        )
    return tensor.contiguous()


def _indices(tensor: Tensor, dtype: torch.dtype, length: int, limit: int) -> Tensor:
    """Return `length` indices, or raise unless all are from 0 and below `limit`."""
    tensor = _array(tensor, dtype, length)
    if length:
        low, high = map(int, tensor.aminmax())
        if low < 0 or high >= limit:
            raise ValueError(f"The index {low if low < 0 else high} is out of range for {limit}.")
    return tensor


@dataclass(frozen=True)
class CheckedRows:
    """The int32 `offsets` and `columns` of a square CSR matrix. They are checked only once."""

    offsets: Tensor
    columns: Tensor

    def __post_init__(self) -> None:
        offsets = _array(self.offsets, torch.int32, max(len(self.offsets), 1))
        rises = bool((offsets[1:] >= offsets[:-1]).all())
        if not rises or int(offsets[0]) != 0 or int(offsets[-1]) != len(self.columns):
            raise ValueError("The offsets of a CSR matrix must rise from 0 to its number of entries.")
        columns = _indices(self.columns, torch.int32, len(self.columns), self.size)
        vars(self).update(offsets=offsets, columns=columns)

    @property
    def size(self) -> int:
        return len(self.offsets) - 1

    def holding(self, values: Tensor, dtype: torch.dtype | None = None) -> tuple:
        """Return the arguments by which a loop takes the matrix with these `values`."""
        values = _array(values, dtype or _REALS, len(self.columns))
        return self.size, self.offsets, self.columns, values


def is_canonical(rows: CheckedRows, values: Tensor) -> bool:
    """Tell whether a matrix is symmetric, sorted and finite, without repeats, loops or zeros."""
    answer = values.new_zeros(1, dtype=torch.bool)
    _call("check_canonical", *rows.holding(values), values.dtype == torch.float64, answer)
    return bool(answer)


def split_signs(rows: CheckedRows, values: Tensor, rare_sign: int) -> tuple[Tensor, Tensor, Tensor]:
    """Return the places of the rare sign's entries, the other's row sums, and the extreme sizes."""
    n, offsets, _, values = rows.holding(values)
    matrix = n, offsets, values, values.dtype == torch.float64, float(rare_sign)
    counts, summary = torch.zeros_like(offsets), values.new_empty(3, n)
    _call("survey_signs", *matrix, counts[1:], summary)
    rare_offsets = counts.cumsum(0, dtype=torch.int32)
    places = offsets.new_empty(int(rare_offsets[-1]), dtype=torch.int64)
    _call("list_rare", *matrix, rare_offsets, places)
    return places, summary[0].clone(), torch.stack([summary[1].min(), summary[2].max()])


def can_multiply(block: Tensor) -> bool:
    """Tell whether `sparse_product` can take this block [n, m]."""
    return block.dtype == torch.float32 and block.shape[1] >= _NARROWEST and can_run(block)


def sparse_product(
    rows: CheckedRows,
    values: Tensor,
    block: Tensor,
    diagonal: Tensor | None = None,
    less: Tensor | None = None,
) -> Tensor:
    """Return (matrix + `diagonal` [n, 1]) `block` - `less` in float32. This overwrites `less`."""
    shape = rows.size, max(block.shape[1], _NARROWEST)
    block = _array(block, torch.float32, *shape)
    if diagonal is not None:
        diagonal = _array(diagonal, torch.float32, rows.size, 1)
    if less is not None:
        less = _array(less, torch.float32, *shape)
    out = torch.empty_like(block) if less is None else less
    matrix = rows.holding(values, torch.float32)
    _call("sparse_product", *matrix, diagonal, shape[1], block, less, out)
    return out


def ward_trees(points: Tensor, mass: Tensor, tie_break: float) -> tuple[Tensor, Tensor]:
    """Return, for each point, whose cluster absorbed its own and at what cost."""
    graphs, n, d = points.shape
    points, mass = _array(points, torch.float64, graphs, n, d), _array(mass, torch.float64, graphs, n)
    parent, height = torch.empty_like(mass, dtype=torch.int64), torch.empty_like(mass)
    products = _array(points @ points.mT, torch.float64, graphs, n, n)
    _call("ward_trees", graphs, n, products, mass, float(tie_break), parent, height)
    return parent, height


def neighbourhood_edges(cosines: Tensor, mass: Tensor, wanted: Tensor, bisections: int) -> Tensor:
    """Return the cosine [graphs, n] above which each point's neighbours have the `wanted` mass."""
    graphs, n = mass.shape
    cosines, mass = _array(cosines, torch.float64, graphs, n, n), _array(mass, torch.float64, graphs, n)
    wanted, edges = _array(wanted, torch.float64, graphs), torch.empty_like(mass)
    _call("neighbourhood_edges", graphs, n, cosines, mass, wanted, int(bisections), edges)
    return edges


def lloyd_step(
    points: Tensor, mass: Tensor, images: Tensor, offsets: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Label each point by its highest 2 x · image - offset. Return the clusters' sums and mass too."""
    (graphs, n, d), k = points.shape, max(images.shape[1], 1)
    shapes = (graphs, n, d), (graphs, n), (graphs, k, d), (graphs, k)
    given = zip((points, mass, images, offsets), shapes, strict=True)
    arrays = [_array(tensor, torch.float64, *shape) for tensor, shape in given]
    runs = min(1 + n // 2048, 16)
    labels = mass.new_empty(graphs, n, dtype=torch.int64)
    sums = mass.new_zeros(graphs, runs, k, d + 1)
    _call("lloyd_step", graphs, runs, n, d, k, *arrays, labels, sums)
    sums = sums.sum(1)
    return labels, sums[..., :d], sums[..., d:]
