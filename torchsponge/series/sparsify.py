"""Choose which correlations become edges, one block of rows at a time."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad
from torch.utils.checkpoint import checkpoint

from torchsponge.linalg import require_memory, total_memory
from torchsponge.series.pairwise import Pearson
from torchsponge.support.checks import whole_number
from torchsponge.support.progress import report

BLOCK_ENTRIES = 1 << 22
_TIE = 16  # Correlations within so many units of rounding are equal.
_KEEP_FEWER = "Keep fewer, as with neighbors=30."
_BYTES_TO_CLUSTER = 8  # Two more copies of an entry, in float32.
_BYTES_PER_PAIR = 150  # Both directions, and the copies made while they are sorted.


@dataclass(frozen=True)
class Selection:
    """An edge must pass every rule that is set."""

    min_overlap: int
    p_value: float | None
    threshold: float | None
    neighbors: int | None

    def __post_init__(self) -> None:
        whole_number("min_overlap", self.min_overlap, least=2)
        if self.p_value is not None and not 0 < self.p_value <= 1:
            raise ValueError(f"p_value must be above 0 and at most 1, got {self.p_value}.")
        if self.threshold is not None and not 0 <= self.threshold <= 1:
            raise ValueError(f"threshold must be from 0 to 1, got {self.threshold}.")
        if self.neighbors is not None:
            whole_number("neighbors", self.neighbors, least=1)

    @property
    def keeps_all(self) -> bool:
        return self.p_value is self.threshold is self.neighbors is None

    def floors(self, times: int) -> np.ndarray:
        """The least |r| that makes an edge, for each overlap from 0 to `times`."""
        floors = np.full(times + 1, self.threshold or 0.0)
        if self.p_value is not None:
            from scipy.stats import t as student

            freedom = np.arange(1, times - 1)
            t = student.isf(self.p_value / 2, freedom)
            floors[3:] = np.maximum(floors[3:], t / np.hypot(t, np.sqrt(freedom)))
            floors[:3] = np.inf
        floors[: self.min_overlap] = np.inf
        return floors


class _Rows:
    """A tensor that grows by doubling.

    A list of each block's small result would settle in the holes that the large blocks leave.
    malloc can then reuse none of them, and the process grows to the size of the full matrix.
    """

    def __init__(self, empty: Tensor) -> None:
        self.store, self.count = empty, 0

    def append(self, rows: Tensor) -> None:
        end = self.count + len(rows)
        if end > len(self.store):
            larger = rows.new_empty(2 * end, *rows.shape[1:])
            larger[: self.count] = self.filled()
            self.store = larger
        self.store[self.count : end] = rows
        self.count = end

    def filled(self) -> Tensor:
        return self.store[: self.count]


def select_edges(correlation: Pearson, selection: Selection) -> tuple[Tensor, Tensor, int]:
    """Return each kept pair once, as [2, E] and [E], and the count of too short overlaps."""
    times, n = correlation.unit.shape
    device = correlation.unit.device
    floors = correlation.unit.new_tensor(selection.floors(times))
    height = max(1, BLOCK_ENTRIES // n)
    pairs = _Rows(torch.empty(0, 2, dtype=torch.long, device=device))
    weights, blocks, short = _Rows(correlation.unit.new_empty(0)), [], 0
    for top in range(0, n, height):
        report("correlating", f"series {top:,} of {n:,}")
        # Only the search for neighbours needs whole rows; otherwise half the matrix will do.
        left = 0 if selection.neighbors else top
        rows, columns = slice(top, top + height), slice(left, n)
        with torch.no_grad():
            block, overlap = correlation.block(rows, columns), correlation.overlap(rows, columns)
            strength = block.abs()
            strength.masked_fill_(strength < floors[overlap.long()], 0.0)
            if selection.neighbors:
                strength.diagonal(top).zero_()
                i, j = _strongest(strength, min(selection.neighbors, n - 1))
            else:
                i, j = strength.triu_(1).nonzero(as_tuple=True)
            short += _count_short(correlation, rows, columns, overlap < selection.min_overlap)
        _require_room(pairs.count + len(i), device)
        blocks.append((rows, columns, slice(pairs.count, pairs.count + len(i))))
        pairs.append(torch.stack([i + top, j + left], dim=1))
        weights.append(block[i, j])
    index, weight = pairs.filled().T.contiguous(), weights.filled()
    if correlation.unit.requires_grad and len(blocks) == 1:
        weight = _entries(correlation, rows, columns, index)
    elif correlation.unit.requires_grad:
        weight = _KeptCorrelations.apply(correlation.unit, weight, index, correlation, blocks)
    weight = weight.clamp(-1, 1)
    return (*(_once(index, weight, n) if selection.neighbors else (index, weight)), short)


def _strongest(strength: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The rows and columns of each row's `count` largest entries above zero.

    Of those that tie up to rounding, the first are kept. `topk` would keep any.
    """
    best, columns = strength.topk(count + 1, dim=1)
    least, columns = best[:, count - 1 : count], columns[:, :count].clone()
    rounding = _TIE * torch.finfo(strength.dtype).eps
    tied = ((least - best[:, count:] <= rounding) & (least > 0)).nonzero()[:, 0]
    if len(tied):
        excess = strength[tied] - least[tied]
        # Clear leads score highest, and ties by their place.
        places = torch.arange(strength.shape[1], 0, -1, dtype=torch.int32, device=strength.device)
        scores = torch.where(
            excess > rounding, strength.shape[1] + 1, places * (excess >= -rounding)
        )
        columns[tied] = scores.topk(count, dim=1).indices
    rows, rank = strength.gather(1, columns).nonzero(as_tuple=True)
    return rows, columns[rows, rank]


def require_room_for_all(n: int, element_size: int = 8, device: torch.device | str = "cpu") -> None:
    """Refuse, before n series are correlated, a full matrix that could not be clustered."""
    what, size = f"A graph of {n * (n - 1) // 2:,} correlations", element_size + _BYTES_TO_CLUSTER
    remedy = f"{_KEEP_FEWER} For the clusters alone, use cluster_series."
    require_memory(n * n * size, device, what, remedy)


def most_for_all() -> int:
    """The most series whose full matrix the host could cluster, in float64."""
    return math.isqrt(int(min(total_memory("cpu"), 2**62)) // (8 + _BYTES_TO_CLUSTER))


def full_matrix(correlation: Pearson, min_overlap: int) -> tuple[Tensor, int]:
    """All correlations, with an empty diagonal, and the count of too short overlaps."""
    unit = correlation.unit
    n, height = unit.shape[1], max(1, BLOCK_ENTRIES // unit.shape[1])
    matrix, short, strips = unit.new_empty(n, n), 0, []
    for top in range(0, n, height):
        report("correlating", f"series {top:,} of {n:,}")
        rows, columns = slice(top, top + height), slice(top, n)
        too_short = correlation.overlap(rows, columns) < min_overlap
        short += _count_short(correlation, rows, columns, too_short)
        if unit.requires_grad:
            # Backward works each strip out again, so that their intermediates are never all held.
            arguments = (correlation, rows, columns, too_short)
            strips.append(pad(checkpoint(_strip, *arguments, use_reentrant=False), (top, 0)))
            continue
        strip = _strip(correlation, rows, columns, too_short)
        matrix[columns, rows] = strip.T
        matrix[rows, rows.stop :] = strip[:, len(strip) :]
        matrix[rows, rows] += strip[:, : len(strip)]
    if strips:
        upper = torch.cat(strips)
        matrix = upper + upper.T
    return matrix, short


def _strip(correlation: Pearson, rows: slice, columns: slice, too_short: Tensor) -> Tensor:
    """Those rows' correlations to the right of the diagonal."""
    return correlation.block(rows, columns).clamp(-1, 1).masked_fill_(too_short, 0).triu_(1)


def _count_short(correlation: Pearson, rows: slice, columns: slice, too_short: Tensor) -> int:
    if not too_short.ndim:
        return 0
    alive = correlation.alive[rows, None] & correlation.alive[columns]
    return int((too_short & alive).triu_(rows.start - columns.start + 1).sum())


def _entries(correlation: Pearson, rows: slice, columns: slice, index: Tensor) -> Tensor:
    return correlation.block(rows, columns)[index[0] - rows.start, index[1] - columns.start]


class _KeptCorrelations(torch.autograd.Function):
    """Backward works each block out again, so that they are never all in memory."""

    @staticmethod
    def forward(
        ctx: Any,
        unit: Tensor,
        weight: Tensor,
        index: Tensor,
        correlation: Pearson,
        blocks: list[tuple[slice, slice, slice]],
    ) -> Tensor:
        ctx.index, ctx.correlation, ctx.blocks = index, correlation, blocks
        return weight.clone()

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        unit, is_traced = ctx.correlation.unit, torch.is_grad_enabled()
        total = torch.zeros_like(unit)
        for rows, columns, kept in ctx.blocks:
            with torch.enable_grad():
                entries = _entries(ctx.correlation, rows, columns, ctx.index[:, kept])
            total += torch.autograd.grad(entries, unit, grad[kept], create_graph=is_traced)[0]
        return total, None, None, None, None


def _once(index: Tensor, weight: Tensor, n: int) -> tuple[Tensor, Tensor]:
    """Series that chose each other are listed twice, with weights that differ by rounding."""
    index = index.sort(dim=0).values
    keys, order = (index[0] * n + index[1]).sort(stable=True)
    first = order[keys.diff(prepend=keys.new_tensor([-1])) > 0]
    return index[:, first], weight[first]


def _require_room(pairs: int, device: torch.device) -> None:
    what = f"A graph of {pairs:,} correlations"
    require_memory(pairs * _BYTES_PER_PAIR, device, what, _KEEP_FEWER)
