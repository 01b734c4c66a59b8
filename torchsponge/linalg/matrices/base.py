"""What the rest of the library may ask of a matrix."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import leaky_relu_

Entrywise = Callable[[Tensor], Tensor]


class ClusterSums(NamedTuple):
    """The entries of some rows, summed by the clusters of their columns. All are float32."""

    nodes: Tensor | slice
    sums: Tensor  # [graphs, rows, k]
    weighted: Tensor  # the same, with each entry times its column's factor
    squares: Tensor  # [graphs, rows], over all clusters


class Matrix(ABC):
    """Symmetric matrices with an empty diagonal, one for each of `graphs` graphs.

    All are `size` x `size`. Smaller graphs are padded with empty rows, which `present`
    [graphs, size] marks as false; it is None if there are none. Tensors that have an entry for
    each node are [graphs, size, ...]. Products, dense copies, samples, row squares and
    reweighting are differentiable.

    One sign, an indicator or a part `within` clusters may store zeros, which `counts` and
    `components` would take for edges. `without_below` drops them.
    """

    values: Tensor
    graphs: int
    size: int
    present: Tensor | None = None

    @property
    def device(self) -> torch.device:
        return self.values.device

    def tracks(self, *others: Tensor | None) -> bool:
        """Whether autograd records what is made of this matrix and the `others`."""
        sources = [self.values, *(other for other in others if other is not None)]
        return torch.is_grad_enabled() and any(source.requires_grad for source in sources)

    @cached_property
    def sizes(self) -> Tensor:
        """int64 [graphs, 1], the rows that are no padding."""
        if self.present is None:
            return torch.full((self.graphs, 1), self.size, device=self.device)
        return self.present.sum(1, keepdim=True)

    def mean(self, per_node: Tensor) -> Tensor:
        """The mean of [..., graphs, size] over each graph's nodes, as [..., graphs, 1]."""
        if self.present is None:
            return per_node.mean(-1, keepdim=True)
        return per_node.where(self.present, 0).sum(-1, keepdim=True) / self.sizes

    @cached_property
    def positive(self) -> "Matrix":
        return self._part(1)

    @cached_property
    def negative(self) -> "Matrix":
        """The magnitudes of the negative entries."""
        return self._part(-1)

    @cached_property
    def row_sums(self) -> Tensor:
        return self.product(self.values.new_ones(self.graphs, self.size, 1))[..., 0]

    def double(self) -> "Matrix":
        return self if self.values.dtype == torch.float64 else self._with(self.values.double())

    def detach(self) -> "Matrix":
        return self._with(self.values.detach()) if self.values.requires_grad else self

    def some_nodes(self, count: int) -> Tensor:
        """Up to `count` sorted nodes: always the same ones, but in no pattern."""
        return self._shuffled[:count].sort()[0]

    @cached_property
    def _shuffled(self) -> Tensor:
        generator = torch.Generator(self.device).manual_seed(0)
        return torch.randperm(self.size, generator=generator, device=self.device)

    @abstractmethod
    def among(self, nodes: Tensor) -> "Matrix":
        """A single graph's matrix on those sorted `nodes`."""

    def thinned(self) -> tuple["Matrix", Tensor | None]:
        """The matrix among some of its nodes, and those, if a pass over all would be expensive."""
        return self, None

    @abstractmethod
    def largest(self) -> Tensor:
        """[graphs]: the largest magnitude, without autograd."""

    def reweighted(self, limit: Tensor | None, factor: Tensor | None) -> "Matrix":
        """Magnitudes cut off at `limit`, and negative entries times `factor`; both are [graphs]."""
        if limit is None and factor is None:
            return self
        if self.graphs == 1 and not self.tracks(limit, factor):
            return self._with(reweigh_(self.values.detach().clone(), limit, factor))
        entries, shape = self.values, (-1, *[1] * (self.values.ndim - 1))
        if limit is not None:
            entries = entries.clamp(-limit.view(shape), limit.view(shape))
        if factor is not None:
            entries = entries.where(entries >= 0, entries * factor.view(shape))
        return self._with(entries)

    @abstractmethod
    def _with(self, values: Tensor) -> "Matrix": ...

    @abstractmethod
    def _part(self, sign: int) -> "Matrix": ...

    @abstractmethod
    def product(self, block: Tensor) -> Tensor:
        """The matrix times `block` [graphs, size, m], in the block's dtype."""

    @property
    @abstractmethod
    def entries(self) -> Tensor:
        """What the stored values stand for, under autograd."""

    @abstractmethod
    def outer(self, left: Tensor, right: Tensor) -> Tensor:
        """`left @ right.mT` for blocks [graphs, size, m], in the shape of `entries`."""

    @abstractmethod
    def row_squares(self, unit: Tensor) -> Tensor:
        """float64 [graphs, size]: each row's sum of squares, in units of `unit` [graphs]."""

    @abstractmethod
    def sums_by_cluster(
        self, labels: Tensor, k: int, factors: Tensor, unit: Tensor, rows: int
    ) -> ClusterSums:
        """For all rows, or of a large matrix for at least so many `rows`.

        `labels` and `factors` are [graphs, size]. Entries count in units of `unit` [graphs].
        """

    @abstractmethod
    def map(self, function: Entrywise) -> "Matrix":
        """`function` of each entry, without autograd. It must take 0 to 0."""

    @abstractmethod
    def without_below(self, least: Tensor) -> "Matrix":
        """Only the entries whose magnitude exceeds `least` [graphs]."""

    @abstractmethod
    def indicator(self, low: Tensor, high: Tensor) -> "Matrix":
        """A 1 at each edge whose entry is above `low` and not above `high`, both [graphs]."""

    @abstractmethod
    def within(self, labels: Tensor) -> "Matrix":
        """Zero between nodes whose `labels` [graphs, size] differ, without autograd."""

    @abstractmethod
    def select(self, graphs: list[int]) -> "Matrix":
        """Some of the graphs, in rising order."""

    @abstractmethod
    def to_dense(self, dtype: torch.dtype, nodes: Tensor | None = None) -> Tensor:
        """A new tensor [graphs, size, size], or its rows and columns at the sorted `nodes`."""

    @abstractmethod
    def sample(self, count: int) -> tuple[Tensor, float]:
        """About `count` stored entries or fewer, [graphs, m], and how many each stands for."""

    @abstractmethod
    def edges(self, count: int | None = None) -> tuple[Tensor, Tensor]:
        """Each pair once, or about `count` of them: the two ends [2, e], and the entries [e].

        Node i of graph g has the number g * size + i.
        """

    @property
    @abstractmethod
    def counts(self) -> Tensor:
        """int64 [graphs, size], the entries in each row that are not zero."""

    @abstractmethod
    def components(self) -> Tensor:
        """int64 [graphs, size]: a number from 0, shared by the rows that entries connect."""

    @abstractmethod
    def between(self, labels: Tensor, k: int) -> Tensor:
        """float64 [2, graphs, k, k]: the positive and negative magnitude between clusters."""

    def inside_and_outside(self, labels: Tensor, k: int) -> Tensor:
        """float64 [2, 2, k]: by sign, the magnitude within each cluster and towards the others.

        This is for one graph. Nodes whose `labels` [size] are -1 are left out.
        """
        between = self.between(labels[None] + 1, k + 1)[:, 0, 1:, 1:]
        inside = between.diagonal(0, 1, 2).clone()
        between.diagonal(0, 1, 2).zero_()
        return torch.stack([inside, between.sum(2)], 1)


def reweigh_(entries: Tensor, limit: Tensor | None, factor: Tensor | None) -> Tensor:
    """`Matrix.reweighted` for one graph: in place and with plain numbers, which is far faster."""
    if limit is not None:
        entries.clamp_(-float(limit), float(limit))
    return entries if factor is None else leaky_relu_(entries, float(factor))


def in_units_of_mean(matrix: Matrix, dtype: torch.dtype = torch.float32) -> Matrix:
    """A copy whose edges have a mean magnitude of 1, so that no square overflows."""
    parts = matrix.positive, matrix.negative
    unit = float(
        sum(part.row_sums.sum(dtype=torch.float64) for part in parts) / matrix.counts.sum()
    )
    return matrix.map(
        lambda weight: (weight.to(torch.promote_types(weight.dtype, dtype)) / unit).to(dtype)
    )
