"""Where a sparse matrix has its entries."""

from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from torchsponge.linalg.first_order import first_order_only, refuse_batched
from torchsponge.linalg.matrices.csr import csr_product, csr_tensor
from torchsponge.linalg.precision import full_precision
from torchsponge.native import loops

MOST_ENTRIES = 2**31 - 1


class Pattern:
    """The stored positions of a symmetric n x n matrix off its diagonal, or of some of its rows.

    `offsets` [n + 1] and `columns` [E] are CSR arrays, sorted, and in int32: products read half
    the bytes that int64 would take.
    """

    def __init__(self, offsets: Tensor, columns: Tensor) -> None:
        self.offsets, self.columns = offsets, columns
        self.size, self.device = len(offsets) - 1, columns.device

    @classmethod
    def of_index(cls, index: Tensor, size: int) -> "Pattern":
        """`index` [2, E] lists the positions in both directions, sorted by row and then column."""
        if index.shape[1] > MOST_ENTRIES:
            raise ValueError(f"A matrix can store at most {MOST_ENTRIES:,} entries. Sparsify it.")
        row, col = index[0].contiguous(), index[1].contiguous()
        nodes = torch.arange(size + 1, device=index.device)
        pattern = cls(torch.searchsorted(row, nodes, out_int32=True), col.int())
        pattern.rows, pattern.row, pattern.col = row, row, col
        return pattern

    @cached_property
    def rows(self) -> Tensor:
        """[E], in int32 unless int64 was at hand."""
        return torch.repeat_interleave(self.offsets.diff(), output_size=len(self.columns))

    @cached_property
    def row(self) -> Tensor:
        """int64 [E]"""
        return self.rows.long()

    @cached_property
    def col(self) -> Tensor:
        """int64 [E]"""
        return self.columns.long()

    @cached_property
    def checked(self) -> loops.CheckedRows:
        """The pattern as the compiled loops take it."""
        return loops.CheckedRows(self.offsets, self.columns)

    @cached_property
    def counts(self) -> Tensor:
        """int64 [n], the entries in each row."""
        return self.offsets.diff().long()

    def product(self, values: Tensor, block: Tensor) -> Tensor:
        """The symmetric matrix with `values` [E] times `block` [n, m]; differentiable in both."""
        refuse_batched(block)
        if torch.is_grad_enabled() and (values.requires_grad or block.requires_grad):
            return _SymmetricProduct.apply(values, block, self)
        values, block = values.detach(), block.detach()
        if loops.can_run(values) and loops.can_multiply(block):
            return loops.sparse_product(self.checked, values, block)
        return csr_product(self.offsets, self.columns, values, block)

    def sums(self, block: Tensor) -> Tensor:
        """The product with a 1 at every position, without autograd."""
        return csr_product(self.offsets, self.columns, None, block)

    def subset(self, places: Tensor) -> "Pattern":
        """Only the entries at those rising `places`."""
        offsets = torch.searchsorted(places, self.offsets.long(), out_int32=True)
        return Pattern(offsets, self.columns.index_select(0, places))

    def some_rows(self, rows: Tensor) -> tuple["Pattern", Tensor]:
        """The pattern of those `rows` alone, and the places of its entries in this one."""
        counts = self.counts[rows]
        offsets = torch.cat([counts.new_zeros(1), counts.cumsum(0)])
        places = torch.repeat_interleave(self.offsets[rows] - offsets[:-1], counts)
        places += torch.arange(len(places), device=self.device)
        return Pattern(offsets.int(), self.columns.index_select(0, places)), places

    def sampled_product(self, left: Tensor, right: Tensor) -> Tensor:
        """`left @ right.T` at the stored positions alone."""
        refuse_batched(left)
        if left.shape[1] == 1:
            at_rows = left[:, 0].index_select(0, self.rows)
            return at_rows.mul_(right[:, 0].index_select(0, self.columns))
        mask = csr_tensor(self.offsets, self.columns, left.new_zeros(len(self.columns)))
        return torch.sparse.sampled_addmm(mask, left.contiguous(), right.contiguous().T).values()

    def components(self) -> Tensor:
        """A number for each row, shared by the rows that stored entries connect."""
        if self._is_plainly_connected():
            return torch.zeros_like(self.counts)
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        ones = torch.ones(len(self.columns), dtype=torch.float64, device="cpu")
        parts = tuple(part.cpu().numpy() for part in (ones, self.columns, self.offsets))
        # On a symmetric pattern, strong components are the same and need no transpose.
        _, labels = connected_components(
            csr_array(parts, shape=(self.size, self.size)), connection="strong"
        )
        return torch.from_numpy(labels).to(self.device, torch.int64)

    def _is_plainly_connected(self, steps: int = 12) -> bool:
        """A search from the largest hub, which on most graphs reads a small part of the rows."""
        if not len(self.columns):
            return self.size <= 1
        frontier = self.counts.argmax()[None]
        reached = torch.zeros_like(self.counts, dtype=torch.bool).index_fill_(0, frontier, True)
        # So many rows reach most nodes. The others then look for a neighbour among those.
        enough = 1 + 3 * self.size**2 // len(self.columns)
        for _ in range(steps):
            if not len(left := (~reached).nonzero().squeeze(1)):
                break
            if len(left) > max(enough, self.size // 4):
                reached.index_fill_(0, self.some_rows(frontier[:enough])[0].col, True)
            else:
                part = self.some_rows(left)[0]
                hits = csr_product(part.offsets, part.columns, None, reached[:, None].float())
                reached[left] = hits[:, 0] > 0
            if not len(frontier := left[reached[left]]):
                break
        return bool(reached.all())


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
