"""A symmetric sparsity pattern, and the differentiable product on it."""

from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from torchsponge.linalg.first_order import first_order_only
from torchsponge.linalg.matrices.csr import csr_product, csr_tensor
from torchsponge.linalg.matrices.full_pattern import FullPattern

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

    def select(self, kept: Tensor) -> "Pattern":
        """The pattern of the entries in the symmetric mask `kept` [E]."""
        return Pattern(torch.stack([self.row[kept], self.col[kept]]), self.size)

    def to_dense(self, values: Tensor) -> Tensor:
        return values.new_zeros(self.size, self.size).index_put_((self.row, self.col), values)

    def row_sums(self, values: Tensor) -> Tensor:
        return self.product(values, values.new_ones(self.size, 1)).squeeze(1)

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
        reached[self.counts.argmax()] = 1
        offsets = self.offsets.int()
        for _ in range(steps):
            reached += csr_product(offsets, self.columns, None, reached)
            if reached.clamp_(max=1).min() > 0:
                return True
        return False

    @cached_property
    def with_diagonal(self) -> FullPattern:
        return FullPattern(self.row, self.col, self.offsets)


class _SymmetricProduct(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, values: Tensor, block: Tensor, pattern: Pattern) -> Tensor:
        ctx.save_for_backward(values, block)
        ctx.pattern = pattern
        return pattern.product(values, block).contiguous()

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        values, block = ctx.saved_tensors
        with torch.no_grad(), torch.autocast(grad.device.type, enabled=False):
            wants_values, wants_block, _ = ctx.needs_input_grad
            grad_values = ctx.pattern.sampled_product(grad, block) if wants_values else None
            grad_block = ctx.pattern.product(values, grad) if wants_block else None
        return *first_order_only((grad_values, grad_block), (grad, values, block)), None
