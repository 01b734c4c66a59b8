"""The few measurements of a graph from which `policy` decides."""

from dataclasses import dataclass

import torch

from torchsponge.linalg.matrices.base import Matrix
from torchsponge.linalg.solve import SMALL

# An entry below this share of the mean magnitude is not counted as an edge.
_NEGLIGIBLE = 1e-3
_SAMPLE = 2**15


@dataclass(frozen=True)
class Facts:
    """A negligible entry moves none but `has_negative`. Those of a large graph are estimates."""

    size: int  # nodes with edges
    edges: float
    positive_share: float  # of the total magnitude
    has_negative: bool
    grading: float  # how much magnitudes vary within a sign: 0 if not at all, and always below 1
    negligible: float  # the magnitude up to which an entry is no edge

    @property
    def fill(self) -> float:
        """The share of pairs that are joined."""
        return 2 * self.edges / (self.size * (self.size - 1))


def measure_facts(matrix: Matrix) -> list[Facts]:
    positive, negative = (
        part.row_sums.sum(1, dtype=torch.float64) for part in (matrix.positive, matrix.negative)
    )
    # Small graphs are taken whole, so that they give the same facts in a stack as alone.
    sample, stands_for = matrix.sample(2 * SMALL**2 if matrix.size <= SMALL else _SAMPLE)
    unit = sample.abs().amax(1).clamp_min(torch.finfo(sample.dtype).tiny)
    sample = (sample / unit[:, None]).float()
    sizes = sample.abs()
    total = sizes.sum(1)
    negligible = _NEGLIGIBLE * total / sizes.sign().sum(1).clamp_min(1)
    # (Σw²)²/Σw³ equals Σw only if all are equal, and tiny ones count for nothing in it.
    even = torch.zeros_like(total)
    for side in (sample.relu(), sample.neg_().relu_()):
        squares = side.square()
        even += squares.sum(1).square() / squares.mul_(side).sum(1).clamp_min(1e-30)
    columns = (
        matrix.sizes[:, 0],
        sizes.gt_(negligible[:, None]).sum(1) * (stands_for / 2),
        positive / (positive + negative),
        negative,
        1 - even / total.clamp_min(1e-30),
        negligible * unit,
    )
    rows = torch.stack([column.double() for column in columns], 1).tolist()
    return [Facts(int(n), e, share, minus > 0, g, low) for n, e, share, minus, g, low in rows]
