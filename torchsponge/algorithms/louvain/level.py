"""One level of a Louvain-style search (Blondel et al. 2008), whose nodes may stand for groups.

Each objective is the sum, over the pairs that share a cluster, of the pair's weight less what is
expected of it. For conflicts nothing is expected. For modularity it is aᵢaⱼ - bᵢbⱼ, where a and b
are the positive and negative degrees over the roots of their totals, times the root of the
resolution. Weights and these *volumes* add up when nodes are contracted, so every level has the
same objective.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from torchsponge.linalg import Matrix, SparseMatrix, csr_product

# A sparse graph gets a column for each of this many large clusters, or for all of twice as many.
# The others are looked up edge by edge, so that memory does not grow with k.
_COLUMNS = 16
_LARGEST_MADE_DENSE = 200
_DENSE_NEIGHBOURS = 8

Entries = tuple[Tensor, Tensor, Tensor]  # rows, columns and values


@dataclass(frozen=True)
class BestMoves:
    """Each node's score in its own cluster, and in the best of the others."""

    own: Tensor
    best: Tensor
    target: Tensor
    objective: float


class Level(ABC):
    """A graph with each node's two volumes [size, 2], and a mask of the nodes that can't move."""

    def __init__(self, volumes: Tensor, pinned: Tensor) -> None:
        self.volumes, self.pinned, self.size = volumes, pinned, len(volumes)

    @abstractmethod
    def scores(self, labels: Tensor, k: int) -> tuple[Tensor, Tensor]:
        """Return each node's score in its own cluster, and in the best of the k - 1 others."""

    @abstractmethod
    def contracted(self, groups: Tensor, count: int) -> "Level": ...

    def _summed(self, groups: Tensor, count: int) -> tuple[Tensor, Tensor]:
        pinned = self.pinned.new_zeros(count).index_fill_(0, groups[self.pinned], True)
        return self.volumes.new_zeros(count, 2).index_add_(0, groups, self.volumes), pinned


class TensorLevel(Level):
    """A level that scores the moves of all nodes at once, by tensor operations."""

    def __init__(self, volumes: Tensor, pinned: Tensor) -> None:
        super().__init__(volumes, pinned)
        self.signed_volumes = volumes * volumes.new_tensor([1, -1])
        self._with_itself = (volumes * self.signed_volumes).sum(1)

    @staticmethod
    def of(matrix: Matrix, volumes: Tensor, pinned: Tensor) -> "TensorLevel":
        if isinstance(matrix, SparseMatrix):
            entries = matrix.pattern.row, matrix.pattern.col, matrix.entries
            return _from_entries(entries, volumes, pinned)
        return DenseLevel(matrix.values[0], volumes, pinned)

    @abstractmethod
    def _pulls(self, labels: Tensor, k: int) -> tuple[Tensor, Entries | None]:
        """Return the weight from each node to the first clusters [size, m], and to any others."""

    @abstractmethod
    def neighbours(self) -> Entries:
        """Return the edges along which nodes may be grouped."""

    def scores(self, labels: Tensor, k: int) -> tuple[Tensor, Tensor]:
        choices = self.best_moves(labels, k, self.volumes.new_zeros(k))
        return choices.own, choices.best

    def best_moves(self, labels: Tensor, k: int, nudges: Tensor) -> BestMoves:
        """Score the moves for `labels` numbered by falling size. Tiny `nudges` [k] break ties."""
        totals = self.volumes.new_zeros(k, 2).index_add_(0, labels, self.volumes)
        table, rest = self._pulls(labels, k)
        width = table.shape[1]
        column, is_listed = labels.clamp_max(width - 1)[:, None], labels < width
        own = table.gather(1, column)[:, 0] * is_listed
        table.addmm_(self.signed_volumes, totals[:width].T, alpha=-1).add_(nudges[:width])
        table.scatter_add_(1, column, torch.where(is_listed, -torch.inf, 0.0)[:, None].to(table))
        best, target = table.max(1)
        if rest is not None:
            node, cluster, pull = rest
            is_own = labels[node] == cluster
            own.index_add_(0, node, pull * is_own)
            scores = pull - (self.signed_volumes[node] * totals[cluster]).sum(1) + nudges[cluster]
            scores.masked_fill_(is_own, -torch.inf)
            best, target = row_maxima((node, cluster, scores), best, target)
        own -= (self.signed_volumes * totals.index_select(0, labels)).sum(1) - self._with_itself
        return BestMoves(own, best, target, float(own.sum(dtype=torch.float64)))


class SparseLevel(TensorLevel):
    """A level whose weights are a list of entries, sorted by row."""

    def __init__(self, entries: Entries, volumes: Tensor, pinned: Tensor) -> None:
        super().__init__(volumes, pinned)
        self._entries = row, col, _ = entries
        rows = torch.arange(self.size + 1, device=row.device)
        self._csr = torch.searchsorted(row, rows).int(), col.int()

    def _pulls(self, labels: Tensor, k: int) -> tuple[Tensor, Entries | None]:
        (row, col, weight), width = self._entries, k if k <= 2 * _COLUMNS else _COLUMNS
        is_listed = labels < width
        members = weight.new_zeros(self.size, width)
        members.scatter_(1, labels.clamp_max(width - 1)[:, None], is_listed[:, None].to(weight))
        table = csr_product(*self._csr, weight, members).contiguous()
        if width == k:
            return table, None
        # By symmetry, the rows of the small clusters' nodes list all the edges into them.
        at = self._entries_of((~is_listed).nonzero().squeeze(1))
        node, cluster = col.gather(0, at), labels.gather(0, row.gather(0, at))
        return table, _coalesced((node, cluster, weight.gather(0, at)), k)

    def _entries_of(self, nodes: Tensor) -> Tensor:
        starts, counts = self._csr[0][nodes].long(), self._csr[0].diff()[nodes].long()
        shifts = (starts + counts - counts.cumsum(0)).repeat_interleave(counts)
        return shifts.add_(torch.arange(len(shifts), device=nodes.device))

    def neighbours(self) -> Entries:
        return self._entries

    def contracted(self, groups: Tensor, count: int) -> Level:
        row, col, weight = self._entries
        row, col = groups.gather(0, row), groups.gather(0, col)
        at = (row != col).nonzero().squeeze(1)
        entries = _coalesced((row.gather(0, at), col.gather(0, at), weight.gather(0, at)), count)
        return _from_entries(entries, *self._summed(groups, count))


class DenseLevel(TensorLevel):
    """A level whose weights are a full matrix."""

    def __init__(self, weights: Tensor, volumes: Tensor, pinned: Tensor) -> None:
        super().__init__(volumes, pinned)
        self._weights = weights

    def _pulls(self, labels: Tensor, k: int) -> tuple[Tensor, Entries | None]:
        return _add_rows(self._weights, labels, k).T.contiguous(), None

    def neighbours(self) -> Entries:
        values, col = self._weights.topk(min(_DENSE_NEIGHBOURS, self.size), 1)
        row = torch.arange(self.size, device=col.device)[:, None].expand_as(col)
        return row.flatten(), col.flatten(), values.flatten()

    def contracted(self, groups: Tensor, count: int) -> Level:
        weights = _add_rows(_add_rows(self._weights, groups, count).T, groups, count)
        return DenseLevel(weights.fill_diagonal_(0), *self._summed(groups, count))


def volumes_of(matrix: Matrix, resolution: float) -> Tensor:
    """Return the volumes [size, 2] of one graph's nodes. A `resolution` of 0 expects nothing."""
    degrees = torch.stack([matrix.positive.row_sums[0], matrix.negative.row_sums[0]], 1)
    return (degrees / degrees.sum(0).sqrt()).nan_to_num_(0) * resolution**0.5


def row_maxima(entries: Entries, floor: Tensor, default: Tensor) -> tuple[Tensor, Tensor]:
    """Find each row's largest value and its column, or else the row's `floor` and `default`."""
    row, col, values = entries
    best = floor.scatter_reduce(0, row, values, "amax")
    at = ((values == best.gather(0, row)) & (values > floor.gather(0, row))).nonzero().squeeze(1)
    return best, default.scatter_reduce(0, row[at], col[at], "amin", include_self=False)


def _from_entries(entries: Entries, volumes: Tensor, pinned: Tensor) -> TensorLevel:
    size = len(volumes)
    if size > _LARGEST_MADE_DENSE:
        return SparseLevel(entries, volumes, pinned)
    weights = volumes.new_zeros(size, size).index_put_(entries[:2], entries[2])
    return DenseLevel(weights, volumes, pinned)


def _coalesced(entries: Entries, columns: int) -> Entries:
    """Sort the entries by row, and add up the values that share a position."""
    row, col, values = entries
    keys, order = col.add(row, alpha=columns).sort(stable=True)
    keys, slots = keys.unique_consecutive(return_inverse=True)
    sums = values.new_zeros(len(keys)).index_add_(0, slots, values.gather(0, order))
    row = keys.div(columns, rounding_mode="trunc")
    return row, keys.sub_(row, alpha=columns), sums


def _add_rows(weights: Tensor, groups: Tensor, count: int) -> Tensor:
    return weights.new_zeros(count, weights.shape[1]).index_add_(0, groups, weights)
