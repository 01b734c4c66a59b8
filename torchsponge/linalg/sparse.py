"""Sparse patterns and products."""

import warnings
from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag, pad

from torchsponge.linalg.chunks import chunks
from torchsponge.linalg.first_order import first_order_only

_MOST_ENTRIES = 2**31 - 1
_SLAB = 32


@cache
def _spend_beta_warning() -> None:
    """torch calls CSR a beta once in each process, which tells our users nothing."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.zeros(1, 1, device="cpu").to_sparse_csr()


def csr_tensor(offsets: Tensor, columns: Tensor, values: Tensor) -> Tensor:
    """A square torch CSR tensor that shares its three arrays."""
    _spend_beta_warning()
    n = len(offsets) - 1
    return torch.sparse_csr_tensor(
        offsets, columns, values, (n, n), device=values.device, check_invariants=False
    )


def vector_width(columns: int) -> int:
    """The next block width that fills the vector units; a wider block is then no slower."""
    return 8 if columns <= 8 else -(-columns // 16) * 16


def csr_product(offsets: Tensor, columns: Tensor, values: Tensor | None, block: Tensor) -> Tensor:
    """The CSR matrix times `block` [any, m], without autograd. No `values` means all ones."""
    width = block.shape[1]
    if values is not None and len(block) == len(offsets) - 1:
        on_cpu = block.device.type == "cpu"
        # embedding_bag has a fast kernel only for float32 on the CPU.
        if not on_cpu or block.dtype != torch.float32 or width <= 4:
            return csr_tensor(offsets, columns, values) @ block.contiguous()
    # With many entries in a row, narrow slabs that stay in the cache beat one wide pass.
    if width > _SLAB and len(columns) > 8 * width * len(block) and block.device.type == "cpu":
        slabs = block.split(_SLAB, 1)
        return torch.cat([csr_product(offsets, columns, values, slab) for slab in slabs], 1)
    spare = vector_width(width) - width
    padded = pad(block, (0, spare)) if width > 16 and spare else block.contiguous()
    return embedding_bag(
        columns, padded, offsets, mode="sum", per_sample_weights=values, include_last_offset=True
    )[:, :width]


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
    def with_diagonal(self) -> "FullPattern":
        return FullPattern(self)


class FullPattern:
    """A `Pattern` with the diagonal merged in, as int32 CSR arrays."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern_arrays = pattern.row, pattern.col
        nodes = torch.arange(pattern.size + 1, device=pattern.device)
        self.offsets = (pattern.offsets + nodes).int()
        total = len(pattern.row) + pattern.size
        self.columns = pattern.columns.new_full((total,), -1)
        for part, position in self._positions():
            self.columns.index_copy_(0, position, pattern.columns[part])
        self.diagonal = (self.columns < 0).nonzero().squeeze(1)
        self.columns[self.diagonal] = nodes[:-1].int()

    def _positions(self) -> Iterator[tuple[slice, Tensor]]:
        row, col = self._pattern_arrays
        for part in chunks(len(row), row.device):
            position = torch.arange(part.start, part.stop, device=row.device)
            yield part, position.add_(row[part]).add_(col[part] > row[part])

    def place(self, values: Tensor, scale: Tensor) -> Tensor:
        """The CSR values of diag(`scale`) A diag(`scale`), with zeros on the diagonal."""
        row, col = self._pattern_arrays
        merged = scale.new_zeros(len(self.columns))
        for part, position in self._positions():
            scaled = scale.gather(0, row[part]).mul_(values[part])
            merged.index_copy_(0, position, scaled.mul_(scale.gather(0, col[part])))
        return merged

    def nonzero_part(self, values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The CSR arrays of `values` without its zeros."""
        kept = values.bool().nonzero().squeeze(1)
        offsets = torch.searchsorted(kept, self.offsets.long(), out_int32=True)
        return offsets, self.columns.gather(0, kept), values.gather(0, kept)

    def product(self, values: Tensor, block: Tensor) -> Tensor:
        return csr_product(self.offsets, self.columns, values, block)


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
