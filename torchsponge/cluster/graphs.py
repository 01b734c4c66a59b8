"""The first stage: one graph, or a stack of small ones, in the forms that later stages read."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property

import torch
from torch import Tensor

from torchsponge.linalg.matrices.base import Matrix
from torchsponge.linalg.solve import SMALL, Eigenpairs

# A weight near the root sum of squares of a whole row gets an eigenvector to itself.
_SHARE_OF_ROW = 0.3
# An entry below this share of the mean magnitude is not counted as an edge.
_NEGLIGIBLE = 1e-3
_FAINTEST_GRADING = 1e-5
_MANY_EDGES = 250_000
# Enough for all entries of a stacked graph, so that it is treated as it would be alone.
_SAMPLE = 2**18


@dataclass(frozen=True)
class Graphs:
    """Tensors have a leading axis for the graphs."""

    given: Matrix
    clipped: Matrix  # without the excess of outlying weights
    balanced: Matrix  # and with the negative weights scaled down, ready to be embedded
    # Eigenpairs by what was asked for, since choosing k has often found the ones for that k.
    solved: dict[Hashable, Eigenpairs] = field(default_factory=dict)

    @classmethod
    def prepare(cls, matrix: Matrix, clip: bool = False, balance: bool = False) -> "Graphs":
        if not (clip or balance):
            return cls(matrix, matrix, matrix)
        part = matrix.thinned()[0]
        limit = _outlier_limit(part, matrix.size / part.size) if clip else None
        clipped = matrix.reweighted(limit, None)
        if not balance:
            return cls(matrix, clipped, clipped)
        factor = _balancing_factor(clipped if part is matrix else part.reweighted(limit, None))
        return cls(matrix, clipped, clipped.reweighted(None, factor))

    @cached_property
    def _sample(self) -> tuple[Tensor, float]:
        entries, stands_for = self.clipped.sample(_SAMPLE)
        return entries.abs(), stands_for

    @cached_property
    def negligible(self) -> Tensor:
        """[graphs]: the magnitude up to which an entry is no edge."""
        sizes = self._sample[0]
        return (_NEGLIGIBLE * sizes.sum(1, dtype=torch.float64) / sizes.count_nonzero(1)).to(sizes)

    @cached_property
    def significant(self) -> Matrix:
        """Without the negligible entries, for the steps that count edges."""
        return self.given.without_below(self.negligible)

    @cached_property
    def edges(self) -> list[float]:
        """How many each graph has; for a large one, an estimate."""
        sizes, stands_for = self._sample
        return ((sizes > self.negligible[:, None]).sum(1) * (stands_for / 2)).tolist()

    @property
    def is_large(self) -> bool:
        """Whether to spare the steps that cost much and change little. No stacked graph is."""
        return self.edges[0] > _MANY_EDGES

    def is_dear(self, k: int) -> bool:
        """Whether k clusters take enough work for a cheap first attempt to pay."""
        return self.given.size > SMALL and self.edges[0] * k > 2 * _MANY_EDGES

    @property
    def fill(self) -> float:
        """The share of a single graph's pairs that are joined."""
        return 2 * self.edges[0] / (self.given.size * (self.given.size - 1))

    @property
    def is_full(self) -> bool:
        """Whether most pairs are joined, so that it says little which ones are."""
        return self.fill >= 0.5

    @property
    def holds_similarities(self) -> bool:
        """Whether it is the magnitudes that tell, as with correlations and votes."""
        return self.is_full and self.graded[0]

    @cached_property
    def graded(self) -> list[bool]:
        """Whether magnitudes vary within a sign."""
        entries = self.clipped.sample(_SAMPLE)[0]
        entries = (entries / entries.abs().amax(1, keepdim=True)).float()
        # (Σw²)²/Σw³ equals Σw only if all are equal, and tiny ones count for nothing in it.
        even = sum(
            side.square().sum(1).square() / side.pow(3).sum(1).clamp_min(1e-30)
            for side in (entries.relu(), entries.neg().relu_())
        )
        return (1 - even / entries.abs().sum(1) > _FAINTEST_GRADING).tolist()

    @cached_property
    def components(self) -> Tensor:
        return self.given.components()

    def at_most_nodes(self, name: str, value: int) -> int:
        if value > (size := int(self.given.sizes.min())):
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


def _outlier_limit(matrix: Matrix, stands_for: float) -> Tensor:
    """[graphs]: a share of the typical row's length, but no less than twice the typical weight.

    Medians make both blind to the outliers themselves. Each entry `stands_for` so many of the row.
    """
    entries, sampled = matrix.sample(_SAMPLE)
    sizes = entries.abs()
    typical = _median_above(sizes, 0)
    if stands_for == 1 and (matrix.largest() <= 2 * typical).all():
        return 2 * typical
    row = (_median_above(matrix.row_squares(typical), 0) * stands_for).sqrt()
    limit = typical * (_SHARE_OF_ROW * row).clamp_min(2).to(typical)
    # Weights that come many to a row are no outliers, but another scale, with a limit of its own.
    per_row = (sizes > limit[:, None]).sum(1) * (sampled * stands_for) / matrix.sizes[:, 0]
    if (are_many := (share := _SHARE_OF_ROW * per_row.sqrt()) > 1).any():
        higher = _median_above(sizes, limit[:, None]) * share.clamp_min(2)
        limit = higher.where(are_many, limit)
    return limit


def _median_above(values: Tensor, least: Tensor | float) -> Tensor:
    return values.where(values > least, torch.nan).nanmedian(1).values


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
    factor = torch.maximum(positive / negative, 1 - positive / (usual * matrix.sizes[:, 0]))
    return factor.clamp(max=1).to(matrix.values.dtype)
