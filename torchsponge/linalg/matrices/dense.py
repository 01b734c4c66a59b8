"""The dense form: one large graph, or a stack of small ones.

Whatever is derived from a large matrix is worked out a few rows at a time, so that it takes no
memory of the matrix's size.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from torchsponge.linalg.chunking import chunks
from torchsponge.linalg.first_order import first_order_only
from torchsponge.linalg.matrices.base import ClusterSums, Entrywise, Matrix, reweigh_
from torchsponge.linalg.precision import full_precision

_FEWEST_SAMPLED_ROWS = 32
_MOST_UNTHINNED = 1000


class DenseMatrix(Matrix):
    """`values` is [graphs, size, size]. It is never written to, and its diagonal is ignored.

    With a `sign` of 1 or -1, this stands for the magnitudes of that sign's entries. The arguments
    of `reweighted` may be `pending`, and are then applied to rows as they are read.
    """

    def __init__(
        self,
        values: Tensor,
        present: Tensor | None = None,
        sign: int = 0,
        pending: tuple[tuple[Tensor | None, Tensor | None], ...] = (),
    ) -> None:
        self.values, self.present, self._sign, self._pending = values, present, sign, pending
        self.graphs, self.size = values.shape[:2]
        self._float = torch.promote_types(values.dtype, torch.float32)
        self._entries: Tensor | None = None

    def _with(self, values: Tensor) -> Matrix:
        return DenseMatrix(values, self.present, self._sign, self._pending)

    def _part(self, sign: int) -> "DenseMatrix":
        return DenseMatrix(self.values, self.present, sign, self._pending)

    def reweighted(self, limit: Tensor | None, factor: Tensor | None) -> Matrix:
        is_unchanged = limit is None and factor is None
        if self.size <= _MOST_UNTHINNED or is_unchanged or self.tracks(limit, factor):
            return super().reweighted(limit, factor)
        pending = (*self._pending, (limit, factor))
        return DenseMatrix(self.values.detach(), self.present, self._sign, pending)

    def thinned(self) -> tuple[Matrix, Tensor | None]:
        if self.size <= _MOST_UNTHINNED:
            return self, None
        nodes = self.some_nodes(_MOST_UNTHINNED)
        return self.among(nodes), nodes

    def among(self, nodes: Tensor) -> Matrix:
        return DenseMatrix(self.to_dense(self.values.dtype, nodes))

    def _read(self, entries: Tensor) -> Tensor:
        """Turn a copy of stored `entries` into what they stand for, in place."""
        for limit, factor in self._pending:
            reweigh_(entries, limit, factor)
        return (entries if self._sign > 0 else entries.neg_()).relu_() if self._sign else entries

    def _rows(self, rows: slice, out: Tensor) -> Tensor:
        """Write those `rows` of all graphs to `out`."""
        self._read(out.copy_(self.values[:, rows].detach()))
        out.diagonal(rows.start, 1, 2).zero_()
        return out

    def tiles(self, dtype: torch.dtype | None = None) -> Iterator[tuple[slice, Tensor]]:
        """Runs of rows with their entries, in a buffer that the caller may overwrite."""
        whole = [slice(0, self.size)]
        runs = whole if self.graphs > 1 else list(chunks(self.size, self.device, self.size))
        buffer = self.values.new_empty(
            self.graphs, runs[0].stop, self.size, dtype=dtype or self._float
        )
        for rows in runs:
            yield rows, self._rows(rows, buffer[:, : rows.stop - rows.start])

    @property
    def entries(self) -> Tensor:
        if not self.tracks():
            return self.to_dense(self.values.dtype)
        if self._entries is None:  # Autograd would keep a copy for each use anyway.
            self._entries = self._tracked_entries()
        return self._entries

    def _tracked_entries(self) -> Tensor:
        if not self._sign:
            eye = torch.eye(self.size, dtype=torch.bool, device=self.device)
            return self.values.masked_fill(eye, 0)
        entries = self.values.clone() if self._sign > 0 else -self.values
        entries.detach().diagonal(0, 1, 2).zero_()
        return entries.relu_()  # No zero gets a gradient from this, so neither does the diagonal.

    def product(self, block: Tensor) -> Tensor:
        if self.tracks(block):
            return _Product.apply(self.entries.to(block.dtype), block)
        if self._entries is not None:
            return self._entries.detach().to(block.dtype).bmm(block)
        return torch.cat([tile.to(block.dtype) @ block for _, tile in self.tiles()], 1)

    def outer(self, left: Tensor, right: Tensor) -> Tensor:
        return left.bmm(right.mT)

    @cached_property
    def row_sums(self) -> Tensor:
        if self.tracks():
            return self.entries.sum(2)
        return torch.cat([tile.sum(2) for _, tile in self.tiles()], 1)

    def largest(self) -> Tensor:
        return torch.stack([tile.abs_().amax((1, 2)) for _, tile in self.tiles()]).amax(0)

    def row_squares(self, unit: Tensor) -> Tensor:
        unit = unit[:, None, None]
        if self.tracks():
            return (self.entries.double() / unit).square().sum(2)
        sums = [tile.div_(unit).square_().sum(2) for _, tile in self.tiles(torch.float64)]
        return torch.cat(sums, 1)

    def sums_by_cluster(
        self, labels: Tensor, k: int, factors: Tensor, unit: Tensor, rows: int
    ) -> ClusterSums:
        nodes, parts = self.some_nodes(max(rows, _MOST_UNTHINNED)), []
        for part in chunks(len(nodes), self.device, self.size):
            tile = self._read(self.values.detach()[:, nodes[part]]).div(unit[:, None, None]).float()
            tile.scatter_(2, nodes[part, None].expand(self.graphs, -1, 1), 0)
            index, zeros = labels[:, None].expand_as(tile), tile.new_zeros(*tile.shape[:2], k)
            sums = [zeros.scatter_add(2, index, each) for each in (tile, tile * factors[:, None])]
            parts.append((*sums, tile.square_().sum(2)))
        return ClusterSums(nodes, *(torch.cat(each, 1) for each in zip(*parts, strict=True)))

    def map(self, function: Entrywise) -> Matrix:
        dtype = function(self.values[:, :1, :1].detach()).dtype
        mapped = self.values.new_empty(*self.values.shape, dtype=dtype)
        for rows, tile in self.tiles():
            mapped[:, rows] = function(tile)
        return DenseMatrix(mapped, self.present)

    def without_below(self, least: Tensor) -> Matrix:
        bound = least[:, None, None]
        if not any(((tile.abs_() <= bound) & (tile > 0)).any() for _, tile in self.tiles()):
            return self
        return self.map(lambda tile: tile.where(tile.abs() > bound, 0))

    def indicator(self, low: Tensor, high: Tensor) -> Matrix:
        low, high = low[:, None, None], high[:, None, None]
        # Bytes, since a graph can have six kinds of edge.
        return self.map(lambda tile: ((tile > low) & (tile <= high) & (tile != 0)).to(torch.int8))

    def within(self, labels: Tensor) -> Matrix:
        kept = self.values.detach() * (labels[:, :, None] == labels[:, None])
        return self._with(kept)

    def select(self, graphs: list[int]) -> Matrix:
        if len(graphs) == self.graphs:
            return self
        present = None if self.present is None else self.present[graphs]
        return DenseMatrix(self.values[graphs], present, self._sign)

    def to_dense(self, dtype: torch.dtype, nodes: Tensor | None = None) -> Tensor:
        if nodes is not None:
            return self._with(self.values[:, nodes[:, None], nodes]).to_dense(dtype)
        if self.tracks():
            return self.entries.to(dtype, copy=True)
        if self._entries is not None:
            return self._entries.detach().to(dtype, copy=True)
        return self._rows(
            slice(0, self.size), self.values.new_empty(*self.values.shape, dtype=dtype)
        )

    def _some_rows(self, count: int | None) -> tuple[Tensor, int]:
        """Evenly spaced rows with about `count` entries in all, and their spacing."""
        wanted = self.size if count is None else max(count // self.size, _FEWEST_SAMPLED_ROWS)
        step = max(self.size // wanted, 1)
        rows = self.values[:, ::step].clone()
        rows[:, :, ::step].diagonal(0, 1, 2).zero_()
        return self._read(rows), step

    def sample(self, count: int) -> tuple[Tensor, float]:
        rows, _ = self._some_rows(count)
        return rows.flatten(1), self.size / rows.shape[1]

    def edges(self, count: int | None = None) -> tuple[Tensor, Tensor]:
        rows, step = self._some_rows(count and 2 * count)
        nodes = torch.arange(self.size, device=self.device)
        rows = rows.detach()
        graph, row, col = rows.mul_(nodes[::step, None] < nodes).nonzero(as_tuple=True)
        return torch.stack([row * step, col]) + graph * self.size, rows[graph, row, col]

    @cached_property
    def counts(self) -> Tensor:
        return torch.cat([tile.ne_(0).sum(2) for _, tile in self.tiles()], 1).long()

    def components(self) -> Tensor:
        """Breadth-first search from each graph's first unreached node, until none is left."""
        numbers = torch.full((self.graphs, self.size), -1, device=self.device)
        if self.present is not None:
            numbers.masked_fill_(~self.present, 0)
        for number in range(self.size):
            unreached = numbers < 0
            if not unreached.any():
                break
            first = unreached.byte().argmax(1, keepdim=True)
            frontier = torch.zeros_like(unreached).scatter_(1, first, True) & unreached
            while True:
                numbers.masked_fill_(frontier, number)
                if not (frontier.any() & (numbers < 0).any()):
                    break
                frontier = self._neighbours(frontier) & (numbers < 0)
        return numbers

    def _neighbours(self, nodes: Tensor) -> Tensor:
        if self.graphs > 1:
            return (nodes[:, None].to(self.values) @ self.values.abs())[:, 0] > 0
        rows, found = nodes[0].nonzero().squeeze(1), torch.zeros_like(nodes)
        for part in chunks(len(rows), self.device, self.size):
            found |= self.values[:, rows[part]].bool().any(1)
        return found

    def between(self, labels: Tensor, k: int) -> Tensor:
        starts = torch.arange(self.graphs, device=self.device)[:, None] * k
        sums = self.values.new_zeros(2, self.graphs * k, self.size, dtype=self._float)
        for out, sign in zip(sums, (1, -1), strict=True):
            for rows, tile in self._part(sign).tiles():
                out.index_add_(0, (labels[:, rows] + starts).flatten(), tile.flatten(0, 1))
        by_node = sums.view(2, self.graphs, k, self.size).mT.double()
        index = labels[None, ..., None].expand_as(by_node)
        return by_node.new_zeros(2, self.graphs, k, k).scatter_add_(2, index, by_node)


class _Product(torch.autograd.Function):
    """A symmetric matrix times a block, in full precision on the way back too."""

    @staticmethod
    def forward(ctx: Any, matrix: Tensor, block: Tensor) -> Tensor:
        ctx.save_for_backward(matrix, block)
        return matrix @ block

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        matrix, block = ctx.saved_tensors
        with torch.no_grad(), full_precision():
            grad_matrix = grad @ block.mT if ctx.needs_input_grad[0] else None
            grad_block = matrix @ grad if ctx.needs_input_grad[1] else None
        return first_order_only((grad_matrix, grad_block), (grad, matrix, block))
