"""The stages before the eigenproblem: clip outlying weights, and balance the two signs.

Both are continuous in the weights, and differentiable. Tensors have a leading axis for the graphs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchsponge.linalg import Matrix

# A weight near the root sum of squares of a whole row gets an eigenvector to itself.
_SHARE_OF_ROW = 0.3
# An entry this much smaller than the usual ones is not counted as an edge.
_NEGLIGIBLE = 1e-3
# Beyond so many edges a solve dominates the time, so slow vectors and last digits are left out.
MANY_EDGES = 250_000
# Enough for all entries of a stacked graph, so that it is treated as it would be alone.
_SAMPLE = 2**18


@dataclass(frozen=True)
class Weights:
    """One graph, or a stack of small ones, after each stage."""

    given: Matrix
    clipped: Matrix  # without the excess of outlying weights
    balanced: Matrix  # and with the negative weights scaled down, ready to be embedded

    @classmethod
    def prepare(cls, matrix: Matrix, clip: bool = False, balance: bool = False) -> Self:
        if not (clip or balance):
            return cls(matrix, matrix, matrix)
        part = matrix.thinned()[0]
        limit = _outlier_limit(part, matrix.size / part.size) if clip else None
        clipped = matrix.reweighted(limit, None)
        if not balance:
            return cls(matrix, clipped, clipped)
        clipped_part = clipped if part is matrix else part.reweighted(limit, None)
        return cls(matrix, clipped, clipped.reweighted(None, _balancing_factor(clipped_part)))

    @cached_property
    def sample(self) -> tuple[Tensor, float]:
        """Some clipped entries [graphs, m], and how many each stands for."""
        return self.clipped.detach().sample(_SAMPLE)

    @cached_property
    def negligible(self) -> Tensor:
        """[graphs]: the magnitude up to which an entry is no edge."""
        sizes = self.sample[0].abs()
        return (_NEGLIGIBLE * sizes.sum(1, dtype=torch.float64) / sizes.count_nonzero(1)).to(sizes)

    @cached_property
    def edges(self) -> list[float]:
        """How many each graph has; for a large one, an estimate."""
        entries, stands_for = self.sample
        return ((entries.abs() > self.negligible[:, None]).sum(1) * (stands_for / 2)).tolist()

    @property
    def is_large(self) -> bool:
        """Whether to spare the steps that cost much and change little. No stacked graph is."""
        return self.edges[0] > MANY_EDGES

    @cached_property
    def significant(self) -> Matrix:
        """The given weights without the negligible entries, for the steps that count edges."""
        return self.given.without_below(self.negligible)

    @property
    def fill(self) -> float:
        """The share of a single graph's pairs that are joined."""
        return 2 * self.edges[0] / (self.given.size * (self.given.size - 1))

    @property
    def is_full(self) -> bool:
        """Whether most pairs are joined, so that it says little which ones are."""
        return self.fill >= 0.5

    @cached_property
    def components(self) -> Tensor:
        return self.given.components()

    def at_most_nodes(self, name: str, value: int) -> int:
        """Return the `value` of the option `name`, or raise if it exceeds the nodes."""
        size = int(self.given.sizes.min())
        if value > size:
            raise ValueError(
                f"{name}={value} is more than the {size} nodes that have edges. "
                f"Choose {name} of at most {size}."
            )
        return value


def sign_totals(matrix: Matrix) -> tuple[Tensor, Tensor]:
    """float64 [graphs]: the total magnitude of the positive entries, and of the negative ones."""
    return (
        matrix.positive.row_sums.sum(1, dtype=torch.float64),
        matrix.negative.row_sums.sum(1, dtype=torch.float64),
    )


def _outlier_limit(matrix: Matrix, stands_for: float) -> Tensor | None:
    """[graphs]: a share of the median row's length, but no less than twice the median weight.

    Medians make both blind to the outliers themselves. Each entry `stands_for` so many of the row.
    """
    entries, sampled = matrix.sample(_SAMPLE)
    sizes, largest = entries.abs(), matrix.largest()
    if stands_for == 1 and (largest <= 2 * sizes.where(sizes > 0, torch.inf).amin(1)).all():
        return None
    row_length = _median_row_length(matrix, largest) * stands_for**0.5
    limit = _SHARE_OF_ROW * row_length

    # Weights below half of that limit cannot raise it, so they need not be sorted.
    count = int((2 * sizes > limit[:, None]).sum(1).max())
    falling = sizes.topk(min(count + 2, sizes.shape[1])).values.detach()
    # A faint entry counts as a fraction of an edge, so that a new one makes no jump.
    edges = (sizes / (_NEGLIGIBLE * row_length[:, None])).clamp(max=1).sum(1, dtype=torch.float64)
    limit = limit.maximum(2 * _at_rank(sizes, falling, (edges - 1) / 2))

    # So many to a row would make up its whole length. They are no outliers, but another scale.
    many = matrix.sizes[:, 0].double() / (_SHARE_OF_ROW**2 * sampled * stands_for)
    excess = (_at_rank(sizes, falling, many) / limit - 1).clamp(0, 1)
    return torch.lerp(limit, 2 * _at_rank(sizes, falling, many / 2), excess)


def _median_row_length(matrix: Matrix, unit: Tensor) -> Tensor:
    """[graphs]: the root sum of squares of the median row, of those with edges."""
    squares = matrix.row_squares(unit)
    plain = squares.detach()
    median = _median_of_positive(plain)
    return (_with_gradient(median, squares)[:, 0].sqrt() * unit).to(unit.dtype)


def _median_of_positive(values: Tensor) -> Tensor:
    """[graphs, 1], the lower of two. Along an axis, CUDA's own median is not deterministic."""
    if len(values) == 1:
        return values.where(values > 0, torch.nan).nanmedian().view(1, 1)
    middle = (values > 0).sum(1, keepdim=True) // 2
    return values.sort(1, descending=True).values.gather(1, middle)


def _at_rank(values: Tensor, falling: Tensor, rank: Tensor) -> Tensor:
    """[graphs]: interpolated between the largest `values`, which are `falling`. Beyond those, 0."""
    falling = pad(falling, (0, 2))
    rank = rank[:, None].clamp(0, falling.shape[1] - 2)
    place = rank.detach().long()
    before = _with_gradient(falling.gather(1, place), values)
    after = _with_gradient(falling.gather(1, place + 1), values)
    return torch.lerp(before, after, (rank - place).to(values))[:, 0]


def _with_gradient(chosen: Tensor, values: Tensor) -> Tensor:
    """`chosen` [graphs, 1] is one of the `values`. All that equal it share its gradient."""
    if not values.requires_grad:
        return chosen
    is_equal = values == chosen
    change = (values - values.detach()).where(is_equal, 0).sum(1, keepdim=True)
    return chosen + change / is_equal.sum(1, keepdim=True).clamp_min(1)


def _balancing_factor(matrix: Matrix) -> Tensor | None:
    """[graphs]: what makes the negative weights add up to no more than the positive ones.

    With many clusters nearly all edges are negative, and each says little. The scaling fades out
    below one positive edge for each node, where those are strays that can't hold a cluster.
    """
    positive, negative = sign_totals(matrix)
    if not (negative > positive).any():
        return None
    sizes = matrix.sample(_SAMPLE)[0].abs().double()
    # Weighting the mean by the weights themselves keeps tiny entries out of it.
    usual = (sizes * (sizes / sizes.sum(1, keepdim=True))).sum(1)
    ratio = positive / negative.maximum(positive)
    lack_of_friends = 1 - positive / (usual * matrix.sizes[:, 0])
    return ratio.maximum(lack_of_friends).to(matrix.values.dtype)
