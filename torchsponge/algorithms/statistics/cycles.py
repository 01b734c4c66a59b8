"""Counts of short cycles: structural balance (Cartwright and Harary 1956) and locality.

A triangle with one negative edge is *frustrated*: no clusters satisfy it. And edges are *local* if
cycles of four are far more common than in a random graph of the same degrees, as in an image. Large
graphs are sampled, so the cost does not grow with their size.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import torch
from torch import Tensor

from torchsponge.algorithms.indexing import take
from torchsponge.linalg import Matrix, SparseMatrix

_WALKS, _DENSE_SAMPLE = 2**11, 400
_FEWEST_TRIANGLES = 20


class Cycles(ABC):
    """The statistics of short cycles, each as [graphs]. A share is NaN if triangles are few."""

    @staticmethod
    def of(matrix: Matrix) -> "Cycles":
        if isinstance(matrix, SparseMatrix) and matrix.size > _DENSE_SAMPLE:
            return _Walked(matrix)
        return _Counted(matrix)

    @cached_property
    def frustration(self) -> Tensor:
        """The weighted fraction of frustrated triangles, of those with two positive edges."""
        return self._share(self._closing.neg().relu_())

    def broken_by(self, labels: Tensor) -> Tensor:
        """Return the weighted fraction of those triangles whose positive third edge is cut."""
        return self._share(self._closing.relu().mul_(self._are_apart(labels)))

    @cached_property
    def closure(self) -> Tensor:
        """The weighted clustering coefficient of the positive edges."""
        paths, are_friends = self._paths
        return ((paths * are_friends).flatten(1).sum(1) / paths.flatten(1).sum(1)).nan_to_num(1)

    def _share(self, part: Tensor) -> Tensor:
        return part.flatten(1).sum(1) / self._closing.abs().flatten(1).sum(1)

    @property
    @abstractmethod
    def _paths(self) -> tuple[Tensor, Tensor]:
        """The product of the weights on each path of two positive edges, and if one closes it."""

    @property
    @abstractmethod
    def _closing(self) -> Tensor:
        """The product of the three weights of each triangle with two positive edges."""

    @abstractmethod
    def _are_apart(self, labels: Tensor) -> Tensor:
        """Tell whether the `labels` part the two ends of each closing edge."""

    @cached_property
    def locality(self) -> Tensor:
        """The number of cycles of four through an edge, over that of a random graph."""
        return self._locality(only_negative=False)

    @cached_property
    def negative_locality(self) -> Tensor:
        """The locality of the negative edges alone, or 0 if there are none."""
        return self._locality(only_negative=True)

    @abstractmethod
    def _locality(self, only_negative: bool) -> Tensor: ...


class _Counted(Cycles):
    """Cycles that are counted by matrix products, among all nodes or some of a large graph."""

    def __init__(self, matrix: Matrix) -> None:
        self._nodes = matrix.some_nodes(_DENSE_SAMPLE) if matrix.size > _DENSE_SAMPLE else None
        weights = matrix.to_dense(matrix.values.dtype, self._nodes)
        self._weights = weights.div_(weights.abs().amax((1, 2), keepdim=True)).float()

    @cached_property
    def _two_steps(self) -> Tensor:
        positive = self._weights.relu()
        paths = positive @ positive
        paths.diagonal(dim1=1, dim2=2).zero_()
        return paths

    @property
    def _paths(self) -> tuple[Tensor, Tensor]:
        return self._two_steps, self._weights > 0

    @cached_property
    def _closing(self) -> Tensor:
        return self._two_steps * self._weights

    def _are_apart(self, labels: Tensor) -> Tensor:
        labels = labels if self._nodes is None else labels[:, self._nodes]
        return labels[:, :, None] != labels[:, None]

    def _locality(self, only_negative: bool) -> Tensor:
        joined = self._weights.sign().abs_()
        first = self._weights.sign().neg_().relu_() if only_negative else joined
        degrees = joined.sum(2, keepdim=True)
        # Paths of three edges between the ends, less those that go back and forth.
        found = (joined @ joined @ joined).sub_(degrees + degrees.mT - 1)
        onward = (joined @ degrees) - degrees.mT
        expected = (onward * onward.mT).div_(degrees.sum(1, keepdim=True))
        return (found * first).sum((1, 2)) / ((expected * first).sum((1, 2)) + 1)


class _Walked(Cycles):
    """Cycles that are estimated by short random walks on a large sparse graph."""

    def __init__(self, matrix: SparseMatrix) -> None:
        self._matrix, self._any = matrix, _Walker(matrix)

    @cached_property
    def _triangles(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The ends of each sampled path, the product of its weights, and its closing weight."""
        positive, unit = self._matrix.positive, self._matrix.largest().double()
        assert isinstance(positive, SparseMatrix)
        if not len(positive.values):
            zeros = unit.new_zeros(_WALKS)
            return *self._any.ends(self._any.entries()), zeros, zeros
        walker = _Walker(positive)
        first = walker.entries()
        middle, start = walker.ends(first)
        second = walker.step(middle)
        end = walker.far_end(second)
        products = (positive.read(first) / unit) * (positive.read(second) / unit) * (start != end)
        return start, end, products, self._any.weight(start, end) / unit

    @property
    def _paths(self) -> tuple[Tensor, Tensor]:
        _, _, products, closing = self._triangles
        return products[None], closing[None] > 0

    @cached_property
    def _closing(self) -> Tensor:
        _, _, paths, closing = self._triangles
        products = (paths * closing)[None]
        return products * (products.count_nonzero() >= _FEWEST_TRIANGLES)

    def _are_apart(self, labels: Tensor) -> Tensor:
        start, end, _, _ = self._triangles
        return labels[:, start] != labels[:, end]

    def _locality(self, only_negative: bool) -> Tensor:
        walker, degrees = _Walker(self._matrix), self._matrix.counts[0]
        signed = self._matrix.negative if only_negative else self._matrix
        assert isinstance(signed, SparseMatrix)
        if not len(signed.values):
            return self._matrix.values.new_zeros(1)
        starter = _Walker(signed, seed=1)
        entries = starter.entries()
        first, second = starter.ends(entries[signed.read(entries) != 0])
        before, after = walker.far_end(walker.step(first)), walker.far_end(walker.step(second))
        is_path = (before != second) & (after != first) & (before != after)
        before, after = before[is_path], after[is_path]
        # Hubs close cycles by chance, and would drown the rest. So each walk counts by its chance.
        chances = degrees[before] * degrees[after] / len(self._matrix.values)
        say = (chances.nanmedian() / chances).clamp(max=1)
        found = (say * (walker.weight(before, after) != 0)).sum()
        return (found / ((say * chances.clamp(max=1)).sum() + 1))[None]


class _Walker:
    """A random walker, which takes the same steps on every call for the same matrix."""

    def __init__(self, matrix: SparseMatrix, seed: int = 0) -> None:
        self._matrix, self._columns = matrix, matrix.pattern.columns
        self._offsets, self._degrees = matrix.pattern.offsets.long(), matrix.pattern.counts
        self._generator = torch.Generator(matrix.device).manual_seed(seed)

    def _uniform(self, count: int) -> Tensor:
        draws = self._offsets.new_empty(count, dtype=torch.float64)
        return draws.uniform_(generator=self._generator)

    def entries(self) -> Tensor:
        return (self._uniform(_WALKS) * len(self._columns)).long()

    def ends(self, entries: Tensor) -> tuple[Tensor, Tensor]:
        return torch.searchsorted(self._offsets, entries, right=True) - 1, self.far_end(entries)

    def far_end(self, entries: Tensor) -> Tensor:
        return take(self._columns, entries).long()

    def step(self, nodes: Tensor) -> Tensor:
        """Draw a random entry of each node's row."""
        places = self._uniform(len(nodes)) * take(self._degrees, nodes)
        return take(self._offsets, nodes) + places.long()

    def weight(self, rows: Tensor, columns: Tensor) -> Tensor:
        """Look up entries by bisection in each row. They are 0 where there is no edge."""
        low, high = take(self._offsets, rows), take(self._offsets, rows + 1) - 1
        for _ in range(int(self._degrees.max()).bit_length()):
            middle = (low + high) // 2
            is_before = self.far_end(middle) < columns
            low = (middle + 1).minimum(high).where(is_before, low)
            high = high.where(is_before, middle)
        return self._matrix.read(low) * (self.far_end(low) == columns)
