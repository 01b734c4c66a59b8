"""Rows of weights [m, n], from m nodes to the n nodes of a graph, in dense or sparse form."""

from abc import ABC, abstractmethod
from functools import cached_property

import torch
from torch import Tensor

from torchsponge.linalg import Entrywise, Matrix


class Rows(ABC):
    """The operations that place and test nodes by their weights. All results are float64."""

    @abstractmethod
    def product(self, block: Tensor) -> Tensor:
        """Multiply the rows by `block` [n, d]."""

    @abstractmethod
    def map(self, function: Entrywise) -> "Rows":
        """Apply `function` to each entry. It must take 0 to 0."""

    @property
    @abstractmethod
    def counts(self) -> Tensor:
        """The number of entries in each row that are not zero, as [m]."""

    def by_cluster(self, labels: Tensor, k: int) -> Tensor:
        """Sum each row over each cluster of `labels` [n], and last over -1, as [m, k + 1]."""
        members = torch.zeros(len(labels), k + 1, device=labels.device)
        return self.product(members.scatter_(1, labels[:, None] % (k + 1), 1))


class OwnRows(Rows):
    """The rows of a single graph's own nodes."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix

    def product(self, block: Tensor) -> Tensor:
        return self._matrix.product(block[None].double())[0]

    def map(self, function: Entrywise) -> Rows:
        return OwnRows(self._matrix.map(function))

    @property
    def counts(self) -> Tensor:
        return self._matrix.counts[0]


class DenseRows(Rows):
    """Rows that are given as a full tensor."""

    def __init__(self, values: Tensor) -> None:
        self.values = values

    def product(self, block: Tensor) -> Tensor:
        return (self.values @ block.to(self.values)).double()

    def map(self, function: Entrywise) -> Rows:
        return DenseRows(function(self.values))

    @cached_property
    def counts(self) -> Tensor:
        return self.values.count_nonzero(1)

    def by_cluster(self, labels: Tensor, k: int) -> Tensor:
        # A product is faster than a scatter, until there are many clusters.
        if k < 100:
            return super().by_cluster(labels, k)
        sums = self.values.new_zeros(len(self.values), k + 1)
        return sums.index_add_(1, labels % (k + 1), self.values).double()


class SparseRows(Rows):
    """Rows that are given by their entries. There are `size`, and the `values` are float64."""

    def __init__(self, row: Tensor, column: Tensor, values: Tensor, size: int) -> None:
        self._row, self._column, self._values, self._size = row, column, values, size

    def product(self, block: Tensor) -> Tensor:
        terms = block[self._column] * self._values[:, None]
        return terms.new_zeros(self._size, block.shape[1]).index_add_(0, self._row, terms)

    def map(self, function: Entrywise) -> Rows:
        return SparseRows(self._row, self._column, function(self._values), self._size)

    @cached_property
    def counts(self) -> Tensor:
        return self._row[self._values != 0].bincount(minlength=self._size)

    def by_cluster(self, labels: Tensor, k: int) -> Tensor:
        cells = self._row * (k + 1) + labels[self._column] % (k + 1)
        sums = self._values.new_zeros(self._size * (k + 1))
        return sums.index_add_(0, cells, self._values).view(self._size, k + 1)
