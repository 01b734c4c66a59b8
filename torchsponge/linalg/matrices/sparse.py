"""The sparse form: one graph, as a pattern of positions and a value for each."""

from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from torchsponge.linalg.chunks import chunks
from torchsponge.linalg.first_order import first_order_only
from torchsponge.linalg.matrices.base import Entrywise, Matrix
from torchsponge.linalg.matrices.csr import csr_product, csr_tensor
from torchsponge.linalg.matrices.full_pattern import FullPattern
from torchsponge.precision import full_precision

_MOST_ENTRIES = 2**31 - 1


class Pattern:
    """The stored positions of a symmetric n x n matrix, off its diagonal.

    `index` [2, E] lists them in both directions, sorted by row and then column.
    """

    def __init__(self, index: Tensor, size: int) -> None:
        if index.shape[1] + size > _MOST_ENTRIES:
            raise ValueError(f"A matrix can store at most {_MOST_ENTRIES:,} entries. Sparsify it.")
        self.row, self.col = index[0].contiguous(), index[1].contiguous()
        self.size = size
        self.device = index.device

    @cached_property
    def offsets(self) -> Tensor:
        """int64 [n + 1], where each row starts."""
        return torch.searchsorted(self.row, torch.arange(self.size + 1, device=self.device))

    @cached_property
    def columns(self) -> Tensor:
        """int32 [E]; products read half the bytes that int64 would take."""
        return self.col.int()

    @cached_property
    def counts(self) -> Tensor:
        """int64 [n], the entries in each row."""
        return self.offsets.diff()

    def product(self, values: Tensor, block: Tensor) -> Tensor:
        """The symmetric matrix with `values` [E] times `block` [n, m]; differentiable in both."""
        if torch.is_grad_enabled() and (values.requires_grad or block.requires_grad):
            return _SymmetricProduct.apply(values, block, self)
        return csr_product(self.offsets.int(), self.columns, values.detach(), block.detach())

    def subset(self, entries: Tensor) -> "Pattern":
        index = torch.stack([self.row.gather(0, entries), self.col.gather(0, entries)])
        return Pattern(index, self.size)

    def sampled_product(self, left: Tensor, right: Tensor) -> Tensor:
        """`left @ right.T` at the stored positions alone."""
        if left.shape[1] == 1:
            return left[:, 0].gather(0, self.row).mul_(right[:, 0].gather(0, self.col))
        mask = csr_tensor(self.offsets.int(), self.columns, left.new_zeros(len(self.row)))
        return torch.sparse.sampled_addmm(mask, left.contiguous(), right.contiguous().T).values()

    def components(self) -> Tensor:
        """A number for each row, shared by the rows that stored entries connect."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        if self._reaches_every_row():
            return self.row.new_zeros(self.size)
        ones = torch.ones(len(self.row), dtype=torch.float64, device="cpu")
        parts = tuple(part.cpu().numpy() for part in (ones, self.columns, self.offsets.int()))
        # On a symmetric pattern, strong components are the same and need no transpose.
        _, labels = connected_components(
            csr_array(parts, shape=(self.size, self.size)), connection="strong"
        )
        return torch.from_numpy(labels).to(self.device, torch.int64)

    def _reaches_every_row(self, steps: int = 8) -> bool:
        """Most graphs are connected and narrow, which a few products show faster than a search."""
        if not len(self.row):
            return self.size <= 1
        reached = torch.zeros(self.size, 1, dtype=torch.float32, device=self.device)
        reached.index_fill_(0, self.counts.argmax(), 1)
        offsets = self.offsets.int()
        for _ in range(steps):
            reached += csr_product(offsets, self.columns, None, reached)
            if reached.clamp_(max=1).min() > 0:
                return True
        return False

    @cached_property
    def with_diagonal(self) -> FullPattern:
        return FullPattern(self.row, self.col, self.offsets)


class SparseMatrix(Matrix):
    graphs = 1

    def __init__(self, pattern: Pattern, values: Tensor) -> None:
        self.pattern, self.values, self.size = pattern, values, pattern.size

    def _with(self, values: Tensor) -> Matrix:
        return SparseMatrix(self.pattern, values)

    def _part(self, sign: int) -> Matrix:
        return self._with(self.values.relu() if sign > 0 else self.positive.values - self.values)

    def product(self, block: Tensor) -> Tensor:
        return self.pattern.product(self.values.to(block.dtype), block[0])[None]

    def reweighted(self, limit: Tensor | None, factor: Tensor | None) -> Matrix:
        # Most graphs have nothing to cut off, and then need no copy.
        is_idle = limit is not None and self.values.detach().abs().max() <= limit
        return super().reweighted(None if is_idle else limit, factor)

    def row_squares(self, unit: Tensor) -> Tensor:
        return self._with((self.values.detach() / unit).float().square_()).row_sums

    def map(self, function: Entrywise) -> Matrix:
        return self._with(function(self.values.detach()))

    def without_below(self, least: Tensor) -> Matrix:
        if (kept := self.values.abs() > least).all():
            return self
        kept = kept.nonzero().squeeze(1)
        return SparseMatrix(self.pattern.subset(kept), self.values.gather(0, kept))

    def indicator(self, low: Tensor, high: Tensor) -> Matrix:
        kept = ((self.values > low) & (self.values <= high)).nonzero().squeeze(1)
        ones = kept.new_ones(len(kept), dtype=torch.float32)
        return SparseMatrix(self.pattern.subset(kept), ones)

    def within(self, labels: Tensor) -> Matrix:
        own, other = (labels[0].gather(0, end) for end in (self.pattern.row, self.pattern.col))
        return self._with(self.values.detach() * (own == other))

    def select(self, graphs: list[int]) -> Matrix:
        return self

    def to_dense(self, dtype: torch.dtype, nodes: Tensor | None = None) -> Tensor:
        row, col, values, size = self.pattern.row, self.pattern.col, self.values, self.size
        if nodes is not None:
            size = len(nodes)
            place = row.new_full((self.size,), -1)
            place[nodes] = torch.arange(size, device=self.device)
            row, col = place[row], place[col]
            kept = (row >= 0) & (col >= 0)
            row, col, values = row[kept], col[kept], values[kept]
        dense = values.new_zeros(size * size, dtype=dtype)
        return dense.index_copy_(0, col.add(row, alpha=size), values.to(dtype)).view(1, size, size)

    def sample(self, count: int) -> tuple[Tensor, float]:
        values = self.values[:: 1 + len(self.values) // count].detach()
        return values[None], len(self.values) / max(len(values), 1)

    def edges(self, count: int | None = None) -> tuple[Tensor, Tensor]:
        step = 1 if count is None else 1 + len(self.values) // (2 * count)
        row, col, values = (
            part[::step] for part in (self.pattern.row, self.pattern.col, self.values)
        )
        once = (row < col).nonzero().squeeze(1)
        return torch.stack([row.gather(0, once), col.gather(0, once)]), values.gather(0, once)

    @property
    def counts(self) -> Tensor:
        return self.pattern.counts[None]

    def components(self) -> Tensor:
        return self.pattern.components()[None]

    def between(self, labels: Tensor, k: int) -> Tensor:
        sums = labels.new_zeros(2 * k * k, dtype=torch.float64)
        for part in chunks(len(self.values), self.device):
            values, ends = self.values[part].detach(), (self.pattern.row, self.pattern.col)
            own, other = (labels[0].index_select(0, end[part]) for end in ends)
            cell = other.add_(own, alpha=k).add_(values < 0, alpha=k * k)
            sums.index_add_(0, cell, values.abs().double())
        return sums.view(2, 1, k, k)

    def inside_and_outside(self, labels: Tensor, k: int) -> Tensor:
        # Without a table of all pairs, since there may be as many clusters as nodes.
        sums = labels.new_zeros(4 * k, dtype=torch.float64)
        for part in chunks(len(self.values), self.device):
            values, ends = self.values[part].detach(), (self.pattern.row, self.pattern.col)
            own, other = (labels.index_select(0, end[part]) for end in ends)
            cell = own.clamp_min(0).add_(own != other, alpha=k).add_(values < 0, alpha=2 * k)
            sums.index_add_(0, cell, values.abs().double().mul_(own.minimum(other) >= 0))
        return sums.view(2, 2, k)


class _SymmetricProduct(torch.autograd.Function):
    """Its gradient is taken at the stored entries alone."""

    @staticmethod
    def forward(ctx: Any, values: Tensor, block: Tensor, pattern: Pattern) -> Tensor:
        ctx.save_for_backward(values, block)
        ctx.pattern = pattern
        return pattern.product(values, block).contiguous()

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        values, block = ctx.saved_tensors
        with torch.no_grad(), full_precision():
            wants_values, wants_block, _ = ctx.needs_input_grad
            grad_values = ctx.pattern.sampled_product(grad, block) if wants_values else None
            grad_block = ctx.pattern.product(values, grad) if wants_block else None
        return *first_order_only((grad_values, grad_block), (grad, values, block)), None
