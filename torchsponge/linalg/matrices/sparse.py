"""The sparse form: one graph, as a pattern of positions and a value for each."""

from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import leaky_relu

from torchsponge.linalg.chunking import chunks
from torchsponge.linalg.matrices.base import ClusterSums, Entrywise, Matrix
from torchsponge.linalg.matrices.pattern import Pattern
from torchsponge.linalg.matrices.sign_split import SignSplit

# A mean over this many entries tells as much as one over all.
_TELLING_ENTRIES = 2**17
_GOLDEN = (5**0.5 - 1) / 2


class SparseMatrix(Matrix):
    """If this is part of another matrix, `places` says where its entries stand in that one."""

    graphs = 1

    def __init__(self, pattern: Pattern, values: Tensor, places: Tensor | None = None) -> None:
        self.pattern, self.values, self.size = pattern, values, pattern.size
        self.places = places

    @property
    def entries(self) -> Tensor:
        return self.values

    def read(self, part: slice | Tensor) -> Tensor:
        """Some of the `entries`, without autograd."""
        return self.values[part].detach()

    @cached_property
    def _split(self) -> SignSplit:
        return SignSplit(self.pattern, self.entries.detach())

    def _with(self, values: Tensor) -> Matrix:
        return SparseMatrix(self.pattern, values, self.places)

    def _part(self, sign: int) -> Matrix:
        if self.tracks():
            split = self._split
            if sign != split.rare_sign:
                common = SparseMatrix(self.pattern, (sign * self.entries).relu())
                # The split's sums, so that they round alike with autograd and without.
                common.row_sums = split.common_sums + (common.row_sums - common.row_sums.detach())
                return common
            rare = sign * self.entries.index_select(0, split.places)
            return SparseMatrix(split.pattern, rare, split.places)
        return _one_sign(self.pattern, self._split, sign, 1.0)

    def product(self, block: Tensor) -> Tensor:
        return self.pattern.product(self.entries.to(block.dtype), block[0])[None]

    def outer(self, left: Tensor, right: Tensor) -> Tensor:
        return self.pattern.sampled_product(left[0], right[0])

    def reweighted(self, limit: Tensor | None, factor: Tensor | None) -> Matrix:
        # Most graphs have nothing to cut off, and then need no copy.
        if limit is not None and self._split.extremes[1] <= limit:
            limit = None
        if limit is not None or self.tracks(factor):
            return super().reweighted(limit, factor)
        return self if factor is None else _Pending(self.pattern, self._split, 0, float(factor))

    def largest(self) -> Tensor:
        return self._split.extremes[1:]

    def row_squares(self, unit: Tensor) -> Tensor:
        return SparseMatrix(self.pattern, (self.entries.double() / unit).square()).row_sums

    def map(self, function: Entrywise) -> Matrix:
        return SparseMatrix(self.pattern, function(self.entries.detach()))

    def without_below(self, least: Tensor) -> Matrix:
        if not len(self.values) or self._split.extremes[0] > least:
            return self
        kept = (self.entries.abs() > least).nonzero().squeeze(1)
        return SparseMatrix(self.pattern.subset(kept), self.entries.index_select(0, kept))

    def indicator(self, low: Tensor, high: Tensor) -> Matrix:
        split, (least, most) = self._split, torch.cat([low, high]).tolist()
        is_rare = least >= 0 if split.rare_sign > 0 else most <= 0
        is_whole_sign = (least, most) == (
            (-torch.inf, 0) if split.rare_sign > 0 else (0, torch.inf)
        )
        if is_whole_sign and 4 * len(split.places) < len(self.values) and split.extremes[0] > 0:
            return _CommonEdges(self.pattern, split)
        pattern = split.pattern if is_rare else self.pattern
        entries = split.rare if is_rare else self.entries
        chosen = entries > least if least > -torch.inf else entries <= most
        if -torch.inf < least and most < torch.inf:
            chosen &= entries <= most
        # Products with a few zeros take less time than listing the others would.
        if 4 * int(chosen.count_nonzero()) > 3 * len(chosen):
            return SparseMatrix(pattern, chosen.view(torch.uint8).float())
        pattern = pattern.subset(chosen.nonzero().squeeze(1))
        return SparseMatrix(pattern, torch.ones_like(pattern.columns, dtype=torch.float32))

    def within(self, labels: Tensor) -> Matrix:
        own, other = self._at_ends(labels[0], slice(None))
        return SparseMatrix(self.pattern, self.entries.detach() * (own == other))

    def _at_ends(self, per_node: Tensor, part: slice) -> tuple[Tensor, Tensor]:
        rows, columns = self.pattern.rows[part], self.pattern.columns[part]
        return per_node.index_select(0, rows), per_node.index_select(0, columns)

    def among(self, nodes: Tensor) -> Matrix:
        place = nodes.new_full((self.size,), -1)
        place[nodes] = torch.arange(len(nodes), device=self.device)
        index = torch.stack(self._at_ends(place, slice(None)))
        is_kept = (index >= 0).all(0)
        return SparseMatrix(Pattern.of_index(index[:, is_kept], len(nodes)), self.entries[is_kept])

    def select(self, graphs: list[int]) -> Matrix:
        return self

    def to_dense(self, dtype: torch.dtype, nodes: Tensor | None = None) -> Tensor:
        row, col, values, size = self.pattern.row, self.pattern.col, self.entries, self.size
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
        part = slice(None, None, 1 + len(self.values) // count)
        values = self.values[part] if self.tracks() else self.read(part)
        return values[None], len(self.values) / max(len(values), 1)

    def edges(self, count: int | None = None) -> tuple[Tensor, Tensor]:
        part: slice | Tensor
        if count is not None and (step := 1 + len(self.values) // (2 * count)) > 1:
            # One from each run, at a varying place: a fixed one could keep in step with the rows.
            runs = torch.arange(len(self.values) // step, device=self.device)
            part = runs * step + (runs.double() * _GOLDEN).frac_().mul_(step).long()
            row = torch.searchsorted(self.pattern.offsets, part.int(), right=True) - 1
        else:
            part, row = slice(None), self.pattern.rows
        col, values = self.pattern.columns[part], self.read(part)
        once = ((row < col) & (values != 0)).nonzero().squeeze(1)
        ends = torch.stack([row.index_select(0, once).long(), col.index_select(0, once).long()])
        return ends, values.index_select(0, once)

    def sums_by_cluster(
        self, labels: Tensor, k: int, factors: Tensor, unit: Tensor, rows: int
    ) -> ClusterSums:
        pattern, entries = self.pattern, self.entries.detach()
        nodes: Tensor | slice = slice(None)
        rows = max(rows, _TELLING_ENTRIES * self.size // max(len(entries), 1))
        if 2 * rows < self.size:
            pattern, places = pattern.some_rows(nodes := self.some_nodes(rows))
            entries = entries.index_select(0, places)
        entries, columns = (entries / unit).float(), pattern.columns
        cells = labels[0].index_select(0, columns).add_(pattern.rows, alpha=k)
        sums, weighted = (
            entries.new_zeros(pattern.size * k).index_add_(0, cells, each).view(1, -1, k)
            for each in (entries, factors[0].index_select(0, columns).mul_(entries))
        )
        squares = pattern.product(entries.square_(), entries.new_ones(self.size, 1)).T
        return ClusterSums(nodes, sums, weighted, squares)

    @property
    def counts(self) -> Tensor:
        return self.pattern.counts[None]

    def components(self) -> Tensor:
        return self.pattern.components()[None]

    def between(self, labels: Tensor, k: int) -> Tensor:
        sums = labels.new_zeros(2 * k * k, dtype=torch.float64)
        for part in chunks(len(self.values), self.device):
            values, (own, other) = self.read(part), self._at_ends(labels[0], part)
            cell = other.add_(own, alpha=k).add_(values < 0, alpha=k * k)
            sums.index_add_(0, cell, values.abs().double())
        return sums.view(2, 1, k, k)

    def inside_and_outside(self, labels: Tensor, k: int) -> Tensor:
        # Without a table of all pairs, since there may be as many clusters as nodes.
        sums = labels.new_zeros(4 * k, dtype=torch.float64)
        for part in chunks(len(self.values), self.device):
            values, (own, other) = self.read(part), self._at_ends(labels, part)
            cell = own.clamp_min(0).add_(own != other, alpha=k).add_(values < 0, alpha=2 * k)
            sums.index_add_(0, cell, values.abs().double().mul_(own.minimum(other) >= 0))
        return sums.view(2, 2, k)


class _Pending(SparseMatrix):
    """Negative entries times `factor`, and with a `sign` only that sign's magnitudes.

    That is worked out as entries are read, since a solve needs no copy of them all.
    """

    def __init__(self, pattern: Pattern, stored: SignSplit, sign: int, factor: float) -> None:
        super().__init__(pattern, stored.values)
        self._stored, self._sign, self._factor = stored, sign, factor

    @cached_property
    def entries(self) -> Tensor:
        return self.read(slice(None))

    def read(self, part: slice | Tensor) -> Tensor:
        values = self.values[part]
        if self._sign:
            return values.relu() if self._sign > 0 else (values * -self._factor).relu_()
        return leaky_relu(values, self._factor)

    def _with(self, values: Tensor) -> Matrix:
        return _Pending(self.pattern, SignSplit(self.pattern, values), self._sign, self._factor)

    def _part(self, sign: int) -> Matrix:
        if self._sign:
            return super()._part(sign)
        return _one_sign(self.pattern, self._stored, sign, self._factor)

    def reweighted(self, limit: Tensor | None, factor: Tensor | None) -> Matrix:
        return SparseMatrix(self.pattern, self.entries).reweighted(limit, factor)

    @cached_property
    def row_sums(self) -> Tensor:
        if not self._sign:
            return self.positive.row_sums - self.negative.row_sums
        return self._stored.common_sums[None] * (1 if self._sign > 0 else self._factor)


class _CommonEdges(SparseMatrix):
    """A 1 at each edge of the common sign. Those are all edges but a few, so they need no copy."""

    def __init__(self, pattern: Pattern, stored: SignSplit) -> None:
        super().__init__(pattern, stored.values)
        self._stored = stored

    @cached_property
    def entries(self) -> Tensor:
        return self.read(slice(None))

    def read(self, part: slice | Tensor) -> Tensor:
        return (self.values[part] * self._stored.rare_sign < 0).float()

    def product(self, block: Tensor) -> Tensor:
        whole, rare = (each.sums(block[0]) for each in (self.pattern, self._stored.pattern))
        return whole.sub_(rare)[None]

    @cached_property
    def row_sums(self) -> Tensor:
        return (self.pattern.counts - self._stored.pattern.counts).float()[None]


def _one_sign(pattern: Pattern, split: SignSplit, sign: int, factor: float) -> Matrix:
    if sign != split.rare_sign:
        return _Pending(pattern, split, sign, factor)
    return SparseMatrix(split.pattern, split.rare * (1 if sign > 0 else -factor), split.places)
